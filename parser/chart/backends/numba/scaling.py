"""The grammar kernels work in linear space, with one power of two a span for all its symbols."""

import math

import numpy as np

from parser.runtime.compiling import (
    LOG_2,
    Floats,
    exponent_of,
    kernel,
    power_of_two,
    summing_kernel,
)

# No factor is above 1, so a term that underflows is below the smallest normal number. A sum, with
# the sums inside it, has fewer terms than this.
_LOST = 2.0**36
_DIGITS = 2.0**24


@kernel
def split_weights(exponents: Floats, first: int, last: int, weights: Floats) -> float:
    """Write each split's scale as a share of the largest, and return the largest's exponent."""
    top = -np.inf
    for middle in range(first, last):
        top = max(top, exponents[first, middle] + exponents[middle + 1, last])
    for middle in range(first, last):
        exponent = exponents[first, middle] + exponents[middle + 1, last]
        weights[middle - first] = power_of_two(exponent - top)
    return top


@summing_kernel
def rescale(sums: Floats, top: float, score: float, ceiling: bool) -> tuple[float, float, bool]:
    """Take a span's `score` into its `sums`, and scale them to below 1.

    Returns the span's exponent, the factor that the sums were multiplied by, and whether any was so
    small that underflow may have touched it. An impossible span has the exponent -inf. With
    `ceiling`, each sum first gains all that underflow can have taken from it.
    """
    power, tiny = score / LOG_2, np.finfo(sums.dtype).tiny
    lost, safe = sums.dtype.type(tiny * _LOST), sums.dtype.type(tiny * _LOST * _DIGITS)
    gain, total, small = lost if ceiling else sums.dtype.type(0), sums.dtype.type(0), 0
    for symbol in range(len(sums)):
        sums[symbol] += gain
        total += sums[symbol]
        small += not sums[symbol] >= safe
    if top + power == -np.inf or total < lost:
        sums[:] = 0.0
        return -np.inf, 0.0, top + power != -np.inf
    whole, shift = np.floor(power), exponent_of(float(total)) + 2
    factor = math.exp((power - whole) * LOG_2) * power_of_two(-shift)
    rounded = sums.dtype.type(factor)
    for symbol in range(len(sums)):
        sums[symbol] *= rounded
    return top + whole + shift, factor, small > 0
