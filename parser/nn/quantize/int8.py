"""Linear layers in 8-bit integers, for parsing on a CPU.

Weights have a scale for each output, and inputs one for each token. So a sentence's result does
not depend on the rest of its batch.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from parser.runtime.arrays import as_array
from parser.runtime.compiling import Floats, kernel
from parser.runtime.device import int8_product

_LIMIT = 127
_MAGNITUDE_BITS = 0x7FFFFFFF


@kernel
def quantise_row(values: Floats, whole: NDArray[np.int8]) -> float:
    """Round `values` into `whole`, and return their scale."""
    # Magnitudes order as their bits do, and the maximum of integers is vectorised.
    bits = values.view(np.int32)
    top = np.int32(1 << 23)
    for column in range(len(values)):
        top = max(top, np.int32(bits[column] & _MAGNITUDE_BITS))
    scale = np.float32(np.int32(top).view(np.float32) / _LIMIT + 1e-30)
    factor = np.float32(1 / scale)
    for column in range(len(values)):
        whole[column] = np.int32(np.rint(values[column] * factor))
    return float(scale)


@kernel
def _quantise(values: Floats, whole: NDArray[np.int8], scales: Floats) -> None:
    for row in range(len(values)):
        scales[row] = quantise_row(values[row], whole[row])


@kernel
def _restore(result: Floats, row_scales: Floats, column_scales: Floats, bias: Floats) -> None:
    """`result` comes holding the bits of 32-bit integers."""
    for row in range(len(result)):
        scale = row_scales[row]
        for column in range(result.shape[1]):
            total = np.float32(np.float32(result[row, column]).view(np.int32))
            result[row, column] = total * scale * column_scales[column] + bias[column]


def quantise(values: Tensor) -> tuple[Tensor, Floats]:
    """Whole numbers, and the scale of each of their rows."""
    whole, scales = torch.empty_like(values, dtype=torch.int8), np.empty(len(values), np.float32)
    _quantise(as_array(values), whole.numpy(), scales)
    return whole, scales


class Int8Linear(nn.Module):
    weight = None  # T5 looks at it.

    def __init__(self, weight: Tensor, bias: Tensor | None) -> None:
        super().__init__()
        self._weight, self._scales = quantise(weight.contiguous())
        self._bias = as_array(weight.new_zeros(len(weight)) if bias is None else bias)

    def forward(self, inputs: Tensor) -> Tensor:
        whole, scales = quantise(inputs.reshape(-1, inputs.shape[-1]).contiguous())
        result = int8_product(whole, self._weight.T).view(torch.float32)
        _restore(result.numpy(), scales, self._scales, self._bias)
        return result.view(*inputs.shape[:-1], -1)
