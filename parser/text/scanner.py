"""The pass over running text that finds sentence ends as the text arrives.

At each gap between words the layout decides first, and then a subclass that knows the language.
Both see the cleaned text, as far as the end of the next word's line.
"""

import re
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator

from parser.text.cleaning import WRAP, Cleaner, blocks
from parser.text.layout import MARKER, NARROWEST, Line, read_line, separates

# How many characters before and after a gap are looked at.
BEHIND, AHEAD = 60, 120
_WIDE_MARKS = "\u3002\uff01\uff1f"
# Where a sentence might end: at white space, unless it is one space inside a run of ordinary words;
# after a wide mark; and between a mark and a capital. A pattern that starts with a class is fast.
GAP = re.compile(
    rf"""[\s.?!\u2026{_WIDE_MARKS}] (?:
        (?<=\S\s) (?: (?<=[^\w,]\s) | (?<=\n) | (?![a-z]) (?: (?<![a-z]\s) | (?![A-Z]) ) ) \s*+
      | (?<=[{_WIDE_MARKS}]) (?P<wide> [{_WIDE_MARKS}\u300d\u300f\uff09\u201d]*+ ) \s*+
      | (?<=\S) (?P<glued> ["')\u201d]? (?:\[\d{{1,3}}\])? ) (?=[A-Z])
    )""",
    re.VERBOSE,
)
_WORD_START = re.compile(r"\S")
LOWER_WORD = re.compile(r"[a-z]++(?![:.@]\S)")
_UNFINISHED = re.compile(r" (?:an?|the|of|and|or|than|its|their)$")

Lengths = tuple[int, int, int]  # At a line end: of the line before, of this one and of the next.


class Scanner(ABC):
    """The state of splitting one text. Positions count from the start of the text still held."""

    def __init__(self, cleaner: Cleaner, longest: int) -> None:
        self._cleaner, self._longest = cleaner, longest
        self._offset = 0  # How much text has been dropped.
        self._position = 0  # Gaps before this have been decided.
        self._start: int | None = None  # Of the open sentence; None between paragraphs.
        self._body = 0  # No sentence ends before this: it is past a list marker or quote marks.
        self._first = ""  # The first character of the open sentence's words.
        self._line = Line()
        self._previous_length = 0  # Of the line before.

    def split(self, pieces: Iterable[str]) -> Iterator[tuple[str, int, int]]:
        """The text, offset and line number of each sentence in the pieces."""
        cleaner, text, plain = self._cleaner, "", ""
        offset, number = 0, 1  # Of the start of `text`, which is the original of `plain`.
        for block, is_last in blocks(pieces):
            text += block
            plain += cleaner.clean(block)
            counted = 0
            for start, end in self._spans(plain, is_last):
                start, end = cleaner.source(self._offset + start, self._offset + end)
                number += text.count("\n", counted, start - offset)
                counted = end - offset
                sentence = text[start - offset : counted]
                yield sentence, start, number
                number += sentence.count("\n")
            if self._start is None:
                number, counted = number + text.count("\n", counted), len(text)
            done = self._position if self._start is None else self._start
            text, plain = text[counted:], plain[done:]
            offset += counted
            self._offset += done
            self._position -= done
            self._body -= done
            self._start = None if self._start is None else 0

    def _spans(self, text: str, is_last: bool) -> Iterator[tuple[int, int]]:
        """The sentences that are certain, given the text so far."""
        while True:
            if self._start is None:
                word = _WORD_START.search(text, self._position)
                self._position = word.start() if word else len(text)
                if not word:
                    return
                self._line = read_line(rest_of_line(text, self._position), None)
                self._previous_length = 0
                self._body = self._position + self._line.body
                self._open(text, self._position)
            for match in GAP.finditer(text, self._position):
                assert self._start is not None
                end, following = match.span()
                if match.lastgroup:
                    end = match.end(match.lastgroup)
                line_ends = text.count("\n", end, following)
                if line_ends > 1 and self._runs_on():
                    # Only the next page can show that a blank line just ends this one.
                    is_page = "\x0c" in match[0] and LOWER_WORD.match(text, following)
                    line_ends = 1 if is_page or following == len(text) else line_ends
                if line_ends > 1 or (is_last and following == len(text)):
                    yield self._start, end
                    self._start, self._position = None, following
                    break
                if following == len(text) or (
                    not is_last and self._must_wait(text, end, following)
                ):
                    self._position = match.start()
                    return
                if match.lastgroup == "wide" and not line_ends:
                    is_end = True
                elif match.lastgroup == "glued":
                    is_end = end > self._body and self._ends_glued(text, end)
                elif line_ends:
                    is_end = self._ends_line(text, end, following) or match.lastgroup == "wide"
                else:
                    is_end = end > self._body and self._ends(text, end, following, None)
                if is_end:
                    yield self._start, end
                    self._open(text, following)
                self._position = following
            else:
                if is_last and self._start is not None:
                    yield self._start, len(text)
                return

    def _runs_on(self) -> bool:
        """Whether the line plainly stops in the middle of a sentence."""
        line = self._line.text
        is_wrapped = self._previous_length >= NARROWEST and (
            line[-1:].islower() or line[-1:] == ","
        )
        return is_wrapped or bool(_UNFINISHED.search(line[-7:]))

    def _open(self, text: str, start: int) -> None:
        """Start a sentence. A list marker there is never a sentence of its own."""
        self._start, self._body = start, max(start, self._body)
        line = rest_of_line(text, start)
        if marker := MARKER.match(line, self._body - start):
            self._body = start + marker.end()
        self._first = line[self._body - start :].lstrip(" \t\"'([*_\u2018\u201c")[:1]
        if not self._first and self._body > start and self._line.kind != "rule":
            self._line = self._line._replace(text="")  # The words start on the next line.

    def _ends_line(self, text: str, end: int, following: int) -> bool:
        assert self._start is not None
        previous, line = self._line, self._read_line(rest_of_line(text, following), self._line)
        lengths = self._previous_length, len(previous.text), len(line.text)
        self._line, self._previous_length = line, lengths[1]
        self._body = following + line.body
        if text[following - 2] == WRAP:
            is_gap = GAP.match(f"{text[end - 1]} {text[following]}", 1)
            return bool(is_gap) and self._ends(text, end, following, None)
        is_end = separates(previous, line)
        if is_end is None and not (text[end - 1].isalpha() and LOWER_WORD.match(line.text)):
            is_end = self._ends(text, end, self._body, lengths, following)
        return is_end or end - self._start > self._longest

    def _must_wait(self, text: str, end: int, following: int) -> bool:
        """Whether the gap cannot be decided until more lines have arrived."""
        return False

    def _read_line(self, text: str, previous: Line) -> Line:
        return read_line(text, previous)

    def _behind(self, text: str, end: int) -> str:
        assert self._start is not None
        return text[max(self._start, end - BEHIND) : end]

    @abstractmethod
    def _ends_glued(self, text: str, end: int) -> bool:
        """Whether a sentence ends between a mark and a capital, with no space."""

    @abstractmethod
    def _ends(
        self,
        text: str,
        end: int,
        following: int,
        lines: Lengths | None,
        line_start: int | None = None,
    ) -> bool:
        """Whether a sentence ends at white space about which the layout says nothing."""


def rest_of_line(text: str, start: int) -> str:
    return text[start : start + AHEAD].partition("\n")[0]
