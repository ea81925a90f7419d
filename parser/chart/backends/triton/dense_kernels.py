# mypy: allow-untyped-decorators
"""Inside, outside and the backtrace under dense rules: one program for each span.

All is in log space, with one exponential for each term. For dense grammars of the usual size that
costs a GPU less than the launches do, and it cannot underflow. With N nonterminals, T
preterminals and S = N + T, there are these arrays besides those of `row_kernels`:

- `pair_rules`, `[G, N, N * N]`: the rules whose children are both nonterminals.
- `tables`, `[words, N, S + N]`: the rules with one word summed in, by parent and other child. The
  first S columns have the word on the left, and the others have it on the right.
- `pairs`, `[rows, N * N]`: each pair of nonterminal children, summed over the split points.
- `sums`, `[rows, N]`: a span's values before they are rescaled.

The gradient of an array is called its counts.
"""

import triton
import triton.language as tl

from parser.chart.backends.triton.arithmetic import IMPOSSIBLE, add_terms, keep_best, share_of
from parser.chart.backends.triton.row_kernels import (
    SPLITS_AT_ONCE,
    best_sum,
    children_of,
    rescale,
    row_of,
    start_tree,
    top_of_splits,
    weight_of,
)

# Block sizes for 32 symbols a side and 8 warps. Most vectors that are broadcast over a block are
# shorter than the 256 threads. Triton then lays the block out so that its sums stay within a thread
# or a warp, and few enough registers are used for two programs to share a multiprocessor.
SPLITS, COLUMNS, OUTSIDE_COLUMNS = tl.constexpr(4), tl.constexpr(128), tl.constexpr(256)


@triton.jit
def _pair_terms(
    values: tl.tensor,
    left: tl.tensor,
    right: tl.tensor,
    weight: tl.tensor,
    exists: tl.tensor,
    one: tl.tensor,
    other: tl.tensor,
    N: tl.constexpr,
) -> tl.tensor:
    """A block `[split, one, other]`, for children in the rows `left` and `right`."""
    exists, one, other = exists[:, None, None], one[None, :, None], other[None, None, :]
    lefts = tl.load(values + left[:, None, None] * N + one, exists & (one < N), IMPOSSIBLE)
    rights = tl.load(values + right[:, None, None] * N + other, exists & (other < N), IMPOSSIBLE)
    return (weight[:, None, None] + lefts) + rights


@triton.jit
def _rule_terms(
    rules: tl.tensor,
    children: tl.tensor,
    weight: tl.tensor,
    parent: tl.tensor,
    column: tl.tensor,
    N: tl.constexpr,
    COUNT: tl.constexpr,
) -> tl.tensor:
    """A block `[parent, column]`, where `rules` points to the row of each parent."""
    column = column[None, :]
    scores = tl.load(rules[:, None] + column, (parent[:, None] < N) & (column < COUNT), IMPOSSIBLE)
    return scores + (tl.load(children + column, column < COUNT, 0.0) + weight)


@triton.jit
def _apply_rules(
    peak: tl.tensor,
    total: tl.tensor,
    rules: tl.tensor,
    children: tl.tensor,
    weight: tl.tensor,
    parent: tl.tensor,
    N: tl.constexpr,
    COUNT: tl.constexpr,
    BLOCK: tl.constexpr,
    BEST: tl.constexpr,
) -> tuple[tl.tensor, tl.tensor]:
    for block in tl.range(0, COUNT, BLOCK, loop_unroll_factor=2):
        terms = _rule_terms(rules, children, weight, parent, block + tl.arange(0, BLOCK), N, COUNT)
        peak, total = add_terms(peak, total, terms, 1, BEST)
    return peak, total


@triton.jit(do_not_specialize=["is_per_sentence", "gap", "size", "batch"])
def inside(
    spans: tl.tensor,
    lengths: tl.tensor,
    pair_rules: tl.tensor,
    tables: tl.tensor,
    words: tl.tensor,
    pairs: tl.tensor,
    sums: tl.tensor,
    values: tl.tensor,
    wholes: tl.tensor,
    rests: tl.tensor,
    is_per_sentence: tl.tensor,
    gap: tl.tensor,
    size: tl.tensor,
    batch: tl.tensor,
    N: tl.constexpr,
    T: tl.constexpr,
    SIDE: tl.constexpr,
    BEST: tl.constexpr,
) -> None:
    """Fill the rows of one gap. With `BEST`, sums are maxima."""
    first, sentence = tl.program_id(0) // batch, (tl.program_id(0) % batch).to(tl.int64)
    if first + gap < tl.load(lengths + sentence):
        row = row_of(gap, first, sentence, size, batch)
        score = tl.load(spans + (sentence * size + first) * size + first + gap)
        top = top_of_splits(wholes, gap, first, sentence, size, batch)
        tl.store(wholes + 2 * row + 1, top)
        if gap > 2:
            for left_block in range(0, N, SIDE):
                for right_block in range(0, N, SIDE):
                    one, other = left_block + tl.arange(0, SIDE), right_block + tl.arange(0, SIDE)
                    peaks = tl.full([SIDE, SIDE], IMPOSSIBLE, tl.float32)
                    totals = tl.full([SIDE, SIDE], 1.0, tl.float32)
                    for block in range(1, gap - 1, SPLITS):
                        split = block + tl.arange(0, SPLITS)
                        exists = split < gap - 1
                        left, right = children_of(split, gap, first, sentence, size, batch)
                        weight = weight_of(wholes, rests, left, right, top, exists)
                        terms = _pair_terms(values, left, right, weight, exists, one, other, N)
                        peaks, totals = add_terms(peaks, totals, terms, 0, BEST)
                    places = pairs + row * (N * N) + one[:, None] * N + other[None, :]
                    tl.store(
                        places, peaks + tl.log(totals), (one[:, None] < N) & (other[None, :] < N)
                    )
        tl.debug_barrier()
        first_word, suffix = children_of(0, gap, first, sentence, size, batch)
        prefix, last_word = children_of(gap - 1, gap, first, sentence, size, batch)
        after_word = weight_of(wholes, rests, first_word, suffix, top, gap > 0)
        before_word = weight_of(wholes, rests, prefix, last_word, top, gap > 0)
        for block in range(0, N, SIDE):
            parent = block + tl.arange(0, SIDE)
            peak, total = tl.full([SIDE], IMPOSSIBLE, tl.float32), tl.full([SIDE], 1.0, tl.float32)
            on_left = tables + (first_word * N + parent) * (2 * N + T)
            on_right = tables + (last_word * N + parent) * (2 * N + T) + N + T
            if gap == 1:
                peak, total = _apply_rules(
                    peak,
                    total,
                    on_left + N,
                    words + last_word * T,
                    after_word,
                    parent,
                    N,
                    T,
                    2 * SIDE,
                    BEST,
                )
            else:
                peak, total = _apply_rules(
                    peak, total, on_left, values + suffix * N, after_word, parent, N, N, SIDE, BEST
                )
                peak, total = _apply_rules(
                    peak,
                    total,
                    on_right,
                    values + prefix * N,
                    before_word,
                    parent,
                    N,
                    N,
                    SIDE,
                    BEST,
                )
            if gap > 2:
                rules = pair_rules + (sentence * is_per_sentence * N + parent) * (N * N)
                peak, total = _apply_rules(
                    peak, total, rules, pairs + row * (N * N), 0.0, parent, N, N * N, COLUMNS, BEST
                )
            tl.store(sums + row * N + parent, peak + tl.log(total), parent < N)
        tl.debug_barrier()
        rescale(sums + row * N, values, values, wholes, rests, row, top, score, N, SIDE, False)


@triton.jit
def _from_pairs(
    pairs: tl.tensor,
    pair_counts: tl.tensor,
    values: tl.tensor,
    wholes: tl.tensor,
    rests: tl.tensor,
    symbol: tl.tensor,
    parents: tl.tensor,
    gap: tl.tensor,
    first: tl.tensor,
    sentence: tl.tensor,
    size: tl.tensor,
    batch: tl.tensor,
    N: tl.constexpr,
    SIDE: tl.constexpr,
    IS_LEFT: tl.constexpr,
) -> tl.tensor:
    """A span's counts from its `parents` on one side, where the sibling is no word."""
    flows = tl.full([SIDE, SIDE], 0.0, tl.float32)
    for block in range(1, parents, SPLITS):
        sibling_gap = block + tl.arange(0, SPLITS)
        exists, parent_gap = sibling_gap < parents, gap + sibling_gap + 1
        if IS_LEFT:
            start, split = first + 0 * sibling_gap, gap + 0 * sibling_gap
        else:
            start, split = first - sibling_gap - 1, sibling_gap
        parent = row_of(parent_gap, start, sentence, size, batch)
        left, right = children_of(split, parent_gap, start, sentence, size, batch)
        weight = weight_of(
            wholes, rests, left, right, tl.load(wholes + 2 * parent + 1, exists, 0), exists
        )
        for sibling_block in range(0, N, SIDE):
            if IS_LEFT:
                one, other = symbol, sibling_block + tl.arange(0, SIDE)
            else:
                one, other = sibling_block + tl.arange(0, SIDE), symbol
            places = parent[:, None, None] * (N * N) + (
                one[None, :, None] * N + other[None, None, :]
            )
            is_pair = exists[:, None, None] & (one[None, :, None] < N) & (other[None, None, :] < N)
            terms = _pair_terms(values, left, right, weight, exists, one, other, N)
            terms -= tl.load(pairs + places, is_pair, 0.0)
            flows += tl.sum(share_of(tl.load(pair_counts + places, is_pair, 0.0), terms), 0)
    return tl.sum(flows, 1 if IS_LEFT else 0)


@triton.jit
def _spread(
    counts: tl.tensor,
    sums: tl.tensor,
    rules: tl.tensor,
    rule_counts: tl.tensor,
    start: tl.tensor,
    children: tl.tensor,
    weight: tl.tensor,
    child_counts: tl.tensor,
    STRIDE: tl.constexpr,
    N: tl.constexpr,
    COUNT: tl.constexpr,
    SIDE: tl.constexpr,
    BLOCK: tl.constexpr,
    COUNT_RULES: tl.constexpr,
) -> None:
    """The way back through `_apply_rules`, for the rules from `start` on, `STRIDE` to a parent."""
    for block in range(0, COUNT, BLOCK):
        column = block + tl.arange(0, BLOCK)
        total = tl.full([BLOCK], 0.0, tl.float32)
        for parent_block in range(0, N, SIDE):
            parent = parent_block + tl.arange(0, SIDE)
            starts, is_parent = start + parent.to(tl.int64) * STRIDE, parent[:, None] < N
            terms = _rule_terms(rules + starts, children, weight, parent, column, N, COUNT)
            terms -= tl.load(sums + parent[:, None], is_parent, 0.0)
            flows = share_of(tl.load(counts + parent[:, None], is_parent, 0.0), terms)
            total += tl.sum(flows, 0)
            if COUNT_RULES:
                places = rule_counts + starts[:, None] + column[None, :]
                is_rule = is_parent & (column[None, :] < COUNT)
                tl.store(places, tl.load(places, is_rule) + flows, is_rule)
        tl.store(child_counts + column, total, column < COUNT)


@triton.jit(do_not_specialize=["is_per_sentence", "gap", "size", "batch"])
def outside(
    lengths: tl.tensor,
    pair_rules: tl.tensor,
    tables: tl.tensor,
    words: tl.tensor,
    pairs: tl.tensor,
    sums: tl.tensor,
    values: tl.tensor,
    wholes: tl.tensor,
    rests: tl.tensor,
    counts: tl.tensor,
    pair_counts: tl.tensor,
    edge_counts: tl.tensor,
    table_counts: tl.tensor,
    word_counts: tl.tensor,
    is_per_sentence: tl.tensor,
    gap: tl.tensor,
    size: tl.tensor,
    batch: tl.tensor,
    N: tl.constexpr,
    T: tl.constexpr,
    SIDE: tl.constexpr,
) -> None:
    """Gather the `counts` of one gap's spans from their parents, and work out what they pass down.

    `edge_counts`, `[rows, 2, N]`, is for the child after a span's first word, and the one before
    its last. In one launch, just one span starts at a word and just one ends there, so no two
    programs add to the same half of a word's `table_counts`.
    """
    first, sentence = tl.program_id(0) // batch, (tl.program_id(0) % batch).to(tl.int64)
    after = tl.load(lengths + sentence).to(tl.int32) - 1 - first - gap
    if after >= 0:
        row = row_of(gap, first, sentence, size, batch)
        wider = row_of(gap + 1, first, sentence, size, batch)
        counted, summed = counts + row * N, sums + row * N
        for block in range(0, N, SIDE):
            symbol = block + tl.arange(0, SIDE)
            exists = symbol < N
            count = tl.load(counted + symbol, exists, 0.0)
            count += tl.load(
                edge_counts + (wider - batch) * 2 * N + symbol,
                symbol < tl.where(first > 0, N, 0),
                0.0,
            )
            count += tl.load(
                edge_counts + wider * 2 * N + N + symbol, symbol < tl.where(after > 0, N, 0), 0.0
            )
            count += _from_pairs(
                pairs,
                pair_counts,
                values,
                wholes,
                rests,
                symbol,
                after,
                gap,
                first,
                sentence,
                size,
                batch,
                N,
                SIDE,
                True,
            )
            count += _from_pairs(
                pairs,
                pair_counts,
                values,
                wholes,
                rests,
                symbol,
                first,
                gap,
                first,
                sentence,
                size,
                batch,
                N,
                SIDE,
                False,
            )
            tl.store(counted + symbol, count, exists)
        tl.debug_barrier()
        top = tl.load(wholes + 2 * row + 1)
        first_word, suffix = children_of(0, gap, first, sentence, size, batch)
        prefix, last_word = children_of(gap - 1, gap, first, sentence, size, batch)
        after_word = weight_of(wholes, rests, first_word, suffix, top, gap > 0)
        before_word = weight_of(wholes, rests, prefix, last_word, top, gap > 0)
        on_left, on_right = first_word * N * (2 * N + T), last_word * N * (2 * N + T) + N + T
        edges = edge_counts + row * 2 * N
        if gap == 1:
            word = last_word * T
            _spread(
                counted,
                summed,
                tables,
                table_counts,
                on_left + N,
                words + word,
                after_word,
                word_counts + word,
                2 * N + T,
                N,
                T,
                SIDE,
                2 * SIDE,
                True,
            )
        else:
            _spread(
                counted,
                summed,
                tables,
                table_counts,
                on_left,
                values + suffix * N,
                after_word,
                edges,
                2 * N + T,
                N,
                N,
                SIDE,
                SIDE,
                True,
            )
            _spread(
                counted,
                summed,
                tables,
                table_counts,
                on_right,
                values + prefix * N,
                before_word,
                edges + N,
                2 * N + T,
                N,
                N,
                SIDE,
                SIDE,
                True,
            )
        if gap > 2:
            grammar, pair = sentence * is_per_sentence * N * N * N, row * (N * N)
            _spread(
                counted,
                summed,
                pair_rules,
                pair_rules,
                grammar,
                pairs + pair,
                0.0,
                pair_counts + pair,
                N * N,
                N,
                N * N,
                SIDE,
                OUTSIDE_COLUMNS,
                False,
            )


@triton.jit
def _best_split(
    values: tl.tensor,
    wholes: tl.tensor,
    rests: tl.tensor,
    one: tl.tensor,
    other: tl.tensor,
    top: tl.tensor,
    gap: tl.tensor,
    first: tl.tensor,
    sentence: tl.tensor,
    size: tl.tensor,
    batch: tl.tensor,
    N: tl.constexpr,
) -> tl.tensor:
    """The gap of the left child, when the children are the nonterminals `one` and `other`."""
    best, choice = tl.full([], IMPOSSIBLE, tl.float32), tl.full([], 1, tl.int32)
    for block in range(1, gap - 1, SPLITS_AT_ONCE):
        split = block + tl.arange(0, SPLITS_AT_ONCE)
        exists = split < gap - 1
        left, right = children_of(split, gap, first, sentence, size, batch)
        terms = weight_of(wholes, rests, left, right, top, exists)
        terms += tl.load(values + left * N + one, exists, 0.0)
        terms += tl.load(values + right * N + other, exists, 0.0)
        best, choice = keep_best(best, choice, terms, split)
    return choice


@triton.jit(do_not_specialize=["roots_stride", "is_per_sentence", "size", "batch"])
def backtrace(
    roots: tl.tensor,
    lengths: tl.tensor,
    word_rules: tl.tensor,
    pair_rules: tl.tensor,
    tables: tl.tensor,
    words: tl.tensor,
    pairs: tl.tensor,
    values: tl.tensor,
    wholes: tl.tensor,
    rests: tl.tensor,
    trees: tl.tensor,
    ends: tl.tensor,
    roots_stride: tl.tensor,
    is_per_sentence: tl.tensor,
    size: tl.tensor,
    batch: tl.tensor,
    N: tl.constexpr,
    T: tl.constexpr,
) -> None:
    """Write one sentence's best tree. `word_rules`, `[G, N, S + N, T]`, is what gave `tables`."""
    sentence = tl.program_id(0).to(tl.int64)
    length, grammar = tl.load(lengths + sentence).to(tl.int32), sentence * is_per_sentence
    tree = trees + sentence * size * size
    ends += sentence * size
    roots += sentence * roots_stride
    length = start_tree(roots, values, rests, tree, ends, length, sentence, size, batch, N)
    for first in range(length):
        gap = tl.load(ends + first).to(tl.int32) - first
        parent = tl.load(tree + first * size + first + gap).to(tl.int32)
        while gap > 0:
            row = row_of(gap, first, sentence, size, batch)
            top = tl.load(wholes + 2 * row + 1)
            first_word, suffix = children_of(0, gap, first, sentence, size, batch)
            prefix, last_word = children_of(gap - 1, gap, first, sentence, size, batch)
            on_left = tables + (first_word * N + parent) * (2 * N + T)
            by_word = word_rules + (grammar * N + parent) * (2 * N + T) * T
            split = 0 * gap
            if gap == 1:
                best, other = best_sum(on_left + N, words + last_word * T, T)
                other += N
            else:
                best, other = best_sum(on_left, values + suffix * N, N)
            best += weight_of(wholes, rests, first_word, suffix, top, gap > 0)
            one = N + best_sum(by_word + other * T, words + first_word * T, T)[1]
            if gap > 2:
                rules = pair_rules + (grammar * N + parent) * (N * N)
                value, pair = best_sum(rules, pairs + row * (N * N), N * N)
                if value > best:
                    best, one, other = value, pair // N, pair % N
                    split = _best_split(
                        values, wholes, rests, one, other, top, gap, first, sentence, size, batch, N
                    )
            if gap > 1:
                on_right = tables + (last_word * N + parent) * (2 * N + T) + N + T
                value, child = best_sum(on_right, values + prefix * N, N)
                if value + weight_of(wholes, rests, prefix, last_word, top, gap > 0) > best:
                    one, split = child, gap - 1
                    other = N + best_sum(by_word + (N + T + one) * T, words + last_word * T, T)[1]
            tl.store(tree + first * size + first + split, one)
            tl.store(tree + (first + split + 1) * size + first + gap, other)
            tl.store(ends + first + split + 1, first + gap)
            gap, parent = split, one
        tl.debug_barrier()
