# mypy: allow-untyped-decorators
"""The kernels of the span chart.

A width of a span chart is a microsecond of work, and a launch takes ten. So one program does all of
a sentence, inside and outside, with a barrier between widths. Its charts are laid out by gap (last
word less first), then by first word, which makes every load contiguous.
"""

import triton
import triton.language as tl

from parser.chart.backends.triton.arithmetic import (
    BELOW_ALL_WHOLES,
    IMPOSSIBLE,
    add_terms,
    keep_best,
    share_of,
    whole_part,
)


@triton.jit
def _over_splits(
    wholes: tl.tensor,
    rests: tl.tensor,
    first: tl.tensor,
    is_span: tl.tensor,
    gap: tl.tensor,
    size: tl.tensor,
    BEST: tl.constexpr,
    STARTS: tl.constexpr,
    SPLITS: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor, tl.tensor, tl.tensor]:
    """The sum over split points, `exp(top + peak) * total`; or the maximum, and where it is."""
    top = tl.full([STARTS], BELOW_ALL_WHOLES, tl.int64)
    peak = tl.full([STARTS], IMPOSSIBLE, tl.float32)
    total = tl.full([STARTS], 1.0, tl.float32)
    choice = tl.full([STARTS], 0, tl.int32)
    for block in range(0, gap, SPLITS):
        split = block + tl.arange(0, SPLITS)[:, None]
        counts = (split < gap) & is_span[None, :]
        left = split * size + first[None, :]
        right = (gap - 1 - split) * size + first[None, :] + split + 1
        sums = tl.load(wholes + left, counts, 0) + tl.load(wholes + right, counts, 0)
        terms = tl.load(rests + left, counts, IMPOSSIBLE) + tl.load(rests + right, counts, 0.0)
        higher = tl.maximum(top, tl.max(tl.where(counts, sums, top[None, :]), 0))
        peak += (top - higher).to(tl.float32)
        terms += (sums - higher[None, :]).to(tl.float32)
        top = higher
        if BEST:  # NaN wins, so that it shows in the tree's score.
            terms = tl.where(terms == terms, terms, -IMPOSSIBLE)
            peak, choice = keep_best(peak, choice, terms, split)
        else:
            peak, total = add_terms(peak, total, terms, 0, False)
    return top, peak, total, choice


@triton.jit
def _from_parents(
    wholes: tl.tensor,
    rests: tl.tensor,
    area: tl.tensor,
    cell: tl.tensor,
    parent: tl.tensor,
    sibling: tl.tensor,
    split: tl.tensor,
    exists: tl.tensor,
    BEST: tl.constexpr,
) -> tl.tensor:
    """What each parent passes down to a span, whose own whole part and rest are `cell`."""
    unit = tl.load(rests + 3 * area + parent, exists, 0.0)
    peak = tl.load(rests + area + parent, exists, 0.0)
    if BEST:
        flow = tl.where(peak == split, unit, 0.0)
    else:
        whole = cell[0] + tl.load(wholes + sibling, exists, 0)
        whole -= tl.load(wholes + area + parent, exists, 0)
        rest = cell[1] + tl.load(rests + sibling, exists, 0.0)
        flow = share_of(unit, (rest + whole.to(tl.float32)) - peak)
    return flow


@triton.jit(do_not_specialize=["size"])
def inside_outside(
    spans: tl.tensor,
    span_wholes: tl.tensor,
    lengths: tl.tensor,
    wholes: tl.tensor,
    rests: tl.tensor,
    log_z: tl.tensor,
    log_z_wholes: tl.tensor,
    marginals: tl.tensor,
    size: tl.tensor,
    HAS_WHOLES: tl.constexpr,
    OUTSIDE: tl.constexpr,
    BEST: tl.constexpr,
    STARTS: tl.constexpr,
    SPLITS: tl.constexpr,
) -> None:
    """Log Z and, with `OUTSIDE`, the marginals; with `BEST`, the best tree in their place.

    The scratch `wholes`, `[B, 2, n, n]`, holds each span's whole part and the top of its splits.
    `rests`, `[B, 4, n, n]`, holds its rest, its splits' peak (or the best split) and their total,
    and its marginal divided by that total.
    """
    sentence = tl.program_id(0).to(tl.int64)
    length = tl.load(lengths + sentence).to(tl.int32)
    area = size.to(tl.int64) * size
    wholes += 2 * area * sentence
    rests += 4 * area * sentence
    for gap in range(length):
        for start in range(0, length - gap, STARTS):
            first = start + tl.arange(0, STARTS)
            is_span = first < length - gap
            given = area * sentence + first * size + first + gap
            score = tl.load(spans + given, is_span, 0.0)
            top, peak, total, choice = _over_splits(
                wholes, rests, first, is_span, gap, size, BEST, STARTS, SPLITS
            )
            top = tl.where(gap == 0, 0, top)
            peak = tl.where(gap == 0, 0.0, peak)
            of_score = whole_part(score)
            value = (peak + tl.log(total)) + (score - of_score)
            carried = whole_part(value)
            whole = top + of_score.to(tl.int64) + carried.to(tl.int64)
            if HAS_WHOLES:
                whole += tl.load(span_wholes + given, is_span, 0)
            cell = gap * size + first
            tl.store(wholes + cell, whole, is_span)
            tl.store(rests + cell, value - carried, is_span)
            if OUTSIDE:
                tl.store(wholes + area + cell, top, is_span)
                tl.store(rests + area + cell, choice.to(tl.float32) if BEST else peak, is_span)
                tl.store(rests + 2 * area + cell, total, is_span)
        tl.debug_barrier()
    root = tl.load(rests + (length - 1) * size)
    tl.store(log_z + sentence, root)
    tl.store(log_z_wholes + sentence, tl.load(wholes + (length - 1) * size))
    if OUTSIDE:
        for wider in range(length):
            gap = length - 1 - wider
            for start in range(0, wider + 1, STARTS):
                first = start + tl.arange(0, STARTS)
                is_span = first <= wider
                cell = gap * size + first
                whole = tl.load(wholes + cell, is_span, 0)[None, :]
                rest = tl.load(rests + cell, is_span, 0.0)[None, :]
                flow = tl.full([SPLITS, STARTS], 0.0, tl.float32)
                for block in range(0, wider, SPLITS):
                    other = block + tl.arange(0, SPLITS)[:, None]  # The sibling's gap.
                    parent = cell[None, :] + (other + 1) * size
                    sibling = other * size + first[None, :]
                    exists = first[None, :] + other < wider
                    flow += _from_parents(
                        wholes,
                        rests,
                        area,
                        (whole, rest),
                        parent,
                        sibling + gap + 1,
                        gap,
                        exists,
                        BEST,
                    )
                    exists = is_span[None, :] & (other < first[None, :])
                    flow += _from_parents(
                        wholes,
                        rests,
                        area,
                        (whole, rest),
                        parent - other - 1,
                        sibling - other - 1,
                        other,
                        exists,
                        BEST,
                    )
                marginal = tl.sum(flow, 0) + tl.where((wider == 0) & (root != IMPOSSIBLE), 1.0, 0.0)
                total = tl.load(rests + 2 * area + cell, is_span, 1.0)
                tl.store(
                    rests + 3 * area + cell, tl.where(marginal == 0, 0.0, marginal / total), is_span
                )
                tl.store(
                    marginals + area * sentence + first * size + first + gap, marginal, is_span
                )
            tl.debug_barrier()


@triton.jit(do_not_specialize=["size", "cells"])
def over_labels(
    scores: tl.tensor,
    lengths: tl.tensor,
    spans: tl.tensor,
    result: tl.tensor,
    size: tl.tensor,
    cells: tl.tensor,
    SPREAD: tl.constexpr,
    LABELS: tl.constexpr,
    CELLS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Sum each cell's labels: the rests go to `spans`, and the whole parts to `result`.

    With `SPREAD`, `spans` holds weights, and `result` gets each times the softmax of its labels.
    """
    cell = tl.program_id(0).to(tl.int64) * CELLS + tl.arange(0, CELLS)
    exists = cell < cells
    line = cell // size
    last = cell - line * size
    is_span = (line % size <= last) & (last < tl.load(lengths + line // size, exists, 0))
    peak = tl.full([CELLS], IMPOSSIBLE, tl.float32)
    total = tl.full([CELLS], 1.0, tl.float32)
    for block in range(0, LABELS, BLOCK):
        label = block + tl.arange(0, BLOCK)[None, :]
        place = cell[:, None] * LABELS + label
        terms = tl.load(scores + place, is_span[:, None] & (label < LABELS), IMPOSSIBLE)
        peak, total = add_terms(peak, total, terms, 1, False)
    if SPREAD:
        unit = tl.where(total == 0, 0.0, tl.load(spans + cell, is_span, 0.0) / total)
        for block in range(0, LABELS, BLOCK):
            label = block + tl.arange(0, BLOCK)[None, :]
            place = cell[:, None] * LABELS + label
            terms = tl.load(scores + place, is_span[:, None] & (label < LABELS), IMPOSSIBLE)
            shares = share_of(unit[:, None], terms - peak[:, None])
            tl.store(result + place, shares, exists[:, None] & (label < LABELS))
    else:
        whole = tl.where(is_span, whole_part(peak), 0.0)
        tl.store(spans + cell, tl.where(is_span, (peak - whole) + tl.log(total), 0.0), exists)
        tl.store(result + cell, whole.to(tl.int64), exists)
