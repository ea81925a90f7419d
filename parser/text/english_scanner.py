"""Sentence ends in English: the rules decide first, then the classifier."""

import re

from parser.text.classifier import Classifier, Gap
from parser.text.cleaning import Cleaner
from parser.text.english import ABBREVIATIONS, ABBREVIATIONS_BEFORE_NUMBERS
from parser.text.layout import NARROWEST, WIDEST
from parser.text.rules import FINAL_MARKS, ends_without_space, settle, without_notes
from parser.text.scanner import AHEAD, BEHIND, LOWER_WORD, Lengths, Scanner, rest_of_line

# A shorter line may be full by chance.
_USUAL_WIDTH = 38
_LETTER = re.compile(r"[^\W_]")
_QUOTED_QUESTIONS = {mark + quote for mark in "?!" for quote in "\"'\u2019\u201d"}


class EnglishScanner(Scanner):
    def __init__(self, classifier: Classifier, longest: int = 100_000) -> None:
        super().__init__(Cleaner(), longest)
        self._classifier = classifier

    def _must_wait(self, text: str, end: int, following: int) -> bool:
        return text[end - 2 : end] in _QUOTED_QUESTIONS and not _has_speaker(text, following)

    def _ends_glued(self, text: str, end: int) -> bool:
        before = self._behind(text, end).rsplit(None, 1)[-1]
        return ends_without_space(before, rest_of_line(text, end).split()[0], self._classifier)

    def _ends(
        self,
        text: str,
        end: int,
        following: int,
        lines: Lengths | None,
        line_start: int | None = None,
    ) -> bool:
        assert self._start is not None
        behind = self._behind(text, end)
        last, length = behind.rsplit(None, 1)[-1], end - self._start
        if last[-1] == "." and _is_plain_end(last[:-1], text[following]):
            return True
        word = text[following : following + AHEAD].split(None, 1)[0]
        if last[-1] not in ".,?!" and not last.isalpha():
            behind = without_notes(behind, word)
            last = behind.rsplit(None, 1)[-1]
        is_marked = not last[-1].isalnum() and bool(FINAL_MARKS.search(last))
        if not is_marked:
            if last[-1] == ":" and word == "1.":
                return True
            if lines and self._is_wrapped(last, word, lines):
                lines = None
            if not lines and not self._classifier.is_cued(last, word):
                return False
        if not lines and length <= BEHIND and not _LETTER.search(behind):
            return False
        ahead = rest_of_line(text, following).rstrip()
        if is_marked and text[end - 2 : end] in _QUOTED_QUESTIONS:
            after = _speaker(text, following if line_start is None else line_start)
        else:
            after = ahead.split(None, 3)[:3]
        before = behind.rsplit(None, 3)[-3:]
        gap = Gap(before, after, self._first, length, lines, ahead, is_marked)
        is_end = settle(gap, self._classifier)
        return self._classifier.is_end(gap, self._offset + end) if is_end is None else is_end

    def _is_wrapped(self, last: str, word: str, lines: Lengths) -> bool:
        """Whether a line ends only because it is full, so that its end counts as a space."""
        if lines[1] >= NARROWEST and LOWER_WORD.match(word):
            return True
        is_full = max(_USUAL_WIDTH, *lines) < lines[1] + len(word) + 2 and lines[1] < WIDEST
        # A long heading may fill its line too.
        is_prose_next = lines[2] >= NARROWEST or self._line.text[-1] in ".?!"
        return is_full and not (
            is_prose_next and last[-1].isalnum() and self._classifier.starts_sentences(word)
        )


def _is_plain_end(word: str, following: str) -> bool:
    """A short cut for the commonest end: a word in lower case, a period and a capital."""
    return (
        following.isupper()
        and word.isalpha()
        and word.islower()
        and word not in ABBREVIATIONS
        and word not in ABBREVIATIONS_BEFORE_NUMBERS
    )


def _speaker(text: str, start: int) -> list[str]:
    """The words after a quoted question, where "Anna asked" may run on into the next line."""
    lines = text[start : start + AHEAD].split("\n")
    count = 1 if FINAL_MARKS.search(lines[0].rstrip()) else 2
    return " ".join(lines[:count]).replace(">", " ").split() or [">"]


def _has_speaker(text: str, start: int) -> bool:
    """Whether all that `_speaker` would look at has arrived."""
    if len(text) - start >= AHEAD:
        return True
    return text.count("\n", start) > 1 or bool(
        FINAL_MARKS.search(rest_of_line(text, start).rstrip())
    )
