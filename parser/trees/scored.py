"""A tree with the model's confidence in it."""

from collections.abc import Sequence
from typing import NamedTuple

from parser.trees.tree import Tree


class ScoredSpan(NamedTuple):
    """A phrase over `words[start:end]`, and the model's probability that the tree has it."""

    label: str
    start: int
    end: int
    confidence: float


class ScoredTree(NamedTuple):
    """`confidence` is the probability of all the phrases together; an induced model has none."""

    tree: Tree
    confidence: float | None
    spans: list[ScoredSpan]


def scored_tree(tree: Tree, confidences: Sequence[float], probability: float | None) -> ScoredTree:
    pairs = zip(tree.spans(), confidences, strict=True)
    return ScoredTree(tree, probability, [ScoredSpan(*span, own) for span, own in pairs])
