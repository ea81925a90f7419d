"""Log Z, marginals, best trees and samples for a batch of span charts, compiled by numba."""

import numpy as np

from parser.chart.backends.numba.span_lanes import (
    plain_inside,
    plain_outside,
    scaled_inside,
    scaled_outside,
    split_exponentials,
)
from parser.runtime.compiling import LOG_2, Floats, Ints, kernel, power_of_two

_MAX_LANES = 8


@kernel
def _load_scores(spans: Floats, lengths: Ints, group: Ints, chart: Floats) -> Floats:
    """Returns the sum of each sentence's one-word scores, which all its trees share."""
    scores, lanes, size = chart[0], len(group), chart.shape[1]
    shared = np.zeros(lanes)
    for lane, row in enumerate(group):
        own, length = spans[row], lengths[row]
        for first in range(size):
            shared[lane] += own[first, first] if first < length else 0.0
            column = np.uint64(first * lanes + lane)
            scores[0, column] = 0.0
            for gap in range(1, size - first):
                last = np.uint64(first + gap)
                scores[np.uint64(gap), column] = own[first, last] if last < length else -np.inf
    split_exponentials(chart[0], chart[1], lanes)
    return shared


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
        mantissa, exponent, value, marginal = chart[0], chart[1], chart[3], chart[4]
        shared = _load_scores(spans, lengths, group, chart)
        is_plain = plain_inside(chart, lanes)
        if not is_plain:
            scaled_inside(chart, lanes)
        for lane, row in enumerate(group):
            root = lengths[row] - 1, lane
            own = (
                np.log(value[root]) if is_plain else np.log(mantissa[root]) + exponent[root] * LOG_2
            )
            log_z[row] = own + shared[lane]
        if not with_marginals:
            continue
        for gap in range(size):
            marginal[gap, : (size - gap) * lanes] = 0.0
        for lane, row in enumerate(group):
            if log_z[row] != -np.inf:
                root = lengths[row] - 1, lane
                marginal[root] = 1 / value[root] if is_plain else 1.0
        if is_plain:
            plain_outside(chart, lanes)
        else:
            scaled_outside(chart, lanes)
        for lane, row in enumerate(group):
            for first in range(lengths[row]):
                target, column = marginals[row, first, first:], np.uint64(first * lanes + lane)
                for gap in range(lengths[row] - first):
                    target[gap] = marginal[gap, column]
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


@kernel
def sample(spans: Floats, lengths: Ints, uniforms: Floats) -> Floats:
    """Trees as 0/1 `[S, B, N, N]`. `uniforms`, `[S, B, N]`, has a random number for each split."""
    chosen = np.zeros((len(uniforms), *spans.shape), spans.dtype)
    for row, size in enumerate(lengths):
        chart = np.empty((4, size, size))
        mantissa, exponent, split_sum, split_top = chart[0], chart[1], chart[2], chart[3]
        shared = _load_scores(spans, lengths, np.full(1, row), chart)
        scaled_inside(chart, 1)
        if exponent[size - 1, 0] + shared[0] == -np.inf:
            continue
        for draw in range(len(uniforms)):
            pending, used = [(0, size - 1)], 0
            while pending:
                first, gap = pending.pop()
                chosen[draw, row, first, first + gap] = 1.0
                if not gap:
                    continue
                left_over, choice = uniforms[draw, row, used] * split_sum[gap, first], 0
                used += 1
                for split in range(gap):
                    left, right = (split, first), (gap - split - 1, first + split + 1)
                    power = exponent[left] + exponent[right] - split_top[gap, first]
                    share = mantissa[left] * mantissa[right] * power_of_two(power)
                    if share > 0 and left_over >= 0:
                        choice = split
                    left_over -= share
                pending.append((first, choice))
                pending.append((first + choice + 1, gap - choice - 1))
    return chosen
