"""Undoing what PDFs, word processors and web pages do to text, without losing its offsets.

Three steps run in order: drop what cannot be seen, join the words that were broken at line ends,
and fold other forms of letters and marks. Tokens are spelled as after the second step. The splitter
and the models read the text after the third.
"""

import html
import re
import unicodedata
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from functools import partial

from parser.text.hyphenation import BREAK_MARKS, Joint, joint

# Stands before a line end that lies inside a sentence for certain.
WRAP = "\x1f"

_INVISIBLE = (
    "\x01-\x08\x0e-\x1b\x7f-\x84\x86-\x90\x98-\x9f\xad\u034f\u061c\u180e\u200b-\u200f\u202a-\u202e"
    "\u2060-\u206f\ufeff\ufff9-\ufffc\ufffe\uffff"
)
_SOFT_HYPHENS = frozenset("\xad\x02\ufffe")  # The last two are PDFium's.
_SPACES = "\x1c-\x1f\xa0\u1680\u2000-\u200a\u202f\u205f\u2800\u3000\u3164"
_LINE_ENDS = "\r\x0b\x0c\x85\u2028\u2029"
_EMOJI = "#*0-9\xa9\xae\u203c\u2049\u2122-\u2bff\u3030\u303d\u3297\u3299\U0001f000-\U0001faff"
_HIDDEN = re.compile(
    rf"""[{_INVISIBLE}{_SPACES}{_LINE_ENDS}\ufe0e\ufe0f] (?:
        (?<=\x1b) (?P<colour> \[[\d;]{{0,20}}m )  # Of a terminal.
      | (?<=[{_INVISIBLE}]) (?P<invisible> [{_INVISIBLE}]* )
      | (?<=[{_SPACES}]) (?P<space>)
      | (?<=[{_LINE_ENDS}])
      | (?<![{_EMOJI}].) (?P<selector>)  # Of an emoji that is not there.
    )""",
    re.VERBOSE,
)
# In these scripts, and in emoji, a joiner is part of the spelling.
_TAKES_JOINERS = re.compile(
    "[\u0590-\u1dff\u2190-\u2bff\ufb50-\ufe0f\ufe70-\ufefc\U00010000-\U0001faff]"
)
_LETTER = r"(?:[^\W_]|[\u0300-\u036f])"
_BREAK = re.compile(
    rf"[{BREAK_MARKS}] (?: (?<={_LETTER}.) (?: (?:[ \t\f]*\n){{1,3}} [ \t\f]* | [ ] ) "
    rf"(?=(?P<right>{_LETTER}{{1,40}})) | (?<=\xad) )",
    re.VERBOSE,
)
_MAY_BREAK = re.compile(rf"(?<![ -])[{BREAK_MARKS}]|[{_INVISIBLE}\u2800\u3164\ufe0e\ufe0f]")
_LAST_WORD = re.compile(r"(?<!\S)\S*\Z")
_LONGEST_WORD = 80

_FOLDED = {
    **dict.fromkeys("\u00b4\u02bc\u201b\ua78c\u055a", "'"),
    **dict.fromkeys("\u2010\u2011\u2212\ufe63", "-"),
    **dict.fromkeys("\u201f\u275d\u275e", '"'),
    "\u2015": "\u2014",
    "\u2024": ".",
    # Word's bullets, from its symbol fonts.
    **dict.fromkeys("\uf076\uf0a7\uf0b7\uf0d8\uf0fc", "\u2022"),
    # Windows' quotes and dashes, in a page that was read as Latin-1.
    **{chr(code): bytes([code]).decode("cp1252") for code in range(0x91, 0x98)},
}
_LETTER_FORMS = "\ufb00-\ufb06\U0001d400-\U0001d7ff"  # Ligatures, and bold or italic letters.
_COMBINING = "\u0300-\u036f\u1161-\u11c2\u3099\u309a"
_ODD = re.compile(
    rf"""[{"".join(_FOLDED)}{_LETTER_FORMS}{_COMBINING}\uff01-\uff5e`\u2018\u2032\u02b9&] (?:
        (?<=&) (?P<entity> \#?\w{{2,8}}; )
      | (?<=[\uff01-\uff5e]) (?P<wide> [\uff01-\uff5e]* )
      | (?<=[{_COMBINING}]) (?P<marks> [{_COMBINING}]{{0,30}} )
      | (?<=[^\W\d].) (?<=[`\u2018\u2032\u02b9]) (?=[^\W\d]) (?P<apostrophe>)
      | (?<![`\u2018\u2032\u02b9&])
    )""",
    re.VERBOSE,
)
# For `is_clean`: all but Latin letters and the usual quotes and dashes, which no step changes.
_UNUSUAL = re.compile(
    "[^\x00-\x7e\xa1\xa3\xab\xb0\xbb\xbf-\u024f\u2013\u2014\u2018\u2019\u201c-\u201e\u2026\u20ac]"
)
_INNER_QUOTE = re.compile(r"\u2018(?<=\w.)")
_EAST_ASIAN = re.compile("[\u1100-\u11ff\u3001-\u9fff\uac00-\ud7a3\uff61-\uff9f]")

Edit = tuple[int, int, str]  # Start, end and replacement.


def is_clean(text: str) -> bool:
    """A quick test that most sentences pass. One that fails it may still be clean."""
    if not text.isascii():
        if _UNUSUAL.search(text) or ("\u2018" in text and _INNER_QUOTE.search(text)):
            return False
        text = text.encode("ascii", "replace").decode()
    text = text.replace("\n", " ")
    return text.isprintable() and "- " not in text and "`" not in text and "&" not in text


def _hidden(text: str) -> Iterator[Edit]:
    for match in _HIDDEN.finditer(text):
        start, end = match.span()
        found, before, after = match[0], text[start - 1 : start], text[end : end + 1]
        if found in "\x1e\x1f" and before.isalnum() and after.isalnum():
            new = "-" * (found == "\x1e")  # Word's own hard and soft hyphens.
        elif match.lastgroup == "space":
            new = " "
        elif match.lastgroup:
            if found in "\u200c\u200d" and _TAKES_JOINERS.match(before):
                continue
            new = "\xad" * (after.isspace() and not _SOFT_HYPHENS.isdisjoint(found))
        elif found == "\r" and after == "\n":
            new = " "
        elif found == "\x0c" and (before in "\r\n" or after in "\r\n"):
            continue  # A new page adds no blank line.
        else:
            new = "\n\n" if found == "\u2029" else "\n"
        yield start, end, new


def _breaks(joint: Joint, text: str) -> Iterator[Edit]:
    done = 0
    for match in _BREAK.finditer(text):
        start, end = match.span()
        mark, lines, new = text[start], match[0].count("\n"), None
        if match["right"] and (
            word := _LAST_WORD.search(text, max(0, start - _LONGEST_WORD), start)
        ):
            left, right = (unicodedata.normalize("NFKC", x) for x in (word[0], match["right"]))
            is_chain = text.startswith("-", match.end("right"))
            new = joint(left, mark, right, lines == 1, is_chain)
            # The word moves to the next line, where wrapping without hyphens would have put it.
            at = word.start()
            if new is not None and lines and at > done and text[at - 1] == " ":
                line = text[max(0, at - _LONGEST_WORD) : at].rpartition("\n")[2]
                if len(line.split()) > 1:
                    yield at - 1, at, WRAP + "\n"
        if new is not None:
            yield start + len(new), end, ""
            done = end
        elif mark == "\xad":
            yield start, start + 1, ""


def _odd_forms(text: str) -> Iterator[Edit]:
    done = 0
    for match in _ODD.finditer(text):
        start, end = match.span()
        if match.lastgroup == "marks":
            if start > done and not text[start - 1].isspace():
                start -= 1
            new = unicodedata.normalize("NFC", text[start:end])
        elif match.lastgroup == "apostrophe":
            new = "'"
        elif match.lastgroup == "entity":
            new = _entity(match[0])
        elif match.lastgroup == "wide" and _is_east_asian(text, start, end):
            continue
        else:
            new = _FOLDED.get(match[0]) or unicodedata.normalize("NFKC", match[0])
        if new != text[start:end]:
            yield start, end, new
            done = end


def _entity(text: str) -> str:
    """What a model reads for `&amp;` or `&#39;`, which scraped pages often keep."""
    if len(found := html.unescape(text)) != 1:
        return text
    if found.isspace():
        return " "
    return _FOLDED.get(found, found) if found.isprintable() else ""


def _is_east_asian(text: str, start: int, end: int) -> bool:
    """Whether full-width forms stand where they are the usual ones."""
    before = text[max(0, start - _LONGEST_WORD) : start].rpartition("\n")[2]
    after = text[end : end + _LONGEST_WORD].partition("\n")[0]
    return bool(_EAST_ASIAN.search(before + after))


class _Step:
    """One rewriting of a stream of text, which remembers how it moved the offsets."""

    def __init__(self, edits: Callable[[str], Iterable[Edit]]) -> None:
        self._edits = edits
        self.growth = 0
        # From twice a new offset on, the growth so far. An offset counts 1 less as an end, so
        # that what was dropped between two tokens belongs to neither.
        self._moves: deque[tuple[int, int]] = deque()
        self._passed = 0

    def apply(self, text: str, offset: int) -> str:
        """Rewrite the next piece, which starts at `offset` in this step's input."""
        parts: list[str] = []
        done = 0
        for start, end, new in self._edits(text):
            parts += text[done:start], new
            done = end
            if len(new) != end - start:
                self.growth += len(new) - (end - start)
                self._moves.append((2 * (offset + end + self.growth) - bool(new), self.growth))
        return "".join(parts) + text[done:]

    def source(self, start: int, end: int) -> tuple[int, int]:
        """Where a span of the output was in the input. Spans must be asked for in order."""
        return start - self._growth_at(2 * start), end - self._growth_at(2 * end - 1)

    def _growth_at(self, key: int) -> int:
        while self._moves and self._moves[0][0] <= key:
            self._passed = self._moves.popleft()[1]
        return self._passed


class Cleaner:
    """Cleans one text, in the pieces that `blocks` gives, and maps spans back to it, in order.

    >>> cleaner = Cleaner()
    >>> cleaner.clean("\\ufb01\\xadnal")
    'final'
    >>> cleaner.source(0, 5)
    (0, 5)
    """

    def __init__(self, joint: Joint = joint) -> None:
        self._steps = _Step(_hidden), _Step(partial(_breaks, joint)), _Step(_odd_forms)
        self._offset = 0
        # From this offset of the clean text on, it is the original moved by `_growth`.
        self._settled = self._growth = 0
        self.spelled = ""  # The last piece, as tokens spell it.

    def clean(self, text: str) -> str:
        """The next piece as the splitter and the models read it."""
        offset = self._offset
        self._offset += len(text)
        if is_clean(text):
            self.spelled = text
            return text
        for step in self._steps:
            self.spelled, growth = text, step.growth
            text = step.apply(text, offset)
            offset += growth
        self._settled, self._growth = offset + len(text), sum(x.growth for x in self._steps)
        return text

    def source(self, start: int, end: int) -> tuple[int, int]:
        """Where a span of the clean text is in the original."""
        if start < self._settled:
            return self.sources(start, end)[1]
        return start - self._growth, end - self._growth

    def sources(self, start: int, end: int) -> tuple[tuple[int, int], tuple[int, int]]:
        """Where it is in the text as tokens spell it, and in the original."""
        hidden, breaks, odd_forms = self._steps
        spelled = odd_forms.source(start, end)
        return spelled, hidden.source(*breaks.source(*spelled))


def blocks(pieces: Iterable[str]) -> Iterator[tuple[str, bool]]:
    """The text in whole lines, never cut where a word may be broken, and whether each is last."""
    held: list[str] = []
    room = 0  # How many more line ends a broken word may pass over.
    for piece in pieces:
        held.append(piece)
        if words := piece.rstrip():
            room = 4 if _MAY_BREAK.match(words, len(words) - 1) else 0
        if piece[-1:] == "\n" and (room := room - 1) <= 0:
            yield "".join(held), False
            held = []
    yield "".join(held), True
