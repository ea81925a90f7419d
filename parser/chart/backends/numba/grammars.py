"""The grammar charts on the CPU kernels, joined to autograd.

A pass in linear space can only lose terms to underflow. If it may have, a second pass that rounds
them up gives an upper bound. Unless the two agree, all is redone in float64, and failing that in
plain log space. So the answer is exact for any scores.

A pass takes `spans`, `labelled`, `terms` in linear space, `rules`, the largest score of each
distinct grammar, and `lengths`. It gives the whole sentences' values, `[2, B, N]`, and their
exponents, `[2, B]`: first as computed, then as the upper bound.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from parser.chart.backends.numba import dense_kernels, factored_kernels
from parser.chart.backends.numba.dense_pass import DensePass
from parser.chart.backends.numba.factored_pass import FactoredPass
from parser.chart.backends.reference import with_reference
from parser.chart.backends.torch import grammars as grammar_torch
from parser.chart.k_best import best_grammar_trees
from parser.chart.precision import Precise
from parser.chart.rules import DenseRules, FactoredRules, Scores
from parser.chart.semirings import LOG, exp_below, log_of, log_sum
from parser.runtime.arrays import as_array, flushing_denormals
from parser.runtime.compiling import LOG_2
from parser.runtime.tiles import padded


class _Kernels(NamedTuple):
    """How the CPU computes with one kind of rules."""

    linear_pass: Any
    viterbi: Callable[..., None]
    scores_per_rule: int
    # From the table of rules to its distinct grammars, on a first axis.
    distinct: Callable[[Tensor], Tensor]
    # From the table to one for each grammar, with the parents on the last axis.
    parents_last: Callable[[Tensor], Tensor]


_KERNELS = {
    DenseRules: _Kernels(
        DensePass.apply,
        dense_kernels.viterbi,
        scores_per_rule=1,
        distinct=lambda table: table if table.stride(0) else table[:1],
        parents_last=lambda table: table.permute(0, 2, 3, 1),
    ),
    FactoredRules: _Kernels(
        FactoredPass.apply,
        factored_kernels.viterbi,
        scores_per_rule=2,
        distinct=lambda table: table.unsqueeze(0),
        parents_last=lambda table: table.T.unsqueeze(0),
    ),
}


def _linear_pass(scores: Scores, lengths: Tensor, dtype: torch.dtype) -> Tensor | None:
    """Log Z, unless underflow has changed it."""
    # Each tree has every word once, and n - 1 rules, so their scales can be taken out.
    kernels, table = _KERNELS[type(scores.rules)], scores.rules.table
    distinct = kernels.distinct(table.detach())
    rule_tops = distinct.flatten(1).amax(1).to(dtype).nan_to_num(neginf=0.0)
    word_tops = scores.terms.detach().amax(2, keepdim=True)
    terms = exp_below(scores.terms.to(dtype), word_tops)
    inputs = scores.spans.double(), scores.labelled, terms, table.to(dtype), rule_tops
    whole, exponents = kernels.linear_pass(*inputs, lengths)
    total, bound = log_sum(log_of(whole.double()) + scores.roots, 2) + exponents.detach() * LOG_2
    if not torch.allclose(total, bound, rtol=1e-15, atol=8 * torch.finfo(dtype).eps):
        return None
    rule_scale = (lengths - 1) * rule_tops.double() * kernels.scores_per_rule
    log_z: Tensor = total + word_tops.sum((1, 2), dtype=torch.float64) + rule_scale
    return log_z.masked_fill(log_z.isneginf() | (lengths == 1), -torch.inf)


def _exact_pass(scores: Scores, lengths: Tensor) -> Precise:
    for dtype in dict.fromkeys([scores.terms.dtype, torch.float64]):
        with torch.autocast("cpu", enabled=False), flushing_denormals():
            if (log_z := _linear_pass(scores, lengths, dtype)) is not None:
                return Precise(log_z)
    return grammar_torch.inside(scores, lengths, LOG)


def log_partition(scores: Scores, lengths: Tensor) -> Precise:
    return with_reference(
        lambda *tensors: _exact_pass(scores.with_tensors(*tensors), lengths),
        lambda *tensors: grammar_torch.log_partition(scores.with_tensors(*tensors), lengths),
        *scores.tensors(),
    )


def _search_inputs(scores: Scores, lengths: Tensor) -> Iterator[tuple[Any, ...]]:
    """For each row that can have a tree: its number, and its arguments to `viterbi`."""
    terms, rules, roots, spans = (
        tensor.detach().to("cpu", torch.float64) for tensor in scores.tensors()[:4]
    )
    rules = _KERNELS[type(scores.rules)].parents_last(rules)
    extra = padded(rules.shape[-1]) - rules.shape[-1]
    rules = pad(rules, (0, extra), value=-torch.inf).contiguous()
    for row, size in enumerate(lengths.tolist()):
        if size > 1:
            inputs = terms[row, :size], rules[row % len(rules)], roots[row % len(roots)], spans[row]
            yield row, *map(as_array, inputs)


def best_tree(scores: Scores, lengths: Tensor) -> Tensor:
    search = _KERNELS[type(scores.rules)].viterbi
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
