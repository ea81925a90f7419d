"""The parses that a coarse, layered grammar leaves for a finer model to choose among."""

import logging
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from parser.grammar.cky.kernels import NONE, Flags
from parser.grammar.limits import MAX_FOREST_EDGES
from parser.grammar.productions import Word
from parser.grammar.treebank.binarising import restore
from parser.grammar.treebank.estimating import TagGrammar
from parser.runtime.compiling import Floats, Ints, kernel
from parser.trees import Tree

logger = logging.getLogger(__name__)

# The first margin to try in place of a wider one that leaves too many edges.
_NARROWER = 10.0


class Forest(NamedTuple):
    """Nodes are numbered children first, so the root is the last. Edges are in order of parent."""

    symbols: Ints
    spans: Ints  # [nodes, 2]
    edges: Ints  # Rows of the parent, the left child, the right child or NONE, and the production.

    @property
    def leaves(self) -> Ints:
        is_leaf = np.ones(len(self.symbols), bool)
        is_leaf[self.edges[:, 0]] = False
        return np.flatnonzero(is_leaf)


def coarse_forest(grammar: TagGrammar, words: Sequence[str], margin: float) -> Forest | None:
    """All edges of the parses whose log-probability is within `margin` of the best; 0 keeps all."""
    chart = grammar.fill(words)
    if chart.total == -math.inf:
        return None
    margin = asked = margin or 1e9
    while (outside := chart.backward(margin, MAX_FOREST_EDGES)).edge_count > MAX_FOREST_EDGES:
        if (margin := min(margin / 2, _NARROWER)) < 0.1:
            return None
    if margin < asked:
        logger.warning(
            "grammar.margin leaves more than %s edges for a sentence of %d words, which gets a "
            "margin of %g.",
            f"{MAX_FOREST_EDGES:,}",
            len(words),
            margin,
        )
    edges = outside.edges
    is_unary = edges[:, 2] == NONE
    edges[is_unary, 3] = grammar.step_rules[edges[is_unary, 3]]
    layers, spans = np.zeros(len(chart.cells.symbols), int), chart.spans
    layers[edges[is_unary, 0]] = 1
    order = np.lexsort((layers, spans[:, 1] - spans[:, 0]))
    is_leaf = grammar.is_terminal[chart.cells.symbols]
    return _trimmed(
        Forest(chart.cells.symbols.astype(int), spans, edges),
        order,
        is_leaf,
        chart.entry(chart.root),
    )


def pruned(forest: Forest, is_kept: Flags) -> Forest | None:
    """The parses that use only these edges, if there are any."""
    count = len(forest.symbols)
    is_leaf = np.zeros(count, bool)
    is_leaf[forest.leaves] = True
    return _trimmed(
        forest._replace(edges=forest.edges[is_kept]), np.arange(count), is_leaf, count - 1
    )


def _trimmed(forest: Forest, order: Ints, is_leaf: Flags, root: int) -> Forest | None:
    ranks = np.argsort(order)
    edges = forest.edges[np.argsort(ranks[forest.edges[:, 0]], kind="stable")]
    edges = edges[_in_some_parse(edges, is_leaf.copy(), root)]
    if not len(edges):
        return None
    is_used = np.zeros(len(order) + 1, bool)  # NONE is the last.
    is_used[edges[:, :3]] = True
    nodes = order[is_used[order]]
    numbers = np.full(len(order) + 1, NONE)
    numbers[nodes] = np.arange(len(nodes))
    edges[:, :3] = numbers[edges[:, :3]]
    return Forest(forest.symbols[nodes], forest.spans[nodes], edges)


@kernel
def _in_some_parse(edges: Ints, is_built: Flags, root: int) -> Flags:
    result, is_needed = np.zeros(len(edges), np.bool_), np.zeros(len(is_built), np.bool_)
    for at in range(len(edges)):
        parent, left, right = edges[at, 0], edges[at, 1], edges[at, 2]
        result[at] = is_built[left] and (right == NONE or is_built[right])
        is_built[parent] |= result[at]
    is_needed[root] = True
    for at in range(len(edges) - 1, -1, -1):
        result[at] &= is_needed[edges[at, 0]]
        if result[at]:
            is_needed[edges[at, 1]] = True
            if edges[at, 2] != NONE:
                is_needed[edges[at, 2]] = True
    return result


@kernel
def _best_edges(edges: Ints, scores: Floats, values: Floats) -> Ints:
    chosen = np.full(len(values), NONE)
    for at in range(len(edges)):
        parent, left, right = edges[at, 0], edges[at, 1], edges[at, 2]
        value = scores[at] + values[left] + (0.0 if right == NONE else values[right])
        if chosen[parent] == NONE or value > values[parent]:
            values[parent], chosen[parent] = value, at
    return chosen


def best_edges(forest: Forest, scores: Floats) -> list[int]:
    """The edges of the parse with the highest sum of `scores`, parents first."""
    chosen = _best_edges(forest.edges, scores, np.zeros(len(forest.symbols)))
    found = [int(chosen[-1])]
    for edge in found:
        found += [int(chosen[c]) for c in forest.edges[edge, 1:3] if c != NONE != chosen[c]]
    return found


def tree_of(
    grammar: TagGrammar, forest: Forest, edges: Sequence[int], words: Sequence[str]
) -> Tree:
    """The treebank's tree for the edges of one parse, given parents first."""
    built: dict[int, Tree] = {}
    for parent, *children, number in forest.edges[list(edges)[::-1]].tolist():
        rule = grammar.productions[number]
        pairs = zip(rule.children, children, strict=False)
        built[parent] = Tree(
            rule.parent, [x.text if isinstance(x, Word) else built[c] for x, c in pairs]
        )
    return restore(built[len(forest.symbols) - 1], words, grammar.skipped)
