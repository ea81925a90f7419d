"""The k best derivations, found top-down from the exact best value of every item. Runs on the host.

Each derivation after the first leaves an earlier one at a single choice, and is the best from there
on. So k of them take O(k n) steps, with no duplicates.
"""

import heapq
import itertools
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Item = TypeVar("Item", bound=Hashable)
Values = NDArray[np.floating[Any]]
# For an item: the best value under each of its choices, and the items that a choice leads to.
Expansion = tuple[Values, Callable[[int], Sequence[Item]]]


def best_derivations(
    root: Item, expand: Callable[[Item], Expansion[Item]], count: int
) -> Iterator[list[tuple[Item, int]]]:
    """Up to `count` derivations, best first. Each is its items with their choices, root first."""
    ranked: dict[Item, tuple[list[int], list[float], Callable[[int], Sequence[Item]]]] = {}

    def choices(item: Item) -> tuple[list[int], list[float], Callable[[int], Sequence[Item]]]:
        if item not in ranked:
            values, children = expand(item)
            order = np.argsort(-values, kind="stable")[:count]
            order = order[values[order] > -np.inf]
            ranked[item] = order.tolist(), values[order].tolist(), children
        return ranked[item]

    # The choices made and the items to come are linked lists, which alternatives share.
    ticket = itertools.count()
    agenda: list[Any] = [(0.0, next(ticket), None, (root, None), 0)] if choices(root)[0] else []
    for _ in range(count):
        if not agenda:
            return
        loss, _, made, pending, rank = heapq.heappop(agenda)
        while pending:
            item, rest = pending
            order, values, children = choices(item)
            if rank + 1 < len(order):
                worse = loss + values[rank] - values[rank + 1]
                heapq.heappush(agenda, (worse, next(ticket), made, pending, rank + 1))
            made, pending = ((item, order[rank]), made), rest
            for child in reversed(children(order[rank])):
                pending = child, pending
            rank = 0
        derivation = []
        while made:
            step, made = made
            derivation.append(step)
        yield derivation[::-1]


def best_span_trees(
    tops: Values, labels: Callable[[int, int, int], Values], count: int
) -> Iterator[list[tuple[int, int, int]]]:
    """The best labelled binary trees, each as its `(first, last, label)`, parents first.

    A span may score differently as a right child (side 1) and otherwise (side 0).
    `labels(side, first, last)` gives its labels' scores, and `tops`, `[2, n, n]`, their maxima.
    """
    size = tops.shape[1]
    best = tops.astype(np.float64)
    for gap in range(1, size):
        first = np.arange(size - gap)
        middle = first[:, None] + np.arange(gap)
        splits = best[0, first[:, None], middle] + best[1, middle + 1, first[:, None] + gap]
        best[:, first, first + gap] += splits.max(1)

    # An item chooses a label, or with the side None, a split point.
    def expand(item: tuple[int | None, int, int]) -> Expansion[Any]:
        side, first, last = item
        if side is None:
            values = best[0, first, first:last] + best[1, first + 1 : last + 1, last]
            return values, lambda split: [(0, first, first + split), (1, first + split + 1, last)]
        return labels(side, first, last), lambda _: [(None, first, last)] * (first < last)

    if best[0, 0, -1] > -np.inf:
        for derivation in best_derivations((0, 0, size - 1), expand, count):
            yield [(*item[1:], label) for item, label in derivation if item[0] is not None]
