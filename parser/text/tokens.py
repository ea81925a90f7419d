"""The tokens of a sentence, with their offsets. Those of English are the Penn Treebank's."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

from parser.text.cleaning import Cleaner, is_clean
from parser.text.english import (
    ABBREVIATIONS_BEFORE_NUMBERS,
    FUSED_WORDS,
    LEADING_ABBREVIATIONS,
    PREFIXES,
    bare_note,
    is_abbreviation,
)
from parser.text.hyphenation import joint
from parser.text.marks import EMOTICON, MARKS, NOTE, PICTURES, SUPERSCRIPTS, WHOLE

if TYPE_CHECKING:
    from parser.text.conventions import Conventions

Offsets = list[tuple[int, int]]

_TOKEN = rf"""
    {WHOLE}
    | (?i: '(?:s|m|d|ll|re|ve|em|til|n'?) ) (?![\w'])
    | ^\d{{1,2}}\.(?=[A-Z][a-z])                                      # A list marker with no space.
    | (?P<word>
        (?: (?<![\w.)\]"']) (?:\.(?=\w)|-(?=[\d/])) | (?i:'(?=t(?:is|was)\b)) )?
        (?: [^{MARKS}{PICTURES}\ufe0f\u20e3]+ (?![\ufe0f\u20e3])
          | (?<=[^{MARKS}]) (?: [-.'@]|_++ ) (?=[^{MARKS}{PICTURES}{SUPERSCRIPTS}])
          | (?<=\d) [,:] (?=\d) | (?<=[A-Z]) & (?=[A-Z]) | (?<=[A-Za-z]) \.-(?=\w) | (?<=/) -
          | (?<=[A-Za-z]) -$
        )++ )
    | \.++ | [?!]++ | (?P<mark>[-*_#<>`'$]) (?P=mark)*+ | .
"""
_CLITIC = re.compile(r"(?<=[^-/])(?:n't|'(?:s|m|d|ll|re|ve))(?=(?:'ve)?$)", re.IGNORECASE)
_QUANTITY = re.compile(r"[\d.,:]*\d(?=(?:[ap]m|[AP]M|[kKM]|[ckm]?m|[km]g|ml|bn|ft|lbs?|oz|mph)$)")
_JOINT = re.compile(r"(?<=\w)[-/](?=\w)")
_NEVER_SPLIT = re.compile(r"@|(?<!\d)\d{3}-\d{4}$|^\d+([-/])\d+\1\d+$|^\d+/\d+$|^\w/\w$")
_DOTTED = re.compile(r"(?:[A-Za-z]\.)+[A-Za-z]")
_NO_MORE_WORDS = re.compile(rf"(?:{NOTE}|{EMOTICON}|\W)*+$")
_CAPITAL_NEXT = re.compile(r"\s+[A-Z]")
_MORE_NOTES = re.compile(r"(?:\s[\d,\u2013-]{1,9}){1,9}")
_PERIOD_NEXT = re.compile(r"\s\.(?:\s[^.]|$)")
# A raised number after a word, and not after a unit or a variable, is a footnote's.
_RAISED_NOTE = re.compile(rf"[^\W\d{SUPERSCRIPTS}]{{3}}[a-z](?=[{SUPERSCRIPTS}]+$)")


class Tokens(NamedTuple):
    """The tokens of a sentence.

    Attributes:
        words: As written, but for invisible characters and the breaks at line ends.
        spans: The start and end of each in the sentence.
        plain: In their usual forms. It is `words` itself if they are the same.
    """

    words: list[str]
    spans: Offsets
    plain: list[str]


@cache
def conventions_of(language: str, hyphens: bool = False) -> "Conventions | None":
    """Those of the language with this code, or neutral ones. None for English, or for no code.

    Args:
        hyphens: Whether the neutral ones split words at hyphens and slashes.
    """
    if language in ("", "en"):
        return None
    # Imported here, so that English does not wait for their patterns.
    from parser.text.languages import DESCRIBED, NEUTRAL, NEUTRAL_WITH_HYPHENS

    return DESCRIBED.get(language) or (NEUTRAL_WITH_HYPHENS if hyphens else NEUTRAL)


def read_tokens(
    sentence: str, hyphens: bool = False, is_prefix: bool = False, language: str = ""
) -> Tokens:
    """Find the tokens of one sentence. This is the only way from a string to a model's words.

    Args:
        sentence: Any text. It is not split into sentences.
        hyphens: Whether to split words at hyphens and slashes, as newer treebanks do. A language
            that has conventions of its own follows those.
        is_prefix: Whether the sentence may go on, so that an abbreviation keeps its last period.
        language: An ISO 639-1 code. With none, the sentence is read as English.

    >>> read_tokens("It\\xb4s bro-\\nken.")[1:]
    ([(0, 2), (2, 4), (5, 13), (13, 14)], ['It', "'s", 'broken', '.'])
    """
    own = conventions_of(language, hyphens)
    cleaner = None if is_clean(sentence) else Cleaner(own.joint if own else joint)
    text = cleaner.clean(sentence) if cleaner else sentence
    spans = own.spans(text, is_prefix) if own else _spans(text, hyphens)
    words = plain = [text[start:end] for start, end in spans]
    if not own and len(words) > 1 and words[-1] == "." and spans[-2][1] == spans[-1][0]:
        word = words[-2]
        if word.lower() in LEADING_ABBREVIATIONS or (is_prefix and _may_go_on(word, len(words))):
            words[-2:], spans[-2:] = [f"{word}."], [(spans[-2][0], spans[-1][1])]
    if cleaner and text != sentence:
        sources = [cleaner.sources(*span) for span in spans]
        words = [cleaner.spelled[start:end] for (start, end), _ in sources]
        spans = [span for _, span in sources]
    return Tokens(words, spans, words if words is plain or words == plain else plain)


def _may_go_on(word: str, tokens: int) -> bool:
    """Whether the period after a prefix's last word is that of an abbreviation."""
    is_short = word.istitle() and word.lower() in ABBREVIATIONS_BEFORE_NUMBERS and tokens > 2
    return is_short or (is_abbreviation(word) and word != "I")


def _spans(sentence: str, hyphens: bool) -> Offsets:
    sentence = sentence.replace("\u2019", "'")
    spans: Offsets = []
    end = 0
    for chunk in sentence.split():
        start = sentence.find(chunk, end)
        end = start + len(chunk)
        if chunk.isalpha() and chunk.lower() not in FUSED_WORDS:
            spans.append((start, end))
        elif (
            (chunk[-1] == "," or (chunk[-1] == "." and end == len(sentence)))
            and chunk[:-1].isalpha()
            and chunk[:-1].lower() not in FUSED_WORDS
        ):
            spans += (start, end - 1), (end - 1, end)
        else:
            spans += pairwise(_cuts(sentence, chunk, start, hyphens))
    return spans


@cache
def _token_pattern() -> re.Pattern[str]:
    return re.compile(_TOKEN, re.VERBOSE)  # Slow enough to leave until it is needed.


def _cuts(sentence: str, chunk: str, offset: int, hyphens: bool) -> list[int]:
    """The edges of the tokens in a stretch of the sentence that has no white space."""
    cuts, word = [offset], ""
    if note := _note_length(sentence, chunk, offset + len(chunk)):
        head, middle = chunk[:-note], offset + len(chunk) - note
        # With nothing after it, the final mark is split off as at the end of any sentence.
        cuts = _cuts(sentence if head == "al." else sentence[:middle], head, offset, hyphens)
        return cuts + _cuts(sentence, chunk[-note:], middle, False)[1:]
    for match in _token_pattern().finditer(chunk):
        end = offset + match.end()
        if word and match[0] == "." and _keeps_period(word, sentence, end):
            cuts.pop()
        word = match["word"]
        if word and (not word.isalpha() or word.lower() in FUSED_WORDS):
            cuts += [end - len(word) + cut for cut in _inner_cuts(word, hyphens)]
        cuts.append(end)
    return cuts


def _note_length(sentence: str, chunk: str, end: int) -> int:
    """How much of a chunk that stops at `end` is the number of a footnote."""
    if "." not in chunk and "?" not in chunk and "!" not in chunk:
        return 0
    if not chunk.rstrip("),")[-1:].isdecimal():
        return 0
    more = _MORE_NOTES.match(sentence, end) if chunk[-1] == "," else None
    stop = more.end() if more else end
    if stop == len(sentence) or chunk[:3] == "al." or _CAPITAL_NEXT.match(sentence, stop):
        length = bare_note(sentence[max(0, end - 60) : stop]) - (stop - end)
        return length if 0 < length < len(chunk) else 0
    return 0


def _keeps_period(word: str, sentence: str, end: int) -> bool:
    """Whether the period that stops at `end` belongs to the word before it."""
    if _DOTTED.fullmatch(word) or (_PERIOD_NEXT.match(sentence, end) and is_abbreviation(word)):
        return True
    if _NO_MORE_WORDS.match(sentence, end):
        return False
    if is_abbreviation(word) or sentence[end] in ",;:":
        return True
    ends_clause = word.islower() and end > len(word) + 1 > 4 and _CAPITAL_NEXT.match(sentence, end)
    return sentence[end].isspace() and not ends_clause


def _inner_cuts(word: str, hyphens: bool) -> Iterator[int]:
    """Where a word falls into several tokens, in order."""
    if cut := FUSED_WORDS.get(word.lower()):
        yield cut
        return
    if hyphens and not _NEVER_SPLIT.search(word):
        start = 0
        for mark in _JOINT.finditer(word):
            if mark[0] == "/" or word[start : mark.start()].lower() not in PREFIXES:
                yield from mark.span()
            start = mark.end()
    if "'" in word:
        yield from (clitic.start() for clitic in _CLITIC.finditer(word))
    elif quantity := _QUANTITY.match(word):
        yield quantity.end()
    elif not word.isascii() and (raised := _RAISED_NOTE.search(word)):
        yield raised.end()


def tokenize(sentence: str, hyphens: bool = False, language: str = "") -> list[str]:
    """The words of `read_tokens`.

    >>> tokenize("A well-known dog won't bite.", hyphens=True)
    ['A', 'well', '-', 'known', 'dog', 'wo', "n't", 'bite', '.']
    """
    return read_tokens(sentence, hyphens, language=language).words


def splits_hyphens(sentences: Iterable[Sequence[str]]) -> bool:
    """Whether these tokenised sentences more often have a hyphen on its own than inside a word.

    >>> splits_hyphens([["a", "well", "-", "known", "dog"]])
    True
    """
    words = [word for sentence in sentences for word in sentence if "-" in word]
    return words.count("-") > sum(bool(re.search(r"\w-\w", word)) for word in words)
