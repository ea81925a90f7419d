"""`BiLstm` for parsing on a CPU: the inputs' share in 8 bits, and the recurrence in one kernel."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from parser.nn.encoder.context import BiLstm
from parser.nn.quantize.int8 import Int8Linear
from parser.runtime.arrays import as_array
from parser.runtime.compiling import Floats, Ints, exponentiate, kernel
from parser.runtime.tiles import add_product, aligned_zeros, padded


@kernel
def _sigmoid_of_minus(values: Floats) -> None:
    exponentiate(values)
    for index in range(len(values)):
        values[index] = np.float32(1) / (np.float32(1) + values[index])


@kernel
def _recur(inputs: Floats, weights: Floats, lengths: Ints, result: Floats) -> None:
    """`inputs` is `[B, n, 2, 4 * H]` and `result` is `[B, n, 2, H]`, by direction.

    All gates come negated, and the cell's doubled too, since tanh(x) is 2 sigmoid(2 x) - 1.
    """
    batch, width, one = len(lengths), result.shape[3], np.float32(1)
    gates = aligned_zeros(inputs, (1, batch, weights.shape[2]))[0]
    squashed = np.empty((batch, width), np.float32)
    for direction in range(2):
        hidden, cell = np.zeros_like(squashed), np.zeros_like(squashed)
        for step in range(lengths.max()):
            places = (lengths - 1 - step) % inputs.shape[1] if direction else np.full(batch, step)
            for row in range(batch):
                given = inputs[row, places[row], direction]
                for unit in range(4 * width):
                    gates[row, unit] = given[unit]
            add_product(gates, hidden, weights[direction])
            _sigmoid_of_minus(gates.ravel())
            for row in range(batch):
                enter, keep, new = gates[row], gates[row, width:], gates[row, 2 * width :]
                for unit in range(width):
                    value = keep[unit] * cell[row, unit] + enter[unit] * (
                        new[unit] + new[unit] - one
                    )
                    cell[row, unit], squashed[row, unit] = value, -value - value
            _sigmoid_of_minus(squashed.ravel())
            for row in range(batch):
                show, target = gates[row, 3 * width :], result[row, places[row], direction]
                for unit in range(width):
                    value = show[unit] * (squashed[row, unit] + squashed[row, unit] - one)
                    hidden[row, unit] = target[unit] = value


class _Layer(nn.Module):
    def __init__(self, *directions: nn.Module) -> None:
        super().__init__()

        def both(name: str) -> Tensor:
            return torch.stack([each.get_parameter(f"{name}_l0") for each in directions])

        self.width = both("weight_hh").shape[2]
        signs = torch.tensor([-1, -1, -2, -1]).repeat_interleave(self.width)
        bias = (both("bias_ih") + both("bias_hh")) * signs
        self.inputs = Int8Linear((both("weight_ih") * signs[:, None]).flatten(0, 1), bias.flatten())
        extra = padded(4 * self.width) - 4 * self.width
        self._weights = pad(both("weight_hh").mT * signs, (0, extra)).contiguous()

    def forward(self, states: Tensor, lengths: Tensor) -> Tensor:
        result = states.new_zeros(*states.shape[:2], 2, self.width)
        gates = self.inputs(states).unflatten(2, (2, -1))
        _recur(*map(as_array, (gates, self._weights, lengths, result)))
        return result.flatten(2)


class Int8BiLstm(nn.Module):
    def __init__(self, lstm: BiLstm) -> None:
        super().__init__()
        self.layers = nn.ModuleList(map(_Layer, lstm.rightward, lstm.leftward))

    def forward(self, states: Tensor, lengths: Tensor) -> Tensor:
        for layer in self.layers:
            states = layer(states, lengths)
        return states
