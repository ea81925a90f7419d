"""The span encoding: a tree as the 2n - 1 labelled spans of a binary tree."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from parser.trees.tree import ROOT, Tree, tag_nodes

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


def decode_spans(
    spans: Iterable[tuple[int, int, Chain]], words: Sequence[str], tags: Sequence[str]
) -> Tree:
    """The tree with these non-crossing spans, which may come in any order."""
    # The widest tree so far that starts at each word. Words inside it have none.
    nodes: list[Tree | None] = [*tag_nodes(tags, words)]
    length, widest_first = len(words), sorted(spans, key=lambda span: span[0] - span[1])
    for start, end, chain in reversed(widest_first):
        if not chain:
            continue
        if end > length or not nodes[start] or (end < length and not nodes[end]):
            raise ValueError(
                f"{ChainSpan(start, end, chain)} crosses another span or the end of the sentence"
            )
        node = Tree(chain[-1], filter(None, nodes[start:end]))
        for label in chain[-2::-1]:
            node = Tree(label, (node,))
        nodes[start:end] = [node] + [None] * (end - start - 1)
    return Tree(ROOT, filter(None, nodes))


def parents_first(span: tuple[int, int] | ChainSpan) -> tuple[int, int]:
    """The sort key for the order of `Tree.spans`."""
    return span[0], -span[1]
