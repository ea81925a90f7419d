"""The anchored encoding: a tree as binary rules, each with its span and its split point."""

from typing import NamedTuple

from parser.trees.encodings.spans import Binarization, Chain, encode_spans
from parser.trees.tree import ROOT, Tree

# A kind, then labels: ("word", *chain), ("phrase", *chain), or ("part", the label of its phrase).
Symbol = tuple[str, ...]


class Anchored(NamedTuple):
    """A symbol over `words[start:end]`. One over several words also has its split and children."""

    start: int
    end: int
    symbol: Symbol
    split: int = 0
    children: tuple[Symbol, ...] = ()


def chain_of(symbol: Symbol) -> Chain:
    """With this, `decode_spans` undoes `encode_anchored`."""
    return () if symbol[0] == "part" else symbol[1:]


def encode_anchored(tree: Tree, binarization: Binarization = "left") -> list[Anchored]:
    """Parents come before their children."""
    spans, symbols = encode_spans(tree, binarization), []
    enclosing = [(len(tree.words), ROOT)]
    for start, end, chain in spans:
        while enclosing[-1][0] <= start:
            enclosing.pop()
        kind = "word" if end - start == 1 else "phrase" if chain else "part"
        symbols.append((kind, enclosing[-1][1]) if kind == "part" else (kind, *chain))
        if chain:
            enclosing.append((end, chain[-1]))
    nodes = []
    for at, (start, end, _) in enumerate(spans):
        if end - start == 1:
            nodes.append(Anchored(start, end, symbols[at]))
        else:
            # A left child over n words has 2n - 1 nodes, and its sibling comes after them.
            split = spans[at + 1].end
            children = symbols[at + 1], symbols[at + 2 * (split - start)]
            nodes.append(Anchored(start, end, symbols[at], split, children))
    return nodes
