"""A batch's inside and outside under dense rules, joined to autograd. See `dense_kernels`."""

from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from parser.chart.backends.numba import dense_kernels
from parser.runtime.arrays import as_array, flushing_denormals
from parser.runtime.threads import in_threads
from parser.runtime.tiles import padded


class _Rules(NamedTuple):
    """One grammar in linear space, laid out for the kernels."""

    by_word: Tensor  # [T, N + T + N, P]
    pairs: Tensor  # [N * P, P]
    by_parent: Tensor  # [N, N * P]

    @staticmethod
    def of(rules: Tensor, top: float) -> "_Rules":
        symbols, total, _ = rules.shape
        columns = padded(symbols)
        by_word = rules.new_empty(total - symbols, total + symbols, columns)
        pairs = rules.new_full((symbols, columns, columns), -torch.inf)
        dense_kernels.lay_out(as_array(rules), top, by_word.numpy(), pairs.numpy())
        pairs = pairs.exp2_().flatten(0, 1)
        return _Rules(by_word.exp2_(), pairs, pairs[:, :symbols].T.contiguous())


class DensePass(torch.autograd.Function):
    """Has the arguments and results that the module `grammars` describes."""

    @staticmethod
    def forward(ctx: Any, *inputs: Tensor) -> tuple[Tensor, Tensor]:
        spans, _, terms, rules, tops, lengths = (tensor.detach() for tensor in inputs)
        (batch, size, _), symbols = terms.shape, rules.shape[1]
        grammars = [_Rules.of(*pair) for pair in zip(rules, tops.tolist(), strict=False)]
        by_word = [grammar.by_word.flatten(1) for grammar in grammars]
        words = terms @ by_word[0] if len(grammars) == 1 else terms @ torch.stack(by_word)
        words = words.view(batch, size, -1, padded(symbols))
        arrays, sizes = [as_array(each) for each in (terms, words, spans)], lengths.tolist()
        whole, exponents = np.ones((2, batch, symbols), arrays[0].dtype), np.zeros((2, batch))

        @flushing_denormals()
        def inside(row: int) -> tuple[Any, Any]:
            pairs = grammars[row % len(grammars)].pairs.numpy()
            given = arrays[0][row, : sizes[row]], arrays[1][row], pairs, arrays[2][row]
            exact = dense_kernels.inside(*given, False)
            upper = dense_kernels.inside(*given, True) if exact[2] else exact
            for bound, (values, scales, _) in enumerate((exact, upper) if sizes[row] > 1 else ()):
                whole[bound, row], exponents[bound, row] = values[0, -1, :symbols], scales[0, 0, -1]
            return exact[:2]

        ctx.charts = in_threads(inside, range(batch))
        ctx.inputs = terms.contiguous(), words, grammars, rules.shape
        return torch.from_numpy(whole), torch.from_numpy(exponents)

    @staticmethod
    @flushing_denormals()
    def backward(ctx: Any, whole_grad: Tensor, _: Tensor) -> tuple[Tensor | None, ...]:
        terms, words, grammars, shape = ctx.inputs
        (batch, size, tags), symbols = terms.shape, shape[1]
        wants_spans, wants_labelled, _, wants_rules = ctx.needs_input_grad[:4]
        terms_grad, words_grad = torch.zeros_like(terms), torch.empty_like(words)
        pairs_grad = terms.new_empty(batch, symbols * wants_rules, grammars[0].by_parent.shape[1])
        marginals = terms.new_zeros(batch * (wants_spans or wants_labelled), size, size, symbols)
        arrays = [as_array(each) for each in (terms, words, whole_grad[0], marginals)]
        grads = [each.numpy() for each in (terms_grad, words_grad, pairs_grad)]

        @flushing_denormals()
        def outside(row: int) -> None:
            (values, scales), row_grads = ctx.charts[row], tuple(each[row] for each in grads)
            length, by_parent = len(values), grammars[row % len(grammars)].by_parent.numpy()
            row_grads[1][:], row_grads[2][:] = 0.0, 0.0
            given = (
                arrays[0][row, :length],
                arrays[1][row],
                by_parent,
                values,
                scales,
                arrays[2][row],
            )
            grad = dense_kernels.outside(*given, row_grads)
            if len(marginals):
                arrays[3][row, :length, :length] = (values * grad)[..., :symbols]

        in_threads(outside, range(batch))
        for grammar, target, grad in zip(
            grammars, terms_grad.chunk(len(grammars)), words_grad.chunk(len(grammars)), strict=True
        ):
            target.view(-1, tags).addmm_(
                grad.flatten(0, 1).flatten(1), grammar.by_word.flatten(1).T
            )
        rules_grad = (
            _count_rules(grammars, shape, terms, words_grad, pairs_grad) if wants_rules else None
        )
        spans_grad = marginals.sum(-1) if wants_spans else None
        return spans_grad, marginals if wants_labelled else None, terms_grad, rules_grad, None, None


def _count_rules(grammars: list[_Rules], shape: torch.Size, *by_sentence: Tensor) -> Tensor:
    """The rules' gradient, from `terms` and the gradients of `words` and `by_parent`."""
    result = by_sentence[0].new_empty(shape)
    groups = list(zip(*(tensor.chunk(shape[0]) for tensor in by_sentence), strict=True))

    @flushing_denormals()
    def count(number: int) -> None:
        (terms, words_grad, pairs_grad), grammar = groups[number], grammars[number % len(grammars)]
        by_word = terms.flatten(0, 1).T @ words_grad.flatten(0, 1).flatten(1)
        by_word = by_word.view_as(grammar.by_word).mul_(grammar.by_word)
        by_parent = pairs_grad.sum(0).mul_(grammar.by_parent)
        dense_kernels.gather_counts(*map(as_array, (by_word, by_parent, result[number])))

    in_threads(count, range(len(groups)))
    return result
