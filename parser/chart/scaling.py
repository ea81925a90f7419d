"""The grammar kernels work in linear space, with one power of two a span for all its symbols."""

import math

import numpy as np

from parser.chart.compiling import LOG_2, Floats, exponent_of, kernel, power_of_two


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


@kernel
def rescale(sums: Floats, top: float, score: float) -> tuple[float, float]:
    """Take a span's `score` into its `sums`, and scale them to below 1.

    Returns the span's exponent, and the factor that the sums were multiplied by. An impossible
    span has the exponent -inf, the factor 0, and ones for sums, so that they pass for safe.
    """
    power = score / LOG_2
    if top + power == -np.inf:
        sums[:] = 1.0
        return -np.inf, 0.0
    largest = sums[0]
    for symbol in range(len(sums)):
        largest = max(largest, sums[symbol])
    whole, shift = np.floor(power), exponent_of(largest) + 2
    factor = math.exp((power - whole) * LOG_2) * power_of_two(-shift)
    rounded = sums.dtype.type(factor)
    for symbol in range(len(sums)):
        sums[symbol] *= rounded
    return top + whole + shift, factor


@kernel
def count_unsafe(sums: Floats) -> int:
    """How many sums are so small that terms lost to underflow could matter to them, or are NaN.

    All factors are at most 1, so a lost term is below the smallest normal number.
    """
    limit = sums.dtype.type(np.finfo(sums.dtype).tiny * 2.0**40)
    count = 0
    for index in range(len(sums)):
        count += not sums[index] >= limit
    return count
