"""A start's own inside and outside, and its gradient, against the charts and autograd."""

import numpy as np
import pytest
import torch

from parser.chart import FactoredCFG
from parser.induction.start import DIM, NONTERMINALS, Start, _parts, pack, unpack
from parser.nn.batching import pad_ids

RNG = np.random.default_rng(0)
ROWS = [RNG.integers(7, size=size).tolist() for size in (9, 2, 5, 3)]
VECTORS = RNG.standard_normal((7, DIM), np.float32) / DIM**0.5


@pytest.fixture
def start():
    made = Start(VECTORS, np.random.default_rng(1))
    made.weights *= 3
    return made


def reference(start, rows, span_scores=None):
    leaves = [torch.tensor(part).double().requires_grad_() for part in _parts(start.weights)]
    symbols, maps, roots = leaves
    left, right = (symbols[:NONTERMINALS] @ maps[:2] @ symbols.T).log_softmax(-1)
    words = torch.tensor(start._vectors).double() @ (symbols[NONTERMINALS:] @ maps[2]).T
    potentials = words.log_softmax(0)[pad_ids(rows)], left, right, roots.log_softmax(0)
    lengths = torch.tensor(list(map(len, rows)))
    return FactoredCFG(potentials, lengths, span_scores=span_scores, backend="torch"), leaves


def test_the_gradient_is_that_of_the_likelihood_with_span_scores_and_brackets(start):
    text, scores = pack(ROWS), torch.zeros(len(ROWS), 9, 9, dtype=torch.float64)
    spans = np.exp(np.random.default_rng(2).standard_normal(text.span_offsets[-1], np.float32))
    charts = unpack(text, spans)
    charts[0][1, 4] = 0
    charts[2][[0, 1, 2], [2, 3, 4]] = 0  # No span of three words is left.
    for target, chart in zip(scores, charts, strict=True):
        target[: len(chart), : len(chart)] = torch.tensor(chart).log().triu(1)
    cfg, leaves = reference(start, ROWS, scores)
    expected = torch.cat([x.flatten() for x in torch.autograd.grad(cfg.partition.sum(), leaves)])
    found = start.gradient(text, np.arange(len(ROWS)), spans)
    assert np.allclose(found, expected, atol=2e-4)


def test_a_sentence_with_no_tree_adds_nothing(start):
    text = pack(ROWS[:1])
    assert not start.gradient(text, np.arange(1), np.zeros(81, np.float32)).any()


def test_the_marginals_are_the_charts_also_where_the_kernel_underflows(start):
    start._vectors[0] = 0
    start._vectors[1] *= 10
    rows = [*ROWS, ROWS[0] * 5, [0] * 20 + [1] * 20]
    expected = reference(start, rows)[0].span_marginals.sum(-1).detach()
    found = unpack(text := pack(rows), start.marginals(text))
    for ours, theirs in zip(found, expected, strict=True):
        assert np.allclose(np.triu(ours, 1), theirs[: len(ours), : len(ours)], atol=1e-4)
    assert len(unpack(text, start.marginals(text, 2))) == 2


def test_a_start_learns_its_text(start):
    before = reference(start, ROWS)[0].partition.sum()
    start.fit(text := pack(ROWS), np.ones(text.span_offsets[-1], np.float32), 320)
    assert reference(start, ROWS)[0].partition.sum() > before / 3


def test_a_step_that_overflows_is_left_out(start):
    before, text = start.weights.copy(), pack(ROWS)
    start.fit(text, np.full(text.span_offsets[-1], np.inf, np.float32), 8)
    assert np.array_equal(start.weights, before)
