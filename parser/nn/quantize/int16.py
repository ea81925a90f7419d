"""Linear layers and `BiLstm` in 16-bit integers, for parsing on a CPU that is slow at 8 bits.

AVX2 multiplies these twice as fast as float32, with an error of about one part in 5,000. Weights
have a scale for each output, and inputs one for each token, so a sentence's result does not depend
on the rest of its batch.
"""

import math

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from parser.nn.encoder.context import BiLstm
from parser.nn.quantize.lstm_cell import gate_weights, update_cells
from parser.runtime.arrays import as_array
from parser.runtime.compiling import Floats, Ints, summing_kernel
from parser.runtime.tiles import padded, set_pair_tiles

Pairs = NDArray[np.int32]

# Vectors are scaled to these lengths at most. Their product is below 2**31, so no sum overflows.
_INPUT_LENGTH, _WEIGHT_LENGTH = 32_700, 64_000
_LARGEST = 2**15 - 1
# So many columns of the weights, and rows of the inputs, stay in the fastest caches.
_PANEL, _ROWS = padded(1), 48


def _pack(weight: Tensor) -> tuple[Pairs, Floats]:
    """From `[outputs, inputs]` to `[panels, inputs / 2, _PANEL]`, and each output's scale."""
    rows = as_array(weight).astype(np.float32)
    rows = np.pad(rows, ((0, -len(rows) % _PANEL), (0, rows.shape[1] % 2)))
    scales = np.maximum(np.linalg.norm(rows, axis=1) / _WEIGHT_LENGTH, abs(rows).max(1) / _LARGEST)
    scales += 1e-30
    pairs = np.rint(rows / scales[:, None]).astype(np.int16).view(np.int32)
    panels = pairs.reshape(-1, _PANEL, pairs.shape[1]).swapaxes(1, 2)
    # Vectors that straddle cache lines cost a third more, and torch aligns its memory to them.
    aligned = torch.empty(panels.shape, dtype=torch.int32, device="cpu").numpy()
    aligned[:] = panels
    return aligned, scales


@summing_kernel
def _steps(
    result: Floats,
    values: Floats,
    panels: Pairs,
    scales: Floats,
    bias: Floats,
    bias_rows: Ints,
    places: Ints,
    cells: Floats,
    whole: NDArray[np.int16],
    pairs: Pairs,
    totals: Pairs,
    gates: Floats,
) -> None:
    """A linear layer, or with `cells` an LSTM. One kernel compiles in half the time of two.

    Each step makes the rows of `result` that `places[step]` names, up to a -1. A linear layer reads
    the same rows of `values`. An LSTM has its states there, and its inputs' share in `bias`,
    of which each row of `result` takes the row that `bias_rows` names.
    `pairs` is `whole` as int32. They, `totals` and `gates` are room to work in.
    """
    is_lstm, inputs, outputs = len(cells) > 0, values.shape[1], bias.shape[1]
    for step in range(len(places)):
        count = 0
        while count < places.shape[1] and places[step, count] >= 0:
            row, squares = count if is_lstm else places[step, count], np.float32(1e-30)
            for column in range(inputs):
                squares += values[row, column] * values[row, column]
            factor = np.float32(_INPUT_LENGTH / math.sqrt(squares))
            gates[outputs + count] = 1 / factor
            for column in range(inputs):
                whole[count, column] = np.int32(np.rint(values[row, column] * factor))
            count += 1
        for panel in range(len(panels)):
            block = totals[:count, panel * _PANEL : (panel + 1) * _PANEL]
            set_pair_tiles(block, pairs, panels[panel])
        for row in range(count):
            place, scale = places[step, row], gates[outputs + row]
            target, added = gates[:outputs] if is_lstm else result[place], bias_rows[place]
            for column in range(outputs):
                product = np.float32(totals[row, column]) * scales[column]
                target[column] = product * scale + bias[added, column]
            if is_lstm:
                update_cells(target, cells[row], values[row])
                for unit in range(inputs):
                    result[place, unit] = values[row, unit]


def _run(
    values: Floats,
    weights: tuple[Pairs, Floats],
    bias: tuple[Floats, Ints],
    places: Ints,
    cells: Floats,
) -> Floats:
    (panels, scales), rows = weights, places.shape[1]
    shape = len(bias[1]), (values if len(cells) else bias[0]).shape[1]
    result, whole = np.empty(shape, np.float32), np.empty((rows, 2 * panels.shape[1]), np.int16)
    room = np.empty((rows, len(scales)), np.int32), np.empty(len(scales) + rows, np.float32)
    _steps(result, values, panels, scales, *bias, places, cells, whole, whole.view(np.int32), *room)
    return result


class Int16Linear(nn.Module):
    """Stands in for a linear layer with this weight and bias."""

    def __init__(self, weight: Tensor, bias: Tensor | None) -> None:
        super().__init__()
        self._weights = _pack(weight)
        self._bias = as_array(weight.new_zeros(len(weight)) if bias is None else bias)[None]

    def forward(self, inputs: Tensor) -> Tensor:
        result = self.of_rows(as_array(inputs).reshape(-1, inputs.shape[-1]))
        return torch.from_numpy(result.reshape(*inputs.shape[:-1], -1))

    def of_rows(self, rows: Floats) -> Floats:
        """The same for a matrix."""
        places = np.arange(len(rows) + -len(rows) % _ROWS)
        places[len(rows) :] = -1
        bias = self._bias, np.zeros(len(rows), np.int64)
        return _run(rows, self._weights, bias, places.reshape(-1, _ROWS), rows[:0])


def _distinct(rows: Floats) -> tuple[Floats, Ints]:
    """Some of the rows, with few repeats, and where each row is among them."""
    keys = rows.view(np.int32).sum(1)
    _, firsts, sources = np.unique(keys, return_index=True, return_inverse=True)
    same = firsts[sources]
    same = np.where((rows[same] == rows).all(1), same, np.arange(len(rows)))
    kept, sources = np.unique(same, return_inverse=True)
    return rows[kept], sources


class Int16BiLstm(nn.Module):
    """Stands in for a `BiLstm`. It spends nothing on padding, and leaves zeros there."""

    def __init__(self, lstm: BiLstm) -> None:
        super().__init__()
        self.dim = lstm.dim
        self._layers = [
            [
                (Int16Linear(from_input, bias).of_rows, _pack(from_hidden))
                for from_input, from_hidden, bias in map(gate_weights, directions)
            ]
            for directions in zip(lstm.rightward, lstm.leftward, strict=True)
        ]

    def forward(self, states: Tensor, lengths: Tensor) -> Tensor:
        # Rows are tokens without the padding. Each step takes the sentences that are not yet over.
        sizes, steps = as_array(lengths), np.arange(states.shape[1])[:, None]
        order, ends, is_real = (-sizes).argsort(), sizes.cumsum(), steps < sizes
        both = (ends - sizes + steps, ends - 1 - steps)
        walks = [np.where(is_real, each, -1).take(order, 1) for each in both]
        # A word has the same input wherever it stands, and nearly half a batch's words are repeats.
        rows, sources = _distinct(as_array(states)[is_real.T])
        for layer in self._layers:
            halves = []
            for (project, weights), places in zip(layer, walks, strict=True):
                hidden, cells = np.zeros((2, len(sizes), self.dim // 2), np.float32)
                halves.append(_run(hidden, weights, (project(rows), sources), places, cells))
            rows, sources = np.concatenate(halves, 1), np.arange(len(sources))
        result = np.zeros((*states.shape[:2], self.dim), np.float32)
        result[is_real.T] = rows
        return torch.from_numpy(result)
