"""`BiLstm` for parsing on a CPU: the inputs' share in 8 bits, and the recurrence in one kernel."""

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from parser.nn.encoder.context import BiLstm
from parser.nn.quantize.int8 import Int8Linear
from parser.nn.quantize.lstm_cell import gate_weights, update_cells
from parser.runtime.arrays import as_array
from parser.runtime.compiling import Floats, Ints, kernel
from parser.runtime.tiles import add_product, aligned_zeros, padded


@kernel
def _recur(inputs: Floats, weights: Floats, lengths: Ints, result: Floats) -> None:
    """`inputs` is `[B, n, 2, 4 * H]` and `result` is `[B, n, 2, H]`, by direction."""
    batch, width = len(lengths), result.shape[3]
    gates = aligned_zeros(inputs, (1, batch, weights.shape[2]))[0]
    for direction in range(2):
        hidden = np.zeros((batch, width), np.float32)
        cell = np.zeros((batch, width), np.float32)
        for step in range(lengths.max()):
            places = (lengths - 1 - step) % inputs.shape[1] if direction else np.full(batch, step)
            for row in range(batch):
                given = inputs[row, places[row], direction]
                for unit in range(4 * width):
                    gates[row, unit] = given[unit]
            add_product(gates, hidden, weights[direction])
            for row in range(batch):
                update_cells(gates[row], cell[row], hidden[row])
                target = result[row, places[row], direction]
                for unit in range(width):
                    target[unit] = hidden[row, unit]


class _Layer(nn.Module):
    def __init__(self, *directions: nn.Module) -> None:
        super().__init__()
        both = zip(*map(gate_weights, directions), strict=True)
        from_input, from_hidden, bias = map(torch.stack, both)
        self.width = from_hidden.shape[2]
        self.inputs = Int8Linear(from_input.flatten(0, 1), bias.flatten())
        extra = padded(4 * self.width) - 4 * self.width
        self._weights = pad(from_hidden.mT, (0, extra)).contiguous()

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
