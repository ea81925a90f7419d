"""An LSTM's gates in the form that the CPU kernels use.

All gates come negated, and the cell's doubled too, since tanh(x) is 2 sigmoid(2 x) - 1.
"""

import numpy as np
from torch import Tensor, nn

from parser.runtime.compiling import Floats, exponentiate, inner_kernel


def gate_weights(lstm: nn.Module) -> tuple[Tensor, Tensor, Tensor]:
    """The weights of one layer and direction: for its input, for its state, and its bias."""
    from_input, from_hidden, *biases = (
        lstm.get_parameter(f"{name}_l0")
        for name in ("weight_ih", "weight_hh", "bias_ih", "bias_hh")
    )
    signs = from_input.new_tensor([-1, -1, -2, -1]).repeat_interleave(from_hidden.shape[1])
    bias = (biases[0] + biases[1]) * signs
    return from_input * signs[:, None], from_hidden * signs[:, None], bias


@inner_kernel
def update_cells(gates: Floats, cell: Floats, hidden: Floats) -> None:
    """One sentence's step, in place. `gates`, `[4 * H]`, is overwritten."""
    width, one = len(cell), np.float32(1)
    exponentiate(gates)
    for unit in range(len(gates)):
        gates[unit] = one / (one + gates[unit])
    for unit in range(width):
        keep, new = gates[np.uint64(width + unit)], gates[np.uint64(2 * width + unit)]
        value = keep * cell[unit] + gates[unit] * (new + new - one)
        cell[unit], hidden[unit] = value, -value - value
    exponentiate(hidden)
    for unit in range(width):
        squashed = one / (one + hidden[unit])
        hidden[unit] = gates[np.uint64(3 * width + unit)] * (squashed + squashed - one)
