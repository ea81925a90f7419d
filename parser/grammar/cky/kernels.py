"""Sparse CKY in log space: inside, outside, forward, and the ways to build one item.

A cell holds only the symbols that it has, in order. Cells are filled by their end, from short to
long, so all the right children of a span are in the one dense table of the current end.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from parser.runtime.compiling import Floats, Ints, kernel

Flags = NDArray[np.bool_]
NONE = -1


class Table(NamedTuple):
    """Rows grouped by a key symbol: those of symbol `s` are `starts[s]:starts[s + 1]`."""

    starts: Ints
    first: Ints
    second: Ints
    weights: Floats
    numbers: Ints


class Tables(NamedTuple):
    """A grammar in one semiring."""

    summing: bool
    by_left: Table  # Binary rules: the parent, and the right child.
    by_parent: Table  # All rules: the left and the right child, or NONE.
    steps: Table  # By parent, the ways to keep a span: the child that does.
    # By child, any number of steps: the parent. After the last symbol, the keys come again for
    # spans that cross a bracket, where no symbol of the user's may be passed.
    closure: Table
    empty: Floats  # Each symbol's value over no words.


class Pruning(NamedTuple):
    """A symbol that is pruned stays in its cell, but is no child of a longer span."""

    crossing: Flags  # [start, end]
    allowed: Flags  # [start, end, group], or with no groups at all.
    groups: Ints
    priors: Floats
    beam: float


class Cells(NamedTuple):
    """The entries of a span are `bounds[start, end, 0]:bounds[start, end, 1]`."""

    bounds: Ints
    symbols: NDArray[np.int32]
    inside: Floats
    is_kept: Flags


class Outside(NamedTuple):
    """The result of an outside pass. An edge is one way to build an entry from others."""

    values: Floats  # Each entry's outside value.
    rule_uses: Floats  # In a sum, the expected uses of each binary rule,
    step_uses: Floats  # and of each step.
    # In a maximum, the edges of all parses within the margin: rows of the parent's entry, the
    # children's entries, and the number of the rule or step.
    edges: Ints
    edge_count: int  # Of binary edges, whether or not they were kept.


class Updates(NamedTuple):
    """In order, each target gains its source's value times a weight. `path_sums` makes them."""

    sources: Ints
    targets: Ints
    weights: Floats


@kernel
def _at(index: int) -> np.uint64:
    """An unsigned index is spared the test for counting from the end."""
    return np.uint64(index)


@kernel
def _plus(first: float, second: float, summing: bool) -> float:
    high, low = max(first, second), min(first, second)
    if summing and high - low < 40:
        return high + math.log1p(math.exp(low - high))
    return high


@kernel
def inside(tables: Tables, leaves: Table, pruning: Pruning) -> Cells:
    """`leaves` has, by position, the terminals that a word can be."""
    size, count, summing = len(leaves.starts) - 1, len(tables.empty), tables.summing
    starts, parents, siblings, weights, _ = tables.by_left
    closure, has_groups = tables.closure, pruning.allowed.shape[2] > 0
    bounds = np.zeros((size + 1, size + 1, 2), np.int64)
    symbols, values, kept = np.empty(0, np.int32), np.empty(0), np.empty(0, np.bool_)
    below, closed = np.full(count, -np.inf), np.full(count, -np.inf)
    right, used = np.full((size, count), -np.inf), 0
    for end in range(1, size + 1):
        for start in range(end - 1, -1, -1):
            for entry in range(bounds[start, end - 1, 0], bounds[start, end - 1, 1]):
                right[start, symbols[entry]] = -np.inf
            if has_groups and not pruning.allowed[start, end].any():
                continue
            if end == start + 1:
                for leaf in range(leaves.starts[start], leaves.starts[end]):
                    below[leaves.first[leaf]] = leaves.weights[leaf]
            for middle in range(start + 1, end):
                if bounds[middle, end, 0] == bounds[middle, end, 1]:
                    continue
                for entry in range(bounds[start, middle, 0], bounds[start, middle, 1]):
                    left, value = symbols[entry], values[entry]
                    for rule in range(_at(starts[left]), _at(starts[left + kept[entry]])):
                        total = value + weights[rule] + right[middle, _at(siblings[rule])]
                        parent = _at(parents[rule])
                        if not summing:
                            below[parent] = total if total > below[parent] else below[parent]
                        elif total > -np.inf:
                            below[parent] = _plus(below[parent], total, True)

            shift = count if pruning.crossing[start, end] else 0
            for child in range(count):
                if below[child] > -np.inf:
                    for at in range(
                        closure.starts[shift + child], closure.starts[shift + child + 1]
                    ):
                        top, total = closure.first[at], below[child] + closure.weights[at]
                        closed[top] = _plus(closed[top], total, summing)
                    below[child] = -np.inf

            if used + count > len(symbols):
                room = used + count
                symbols = np.concatenate((symbols, np.empty(room, np.int32)))
                values = np.concatenate((values, np.empty(room)))
                kept = np.concatenate((kept, np.empty(room, np.bool_)))
            bounds[start, end, 0], best = used, -np.inf
            for symbol in range(count):
                if closed[symbol] > -np.inf:
                    symbols[used], values[used] = symbol, closed[symbol]
                    kept[used] = (
                        not has_groups or pruning.allowed[start, end, pruning.groups[symbol]]
                    )
                    if kept[used]:
                        best = max(best, closed[symbol] + pruning.priors[symbol])
                    closed[symbol], used = -np.inf, used + 1
            bounds[start, end, 1] = used
            for entry in range(bounds[start, end, 0], used):
                if values[entry] + pruning.priors[symbols[entry]] < best - pruning.beam:
                    kept[entry] = False
                if kept[entry]:
                    right[start, symbols[entry]] = values[entry]
    return Cells(bounds, symbols[:used], values[:used], kept[:used])


@kernel
def find(cells: Cells, symbol: int, start: int, end: int) -> int:
    """The entry of a symbol over a span, or NONE."""
    low, high = cells.bounds[start, end]
    entry = low + np.searchsorted(cells.symbols[low:high], symbol)
    return int(entry) if entry < high and cells.symbols[entry] == symbol else NONE


@kernel
def outside(
    tables: Tables, cells: Cells, crossing: Flags, root: int, margin: float, max_edges: int
) -> Outside:
    """The outside pass from the entry `root`. Binary edges beyond `max_edges` are only counted."""
    size, count, summing = len(cells.bounds) - 1, len(tables.empty), tables.summing
    starts, parents, siblings, weights, numbers = tables.by_left
    closure, steps, (bounds, symbols, values, kept) = tables.closure, tables.steps, cells
    result, total = np.full(len(symbols), -np.inf), values[root]
    result[root], floor = 0.0, max(total - margin, -1e300)
    rule_uses, step_uses = np.zeros(len(tables.by_parent.first)), np.zeros(len(steps.first))
    edges, edge_count = [0][:0], 0
    entries, above = np.full((size, count), NONE), np.full(count, -np.inf)
    as_right = np.full((size, count), -np.inf)
    for end in range(size, 0, -1):
        for start in range(end):
            for entry in range(bounds[start, end, 0], bounds[start, end, 1]):
                entries[start, symbols[entry]] = entry
                as_right[start, symbols[entry]] = values[entry] if kept[entry] else -np.inf
        for start in range(end):
            low, high = bounds[start, end]
            shift, is_used = count if crossing[start, end] else 0, False
            for entry in range(low, high):
                key, value = shift + symbols[entry], -np.inf
                for at in range(closure.starts[key], closure.starts[key + 1]):
                    top = entries[start, closure.first[at]]
                    if top != NONE:
                        value = _plus(value, result[top] + closure.weights[at], summing)
                if value + values[entry] >= floor:
                    above[symbols[entry]], is_used = value, True
            for entry in range(low, high):
                parent = symbols[entry]
                result[entry] = above[parent]
                for at in range(steps.starts[parent], steps.starts[parent + 1]):
                    child = entries[start, steps.first[at]]
                    if above[parent] > -np.inf and child != NONE:
                        whole = above[parent] + steps.weights[at] + values[child]
                        if summing:
                            step_uses[steps.numbers[at]] += math.exp(whole - total)
                        elif whole >= floor:
                            edges.extend((entry, child, NONE, steps.numbers[at]))

            for middle in range(start + 1, end if is_used else 0):
                for left in range(bounds[start, middle, 0], bounds[start, middle, 1]):
                    symbol = symbols[left]
                    for rule in range(_at(starts[symbol]), _at(starts[symbol + kept[left]])):
                        outer = above[_at(parents[rule])] + weights[rule]
                        whole = outer + values[left] + as_right[middle, _at(siblings[rule])]
                        if not whole >= floor:
                            continue
                        right, edge_count = entries[middle, siblings[rule]], edge_count + 1
                        result[left] = _plus(result[left], outer + values[right], summing)
                        result[right] = _plus(result[right], outer + values[left], summing)
                        if summing:
                            rule_uses[numbers[rule]] += math.exp(whole - total)
                        elif edge_count <= max_edges:
                            edges.extend(
                                (entries[start, parents[rule]], left, right, numbers[rule])
                            )
            for entry in range(low, high):
                above[symbols[entry]] = as_right[start, symbols[entry]] = -np.inf
                entries[start, symbols[entry]] = NONE
    return Outside(result, rule_uses, step_uses, np.array(edges).reshape(-1, 4), edge_count)


@kernel
def follow_paths(updates: Updates, values: Floats) -> None:
    """In place, add to each node the weight that reaches it from all nodes, along all paths."""
    sources, targets, weights = updates
    for at in range(len(sources)):
        value, target = values[_at(sources[at])], _at(targets[at])
        if value > -np.inf:
            values[target] = _plus(values[target], value + weights[at], True)


@kernel
def forward(by_left: Table, cells: Cells, left_corners: Updates, root: int) -> Floats:
    """By position and symbol, the weight of all contexts in which the symbol begins there.

    A context derives the words before that position, and anything at all after the symbol. These
    are the forward probabilities of Stolcke (1995), from a chart of sums, in quadratic time.
    """
    starts, parents, siblings, weights, _ = by_left
    bounds, symbols, inner, _ = cells
    result = np.full((len(bounds), len(starts) - 1), -np.inf)
    result[0, root] = 0.0
    for end in range(len(bounds)):
        row = result[end]
        # A right child begins where its left sibling ends.
        for start in range(end):
            for entry in range(bounds[start, end, 0], bounds[start, end, 1]):
                left = symbols[entry]
                for rule in range(_at(starts[left]), _at(starts[left + 1])):
                    total = result[start, _at(parents[rule])] + weights[rule] + inner[entry]
                    if total > -np.inf:
                        sibling = _at(siblings[rule])
                        row[sibling] = _plus(row[sibling], total, True)
        follow_paths(left_corners, row)
    return result


@kernel
def ways(tables: Tables, cells: Cells, symbol: int, start: int, end: int) -> tuple[Floats, Ints]:
    """The value of each way to build an item, and rows of its rule and its split point."""
    (starts, lefts, rights, weights, numbers), empty = tables.by_parent, tables.empty
    bounds, symbols, inner, kept = cells
    values, found = [0.0][:0], [0][:0]
    for at in range(starts[symbol], starts[symbol + 1]):
        for middle in range(end if rights[at] == NONE else start, end + 1):
            value = 0.0 if lefts[at] != NONE or start == end else -np.inf
            for child, first, last in ((lefts[at], start, middle), (rights[at], middle, end)):
                if child == NONE or value == -np.inf:
                    continue
                low, high = bounds[first, last, 0], bounds[first, last, 1]
                while low < high and symbols[(low + high) // 2] != child:
                    half = (low + high) // 2
                    low, high = (half + 1, high) if symbols[half] < child else (low, half)
                if first == last:
                    value = value + empty[child] if empty[child] > -np.inf else -np.inf
                elif low < high and (kept[(low + high) // 2] or last - first == end - start):
                    value += inner[(low + high) // 2]
                else:
                    value = -np.inf
            if value > -np.inf:
                values.append(value + weights[at])
                found.extend((numbers[at], middle))
    return np.array(values), np.array(found).reshape(-1, 2)
