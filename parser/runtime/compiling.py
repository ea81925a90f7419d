"""What all the numba kernels share."""

import logging
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.core import event
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

LOG_2 = math.log(2.0)
_INVERSE_FACTORIALS = tuple(1 / math.factorial(degree) for degree in range(7, -1, -1))
_BIAS = 1023
_FRACTION_BITS = 52
# Adding this to a small whole number leaves its biased exponent in the lowest bits of the sum.
_TO_LOW_BITS = 2.0**_FRACTION_BITS + _BIAS


class _Announcer(event.Listener):
    """Says once why the first use is slow. Loading a kernel from the cache is no such event."""

    _has_spoken = False

    def on_start(self, compiling: Any) -> None:
        is_ours = compiling.data["dispatcher"].py_func.__module__.startswith("parser.")
        if is_ours and not self._has_spoken:
            self._has_spoken = True
            logger.warning("Compiling CPU kernels, which takes some seconds. %s", _where_kept)

    def on_end(self, compiling: Any) -> None:
        pass


logger = logging.getLogger(__name__)
_where_kept = "They are cached for later runs."
event.register("numba:compile", _Announcer())


def kernel(function: Function, *liberties: str) -> Function:
    options: dict[str, Any] = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract", *liberties},
    }
    try:
        compiled = njit(cache=True, **options)(function)
    except RuntimeError:  # No folder to cache in, as in a read-only container.
        global _where_kept
        _where_kept = "To keep them for later runs, set NUMBA_CACHE_DIR to a writable folder."
        compiled = njit(**options)(function)
    return cast(Function, compiled)


def summing_kernel(function: Function) -> Function:
    """A kernel that may add in any order, so that its sums are vectorised."""
    return kernel(function, "reassoc")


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


@kernel
def exponentiate(values: Floats) -> None:
    """In place, for float32; at most 2**127. A library call would not be vectorised."""
    bias = np.float32(127)
    for index in range(len(values)):
        power = values[index] * np.float32(1 / LOG_2)
        power = -bias if power < -bias else bias if power > bias else power
        whole = np.rint(power)
        rest, series = (power - whole) * np.float32(LOG_2), np.float32(0)
        for inverse in _INVERSE_FACTORIALS:
            series = series * rest + np.float32(inverse)
        values[index] = series * np.int32(np.int32(whole + bias) << 23).view(np.float32)
