"""Clean trees as plain lists, which is all that scoring needs, and a fast way to read them."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from parser.errors import InputError
from parser.io.files import StrPath, display_name, read_lines
from parser.io.limits import MAX_DEPTH
from parser.trees.encodings.spans import Chain, ChainSpan, decode_spans
from parser.trees.formats.brackets import BLANK_LINE
from parser.trees.formats.escaping import unescape
from parser.trees.formats.treebank import bracketed_files, entries_of
from parser.trees.transforms.cleaning import category, non_word_kind
from parser.trees.tree import ROOT_LABELS, Tree, tagged_words

Bracket = tuple[str, int, int]
# A label, any word, the number of phrases that close, and what cleaning removes here.
_Piece = tuple[str, str | None, int, str | None]
# What follows an opening bracket: a label, and for a tag also its word and any closing brackets.
_PIECE = re.compile(r"\s*([^\s()]+)(?:\s+([^\s()]+)\s*(\)[\s)]*)|\s*)", re.ASCII)


class Flat(NamedTuple):
    words: list[str]
    tags: list[str]
    spans: list[Bracket]

    @staticmethod
    def of(tree: Tree) -> "Flat":
        pairs = tagged_words(tree)
        return Flat([word for word, _ in pairs], [tag for _, tag in pairs], [*tree.spans()])

    def tree(self) -> Tree:
        chains: dict[tuple[int, int], Chain] = {}
        for label, start, end in self.spans:
            chains[start, end] = (*chains.get((start, end), ()), label)
        spans = (ChainSpan(*span, chain) for span, chain in chains.items())
        return decode_spans(spans, self.words, self.tags)


class FlatEntry(NamedTuple):
    """A tree and where it starts. A blank line has None."""

    tree: Flat | None
    file: str
    line: int

    @property
    def place(self) -> str:
        return f"{self.file}, line {self.line}"


class _Pieces(dict[str, _Piece | None]):
    """What each piece of text stands for; None if it is out of the ordinary."""

    def __missing__(self, piece: str) -> _Piece | None:
        found: _Piece | None = None
        if (match := _PIECE.fullmatch(piece)) and match[1] != "ID":
            label, word, closers = match.groups()
            if word:
                word = unescape(word)
                found = label, word, closers.count(")") - 1, non_word_kind(label, word, False)
            elif (plain := category(label)) not in ROOT_LABELS and label != "CODE":
                found = plain, None, 0, None if plain == label else "function tags"
        self[piece] = found
        return found


def _read_line(line: str, pieces: _Pieces, removed: list[str]) -> Flat | None:
    """The tree of a line that holds one whole ordinary tree, and nothing else."""
    before, *texts = line.split("(")
    if before.strip() or not 0 < len(texts) <= MAX_DEPTH:
        return None
    has_root = texts[0].strip(" \t") in ROOT_LABELS
    words: list[str] = []
    tags: list[str] = []
    spans: list[Bracket | None] = []
    # For each open phrase: its label, its start, its place in `spans` and its removal.
    unclosed: list[tuple[str, int, int, str | None]] = [("", 0, -1, None)] * has_root
    finished = False
    for piece in map(pieces.__getitem__, texts[has_root:]):
        if piece is None or finished:
            return None
        label, word, closers, removal = piece
        if word is None:
            unclosed.append((label, len(words), len(spans), removal))
            spans.append(None)
            continue
        if removal:
            removed.append(removal)
        else:
            words.append(word)
            tags.append(label)
        if closers > len(unclosed):
            return None
        for _ in range(closers):
            label, start, place, removal = unclosed.pop()
            if place >= 0 and start == len(words):
                removed.append("emptied phrases")
            elif place >= 0:
                spans[place] = label, start, len(words)
                if removal:
                    removed.append(removal)
        finished = not unclosed
    return Flat(words, tags, list(filter(None, spans))) if finished else None


def read_flat(path: StrPath, removed: Counter[str] | None = None) -> Iterator[FlatEntry]:
    """What `read_entries` gives, blank lines included; several times as fast with a tree a line."""
    tally: Counter[str] = Counter() if removed is None else removed
    for file in bracketed_files(path, tally):
        name, lines = display_name(file), list(read_lines(file))
        own: Counter[str] = Counter()
        try:
            entries = list(_line_by_line(lines, name, own))
            tally.update(own)
        except InputError:  # A title, a tree over several lines, or a true error.
            entries = list(_slowly(lines, name, tally))
        yield from entries


def _line_by_line(lines: list[str], name: str, removed: Counter[str]) -> Iterator[FlatEntry]:
    pieces = _Pieces()
    for number, line in enumerate(lines, 1):
        own: list[str] = []
        if tree := _read_line(line, pieces, own):
            removed.update(own)
            yield FlatEntry(tree, name, number)
        else:
            yield from (entry._replace(line=number) for entry in _slowly([line], name, removed))


def _slowly(lines: list[str], name: str, removed: Counter[str]) -> Iterator[FlatEntry]:
    for tree, _, line in entries_of(lines, name, removed=removed, blank_lines=True):
        yield FlatEntry(None if tree is BLANK_LINE else Flat.of(tree), name, line)
