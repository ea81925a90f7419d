"""What all the numba kernels share."""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray
from torch import Tensor

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

LOG_2 = math.log(2.0)
_BIAS = 1023
_FRACTION_BITS = 52
# Adding this to a small whole number leaves its biased exponent in the lowest bits of the sum.
_TO_LOW_BITS = 2.0**_FRACTION_BITS + _BIAS


def kernel(function: Function) -> Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    try:
        compiled = njit(cache=True, **options)(function)
    except RuntimeError:  # No folder to cache in, as in a read-only container.
        compiled = njit(**options)(function)
    return cast(Function, compiled)


def as_array(tensor: Tensor) -> Any:
    """Always contiguous, so that each kernel is compiled once a dtype."""
    return np.ascontiguousarray(tensor.detach().numpy())


@kernel
def power_of_two(exponent: float) -> float:
    """Two to a whole `exponent`; 0 where that underflows, and for NaN, which is -inf less -inf."""
    clamped = exponent if exponent > -_BIAS else -_BIAS
    bits = np.float64(clamped + _TO_LOW_BITS).view(np.int64) << _FRACTION_BITS
    return float(np.int64(bits).view(np.float64))


@kernel
def exponent_of(value: float) -> float:
    """The floor of the base-2 logarithm of a positive number."""
    return float((np.float64(value).view(np.int64) >> _FRACTION_BITS) - _BIAS)
