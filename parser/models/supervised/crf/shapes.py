"""The shapes of a treebank's phrases, and the search for a tree that has few unusual ones.

A shape is a phrase's label with two neighbouring children, each a label or a tag, or the phrase's
edge. Choosing each bracket by itself can leave shapes that no treebank has, such as a clause whose
verb has no verb phrase, because the model was torn between two places to end that phrase.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parser.trees.encodings.spans import Chain
from parser.trees.tree import ROOT, Tree

Shape = tuple[str, str, str]

_EDGE = ""
# Rarer labels and tags are counted as one, which bounds the table of costs at 8 MB.
_MAX_SYMBOLS = 128
# The weight of what else follows in a phrase of that label, in counts.
_SMOOTHING = 5.0
# A child is free if it is at least this likely after its neighbour. Below that, each factor of e
# costs `_COST` expected brackets.
_USUAL, _COST = 0.1, 0.1


def shapes_of(tree: Tree) -> Iterator[Shape]:
    """`(label, child, next child)` for every phrase and the root. Tags are in brackets.

    >>> list(shapes_of(Tree.from_string("(VP (VB Go))")))[2:]
    [('VP', '', '(VB)'), ('VP', '(VB)', '')]
    """
    nodes = [tree]
    for node in nodes:
        children = [child for child in node.children if isinstance(child, Tree)]
        names = (f"({child.label})" if child.is_tag else child.label for child in children)
        yield from ((node.label, *pair) for pair in pairwise([_EDGE, *names, _EDGE]))
        nodes += (child for child in children if not child.is_tag)


def count_shapes(trees: Iterable[Tree], earlier: Sequence[Sequence[Any]] = ()) -> list[list[Any]]:
    """`[label, child, next child, count]` as a model folder keeps them, with `earlier` added.

    The trees weigh at least half as much as the earlier counts, so that a few can teach a shape.
    """
    counts = Counter(shape for tree in trees for shape in shapes_of(tree))
    old = Counter({tuple(shape): count for *shape, count in earlier})
    weight = max(1, old.total() // max(1, counts.total()))
    counts = old + Counter({shape: weight * count for shape, count in counts.items()})
    return [[*shape, count] for shape, count in counts.most_common()]


class Shapes:
    """What each shape costs, for a model with these chains and tags.

    Args:
        counts: From `count_shapes`.

    Attributes:
        counts: `[parent, child, next child]`. Parent 0 is the root, and child 0 the edge.
        costs: Likewise.
        rows: What each label is as a parent, by what it is as a child.
        tags: What each tag is as a child.
    """

    def __init__(
        self, counts: Sequence[Sequence[Any]], chains: Sequence[Chain], tags: Sequence[str]
    ) -> None:
        totals: Counter[str] = Counter()
        for _, _, child, count in counts:
            totals[child] += count
        common = (name for name, _ in totals.most_common(_MAX_SYMBOLS - 3))
        ids = {name: number for number, name in enumerate(dict.fromkeys([_EDGE, ROOT, *common]))}
        self._ids, numbers = ids, self.numbers
        parents = sorted({1, *numbers(label for chain in chains for label in chain)})
        self.rows = rows = {number: row for row, number in enumerate(parents)}
        self.counts = np.zeros((len(parents), len(ids) + 1, len(ids) + 1), np.float32)
        for *shape, count in counts:
            parent, before, child = numbers(shape)
            if parent in rows:
                self.counts[rows[parent], before, child] += count
        # With few trees every shape is likely enough, so a small treebank forbids little.
        likelihood = likelihoods(self.counts, np.float32(1 / (len(ids) + 1)))
        self.costs = _COST * np.log(np.maximum(_USUAL / likelihood, 1))
        # Nothing is known of the other labels, such as those that only partial trees have.
        self.costs[:, -1] = self.costs[:, :, -1] = self.costs[np.equal(parents, len(ids))] = 0

        self.tags = np.array(numbers(f"({tag})" for tag in tags))
        stacks = [numbers(chain) or [1] for chain in chains]
        self._tops = np.array([stack[0] for stack in stacks])
        self._bottoms = np.array([rows[stack[-1]] for stack in stacks])
        self._inner_costs = np.array(
            [
                sum(self.costs[rows[a], 0, b] + self.costs[rows[a], b, 0] for a, b in pairwise(x))
                for x in stacks
            ]
        )

    def numbers(self, names: Iterable[str]) -> list[int]:
        """What each label, or tag in brackets, is as a child. The rare ones share the last."""
        return [self._ids.get(name, len(self._ids)) for name in names]

    def choose(
        self,
        cells: NDArray[np.int64],
        chains: NDArray[np.int64],
        gains: NDArray[np.float64],
        tags: NDArray[np.int64],
        lengths: Sequence[int],
        given: tuple[NDArray[np.bool_], NDArray[np.float32]] | None = None,
    ) -> NDArray[np.bool_]:
        """Which candidate phrases make the trees with the most gain, less their shapes' costs.

        Args:
            cells: `[S, 3]`: each candidate's sentence, first word and last word.
            chains: `[S]`: its chain, which is not the empty one.
            gains: `[S]`: what it adds to a tree.
            tags: `[B, N]`: the tag of each word.
            lengths: Those of the sentences.
            given: `[B, N]`: the words whose tags the user gave; and costs with twice as many
                children, of which the second half stand for such words.
        """
        from parser.models.supervised.crf.shape_search import best_phrases  # numba is slow to load.

        # The items are the words, the candidates and the roots of one long text.
        sizes = np.array(lengths)
        stops, words = sizes.cumsum(), np.arange(sizes.sum())
        offsets, none = (stops - sizes)[cells[:, 0]], np.zeros_like
        starts = np.concatenate([words, offsets + cells[:, 1], stops - sizes])
        ends = np.concatenate([words + 1, offsets + cells[:, 2] + 1, stops])
        is_given, costs = given or (False, self.costs)
        tagged = self.tags[tags] + is_given * self.costs.shape[1]
        tagged = tagged[np.arange(tags.shape[1]) < sizes[:, None]]
        names = np.concatenate([tagged, self._tops[chains], none(sizes)])
        parents = np.concatenate([none(words) - 1, self._bottoms[chains], none(sizes)])
        values = np.concatenate([none(words), gains - self._inner_costs[chains], none(sizes)])

        order = np.lexsort((-starts, ends))
        ending = ends[order].searchsorted(np.arange(len(words) + 2))
        chosen = order >= len(words) + len(cells)
        room = none(order), np.zeros(len(order))
        items = starts[order], ends[order], names[order], parents[order], values[order]
        best_phrases(*items, ending, costs, *room, chosen)
        result = np.empty_like(chosen)
        result[order] = chosen
        return result[len(words) : len(words) + len(cells)]


def likelihoods(counts: NDArray[np.float32], prior: Any) -> NDArray[np.float32]:
    """That of each next child, smoothed by its parent's other children and then by `prior`."""
    found: NDArray[np.float32] = prior
    for each in (counts.sum(1, keepdims=True), counts):
        found = (each + _SMOOTHING * found) / (each.sum(2, keepdims=True) + _SMOOTHING)
    return found
