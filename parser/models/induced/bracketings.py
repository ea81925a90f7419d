"""A grammar's distribution over the bracketings of one sentence, with its symbols summed out.

It runs on the host, in float64. The values of the symbols over a span are a vector whose largest
is 1, and the log of their scale. A word's vector has the preterminals, and a phrase's the others.
"""

import heapq
import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.typing import NDArray

from parser.search.derivations import Expansion, best_derivations

Array = NDArray[np.float64]
Cell = tuple[int, int]
# Each phrase's first word, last word and its left child's last word; parents first.
Bracketing = list[tuple[int, int, int]]

# The k best are looked for among at most so many more.
EXTRA_TREES = 200
# A span whose probability underflowed still gets candidates.
_LEAST = 1e-30
_ROUNDING = 1e-9


class Dense:
    """From log p(B, C | A), `[NT, S, S]`. `kind` is a slice of the symbols: a child's own."""

    def __init__(self, rules: Array) -> None:
        self._table = np.exp(np.ascontiguousarray(rules.swapaxes(0, 1)))

    def as_left(self, values: Array, kind: slice) -> Array:
        table = self._table[kind]
        return (values @ table.reshape(len(table), -1)).reshape(table.shape[1:])

    def as_right(self, values: Array, kind: slice) -> Array:
        padded = np.zeros(len(self._table))
        padded[kind] = values
        return padded

    def join(self, left: Array, right: Array) -> Array:
        """The values of the parents, `[..., NT]`, from those of `as_left` and `as_right`."""
        return (left @ right[..., None])[..., 0]

    def left_children(self, parent: int, right: Array) -> Array:
        """`[S]`: the weight of each beside this `as_right`."""
        return self._table[:, parent] @ right

    def right_children(self, parent: int, left_child: int) -> Array:
        """`[S]`: the weight of each beside this symbol."""
        weights: Array = self._table[left_child, parent]
        return weights


class Factored:
    """From log p(B | A) and log p(C | A), each `[NT, S]`. The methods are those of `Dense`."""

    def __init__(self, left: Array, right: Array) -> None:
        self._left, self._right = np.exp(left), np.exp(right)

    def as_left(self, values: Array, kind: slice) -> Array:
        return self._left[:, kind] @ values

    def as_right(self, values: Array, kind: slice) -> Array:
        return self._right[:, kind] @ values

    def join(self, left: Array, right: Array) -> Array:
        return left * right

    def left_children(self, parent: int, right: Array) -> Array:
        weights: Array = self._left[parent]
        return weights

    def right_children(self, parent: int, left_child: int) -> Array:
        weights: Array = self._right[parent]
        return weights


class Bracketings:
    """For a sentence of n words, at least two. Use it where NumPy allows the log of 0.

    Args:
        terms: `[n, T]`: the log-probability of each word under each preterminal.
        roots: `[NT]`, as logs.
        scores: `[n, n, NT]`, or with a last axis of 1: added for each phrase. -inf forbids it.
    """

    def __init__(self, terms: Array, rules: Dense | Factored, roots: Array, scores: Array) -> None:
        self._rules, self._roots, self._scores = rules, np.exp(roots), scores
        self._size = size = len(terms)
        self._values: dict[Cell, Array] = {}
        self._scales = np.zeros((size, size))
        values, kind = np.zeros(terms.shape[1]), self._kind(0, 0)
        self._left = np.zeros((size, size, *rules.as_left(values, kind).shape))
        self._right = np.zeros((size, size, *rules.as_right(values, kind).shape))
        for word, logs in enumerate(terms):
            self._fill(word, word, logs)
        for gap in range(1, size):
            for first, last in enumerate(range(gap, size)):
                splits, scales = self._splits(first, last)
                shares, top = _scaled(scales)
                self._fill(first, last, np.log(shares @ splits) + top + scores[first, last])
        self.log_z = self._total(self._values[0, size - 1], self._scales[0, -1])
        # Trees share most of their subtrees, so each gets a number. The words have the first.
        self._numbers: dict[tuple[int, int], int] = {}
        self._subtrees = [(self._values[at, at], self._scales[at, at]) for at in range(size)]

    def _kind(self, first: int, last: int) -> slice:
        return slice(len(self._roots), None) if first == last else slice(0, len(self._roots))

    def _fill(self, first: int, last: int, logs: Array) -> None:
        values, self._scales[first, last] = _scaled(logs)
        self._values[first, last], kind = values, self._kind(first, last)
        self._left[first, last] = self._rules.as_left(values, kind)
        self._right[first, last] = self._rules.as_right(values, kind)

    def _splits(self, first: int, last: int) -> tuple[Array, Array]:
        """The span's values for each split, `[splits, NT]`, and their scales."""
        left, right = np.s_[first, first:last], np.s_[first + 1 : last + 1, last]
        values = self._rules.join(self._left[left], self._right[right])
        return values, self._scales[left] + self._scales[right]

    def _total(self, values: Array, scale: float) -> float:
        return float(np.log(self._roots @ values) + scale)

    def log_probability(self, tree: Bracketing) -> float:
        """That of these spans, summed over all the symbols that they can have."""
        rules, numbers = self._rules, {(at, at): at for at in range(self._size)}
        for first, last, middle in reversed(tree):
            pair = numbers[first, middle], numbers[middle + 1, last]
            if pair not in self._numbers:
                (left, left_scale), (right, right_scale) = (self._subtrees[x] for x in pair)
                values = rules.join(
                    rules.as_left(left, self._kind(first, middle)),
                    rules.as_right(right, self._kind(middle + 1, last)),
                )
                logs = np.log(values) + (left_scale + right_scale) + self._scores[first, last]
                self._numbers[pair] = len(self._subtrees)
                self._subtrees.append(_scaled(logs))
            numbers[first, last] = self._numbers[pair]
        return min(0.0, self._total(*self._subtrees[numbers[0, self._size - 1]]) - self.log_z)

    def best(self, count: int, marginals: NDArray[np.float32]) -> list[tuple[Bracketing, float]]:
        """The likeliest, with their log-probabilities. `marginals` is `[n, n, NT]`.

        Finding them exactly is NP-hard. So candidates come in the order of a simpler model, in
        which a split depends only on its span. They are scored exactly, until the probability that
        is left could not change the result.
        """
        size, choices = self._size, dict[Cell, Array]()
        best = np.zeros((size, size))
        for gap in range(1, size):
            for first, last in enumerate(range(gap, size)):
                splits, scales = self._splits(first, last)
                totals = _scaled(scales)[0] @ splits
                shares = (marginals[first, last] + _LEAST) / np.where(totals > 0, totals, np.inf)
                logs = np.log(splits @ shares) + scales
                is_possible = self._scales[first, last] > -np.inf and logs.max() > -np.inf
                logs -= np.logaddexp.reduce(logs) if is_possible else np.inf
                logs += best[first, first:last] + best[first + 1 : last + 1, last]
                choices[first, last], best[first, last] = logs, logs.max()

        def expand(span: Cell) -> Expansion[Cell]:
            return choices[span], lambda split: _phrases(*span, span[0] + split)

        found: list[tuple[float, int, Bracketing]] = []
        left = 1 + _ROUNDING
        for rank, steps in enumerate(best_derivations((0, size - 1), expand, count + EXTRA_TREES)):
            tree = [(first, last, first + split) for (first, last), split in steps]
            if (value := self.log_probability(tree)) > -math.inf:
                heapq.heappush(found, (value, -rank, tree))
                if len(found) > count:
                    heapq.heappop(found)
                left -= math.exp(value)
            if len(found) == count and math.exp(found[0][0]) > left:
                break
        return [(tree, value) for value, _, tree in sorted(found, reverse=True)]

    def samples(self, count: int, rng: np.random.Generator) -> list[tuple[Bracketing, float]]:
        """Independent draws, with their log-probabilities."""

        def draw(weights: Array) -> int:
            sums = weights.cumsum()
            return int(sums.searchsorted(rng.random() * sums[-1], "right"))

        def symbol(span: Cell, weights: Array) -> int:
            kind = self._kind(*span)
            return int(kind.start) + draw(weights[kind] * self._values[span])

        @cache
        def by_split(first: int, last: int) -> Array:
            splits, scales = self._splits(first, last)
            return splits.T * _scaled(scales)[0]

        trees, whole = [], (0, self._size - 1)
        for _ in range(count):
            tree, pending = [], [(*whole, symbol(whole, self._roots))]
            while pending:
                first, last, parent = pending.pop()
                if first < last:
                    middle = first + draw(by_split(first, last)[parent])
                    tree.append((first, last, middle))
                    weights = self._rules.left_children(parent, self._right[middle + 1, last])
                    left = symbol((first, middle), weights)
                    right = symbol((middle + 1, last), self._rules.right_children(parent, left))
                    pending += [(middle + 1, last, right), (first, middle, left)]
            trees.append((tree, self.log_probability(tree)))
        return trees


def _phrases(first: int, last: int, middle: int) -> Sequence[Cell]:
    """The children that are more than a word."""
    return [span for span in ((first, middle), (middle + 1, last)) if span[0] < span[1]]


def _scaled(logs: Array) -> tuple[Array, float]:
    top = float(logs.max())
    return np.exp(logs - top if top > -math.inf else logs), top
