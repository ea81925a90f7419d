"""Handing tensors to the numba kernels."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor


@contextmanager
def flushing_denormals() -> Iterator[None]:
    """Treat numbers below the smallest normal one as zero, where they would be very slow."""
    was_flushing = sys.float_info.min / 2 == 0
    torch.set_flush_denormal(True)
    try:
        yield
    finally:
        torch.set_flush_denormal(was_flushing)


def as_array(tensor: Tensor) -> Any:
    """Always contiguous, so that each kernel is compiled once a dtype."""
    return np.ascontiguousarray(tensor.detach().numpy())
