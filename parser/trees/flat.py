"""Clean trees as plain lists, which is all that scoring needs, and a fast way to read them."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple, Unpack

from parser.errors import InputError
from parser.io.files import StrPath, display_name, read_lines
from parser.io.limits import MAX_DEPTH
from parser.trees.encodings.spans import Chain, ChainSpan, decode_spans
from parser.trees.formats.brackets import BLANK_LINE, POSITIONED_WORD, tokenize
from parser.trees.formats.escaping import unescape
from parser.trees.formats.treebank import Reading, entries_of, read_files, warn_if_misread
from parser.trees.transforms.cleaning import (
    BESIDE_SENTENCE,
    category,
    depends_on_scheme,
    non_word_kind,
)
from parser.trees.tree import ROOT_LABELS, Tree, tagged_words

Bracket = tuple[str, int, int]
# A label, any word, the number of phrases that close, and what cleaning removes here.
_Piece = tuple[str, str | None, int, str | None]
_ODD_LABELS = frozenset({"", *BESIDE_SENTENCE})


class Flat(NamedTuple):
    """A clean tree as its words, their tags, and its phrases with parents first."""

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
    unit: str = "line"  # Trees in memory are counted as trees.

    @property
    def place(self) -> str:
        return f"{self.file}, {self.unit} {self.line}"


class _Pieces(dict[str, _Piece | None]):
    """What the text between two opening brackets stands for; None if it is out of the ordinary."""

    whole_labels = False

    def __missing__(self, piece: str) -> _Piece | None:
        found = self[piece] = self._read(piece)
        return found

    def _read(self, piece: str) -> _Piece | None:
        text, closer, rest = piece.partition(")")
        tokens = tokenize(f"({text}{closer}")
        label, word, _ = tokens[0]
        if rest.strip(") \t"):
            return None
        if len(tokens) > 1 or label in _ODD_LABELS or "##" in label or label[:2] == "$-":
            return None
        if word:
            word = unescape(word) if "-" in word else word
            if word[0] not in "()*0123456789" and label not in ("CODE", "-NONE-"):
                return label, word, rest.count(")"), None
            is_odd = _needs_care(label, word)
            removal = non_word_kind(label, word, False)
            return None if is_odd else (label, word, rest.count(")"), removal)
        plain = label if self.whole_labels else category(label)
        if plain in ROOT_LABELS or label in ("$", "CODE"):
            return None
        return plain, None, 0, None if plain == label else "function tags"


def _needs_care(tag: str, word: str) -> bool:
    """Whether the leaf is retagged, or depends on the rest of its tree."""
    if tag == "CODE":
        return word in ("(", ")")
    return bool(POSITIONED_WORD.match(word)) or (word[0] in "*0" and depends_on_scheme(tag, word))


def _read_line(line: str, pieces: _Pieces, removed: list[str]) -> Flat | None:
    """The tree of a line that holds one whole ordinary tree, and nothing else."""
    before, *texts = line.split("(")
    if before.strip() or "(ID " in line or not 0 < len(texts) <= MAX_DEPTH:
        return None
    has_root = texts[0].strip(" \t") in ROOT_LABELS
    words: list[str] = []
    tags: list[str] = []
    spans: list[Bracket | None] = []
    # For each open phrase: its label, its start, its place in `spans` and its removal.
    unclosed: list[tuple[str, int, int, str | None]] = [("", 0, -1, None)] * has_root
    count, finished = 0, False
    for piece in map(pieces.__getitem__, texts[has_root:]):
        if piece is None or finished:
            return None
        label, word, closers, removal = piece
        if word is None:
            unclosed.append((label, count, len(spans), removal))
            spans.append(None)
            continue
        if removal:
            removed.append(removal)
        else:
            words.append(word)
            tags.append(label)
            count += 1
        if closers > len(unclosed):
            return None
        while closers:
            closers -= 1
            label, start, place, removal = unclosed.pop()
            if place >= 0 and start == count:
                removed.append("emptied phrases")
            elif place >= 0:
                spans[place] = label, start, count
                if removal:
                    removed.append(removal)
        finished = not unclosed
    return Flat(words, tags, list(filter(None, spans))) if finished and spans else None


def read_flat(
    path: StrPath, removed: Counter[str] | None = None, **reading: Unpack[Reading]
) -> list[FlatEntry]:
    """What `read_entries` gives, and blank lines too. With one tree per line it is much faster."""
    tally: Counter[str] = Counter() if removed is None else removed

    def read(file: str) -> list[FlatEntry]:
        lines = list(read_lines(file, encoding=reading.get("encoding")))
        return flat_entries(lines, display_name(file), tally, **reading)

    entries = list(read_files([path], read, tally))
    warn_if_misread(display_name(path), (each.tree for each in entries if each.tree), **reading)
    return entries


def flat_entries(
    lines: list[str], name: str, removed: Counter[str], **reading: Unpack[Reading]
) -> list[FlatEntry]:
    """`read_flat` for the lines of one file."""
    if not reading.get("drop_lemmas"):
        found: Counter[str] = Counter()
        # The file may have a title, a tree over several lines, or a true error.
        with suppress(InputError):
            entries = list(_line_by_line(lines, name, found, reading))
            removed.update(found)
            return entries
    return list(_slowly(lines, name, removed, reading))


def _line_by_line(
    lines: list[str], name: str, removed: Counter[str], reading: Reading
) -> Iterator[FlatEntry]:
    pieces = _Pieces()
    pieces.whole_labels = reading.get("whole_labels", False)
    for number, line in enumerate(lines, 1):
        removals: list[str] = []
        if tree := _read_line(line, pieces, removals):
            if removals:
                removed.update(removals)
            yield FlatEntry(tree, name, number)
        else:
            yield from (x._replace(line=number) for x in _slowly([line], name, removed, reading))


def _slowly(
    lines: list[str], name: str, removed: Counter[str], reading: Reading
) -> Iterator[FlatEntry]:
    for tree, _, line in entries_of(lines, name, removed=removed, blank_lines=True, **reading):
        yield FlatEntry(None if tree is BLANK_LINE else Flat.of(tree), name, line)
