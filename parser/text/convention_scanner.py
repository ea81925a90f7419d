"""Sentence ends in a language other than English, from its description."""

import re

from parser.text.cleaning import Cleaner
from parser.text.conventions import LETTER, OTHER_STOPS, Conventions, is_lower, next_word
from parser.text.layout import NARROWEST, WIDEST, Line, is_open, read_line
from parser.text.marks import EMOTICON, NOTE, PICTURES
from parser.text.scanner import BEHIND, Lengths, Scanner, rest_of_line

# What stays with the sentence before it, even after a space, as French sets its marks.
_AFTER_SPACE = rf"{NOTE}|{EMOTICON}|[{PICTURES}\ufe0f\u200d)\]\xbb\u203a\u201d]"
_CLOSER = rf"""\s*+(?:{_AFTER_SPACE}|")|[-'}}*_\xab\u2013\u2014\u2018\u2019\u201c\u2039]"""
_FINAL = re.compile(rf"(?P<marks>[.?!\u2026{OTHER_STOPS}]++)(?P<closers>(?:{_CLOSER})*+)$")
_TRAILER = re.compile(rf"(?:{_AFTER_SPACE}|[.?!\u2026])++(?:[\s,;:]|$)|[,;:](?!,)")
_LONE_QUOTE = re.compile(r'"(?:[\s.,;:?!]|$)')
_LAST_WORD = re.compile(r"(?<![\w.\xb0-])\xb0?[^\W_][\w.-]*+$")
_GLUED = re.compile(rf"(?<![\w./@=-])(?P<word>{LETTER}{{2,}})(?P<mark>[.?!\u2026])[.?!]*+\W?$")
_GLUED_NEXT = re.compile(r"[^\W\d_]++(?![./@(\w])")
_ORDINAL = re.compile(r"\d{1,3}\.\s+(\w+)")
_FIRST_LETTER = re.compile(LETTER)
_QUOTE_BEHIND = 1000
# A line that leaves more room than this share was ended on purpose.
_FULL = 0.8


class ConventionScanner(Scanner):
    def __init__(self, conventions: Conventions, longest: int) -> None:
        super().__init__(Cleaner(conventions.joint), longest)
        self._own = conventions

    def _read_line(self, text: str, previous: Line) -> Line:
        """Wrapping may bring what only looks like a list marker to a line's start: "1. maí"."""
        if (text[0].isdigit() or text[0].isupper()) and len(previous.text) >= NARROWEST:
            ordinal, last = _ORDINAL.match(text), previous.text.rsplit(None, 1)[-1].lstrip("(")
            is_ordinal = ordinal and is_lower(ordinal[1]) and is_open(previous)
            is_cited = last[-1:] == "." and self._own.goes_on(last[:-1], text)
            if is_cited or (is_ordinal and not previous.in_list):
                return Line(text.rstrip(), in_list=previous.in_list)
        return read_line(text, previous)

    def _ends_glued(self, text: str, end: int) -> bool:
        left, after = _GLUED.search(self._behind(text, end)), rest_of_line(text, end)
        if not (left and _GLUED_NEXT.match(after)) or self._own.is_abbreviation(left["word"]):
            return False
        return left["mark"] in "?!" or self._is_starter(after)

    def _ends(
        self,
        text: str,
        end: int,
        following: int,
        lines: Lengths | None,
        line_start: int | None = None,
    ) -> bool:
        assert self._start is not None
        behind, after = self._behind(text, end), rest_of_line(text, following).rstrip()
        final = _FINAL.search(behind)
        if not (final or lines) or _TRAILER.match(after):
            return False
        if not final:
            assert lines
            return self._ends_bare_line(behind, after, lines)
        if _LONE_QUOTE.match(after):
            quotes = text.count('"', max(self._start, end - _QUOTE_BEHIND), end)
            if quotes % 2 or after == '"':
                return False
        first = _FIRST_LETTER.search(text, self._start, min(end, self._start + BEHIND))
        before, closers = behind[: final.start()], final["closers"]
        if not first and not any(map(str.isalnum, before)):
            return False
        is_edited, goes_lower = not (first and first[0].islower()), is_lower(next_word(after)[1])
        if before.endswith(("(", "[")):  # As in "(!)" and "[...]".
            return self._is_starter(after)
        word = _LAST_WORD.search(before)
        if final["marks"] != "." or not word:
            is_cut = final["marks"][-1] not in "?!" and bool(word)
            return not (goes_lower and (is_edited or bool(closers) or is_cut))
        is_aside = before[: word.start()].endswith("(") or self._own.is_abbreviation(word[0])
        if closers == ")" and is_aside:  # As in "Jansen (red.) Utrecht".
            return self._is_starter(after)
        if closers:
            return not goes_lower
        return self._ends_at_period(word[0], after, is_edited)

    def _ends_at_period(self, word: str, after: str, is_edited: bool) -> bool:
        if self._own.goes_on(word, after, is_edited):
            return False
        if self._own.trailing.has(word):
            return next_word(after)[1][:1].isupper() and after[0] != "("
        if not self._own.is_abbreviation(word):
            return True
        # After initials, "Le" and "De" may start a surname.
        is_name = word.isupper() and next_word(after[next_word(after).end() :])[1].istitle()
        return self._is_starter(after) and not (is_name and len(word) == 1)

    def _ends_bare_line(self, behind: str, after: str, lines: Lengths) -> bool:
        """Whether a line with no final mark is a heading or the like, and not wrapped prose."""
        previous, line, _ = lines
        last = behind.rsplit(None, 1)[-1]
        if last in self._own.starters or last[-1] in ",(\xab" or is_lower(next_word(after)[1]):
            return False
        filled = (line + 1 + len(after.split()[0])) / max(NARROWEST, *lines)
        is_long_heading = not previous and last[-1] != ":" and self._is_starter(after)
        return filled < _FULL or line >= WIDEST or is_long_heading

    def _is_starter(self, after: str) -> bool:
        """Whether the next word has a capital that it would have only at a sentence's start."""
        word = next_word(after)
        if after[0] == "(" or not word[1][:1].isupper() or after.startswith(".", word.end()):
            return False
        is_acronym = len(word[1]) > 1 and word[1].isupper()
        is_asked = "\xbf" in word[0] or "\xa1" in word[0]
        return is_asked or (self._own.starters.has(word[1]) and not is_acronym)
