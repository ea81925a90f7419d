"""The grammar charts on the CPU kernels, joined to autograd.

A pass in linear space can only lose terms to underflow. If it may have, a second pass that rounds
them up gives an upper bound. Unless the two agree, all is redone in float64, and failing that in
plain log space. So the answer is exact for any scores.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from parser.chart import dense_kernels, factored_kernels, grammar_torch
from parser.chart.compiling import LOG_2, as_array, flushing_denormals
from parser.chart.grammar_torch import Scores
from parser.chart.k_best import best_grammar_trees
from parser.chart.semirings import LOG, exp_below, log_of, log_sum
from parser.chart.tiles import padded
from parser.chart.twins import with_twin

_Result = tuple[Tensor, Tensor, bool]


def _span_grads(ctx: Any, marginals: Tensor) -> tuple[Tensor | None, Tensor | None]:
    """The gradients of `spans` and `labelled`, which are every pass's first two arguments."""
    plain, labelled = ctx.needs_input_grad[:2]
    return marginals.sum(-1) if plain else None, marginals if labelled else None


class _DensePass(torch.autograd.Function):
    """The values `[B, N]` and exponents `[B]` of whole sentences, and whether they are in doubt."""

    @staticmethod
    def forward(
        ctx: Any, spans: Tensor, _: Tensor, lengths: Tensor, ceiling: bool, *linear: Tensor
    ) -> _Result:
        terms, words, by_parent = ctx.arrays = [as_array(tensor) for tensor in linear]
        symbols, scores = by_parent.shape[1], as_array(spans)
        pairs = as_array(pad(linear[2].transpose(1, 2), (0, padded(symbols) - symbols)))
        whole, exponents = np.ones((len(lengths), symbols), terms.dtype), np.zeros(len(lengths))
        ctx.charts, doubtful = [], False
        for row, size in enumerate(lengths.tolist()):
            own = terms[row, :size], words[row], pairs[row % len(pairs)], scores[row]
            values, scales, small = dense_kernels.inside(*own, ceiling)
            doubtful |= small
            ctx.charts.append((values, scales))
            if size > 1:
                whole[row], exponents[row] = values[0, -1, :symbols], scales[0, 0, -1]
        return torch.from_numpy(whole), torch.from_numpy(exponents), doubtful

    @staticmethod
    @flushing_denormals()
    def backward(ctx: Any, whole_grad: Tensor, *_: Any) -> tuple[Tensor | None, ...]:
        terms, words, by_parent = ctx.arrays
        (batch, size), symbols = terms.shape[:2], by_parent.shape[1]
        linear = [whole_grad.new_zeros(array.shape) for array in ctx.arrays]
        terms_grad, words_grad, pairs_grad = map(as_array, linear)
        marginals = whole_grad.new_zeros(batch * any(ctx.needs_input_grad[:2]), size, size, symbols)
        for row, (values, scales) in enumerate(ctx.charts):
            grammar, length = row % len(by_parent), len(values)
            own = terms[row, :length], words[row], by_parent[grammar], values, scales
            wanted = pairs_grad[grammar, : symbols * ctx.needs_input_grad[6]]
            grads = terms_grad[row], words_grad[row], wanted
            grad = dense_kernels.outside(*own, as_array(whole_grad[row]), grads)
            if len(marginals):
                marginals.numpy()[row, :length, :length] = (values * grad)[..., :symbols]
        return *_span_grads(ctx, marginals), None, None, *linear


def _by_side(sides: Tensor) -> Any:
    return sides.numpy().reshape(len(sides), 2, -1)


class _FactoredPass(torch.autograd.Function):
    """The same for factored rules. See `factored_kernels`."""

    @staticmethod
    def forward(
        ctx: Any, spans: Tensor, _: Tensor, lengths: Tensor, ceiling: bool, *linear: Tensor
    ) -> _Result:
        words, rules = linear
        sizes, scores, size = as_array(lengths), as_array(spans), spans.shape[1]
        counts = np.maximum(sizes - np.arange(size)[:, None], 0)
        starts = (counts.cumsum() - counts.ravel()).reshape(counts.shape)
        widths = [slice(row[0], row[0] + n) for row, n in zip(starts, counts.sum(1), strict=True)]
        values = words.new_empty(widths[-1].stop, rules.shape[1])
        sides = words.new_empty(len(values), len(rules))
        values[widths[0]], sides[widths[0]] = 1.0, words
        scales = np.zeros((len(sizes), 2, size, size))
        arrays = sizes, starts, scores, values.numpy(), _by_side(sides), scales
        doubtful = False
        for gap in range(1, size):
            doubtful |= factored_kernels.inside_step(gap, *arrays, ceiling)
            torch.mm(values[widths[gap]], rules.T, out=sides[widths[gap]])
        sentences = np.arange(len(sizes))
        ctx.whole = torch.from_numpy(starts[sizes - 1, sentences])
        ctx.chart = sizes, starts, widths, rules.detach(), values, sides, scales
        return values[ctx.whole], torch.from_numpy(scales[sentences, 0, 0, sizes - 1]), doubtful

    @staticmethod
    @flushing_denormals()
    def backward(ctx: Any, whole_grad: Tensor, *_: Any) -> tuple[Tensor | None, ...]:
        sizes, starts, widths, rules, values, sides, scales = ctx.chart
        values_grad, sides_grad = torch.zeros_like(values), torch.zeros_like(sides)
        values_grad[ctx.whole] = whole_grad
        arrays = sizes, starts, _by_side(sides), scales, values_grad.numpy(), _by_side(sides_grad)
        for gap in range(len(widths) - 1, 0, -1):
            values_grad[widths[gap]].addmm_(sides_grad[widths[gap]], rules)
            factored_kernels.outside_step(gap, *arrays)
        words = widths[0].stop
        rules_grad = sides_grad[words:].T @ values[words:] if ctx.needs_input_grad[5] else None
        shape = len(sizes) * any(ctx.needs_input_grad[:2]), len(widths), len(widths)
        marginals = values.new_zeros(*shape, values.shape[1])
        if len(marginals):
            position = np.arange(len(widths))
            cells = np.nonzero(position[:, None, None] + position < sizes[:, None])
            gaps, rows, firsts = (axis[words:] for axis in cells)
            marginals[rows, firsts, firsts + gaps] = values[words:] * values_grad[words:]
        return *_span_grads(ctx, marginals), None, None, sides_grad[:words], rules_grad


def _dense_inputs(terms: Tensor, rules: Tensor, lengths: Tensor) -> tuple[Tensor, ...]:
    symbols = rules.shape[1]
    extra, sizes = padded(symbols) - symbols, [symbols, terms.shape[2]]
    span_on_left, word_on_left = rules.split(sizes, 2)
    pairs, word_on_right = span_on_left.split(sizes, 3)
    by_word = torch.cat([word_on_left, word_on_right.transpose(2, 3)], 3).permute(0, 2, 3, 1)
    words = terms @ pad(by_word, (0, extra)).flatten(2).squeeze(0)
    return terms, words.unflatten(2, (-1, symbols + extra)), pad(pairs, (0, extra)).flatten(2)


def _factored_inputs(terms: Tensor, rules: Tensor, lengths: Tensor) -> tuple[Tensor, ...]:
    of_spans, of_words = rules.split([len(rules) // 2, terms.shape[2]], 1)
    return terms[torch.arange(terms.shape[1]) < lengths[:, None]] @ of_words.T, of_spans


def _linear_pass(scores: Scores, lengths: Tensor, dtype: torch.dtype) -> Tensor | None:
    """Log Z, unless underflow has changed it."""
    # Each tree has every word once, and n - 1 rules, so their scales can be taken out.
    is_factored = scores.rules.dim() == 2
    word_tops = scores.terms.detach().amax(2, keepdim=True)
    rule_top = scores.rules.detach().amax(() if is_factored else (1, 2, 3), keepdim=True)
    terms = exp_below(scores.terms.to(dtype), word_tops)
    rules = exp_below(scores.rules.to(dtype), rule_top)
    linear = (_factored_inputs if is_factored else _dense_inputs)(terms, rules, lengths)
    run: Any = (_FactoredPass if is_factored else _DensePass).apply

    def scaled_log_z(ceiling: bool) -> tuple[Tensor, bool]:
        spans = scores.spans.double(), scores.labelled
        whole, exponents, doubtful = run(*spans, lengths, ceiling, *linear)
        values = log_of(whole.double()) + scores.roots
        return log_sum(values, 1) + exponents.detach() * LOG_2, doubtful

    total, doubtful = scaled_log_z(ceiling=False)
    if doubtful:
        with torch.no_grad():
            bound, _ = scaled_log_z(ceiling=True)
            if not torch.allclose(total, bound, rtol=1e-15, atol=8 * torch.finfo(dtype).eps):
                return None
    rule_scale = (lengths - 1) * rule_top.flatten().double() * (2 if is_factored else 1)
    total = total + word_tops.sum((1, 2), dtype=torch.float64) + rule_scale
    return total.masked_fill(total.isneginf() | (lengths == 1), -torch.inf)


def _exact_pass(scores: Scores, lengths: Tensor) -> Tensor:
    for dtype in dict.fromkeys([scores.terms.dtype, torch.float64]):
        with torch.autocast("cpu", enabled=False), flushing_denormals():
            if (log_z := _linear_pass(scores, lengths, dtype)) is not None:
                return log_z
    return grammar_torch.inside(scores, lengths, LOG)


def log_partition(scores: Scores, lengths: Tensor) -> Tensor:
    return with_twin(
        lambda *tensors: _exact_pass(Scores(*tensors), lengths),
        lambda *tensors: grammar_torch.log_partition(Scores(*tensors), lengths),
        *scores,
    )


def _search_inputs(scores: Scores, lengths: Tensor) -> Iterator[tuple[int, Any, Any, Any, Any]]:
    """For each row that can have a tree: its number, and its arguments to `viterbi`."""
    terms, rules, roots, spans = (tensor.detach().to("cpu", torch.float64) for tensor in scores[:4])
    rules = rules.T.unsqueeze(0) if rules.dim() == 2 else rules.permute(0, 2, 3, 1)
    extra = padded(rules.shape[-1]) - rules.shape[-1]
    rules = pad(rules, (0, extra), value=-torch.inf).contiguous()
    for row, size in enumerate(lengths.tolist()):
        if size > 1:
            own = terms[row, :size], rules[row % len(rules)], roots[row % len(roots)], spans[row]
            yield row, *map(as_array, own)


def best_tree(scores: Scores, lengths: Tensor) -> Tensor:
    search = factored_kernels.viterbi if scores.rules.dim() == 2 else dense_kernels.viterbi
    trees = np.full(scores.spans.shape, -1)
    for row, terms, rules, roots, spans in _search_inputs(scores, lengths):
        search(terms, rules, roots, spans, trees[row])
    return torch.from_numpy(trees)


def best_trees(scores: Scores, lengths: Tensor, count: int) -> Tensor:
    """`[count, B, n, n]`, under dense rules on any device."""
    trees = np.full((count, *scores.spans.shape), -1)
    for row, terms, rules, roots, spans in _search_inputs(scores, lengths):
        best = dense_kernels.best_values(terms, rules, spans)[..., : len(roots)]
        found = best_grammar_trees(best, terms, rules.transpose(2, 0, 1), roots, count)
        for rank, nodes in enumerate(found):
            first, last, symbols = zip(*nodes, strict=True)
            trees[rank, row, first, last] = symbols
    return torch.from_numpy(trees).to(lengths.device)
