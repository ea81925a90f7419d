"""Training a LoRA adapter on a CPU, with the frozen weights' products in 8-bit integers.

Those products are most of a step's work, forward and backward. The adapter and its gradient stay
in float32, in kernels of our own, since matrix libraries are slow on so narrow a matrix.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from parser.nn.quantize.int8 import quantise, quantise_row
from parser.runtime.arrays import as_array
from parser.runtime.compiling import Floats, kernel, summing_kernel
from parser.runtime.device import int8_product


@summing_kernel
def _enter(
    rows: Floats,
    shifts: Floats,
    factors: Floats,
    down: Floats,
    whole: NDArray[np.int8],
    scales: Floats,
    narrow: Floats,
) -> None:
    """Round `(rows - shifts) * factors` into `whole`, and set `narrow` to `rows @ down.T`."""
    width = rows.shape[1]
    evened = np.empty(width, np.float32)
    for row in range(len(rows)):
        for column in range(width):
            evened[column] = (rows[row, column] - shifts[column]) * factors[column]
        scales[row] = quantise_row(evened, whole[row])
        for rank in range(len(down)):
            total = np.float32(0)
            for column in range(width):
                total += rows[row, column] * down[rank, column]
            narrow[row, rank] = total


@kernel
def _leave(
    result: Floats, scales: Floats, factors: Floats, bias: Floats, narrow: Floats, up: Floats
) -> None:
    """Scale the 32-bit integers whose bits `result` holds, and add `narrow @ up`."""
    for row in range(len(result)):
        line, scale = result[row], scales[row]
        for column in range(len(line)):
            total = np.float32(np.float32(line[column]).view(np.int32))
            line[column] = total * scale * factors[column] + bias[column]
        for rank in range(len(up)):
            weight = narrow[row, rank]
            for column in range(len(line)):
                line[column] += weight * up[rank, column]


@kernel
def _summed_over_rows(narrow: Floats, rows: Floats) -> Floats:
    """`narrow.T @ rows`."""
    total = np.zeros((narrow.shape[1], rows.shape[1]), np.float32)
    for row in range(len(rows)):
        for rank in range(len(total)):
            weight = narrow[row, rank]
            for column in range(rows.shape[1]):
                total[rank, column] += weight * rows[row, column]
    return total


class _Product:
    """`((rows - shifts) * before) @ whole * after + bias`, plus an adapter's products."""

    def __init__(
        self, shifts: Tensor, before: Tensor, whole: Tensor, after: Tensor, bias: Tensor
    ) -> None:
        self._whole = whole
        self._inward = as_array(shifts), as_array(before)
        self._outward = as_array(after), as_array(bias)

    def __call__(self, rows: Tensor, down: Tensor, up: Tensor) -> tuple[Tensor, Floats]:
        """The result, and `rows @ down.T`. Both `down` and `up` have a row for each rank."""
        rounded, scales = torch.empty_like(rows, dtype=torch.int8), np.empty(len(rows), np.float32)
        narrow = np.empty((len(rows), len(down)), np.float32)
        _enter(as_array(rows), *self._inward, as_array(down), rounded.numpy(), scales, narrow)
        result = int8_product(rounded, self._whole).view(torch.float32)
        _leave(result.numpy(), scales, *self._outward, narrow, as_array(up))
        return result, narrow


def _products(layer: nn.Linear, sample: Tensor) -> tuple[_Product, _Product]:
    """A layer's product and its transpose, which share one copy of the weights.

    A few features of a transformer's vectors are far larger than the rest, and would leave those
    few of the 255 levels. So each feature is centred, and the weights take over half of its range
    (Xiao et al., 2023), as both are in `sample`.
    """
    means = sample.mean(0)
    ranges = (sample - means).abs().amax(0)
    spread = (ranges / ranges.mean().clamp(min=1e-9)).clamp(min=1).sqrt()
    whole, of_rows = quantise(layer.weight * spread)
    scales, zeros = torch.from_numpy(of_rows), torch.zeros_like
    return (
        _Product(means, 1 / spread, whole.T, scales, layer(means)),
        _Product(zeros(scales), scales, whole, 1 / spread, zeros(spread)),
    )


class _Adapted(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, rows: Tensor, down: Tensor, up: Tensor, product: _Product, transpose: _Product
    ) -> Tensor:
        ctx.save_for_backward(rows, down, up)
        result, ctx.narrow = product(rows, down, up)
        ctx.transpose = transpose
        return result

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        (rows, down, up), grad = ctx.saved_tensors, grad.contiguous()
        if ctx.needs_input_grad[0]:
            of_rows, narrow = ctx.transpose(grad, up, down)
        else:
            of_rows, narrow = None, as_array(grad @ up.T)
        of_down = _summed_over_rows(narrow, as_array(rows))
        of_up = _summed_over_rows(ctx.narrow, as_array(grad))
        return of_rows, torch.from_numpy(of_down), torch.from_numpy(of_up), None, None


def _forward(layer: Any, products: tuple[_Product, _Product], inputs: Tensor) -> Tensor:
    if hasattr(layer, "lora_A"):
        down = layer.lora_A.default.weight
        up = (layer.lora_B.default.weight * layer.scaling["default"]).T.contiguous()
    else:
        down, up = torch.empty(0, layer.in_features), torch.empty(0, layer.out_features)
    rows = inputs.reshape(-1, inputs.shape[-1]).contiguous()
    result: Tensor = _Adapted.apply(rows, down, up, *products)  # type: ignore[no-untyped-call]
    return result.view(*inputs.shape[:-1], -1)


def _frozen_layers(network: nn.Module) -> Iterator[tuple[nn.Module, nn.Linear]]:
    """Each linear layer with its adapter, if it has one, and the same without."""
    for layer in network.children():
        base = getattr(layer, "base_layer", layer)
        if type(base) is not nn.Linear:
            yield from _frozen_layers(layer) if base is layer else ()
        elif not base.weight.requires_grad:
            yield layer, base


def use_int8(network: nn.Module, run_sample: Callable[[], object]) -> None:
    """Switch the frozen linear layers to 8 bits. Their weights stay, under the same names.

    Args:
        network: A network with LoRA adapters, on the CPU.
        run_sample: Runs it on a sentence, which shows the range of each layer's inputs. Adapters
            are left out of that, so that a resumed run rounds as it did before.
    """
    layers, samples = dict(_frozen_layers(network)), {}

    def record(layer: nn.Module, inputs: Tensor) -> Tensor:
        samples[layer] = inputs.reshape(-1, inputs.shape[-1])
        return nn.functional.linear(inputs, layers[layer].weight, layers[layer].bias)

    for layer in layers:
        layer.forward = partial(record, layer)
    with torch.no_grad():
        run_sample()
        for layer, base in layers.items():
            del layer.forward
            if layer in samples:
                layer.forward = partial(_forward, layer, _products(base, samples[layer]))
