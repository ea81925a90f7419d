"""A tree with the model's confidence in it."""

from collections.abc import Sequence
from typing import NamedTuple

from parser.trees.tree import Tree


class ScoredSpan(NamedTuple):
    """A phrase over `words[start:end]`, and the model's probability that the tree has it."""

    label: str
    start: int
    end: int
    confidence: float | None


class ScoredTree(NamedTuple):
    """`confidence` is the probability of all the phrases together, if the model has one.

    A fallback stands in where the model has no parse.
    """

    tree: Tree
    confidence: float | None
    spans: list[ScoredSpan]
    is_fallback: bool = False


def scored_tree(
    tree: Tree, confidences: Sequence[float] | None, probability: float | None, is_fallback: bool
) -> ScoredTree:
    spans = tree.spans()
    pairs = zip(spans, [None] * len(spans) if confidences is None else confidences, strict=True)
    return ScoredTree(
        tree, probability, [ScoredSpan(*span, own) for span, own in pairs], is_fallback
    )
