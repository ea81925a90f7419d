"""Sums over all the paths of a weighted graph, cycles included, in log space.

The sums for every pair of nodes would take quadratic space. Gaussian elimination gives a short
list of updates instead, which carries any starting weights along all paths at once.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Iterable

import numpy as np

from parser.errors import InputError
from parser.grammar.cky.kernels import Updates
from parser.grammar.limits import MAX_RECURSION_STEPS, MAX_RECURSIVE_SYMBOLS
from parser.runtime.compiling import Floats

# A source, a target and a log weight.
Edge = tuple[int, int, float]
# Once removing any node would add more edges than this, a matrix is faster than dictionaries.
_SPARSE_COST = 200


def log_add(first: float, second: float) -> float:
    """The log of the sum of two numbers that are given as logs."""
    high, low = (first, second) if first > second else (second, first)
    return high + math.log1p(math.exp(low - high)) if high - low < 40 else high


def log_repeats(loop: float) -> float:
    """The log of 1 + p + p * p + ..., for the log of p."""
    return math.inf if loop > -1e-12 else -math.log1p(-math.exp(loop))


def path_updates(edges: Iterable[Edge]) -> Updates:
    """The updates with which `kernels.follow_paths` sums over all paths along `edges`."""
    graph = _Elimination(edges)
    graph.remove_cheap_nodes()
    graph.remove_the_rest()
    rows = np.concatenate([np.zeros((0, 3)), *graph.forward, *graph.backward[::-1]])
    return Updates(rows[:, 0].astype(np.int64), rows[:, 1].astype(np.int64), rows[:, 2].copy())


class _Elimination:
    """Removes one node at a time, and joins each edge into it with each edge out of it.

    Going forward, a node passes its weight to the nodes that are removed later. Going backward, it
    collects from those nodes, whose sums are complete by then.
    """

    def __init__(self, edges: Iterable[Edge]) -> None:
        self.forward: list[Floats] = []
        self.backward: list[Floats] = []
        self._targets: defaultdict[int, dict[int, float]] = defaultdict(dict)
        self._sources: defaultdict[int, set[int]] = defaultdict(set)
        for edge in edges:
            if edge[2] > -math.inf:
                self._add(*edge)
        self._nodes = {*self._targets, *self._sources}

    def _add(self, source: int, target: int, weight: float) -> None:
        known = self._targets[source].get(target)
        self._targets[source][target] = weight if known is None else log_add(known, weight)
        self._sources[target].add(source)

    def _cost(self, node: int) -> int:
        return len(self._sources[node]) * len(self._targets[node])

    def remove_cheap_nodes(self) -> None:
        forward: list[Edge] = []
        backward: list[Edge] = []
        queue = sorted((self._cost(node), node) for node in self._nodes)
        while queue and queue[0][0] <= _SPARSE_COST:
            cost, node = heapq.heappop(queue)
            if node not in self._nodes or cost != self._cost(node):
                continue
            self._nodes.remove(node)
            targets, sources = self._targets.pop(node), self._sources.pop(node) - {node}
            repeats = log_repeats(loop := targets.pop(node, -math.inf))
            if loop > -math.inf:
                forward.append((node, node, loop + repeats))
            for target, weight in targets.items():
                self._sources[target].remove(node)
                forward.append((node, target, weight))
            for source in sources:
                before = self._targets[source].pop(node) + repeats
                backward.append((source, node, before))
                for target, after in targets.items():
                    self._add(source, target, before + after)
            for neighbour in {*sources, *targets}:
                heapq.heappush(queue, (self._cost(neighbour), neighbour))
        self.forward.append(np.array(forward).reshape(-1, 3))
        self.backward.append(np.array(backward[::-1]).reshape(-1, 3))

    def remove_the_rest(self) -> None:
        order = sorted(self._nodes, key=lambda node: (self._cost(node), node))
        if len(order) > MAX_RECURSIVE_SYMBOLS:
            raise _too_tangled(len(order))
        places = {node: place for place, node in enumerate(order)}
        matrix = np.full((len(order), len(order)), -np.inf)
        for node, place in places.items():
            targets = self._targets[node]
            matrix[place, [places[target] for target in targets]] = list(targets.values())
        nodes, steps = np.array(order), 0
        for place, node in enumerate(order):
            later = place + 1
            rows = later + np.flatnonzero(matrix[later:, place] > -np.inf)
            columns = later + np.flatnonzero(matrix[place, later:] > -np.inf)
            if (steps := steps + len(rows) * len(columns)) > MAX_RECURSION_STEPS:
                raise _too_tangled(len(order))
            repeats = log_repeats(loop := matrix[place, place])
            before, after = matrix[rows, place] + repeats, matrix[place, columns]
            block = np.ix_(rows, columns)
            matrix[block] = np.logaddexp(matrix[block], before[:, None] + after)
            if loop > -math.inf:
                self.forward.append(np.array([[node, node, loop + repeats]]))
            self.forward.append(np.column_stack([np.full(len(after), node), nodes[columns], after]))
            self.backward.append(np.column_stack([nodes[rows], np.full(len(rows), node), before]))


def _too_tangled(symbols: int) -> InputError:
    return InputError(
        f"recursion ties {symbols:,} symbols closely together; summing over it is limited to "
        f"{MAX_RECURSIVE_SYMBOLS:,} such symbols and {MAX_RECURSION_STEPS:,} steps"
    )
