"""Inside, outside and Viterbi for the span chart, compiled by numba.

The sums run in linear space, which takes n² exponentials and not n³. So that nothing overflows,
each cell is a mantissa in [1, 2) times two to an exponent of its own, and zero has the exponent
-inf. That is as exact as log space for any finite scores.

Sentences of similar length share the vector lanes: row `w` of a chart holds the spans of `w + 1`
words, and the span of sentence `lane` that starts at `i` is in column `i * lanes + lane`. The
children of a whole row at one split point are then two contiguous slices.
"""

import math

import numpy as np

from parser.chart.compiling import LOG_2, Floats, Ints, exponent_of, kernel, power_of_two

_MAX_LANES = 16


@kernel
def _load_scores(spans: Floats, lengths: Ints, group: Ints, chart: Floats) -> None:
    mantissa, exponent = chart[0], chart[1]
    lanes, size = len(group), len(mantissa)
    for lane, row in enumerate(group):
        for first in range(size):
            for last in range(first, size):
                power = spans[row, first, last] / LOG_2 if last < lengths[row] else -np.inf
                whole = np.floor(power)
                cell = last - first, first * lanes + lane
                exponent[cell] = whole
                mantissa[cell] = 0.0 if power == -np.inf else math.exp((power - whole) * LOG_2)


@kernel
def _inside(chart: Floats, lanes: int) -> None:
    """Turn scores into inside values. `split_sum * 2**split_top` is a cell's sum over splits."""
    mantissa, exponent, split_sum, split_top = chart[0], chart[1], chart[2], chart[3]
    size = len(mantissa)
    for w in range(1, size):
        count = (size - w) * lanes
        top, total = split_top[w], split_sum[w]
        top[:count] = -np.inf
        total[:count] = 0.0
        for k in range(w):
            left_e, right_e = exponent[k], exponent[w - k - 1, (k + 1) * lanes :]
            for i in range(count):
                top[i] = max(top[i], left_e[i] + right_e[i])
        for k in range(w):
            left_e, right_e = exponent[k], exponent[w - k - 1, (k + 1) * lanes :]
            left_m, right_m = mantissa[k], mantissa[w - k - 1, (k + 1) * lanes :]
            for i in range(count):
                total[i] += left_m[i] * right_m[i] * power_of_two(left_e[i] + right_e[i] - top[i])
        for i in range(count):
            value = mantissa[w, i] * total[i]
            shift = exponent_of(value)
            mantissa[w, i] = value * power_of_two(-shift)
            exponent[w, i] += top[i] + shift


@kernel
def _outside(chart: Floats, lanes: int) -> None:
    """Pass each cell's marginal down to its children, in proportion to each split's share."""
    mantissa, exponent, split_sum, split_top = chart[0], chart[1], chart[2], chart[3]
    marginal = chart[4]
    size = len(mantissa)
    flow = np.empty(size * lanes)
    for w in range(size - 1, 0, -1):
        count = (size - w) * lanes
        top, unit = split_top[w], split_sum[w]
        for i in range(count):
            unit[i] = 0.0 if unit[i] == 0.0 else marginal[w, i] / unit[i]
        for k in range(w):
            left_e, right_e = exponent[k], exponent[w - k - 1, (k + 1) * lanes :]
            left_m, right_m = mantissa[k], mantissa[w - k - 1, (k + 1) * lanes :]
            left, right = marginal[k], marginal[w - k - 1, (k + 1) * lanes :]
            for i in range(count):
                share = left_m[i] * right_m[i] * power_of_two(left_e[i] + right_e[i] - top[i])
                flow[i] = share * unit[i]
                left[i] += flow[i]
            # A loop of its own: `left` and `right` may overlap, which would stop vectorisation.
            for i in range(count):
                right[i] += flow[i]


@kernel
def _groups(lengths: Ints) -> list[Ints]:
    """Rows that share a chart, shortest first. They are close in length, so little is padding."""
    order = np.argsort(lengths)
    groups, start = [], 0
    for end in range(1, len(order) + 1):
        full = end - start == _MAX_LANES or end == len(order)
        if full or lengths[order[end]] > 1.1 * lengths[order[start]] + 2:
            groups.append(order[start:end])
            start = end
    return groups


@kernel
def inside_outside(spans: Floats, lengths: Ints, with_marginals: bool) -> tuple[Floats, Floats]:
    """Log Z `[B]`, and the span marginals `[B, N, N]` (empty unless asked for)."""
    batch, width, _ = spans.shape
    log_z = np.empty(batch)
    marginals = np.zeros((batch if with_marginals else 0, width, width), spans.dtype)
    for group in _groups(lengths):
        lanes, size = len(group), lengths[group[-1]]
        chart = np.empty((5, size, size * lanes))
        mantissa, exponent, marginal = chart[0], chart[1], chart[4]
        _load_scores(spans, lengths, group, chart)
        _inside(chart, lanes)
        for lane, row in enumerate(group):
            root = lengths[row] - 1, lane
            log_z[row] = np.log(mantissa[root]) + exponent[root] * LOG_2
        if not with_marginals:
            continue
        marginal[:] = 0.0
        for lane, row in enumerate(group):
            marginal[lengths[row] - 1, lane] = log_z[row] != -np.inf
        _outside(chart, lanes)
        for lane, row in enumerate(group):
            for first in range(lengths[row]):
                for last in range(first, lengths[row]):
                    marginals[row, first, last] = marginal[last - first, first * lanes + lane]
    return log_z, marginals


@kernel
def viterbi(spans: Floats, lengths: Ints) -> Floats:
    """The best tree of each row as 0/1 `[B, N, N]`; all 0 where a row has no tree."""
    chosen = np.zeros_like(spans)
    for row, size in enumerate(lengths):
        # The value of words i to j is at both [i, j] and [j, i], so both children read along rows.
        best = np.empty((size, size))
        split = np.empty((size, size), np.int64)
        for first in range(size - 1, -1, -1):
            best[first, first] = spans[row, first, first]
            for last in range(first + 1, size):
                top, top_split = -np.inf, first
                for middle in range(first, last):
                    value = best[first, middle] + best[last, middle + 1]
                    if value > top or np.isnan(value):
                        top, top_split = value, middle
                best[first, last] = best[last, first] = top + spans[row, first, last]
                split[first, last] = top_split
        if best[0, size - 1] == -np.inf:
            continue
        pending = [(0, size - 1)]
        while pending:
            first, last = pending.pop()
            chosen[row, first, last] = 1.0
            if first < last:
                pending.append((first, split[first, last]))
                pending.append((split[first, last] + 1, last))
    return chosen
