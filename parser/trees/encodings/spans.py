"""The span encoding: a tree as the 2n - 1 labelled spans of a binary tree."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from parser.trees.tree import ROOT, Tree

# The labels over one span, outermost first. Empty for a span that is no phrase.
Chain = tuple[str, ...]
Binarization = Literal["left", "right"]


class ChainSpan(NamedTuple):
    """The chain of phrases over `words[start:end]`."""

    start: int
    end: int
    chain: Chain


def encode_spans(tree: Tree, binarization: Binarization = "left") -> list[ChainSpan]:
    """The spans of `tree` made binary, single words included, parents before children."""
    length = len(tree.words)
    if not length:
        return []
    chains: dict[tuple[int, int], Chain] = {(0, length): ()}
    for label, start, end in tree.spans():
        chains[start, end] = (*chains.get((start, end), ()), label)
    for position in range(length):
        chains.setdefault((position, position + 1), ())

    ancestors: list[tuple[int, int]] = []
    for start, end in sorted(chains, key=parents_first):
        while ancestors and ancestors[-1][1] <= start:
            ancestors.pop()
        if ancestors:
            parent_start, parent_end = ancestors[-1]
            siblings = (parent_start, end) if binarization == "left" else (start, parent_end)
            chains.setdefault(siblings, ())
        ancestors.append((start, end))
    return [ChainSpan(*span, chains[span]) for span in sorted(chains, key=parents_first)]


def decode_spans(spans: Iterable[ChainSpan], words: Sequence[str], tags: Sequence[str]) -> Tree:
    """The tree with these non-crossing spans, which may come in any order."""
    opening: list[list[ChainSpan]] = [[] for _ in words]
    for span in sorted((span for span in spans if span.chain), key=parents_first):
        opening[span.start].append(span)

    open_spans: list[ChainSpan] = []
    children: list[list[Tree]] = [[]]
    for position, (word, tag) in enumerate(zip(words, tags, strict=True)):
        for span in opening[position]:
            open_spans.append(span)
            children.append([])
        children[-1].append(Tree(tag, (word,)))
        while open_spans and open_spans[-1].end == position + 1:
            nodes = children.pop()
            for label in reversed(open_spans.pop().chain):
                nodes = [Tree(label, nodes)]
            children[-1] += nodes
    if open_spans:
        raise ValueError(f"{open_spans[-1]} crosses another span or the end of the sentence")
    return Tree(ROOT, children[0])


def parents_first(span: tuple[int, int] | ChainSpan) -> tuple[int, int]:
    """The sort key for the order of `Tree.spans`."""
    return span[0], -span[1]
