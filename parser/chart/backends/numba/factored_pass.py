"""A batch's inside and outside under factored rules, joined to autograd. See `factored_kernels`."""

from typing import Any

import numpy as np
import torch
from torch import Tensor

from parser.chart.backends.numba import factored_kernels
from parser.chart.semirings import exp_below
from parser.runtime.arrays import as_array, flushing_denormals


class _Chart:
    """`words` has the `sides` of each word, and `rules` is `[2 * N, N]`."""

    def __init__(
        self, spans: Tensor, words: Tensor, rules: Tensor, lengths: Tensor, ceiling: bool
    ) -> None:
        self.rules, self.lengths, size = rules, as_array(lengths), spans.shape[1]
        counts = np.maximum(self.lengths - np.arange(size)[:, None], 0)
        self.starts = (counts.cumsum() - counts.ravel()).reshape(counts.shape)
        self.widths = [
            slice(a, a + n) for a, n in zip(self.starts[:, 0], counts.sum(1), strict=True)
        ]
        values = self.values = words.new_empty(self.widths[-1].stop, rules.shape[1])
        sides = self.sides = words.new_empty(len(values), len(rules))
        values[self.widths[0]], sides[self.widths[0]] = 1.0, words
        self.scales, self.doubtful = np.zeros((len(lengths), 2, size, size)), False
        arrays = (
            self.lengths,
            self.starts,
            as_array(spans),
            values.numpy(),
            _by_side(sides),
            self.scales,
        )
        for gap, rows in enumerate(self.widths[1:], 1):
            self.doubtful |= factored_kernels.inside_step(gap, *arrays, ceiling)
            torch.mm(values[rows], rules.T, out=sides[rows])
        sentences = np.arange(len(lengths))
        self.whole = torch.from_numpy(self.starts[self.lengths - 1, sentences])
        self.exponents = torch.from_numpy(self.scales[sentences, 0, 0, self.lengths - 1])

    def outside(self, whole_grad: Tensor) -> tuple[Tensor, Tensor]:
        """The gradients of `values` and `sides`."""
        values_grad, sides_grad = torch.zeros_like(self.values), torch.zeros_like(self.sides)
        values_grad[self.whole] = whole_grad
        arrays = _by_side(self.sides), self.scales, values_grad.numpy(), _by_side(sides_grad)
        for gap in range(len(self.widths) - 1, 0, -1):
            values_grad[self.widths[gap]].addmm_(sides_grad[self.widths[gap]], self.rules)
            factored_kernels.outside_step(gap, self.lengths, self.starts, *arrays)
        return values_grad, sides_grad

    def marginals(self, values_grad: Tensor) -> Tensor:
        size, words = len(self.widths), self.widths[0].stop
        cells = np.nonzero(np.arange(size)[:, None, None] + np.arange(size) < self.lengths[:, None])
        gap, row, first = (axis[words:] for axis in cells)
        result = self.values.new_zeros(len(self.lengths), size, size, self.values.shape[1])
        result[row, first, first + gap] = self.values[words:] * values_grad[words:]
        return result


def _by_side(sides: Tensor) -> Any:
    return sides.numpy().reshape(len(sides), 2, -1)


class FactoredPass(torch.autograd.Function):
    """Has the arguments and results that the module `grammars` describes."""

    @staticmethod
    def forward(ctx: Any, *inputs: Tensor) -> tuple[Tensor, Tensor]:
        spans, _, terms, rules, top, lengths = (tensor.detach() for tensor in inputs)
        rules, is_word = exp_below(rules, top), torch.arange(terms.shape[1]) < lengths[:, None]
        of_spans, of_words = rules.split([len(rules) // 2, terms.shape[2]], 1)
        given = spans, terms[is_word] @ of_words.T, of_spans, lengths
        exact = _Chart(*given, ceiling=False)
        charts = exact, _Chart(*given, ceiling=True) if exact.doubtful else exact
        ctx.inputs = exact, terms, is_word, rules
        wholes = [chart.values[chart.whole] for chart in charts]
        return torch.stack(wholes), torch.stack([chart.exponents for chart in charts])

    @staticmethod
    @flushing_denormals()
    def backward(ctx: Any, whole_grad: Tensor, _: Tensor) -> tuple[Tensor | None, ...]:
        chart, terms, is_word, rules = ctx.inputs
        wants_spans, wants_labelled, _, wants_rules = ctx.needs_input_grad[:4]
        values_grad, sides_grad = chart.outside(whole_grad[0])
        words = chart.widths[0].stop
        terms_grad, rules_grad, marginals = torch.zeros_like(terms), None, terms.new_zeros(0)
        terms_grad[is_word] = sides_grad[:words] @ rules[:, len(rules) // 2 :]
        if wants_rules:
            parts = (
                sides_grad[words:].T @ chart.values[words:],
                sides_grad[:words].T @ terms[is_word],
            )
            rules_grad = torch.cat(parts, 1).mul_(rules)
        if wants_spans or wants_labelled:
            marginals = chart.marginals(values_grad)
        return (
            marginals.sum(-1) if wants_spans else None,
            marginals if wants_labelled else None,
            terms_grad,
            rules_grad,
            None,
            None,
        )
