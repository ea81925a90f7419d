"""What the start of a line says: quoted mail, list items, headings, tables and rules."""

import re
from typing import NamedTuple

from parser.text.english import ABBREVIATIONS_BEFORE_NUMBERS, is_abbreviation
from parser.text.marks import PICTURES

_BULLETS = f"*+\u00b7\u2022\u2023\u2043\u2192\u25a0-\u25ff{PICTURES}"
_DASHES = "-\u2013\u2014"
_NUMBER = r"(?:\d{1,3}(?:\.\d{1,2}){0,3}|[A-Za-z]|[ivx]{2,5}|[IVX]{2,5})"
MARKER = re.compile(
    rf"(?:[{_DASHES}{_BULLETS}]\ufe0f?(?:[ \t]\[[ xX]\])?|{_NUMBER}(?:\.\)?|\))|\({_NUMBER}\)"
    r"|\[\^?\d{1,3}\]:?|\d{1,2}(?:\.\d{1,2}){1,3}(?=[ \t]+[A-Z][a-z]))(?:\s+|$)"
    r"|[\u2022\u25a0-\u25ff]|-(?=[^\W\d]{2})|\d{1,2}[.)](?=[A-Z][a-z])"
)
_QUOTES = re.compile(r"(?:>[ \t]*)*")
_RULE = re.compile(r"[-=_*~][-=_*~ ]{2,}$|--$")
_WHOLE_LINE = re.compile(
    r"#{1,6}[ \t]+|(?=\|.*\||```|~~~|(\*\*|__|={2,6}|-{3,})[^*_=]+\1:?$"
    r"|(?:From|To|Cc|Bcc|Date|Sent|Subject|Reply-To):\s)"
)
_FIRST_MARKER = re.compile(r"[(\[]?[01aAiI][.)\]]")
_PROSE = re.compile(r"(?<!\S)(?!of )[a-z]|[,;.?!]\W*$")
_CLOSED = re.compile(r"""[.?!:\u2026\u3002\uff1a]["')\]*_\u2019\u201d]*$""")
# Prose is seldom wrapped to a narrower width.
NARROWEST = 30
# Or to a wider one.
WIDEST = 110


class Line(NamedTuple):
    """The start of a line of text.

    Attributes:
        text: Without the indent and the marks of quoted mail. Of a long line, only the start.
        depth: How many times it is quoted.
        kind: "text", "item", "rule", or "block" for a line that stands alone, such as a heading.
        body: Where the words start, past any quote marks and the marker of an item or a heading.
        in_list: Whether an item has started in this paragraph.
    """

    text: str = ""
    depth: int = 0
    kind: str = "text"
    body: int = 0
    in_list: bool = False


def read_line(text: str, previous: Line | None) -> Line:
    """Describe a line, given without its indent, that follows `previous` in its paragraph."""
    if text[0].isalpha() and text[:9].replace(" ", "").isalpha():  # Most lines.
        return Line(text.rstrip(), 0, "text", 0, bool(previous and previous.in_list))
    quotes = _QUOTES.match(text)
    body = quotes.end() if quotes else 0
    if previous and not previous.depth and text[body : body + 1].isdigit() and is_open(previous):
        body = 0  # A wrapped "p > 0.5".
    depth, text, kind = text.count(">", 0, body), text[body:].rstrip(), "text"
    if _RULE.match(text):
        kind = "rule"
    elif block := _WHOLE_LINE.match(text):
        kind, body = "block", body + block.end()
    elif (marker := MARKER.match(text)) and (not previous or _is_item(marker[0], text, previous)):
        kind, body = "item", body + marker.end()
    return Line(text, depth, kind, body, kind == "item" or bool(previous and previous.in_list))


def is_open(line: Line) -> bool:
    """Whether the line stops in the middle of a sentence, as far as its marks show."""
    return line.kind in ("text", "item") and bool(line.text) and not _CLOSED.search(line.text[-6:])


def _is_item(marker: str, text: str, previous: Line) -> bool:
    """Wrapping may also bring a dash, a number or an initial to the start of a line."""
    if len(previous.text) >= WIDEST:
        return True
    is_wrapped = len(previous.text) >= NARROWEST
    if marker[0] == "[":  # A note, or an entry in a list of sources.
        return previous.in_list or not is_wrapped or (marker[1] in "1^" and not is_open(previous))
    if previous.in_list:
        return True
    if not is_open(previous):
        is_number = marker[0].isalnum() and marker[:2] != "1."
        return not is_number or previous.text[-1:] != "." or _follows_end(previous.text)
    if marker[0] in _DASHES:
        return not is_wrapped or (len(text) < 0.7 * len(previous.text) and is_open(Line(text)))
    if marker[0].isalnum() or marker[0] == "(":
        starts_list = bool(_FIRST_MARKER.match(marker))
        return starts_list and (not is_wrapped or (marker[:2] == "1." and len(text) < 45))
    return marker[0] != "+" or not is_wrapped


def _follows_end(text: str) -> bool:
    """Whether a line's final period is that of a sentence, and not of "Sec." or an initial."""
    word = text.rsplit(None, 1)[-1].rstrip(".").lstrip("(")
    return word.lower() not in ABBREVIATIONS_BEFORE_NUMBERS and not is_abbreviation(word)


def separates(previous: Line, line: Line) -> bool | None:
    """Whether a sentence ends between two lines of a paragraph. None if the layout does not say."""
    if not previous.text:  # Only the marks of quoted mail, which go with the next sentence.
        return False
    if line.kind == "rule" and previous.kind == "text" and line.text != "--":
        return not is_open(previous)  # A heading keeps its underline.
    if line.kind != "text" or previous.kind in ("rule", "block") or not line.text:
        return True
    if line.depth != previous.depth:
        return True
    if _is_label(previous) and _is_label(line) and not (previous.text + line.text).isupper():
        return True
    if previous.kind == "item" and line.text[-1] == ":" and _is_label(line):
        return True
    signs_off = previous.text[0].isupper() and previous.text[-1] == ","
    return True if signs_off and len(previous.text) < NARROWEST and _is_label(line) else None


def _is_label(line: Line) -> bool:
    """Whether a line is a few words with capitals, as in a signature or an address."""
    return len(line.text) < NARROWEST and not _PROSE.search(line.text)
