# mypy: allow-untyped-decorators
"""Matrix products in log space, term by term, so that nothing can underflow.

With `left` as `[G, X, Y]` and `right` as `[G, Z, Y]`, the product is `[G, X, Z]`: the log-sum-exp
of `left[g, x] + right[g, z]`. The last axis of both must be contiguous.
"""

import triton
import triton.language as tl

from parser.chart.backends.triton.arithmetic import IMPOSSIBLE, share_of

# A true product of numbers up to 1 is right to its last digit if it is above e to this power.
# Dividing a gradient by it does not overflow either.
LOG_SAFE = tl.constexpr(-46.0)

# None of these may cause a new compilation: they change with the length and the batch size.
_NUMBERS = [
    "x_count",
    "z_count",
    "left_g",
    "left_x",
    "right_g",
    "right_z",
    "product_g",
    "product_x",
]
_SLICES = ["left", "right", "product"]


@triton.jit
def _terms(
    left: tl.tensor,
    right: tl.tensor,
    is_x: tl.tensor,
    is_z: tl.tensor,
    y: tl.tensor,
    Y: tl.constexpr,
) -> tl.tensor:
    """A block `[x, z, y]`, given pointers to the rows of both factors."""
    y = y[None, None, :]
    terms = tl.load(left[:, None, None] + y, is_x[:, None, None] & (y < Y), IMPOSSIBLE)
    return terms + tl.load(right[None, :, None] + y, is_z[None, :, None] & (y < Y), 0.0)


@triton.jit
def _exact(
    left: tl.tensor,
    right: tl.tensor,
    is_x: tl.tensor,
    is_z: tl.tensor,
    BEST: tl.constexpr,
    Y: tl.constexpr,
    ROWS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> tl.tensor:
    """Two passes, so that threads need not combine their results inside the loops."""
    peaks = tl.full([ROWS, ROWS, BLOCK], IMPOSSIBLE, tl.float32)
    for block in range(0, Y, BLOCK):
        peaks = tl.maximum(peaks, _terms(left, right, is_x, is_z, block + tl.arange(0, BLOCK), Y))
    result = tl.max(peaks, 2)
    if not BEST:
        shift = tl.where(result == IMPOSSIBLE, 0.0, result)[:, :, None]
        totals = tl.full([ROWS, ROWS, BLOCK], 0.0, tl.float32)
        for block in range(0, Y, BLOCK):
            totals += tl.exp(
                _terms(left, right, is_x, is_z, block + tl.arange(0, BLOCK), Y) - shift
            )
        result += tl.log(tl.sum(totals, 2))
    return result


@triton.jit(do_not_specialize=_NUMBERS, do_not_specialize_on_alignment=_SLICES)
def multiply(
    left: tl.tensor,
    right: tl.tensor,
    product: tl.tensor,
    x_count: tl.tensor,
    z_count: tl.tensor,
    left_g: tl.tensor,
    left_x: tl.tensor,
    right_g: tl.tensor,
    right_z: tl.tensor,
    product_g: tl.tensor,
    product_x: tl.tensor,
    BEST: tl.constexpr,
    REPAIR: tl.constexpr,
    Y: tl.constexpr,
    ROWS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Write the product; with `BEST`, the maximum of its terms. `left_g` and the like are strides.

    With `REPAIR`, `product` comes holding the true product of the factors' exponentials. Only
    the entries that are small enough for underflow to matter are computed again.
    """
    tile, x_tiles = tl.program_id(0).to(tl.int64), (x_count + ROWS - 1) // ROWS
    group = tl.program_id(1).to(tl.int64)
    x = tile % x_tiles * ROWS + tl.arange(0, ROWS)
    z = tile // x_tiles * ROWS + tl.arange(0, ROWS)
    is_x, is_z = x < x_count, z < z_count
    lefts, rights = left + group * left_g + x * left_x, right + group * right_g + z * right_z
    places = product + group * product_g + x[:, None] * product_x + z[None, :]
    exists = is_x[:, None] & is_z[None, :]
    if REPAIR:
        result = tl.log(tl.load(places, exists, 1.0))
        is_doubtful = result < LOG_SAFE
        if tl.max(is_doubtful.to(tl.int32)) > 0:
            exact = _exact(lefts, rights, is_x, is_z, False, Y, ROWS, BLOCK)
            result = tl.where(is_doubtful, exact, result)
    else:
        result = _exact(lefts, rights, is_x, is_z, BEST, Y, ROWS, BLOCK)
    tl.store(places, result, exists)


@triton.jit(
    do_not_specialize=[*_NUMBERS, "product_z"],
    do_not_specialize_on_alignment=[*_SLICES, "counts", "result", "flags"],
)
def add_left_gradient(
    left: tl.tensor,
    right: tl.tensor,
    product: tl.tensor,
    counts: tl.tensor,
    result: tl.tensor,
    flags: tl.tensor,
    x_count: tl.tensor,
    z_count: tl.tensor,
    left_g: tl.tensor,
    left_x: tl.tensor,
    right_g: tl.tensor,
    right_z: tl.tensor,
    product_g: tl.tensor,
    product_x: tl.tensor,
    product_z: tl.tensor,
    SPARSE: tl.constexpr,
    Y: tl.constexpr,
    ROWS: tl.constexpr,
    BLOCK: tl.constexpr,
) -> None:
    """Share out `counts`, the product's gradient, among the terms, and sum them for `left`.

    `counts` has the strides of `product`. The programs along the grid's last axis each take a part
    of Z, and add to their own part of `result`, `[parts, G, X, Y]`. With `SPARSE`, nearly all
    counts are 0, and `flags`, `[X]`, marks the rows that have any other.
    """
    tile, x_tiles = tl.program_id(0).to(tl.int64), (x_count + ROWS - 1) // ROWS
    group, part = tl.program_id(1).to(tl.int64), tl.program_id(2)
    x = tile % x_tiles * ROWS + tl.arange(0, ROWS)
    y = tile // x_tiles * BLOCK + tl.arange(0, BLOCK)
    is_x, stop = x < x_count, z_count
    if SPARSE:
        stop = tl.where(tl.max(tl.load(flags + x, is_x, 0), 0) > 0, z_count, 0)
    if stop > 0:
        lefts = left + group * left_g + x * left_x
        totals = tl.full([ROWS, ROWS, BLOCK], 0.0, tl.float32)
        for block in range(part * ROWS, stop, tl.num_programs(2) * ROWS):
            z = block + tl.arange(0, ROWS).to(tl.int64)
            is_z = z < z_count
            places = group * product_g + x[:, None, None] * product_x + z[None, :, None] * product_z
            exists = is_x[:, None, None] & is_z[None, :, None]
            count = tl.load(counts + places, exists, 0.0)
            terms = _terms(lefts, right + group * right_g + z * right_z, is_x, is_z, y, Y)
            totals += share_of(count, terms - tl.load(product + places, exists, 0.0))
        rows = (part * tl.num_programs(1) + group) * x_count + x
        targets = result + rows[:, None] * Y + y[None, :]
        is_target = is_x[:, None] & (y[None, :] < Y)
        tl.store(targets, tl.load(targets, is_target) + tl.sum(totals, 1), is_target)
