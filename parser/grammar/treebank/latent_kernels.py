"""Inside and outside over a forest whose symbols are split into subsymbols."""

import math
from typing import NamedTuple

import numpy as np

from parser.grammar.cky.kernels import NONE
from parser.runtime.compiling import Floats, Ints, exponent_of, power_of_two, summing_kernel

# No weight is zero, so that none is denormal and every tree keeps some probability.
_FLOOR = 1e-30


class Blocks(NamedTuple):
    """Rule `r` has its weights at `starts[r]:starts[r + 1]`, by parent, left and right.

    `sizes[r]` is that shape. A rule with none passes each subsymbol through.
    """

    starts: Ints
    sizes: Ints
    weights: Floats


@summing_kernel
def _pairs(inside: Floats, left: int, right: int, lefts: int, rights: int, pairs: Floats) -> None:
    for b in range(lefts):
        value = inside[left, b]
        if right == NONE:
            pairs[b] = value
        else:
            for c in range(rights):
                pairs[np.uint64(b * rights + c)] = value * inside[right, c]


@summing_kernel
def inside_pass(blocks: Blocks, edges: Ints, inside: Floats) -> Floats:
    """Fill `inside`, which comes with the leaves. True values are 2 ** scale times that."""
    starts, sizes, weights = blocks
    scales, pairs = np.zeros(len(inside) + 1), np.empty(inside.shape[1] ** 2)  # NONE is the last.
    first = 0
    while first < len(edges):
        parent, last, scale = edges[first, 0], first, -np.inf
        while last < len(edges) and edges[last, 0] == parent:
            scale, last = max(scale, scales[edges[last, 1]] + scales[edges[last, 2]]), last + 1
        for at in range(first, last):
            left, right, rule = edges[at, 1], edges[at, 2], edges[at, 3]
            factor = power_of_two(scales[left] + scales[right] - scale)
            width = sizes[rule, 1] * sizes[rule, 2]
            _pairs(inside, left, right, sizes[rule, 1], sizes[rule, 2], pairs)
            for a in range(sizes[rule, 0]):
                total, row = 0.0, starts[rule] + a * width
                if starts[rule] == starts[rule + 1]:
                    total = pairs[a]
                else:
                    for pair in range(width):
                        total += weights[np.uint64(row + pair)] * pairs[pair]
                inside[parent, a] += factor * total
        top = 0.0
        for a in range(inside.shape[1]):
            top = max(top, inside[parent, a])
        shift = exponent_of(top)
        for a in range(inside.shape[1]):
            inside[parent, a] *= power_of_two(-shift)
        scales[parent], first = scale + shift, last
    return scales


@summing_kernel
def outside_pass(
    blocks: Blocks, edges: Ints, inside: Floats, scales: Floats, roots: Ints, slopes: Floats
) -> tuple[Floats, Floats, float]:
    """The outside values, each edge's posterior, and the log of the product of the roots' totals.

    Outside times inside is a subsymbol's posterior. Unless `slopes` is empty, it gathers the
    gradient of that log, which times a weight is its expected count.
    """
    starts, sizes, weights = blocks
    outside, posteriors, log_total = np.zeros_like(inside), np.zeros(len(edges)), 0.0
    pairs, around = np.empty(inside.shape[1] ** 2), np.empty(inside.shape[1] ** 2)
    for root in roots:
        outside[root, 0] = 1 / inside[root, 0] if inside[root, 0] else 0.0
        log_total += np.log(inside[root, 0]) + scales[root] * math.log(2)
    for at in range(len(edges) - 1, -1, -1):
        parent, left, right, rule = edges[at, 0], edges[at, 1], edges[at, 2], edges[at, 3]
        factor = power_of_two(min(scales[left] + scales[right] - scales[parent], 1000.0))
        lefts, rights = sizes[rule, 1], sizes[rule, 2]
        width = lefts * rights
        if len(slopes):
            _pairs(inside, left, right, lefts, rights, pairs)
        for pair in range(width):
            around[pair] = 0.0
        for a in range(sizes[rule, 0]):
            above, row = factor * outside[parent, a], starts[rule] + a * width
            if starts[rule] == starts[rule + 1]:
                around[a] = above
            elif above * inside[parent, a] > 1e-20 * factor:
                for pair in range(width):
                    around[pair] += above * weights[np.uint64(row + pair)]
                for pair in range(width if len(slopes) else 0):
                    slopes[np.uint64(row + pair)] += above * pairs[pair]
        for b in range(lefts):
            value, total = inside[left, b], 0.0
            if right == NONE:
                total = around[b]
            else:
                for c in range(rights):
                    total += around[np.uint64(b * rights + c)] * inside[right, c]
                    outside[right, c] += around[np.uint64(b * rights + c)] * value
            outside[left, b] += total
            posteriors[at] += total * value
    return outside, posteriors, log_total


@summing_kernel
def add_products(totals: Floats, rows: Ints, inside: Floats, outside: Floats) -> None:
    """Add the posteriors of the first nodes to their `rows` of `totals`."""
    for node in range(len(rows)):
        for a in range(totals.shape[1]):
            totals[rows[node], a] += inside[node, a] * outside[node, a]


@summing_kernel
def smoothed_shares(counts: Blocks, parents: Ints, width: int, smoothing: float) -> Floats:
    """Relative frequencies by parent subsymbol, drawn towards their mean over its siblings."""
    starts, sizes, values = counts
    totals, result = np.full((parents.max() + 1, width), _FLOOR), np.empty_like(values)
    for rule in range(len(parents)):
        block = values[starts[rule] : starts[rule + 1]].reshape(sizes[rule, 0], -1)
        for a in range(len(block)):
            totals[parents[rule], a] += block[a].sum()
    for rule in range(len(parents)):
        block = values[starts[rule] : starts[rule + 1]].reshape(sizes[rule, 0], -1)
        shares, mean = (
            result[starts[rule] : starts[rule + 1]].reshape(block.shape),
            np.zeros(block.shape[1]),
        )
        for a in range(len(block)):
            scale = 1 / totals[parents[rule], a]
            for pair in range(len(mean)):
                shares[a, pair] = block[a, pair] * scale
                mean[pair] += shares[a, pair] / len(block)
        for a in range(len(block)):
            for pair in range(len(mean)):
                shares[a, pair] += smoothing * (mean[pair] - shares[a, pair]) + _FLOOR
    return result
