"""How a language other than English is written, and the tokens that follow from that."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise

from parser.text.hyphenation import ADDRESS, PARTS
from parser.text.marks import MARKS, NOTE, PICTURES, SUPERSCRIPTS, WHOLE

LETTER = r"[^\W\d_]"
NOTHING = "(?!)"
# Those of Arabic, Armenian, Devanagari and Ethiopic script, for a character class.
OTHER_STOPS = "\u061f\u06d4\u0589\u0964\u0965\u1362"
# A longer word before a period is no abbreviation, unless it is listed.
_LONGEST_UNLISTED = 5

_DOTTED = re.compile(rf"(?:{LETTER}{{1,2}}\.-?)+(?:{LETTER}|[A-Z][A-Za-z])")
_NO_VOWEL = re.compile("[B-DF-HJ-NP-TV-XZ][b-df-hj-np-tv-xz]+")
_NO_SYLLABLE = re.compile("[bcdfghjkmnpqstvxz]+", re.IGNORECASE)  # Czech has "r" for a vowel.
_ORDINAL = re.compile(r"(?:\d{1,3}(?:\.?-|\.))*\d{1,3}|[IVX]{1,5}")
_NUMBER_NEXT = re.compile(r"\s*[(\u00a7]?\s?(?:\d|[IVX]{2,}\b|[A-Z][.-]?\d)")
_COMMA_NEXT = re.compile("[,;:](?!,)")  # Two commas open a quotation.
_RANGE_NEXT = re.compile(r"\s?[-\u2013\u2014]\s?\d{1,3}\.")
_CLOSER_NEXT = re.compile(r"""["')\]\u201c]|\s*(?:[\xbb\u201d]|$)""")
_NO_MORE = re.compile(rf"(?:{NOTE}|[^\w.?!])*+$")
_GLUED = re.compile(rf"({LETTER}+)\.(?=\d|[A-Z][a-z]{{2}})")
# The first word, past any marks and a Dutch article, as in "'s Avonds".
_NEXT_WORD = re.compile(r"(?:[\W_]{0,9}['\u2018\u2019][a-z][\s-]+(?=[A-Z]))?[\W_]*+([^\W_]*+)")
_WORD_AHEAD = 40


def next_word(text: str) -> re.Match[str]:
    """The first letters and digits in `text`, as group 1, which is empty if it has none."""
    match = _NEXT_WORD.match(text)
    assert match
    return match


def is_lower(word: str) -> bool:
    """Whether no sentence of edited text would start with this word."""
    return word.islower() and word[0].isalpha()


class Words(frozenset[str]):
    """A list of words. One in lower case also stands for "Dr", but not for "VS" or "D"."""

    def __new__(cls, text: str = "") -> "Words":
        return super().__new__(cls, text.split())

    def has(self, word: str) -> bool:
        return word in self or (word[1:].islower() and word.lower() in self)


@dataclass(frozen=True)
class Conventions:
    """The description of a language. Abbreviations are listed without their last period.

    Attributes:
        leading: Abbreviations that introduce what follows, and so never end a sentence.
        trailing: Those that follow a name, a number or a list, and end one before any capital.
        abbreviations: The others. Like initials, they end one only before a starter.
        numbered: Words that are abbreviations before a number.
        starters: Function words, whose capital shows that a sentence starts.
        conjunctions: These follow a hyphen that is left hanging.
        splits_last_period: Whether a listed abbreviation gives up the period that ends a sentence.
        marks: For a character class: signs that are tokens even inside a word.
        whole: A pattern for more tokens that are never cut. All patterns are verbose.
        joins: One for marks that belong to the word before them.
        cuts: One whose matches end where a word falls into two tokens.
        compounds: One for the words that keep a hyphen at a line end, with that hyphen.
        letters: A table for `str.translate`, from ordinary text to the treebank's spelling.
        respelled: The same for whole tokens.
    """

    leading: Words = field(default_factory=Words)
    trailing: Words = field(default_factory=Words)
    abbreviations: Words = field(default_factory=Words)
    numbered: Words = field(default_factory=Words)
    starters: Words = field(default_factory=Words)
    conjunctions: Words = field(default_factory=Words)
    splits_last_period: bool = True
    marks: str = ""
    whole: str = NOTHING
    joins: str = NOTHING
    cuts: str = NOTHING
    compounds: str = NOTHING
    letters: dict[int, str] = field(default_factory=dict)
    respelled: dict[str, str] = field(default_factory=dict)

    def spelling(self, token: str) -> str:
        """A token as the treebank would have it, and so as a model reads it."""
        return self.respelled.get(token) or token.translate(self.letters)

    def is_listed(self, word: str) -> bool:
        return self.leading.has(word) or self.trailing.has(word) or self.abbreviations.has(word)

    def is_abbreviation(self, word: str) -> bool:
        """Whether a word before a period is listed, or is initials, or a name with no vowel."""
        if (len(word) == 1 and word.isupper()) or _DOTTED.fullmatch(word) or self.is_listed(word):
            return True
        last = word.rpartition("-")[2]
        return bool(_NO_VOWEL.fullmatch(last)) or self.leading.has(last)

    def goes_on(self, word: str, after: str, is_edited: bool = True) -> bool:
        """Whether the period between `word` and the text `after` cannot end a sentence.

        Args:
            is_edited: Whether the writer starts sentences with a capital.
        """
        takes_number = self.numbered.has(word) or self.abbreviations.has(word)
        if self.leading.has(word) or (takes_number and _NUMBER_NEXT.match(after)):
            return True
        is_inside = bool(_COMMA_NEXT.match(after)) or is_lower(next_word(after)[1])
        if _ORDINAL.fullmatch(word):
            return is_inside or bool(_RANGE_NEXT.match(after))
        is_short = is_edited and word.isalpha() and len(word) <= _LONGEST_UNLISTED
        return is_inside and (is_short or self.is_abbreviation(word))

    def spans(self, sentence: str, is_prefix: bool) -> list[tuple[int, int]]:
        """The start and end of each token in a clean sentence."""
        sentence = sentence.replace("\u2019", "'")
        spans: list[tuple[int, int]] = []
        for chunk in re.finditer(r"\S+", sentence):
            cuts, word = [chunk.start()], ""
            for match in self._token.finditer(sentence, *chunk.span()):
                start, end = match.span()
                if word and match[0] == ".":
                    is_first = not spans and len(cuts) == 2
                    if self._owns_period(cuts[-2], sentence, end, is_first, is_prefix):
                        cuts.pop()
                if word := match["word"]:
                    cuts += [start + cut for cut in self._inner_cuts(word)]
                cuts.append(end)
            spans += pairwise(cuts)
        return spans

    def _owns_period(
        self, start: int, sentence: str, end: int, is_first: bool, is_prefix: bool
    ) -> bool:
        """Whether the period that stops at `end` belongs to the token at `start`."""
        word, after = sentence[start : end - 1], sentence[end : end + _WORD_AHEAD]
        if _NO_MORE.match(sentence, end) and not is_prefix:
            is_kept = self.leading.has(word) if self.splits_last_period else self.is_listed(word)
            return is_kept or bool(_DOTTED.fullmatch(word))
        if is_first and (len(word) == 1 or _ORDINAL.fullmatch(word)):  # The marker of a list item.
            return True
        # "Oui." dit-il: only an abbreviation keeps its period before a closing mark.
        return self.is_abbreviation(word) or (
            not _CLOSER_NEXT.match(after) and self.goes_on(word, after)
        )

    def _inner_cuts(self, word: str) -> list[int]:
        glued = "." in word and _GLUED.match(word)  # As in "M.Dupont" and "art.3".
        if glued and (self.leading.has(glued[1]) or self.numbered.has(glued[1])):
            return [glued.end()]
        cuts = {match.end() for match in self._cuts.finditer(word)}
        return sorted(cuts - {0, len(word)})

    def joint(
        self, before: str, mark: str, right: str, is_certain: bool, is_chain: bool
    ) -> str | None:
        """As `hyphenation.joint`, but by rule, since only English has a list of words."""
        if not (parts := PARTS.fullmatch(before)):
            return None
        if mark in "\xad\xac":
            return "" if is_certain else None
        if not is_certain or right in self.conjunctions:
            return None
        left = parts["left"]
        if ADDRESS.search(before) or not (left + right).isalpha() or min(len(left), len(right)) < 2:
            return mark
        is_name = left.isupper() != right.isupper() or right.istitle()  # "EU-top", "Jean-Paul"
        is_compound = re.fullmatch(self.compounds, f"{left}-{right}", re.VERBOSE | re.IGNORECASE)
        is_spelled = any(map(_NO_SYLLABLE.fullmatch, (left, right)))  # "tv-show", "CD-ROM"
        return mark if is_name or is_compound or is_spelled or is_chain else ""

    @cached_property
    def _cuts(self) -> re.Pattern[str]:
        return re.compile(self.cuts, re.VERBOSE)

    @cached_property
    def _token(self) -> re.Pattern[str]:
        marks = f"{MARKS}{PICTURES}{OTHER_STOPS}\u060c\u061b\u2039\u203a{self.marks}"
        own = f"(?![{self.marks}])" if self.marks else ""
        return re.compile(
            rf"""
            [\w.+-]{{1,64}}+ @ [\w-]++ (?:\.[\w-]++)++                   # An e-mail address.
            | {WHOLE}
            | {self.whole}
            | (?P<word>
                (?: (?<![\w.%)\]"'-]) -(?=\d) )?
                [^{marks}\ufe0f\u20e3]
                (?: [^{marks}\ufe0f\u20e3]++
                  | {own} (?: [-.'@]|_++ ) (?=[^{marks}{SUPERSCRIPTS}])
                  | (?<=\d) [,:] (?=\d) | (?<=[A-Z]) & (?=[A-Z]) | (?<={LETTER}) \.-(?={LETTER})
                  | (?<={LETTER}) \((?:[a-z]{{1,4}}|S)\)                   # An optional ending.
                  | {self.joins}
                )*+ )
            | \.++ | [?!]++ | (?P<mark>[-*_#<>`'$]) (?P=mark)*+ | .
            """,
            re.VERBOSE,
        )
