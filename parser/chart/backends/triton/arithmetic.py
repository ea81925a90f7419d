# mypy: allow-untyped-decorators
"""Log-space arithmetic for use inside kernels. See `parser.chart.precision` for whole parts."""

import triton
import triton.language as tl

from parser.chart import precision

IMPOSSIBLE = tl.constexpr(float("-inf"))
LARGEST_WHOLE = tl.constexpr(precision.LARGEST_WHOLE)
BELOW_ALL_WHOLES = tl.constexpr(-(2**62))
ABOVE_ALL_PLACES = tl.constexpr(2**30)


@triton.jit
def whole_part(scores: tl.tensor) -> tl.tensor:
    """The nearest whole numbers, as floats. NaN gives 0."""
    known = tl.where(scores == scores, scores, 0.0)
    return tl.floor(tl.minimum(tl.maximum(known, -LARGEST_WHOLE), LARGEST_WHOLE) + 0.5)


@triton.jit
def add_terms(
    peak: tl.tensor, total: tl.tensor, terms: tl.tensor, axis: tl.constexpr, BEST: tl.constexpr
) -> tuple[tl.tensor, tl.tensor]:
    """Add `terms` along `axis` to a running sum, which is `exp(peak) * total`.

    With `BEST`, only the peak is kept. Start from the peak -inf and the total 1.
    """
    higher = tl.maximum(peak, tl.max(terms, axis))
    if not BEST:
        shift = tl.where(higher == IMPOSSIBLE, 0.0, higher)
        added = tl.sum(tl.exp(terms - tl.expand_dims(shift, axis)), axis)
        total = total * tl.exp(peak - shift) + added
    return higher, total


@triton.jit
def share_of(count: tl.tensor, log_share: tl.tensor) -> tl.tensor:
    """`count * exp(log_share)`. A count of 0 gives 0, whatever stands beside it."""
    return tl.where(count == 0, 0.0, count * tl.exp(log_share))


@triton.jit
def keep_best(
    best: tl.tensor, choice: tl.tensor, terms: tl.tensor, places: tl.tensor
) -> tuple[tl.tensor, tl.tensor]:
    """A running maximum along the first axis, and the first place at which it was seen."""
    value = tl.max(terms, 0)
    place = tl.min(tl.where(terms == value, places, ABOVE_ALL_PLACES), 0)
    return tl.where(value > best, value, best), tl.where(value > best, place, choice)
