"""Inside and outside for sentences that share the vector lanes of one chart, compiled by numba.

Row `w` of a chart holds the spans of `w + 1` words, and the span of sentence `lane` that starts at
`i` is in column `i * lanes + lane`. The children of a whole row at one split point are then two
contiguous slices. The sums run in linear space, which takes n² exponentials and not n³.

Plain float64 serves while all values stay in a safe range. Past it, each cell is a mantissa times
two to an exponent of its own, and zero has the exponent -inf. That is as exact as log space.
"""

import numpy as np

from parser.runtime.compiling import LOG_2, Floats, exponent_of, inner_kernel, power_of_two

# A product of three numbers within two to the plus or minus this is a normal number.
_SAFE_EXPONENT = 320.0
_SMALLEST, _LARGEST = 2.0**-_SAFE_EXPONENT, 2.0**_SAFE_EXPONENT


@inner_kernel
def split_exponentials(mantissa: Floats, exponent: Floats, lanes: int) -> None:
    """Turn the scores in `mantissa` into mantissas and exponents of their exponentials."""
    size = len(mantissa)
    for w in range(size):
        scores, wholes = mantissa[w], exponent[w]
        for i in range((size - w) * lanes):
            power = scores[i] * (1 / LOG_2)
            whole = np.floor(power + 0.5)
            rest = (power - whole) * LOG_2
            # Taylor's series, exact to rounding for so small a rest. A library call would not
            # be vectorised.
            value = 1.0
            for degree in range(12, 0, -1):
                value = 1.0 + value * rest * (1 / degree)
            scores[i], wholes[i] = 0.0 if power == -np.inf else value, whole


@inner_kernel
def plain_inside(chart: Floats, lanes: int) -> bool:
    """Fill `chart[2]` with weights and `chart[3]` with inside values, if all are in range."""
    mantissa, exponent, weight, value = chart[0], chart[1], chart[2], chart[3]
    size = len(mantissa)
    for w in range(size):
        count, total, unsafe = (size - w) * lanes, value[w], 0
        for i in range(count):
            total[i] = w == 0
        for k in range(0, w - 1, 2):
            left, right = value[k], value[w - k - 1, (k + 1) * lanes :]
            next_left, next_right = value[k + 1], value[w - k - 2, (k + 2) * lanes :]
            for i in range(count):
                total[i] += left[i] * right[i] + next_left[i] * next_right[i]
        if w % 2:
            left, right = value[w - 1], value[0, w * lanes :]
            for i in range(count):
                total[i] += left[i] * right[i]
        factors, mantissas, powers = weight[w], mantissa[w], exponent[w]
        for i in range(count):
            factors[i] = mantissas[i] * power_of_two(powers[i])
            total[i] *= factors[i]
            unsafe += (powers[i] != -np.inf) & (not abs(powers[i]) < _SAFE_EXPONENT)
            unsafe += (total[i] != 0) & ((total[i] < _SMALLEST) | (total[i] > _LARGEST))
        if unsafe:
            return False
    return True


@inner_kernel
def plain_outside(chart: Floats, lanes: int) -> None:
    """`chart[4]` comes with the gradient of log Z at the roots, and ends with the marginals."""
    weight, value, gradient = chart[2], chart[3], chart[4]
    size = len(value)
    for w in range(size - 1, -1, -1):
        count, unit, flows, values = (size - w) * lanes, weight[w], gradient[w], value[w]
        for i in range(count):
            unit[i] = 0.0 if values[i] == 0 else unit[i] * flows[i]
            flows[i] *= values[i]
        for k in range(w):
            left, right = value[k], value[w - k - 1, (k + 1) * lanes :]
            to_left, to_right = gradient[k], gradient[w - k - 1, (k + 1) * lanes :]
            for i in range(count):
                to_left[i] += unit[i] * right[i]
            # A loop of its own: the two may overlap, which would stop vectorisation.
            for i in range(count):
                to_right[i] += unit[i] * left[i]


@inner_kernel
def scaled_inside(chart: Floats, lanes: int) -> None:
    """Turn scores into inside values. `split_sum * 2**split_top` is a cell's sum over splits."""
    mantissa, exponent, split_sum, split_top = chart[0], chart[1], chart[2], chart[3]
    size = len(mantissa)
    for w in range(1, size):
        count = (size - w) * lanes
        top, total = split_top[w], split_sum[w]
        for i in range(count):
            top[i], total[i] = -np.inf, 0.0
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


@inner_kernel
def scaled_outside(chart: Floats, lanes: int) -> None:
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
            for i in range(count):
                right[i] += flow[i]
