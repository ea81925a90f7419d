"""One suite of laws for both grammar charts on every backend."""

import itertools
import math
from contextlib import nullcontext
from functools import cache
from typing import NamedTuple

import pytest
import torch
import torch_struct
from hypothesis import given, settings
from hypothesis import strategies as st
from torch.testing import assert_close

from parser.chart import FactoredCFG, SentCFG
from parser.chart.backends.numba import grammars as grammar_numba
from tests.chart.support import (
    CPU_SETTINGS,
    FLOAT32_SETTINGS,
    Setting,
    as_param,
    bracketings,
    check_frequencies,
    check_the_laws_of_totals,
)

QUERIES = ["partition", "span_marginals", "term_marginals", "max", "viterbi", "mbr"]


class Kind(NamedTuple):
    chart: type
    setting: Setting = Setting("numba")

    @property
    def backend(self):
        return self.setting.backend

    def __call__(self, *arguments, **options):
        return self.setting.make(self.chart, *arguments, **options)

    def potentials(self, batch, size, symbols, tags, seed=0, shared=True, **options):
        torch.manual_seed(seed)
        total, rows = symbols + tags, () if shared else (batch,)
        rules = (
            [(*rows, symbols, total, total)] if self.chart is SentCFG else [(symbols, total)] * 2
        )
        shapes = [(batch, size, tags), *rules, (*rows, symbols)]
        return [torch.randn(shape, **options) for shape in shapes]


@pytest.fixture(
    params=[
        as_param(Kind(chart, setting), setting, f"{chart.__name__}-")
        for chart in (SentCFG, FactoredCFG)
        for setting in CPU_SETTINGS + FLOAT32_SETTINGS
        if setting.backend in chart._BACKENDS
    ]
)
def cfg(request):
    with request.param.setting.applied():
        yield request.param


@cache
def derivations(length, size=4, symbols=2, tags=2):
    """Every derivation: its `viterbi` chart, and its counts of terms, rules, roots and spans."""
    total, found = symbols + tags, []
    for cells in bracketings(0, length - 1):
        choices = [range(symbols, total) if i == j else range(symbols) for i, j in cells]
        for labels in itertools.product(*choices):
            tree, symbol = torch.full((size, size), -1), dict(zip(cells, labels, strict=True))
            shapes = (size, tags), (symbols, total, total), (symbols,), (size, size, symbols)
            terms, rules, roots, spans = counts = [torch.zeros(s).double() for s in shapes]
            roots[labels[0]] = 1
            for (i, j), label in symbol.items():
                tree[i, j] = label
                if i == j:
                    terms[i, label - symbols] = 1
                else:
                    k = max(k for k in range(i, j) if (i, k) in symbol)
                    rules[label, symbol[i, k], symbol[k + 1, j]] += 1
                    spans[i, j, label] = 1
            found.append((tree, *counts))
    return [torch.stack(column) for column in zip(*found, strict=True)]


def dense(potentials, batch):
    terms, *rules, roots = potentials
    rules = rules[0] if len(rules) == 1 else rules[0][:, :, None] + rules[1][:, None]
    return terms, rules.expand(batch, -1, -1, -1), roots.expand(batch, -1)


@pytest.mark.parametrize(
    ("lengths", "scale", "forbidden", "shared"),
    [([4, 2], 1.0, 0.2, False), ([4], 2000.0, 0.0, True)],
)
def test_queries_equal_enumeration(cfg, lengths, scale, forbidden, shared):
    cfg.setting.skip_if_interpreted(scale > 1)  # Another law has extreme scores.
    check_enumeration(cfg, lengths, scale, forbidden, shared, seed=1)


def test_queries_equal_enumeration_in_random_cases(cfg):
    cfg.setting.skip_if_interpreted()

    @settings(max_examples=6 if cfg.setting.is_float32 else 15)
    @given(
        lengths=st.lists(st.integers(2, 4), min_size=1, max_size=3),
        scale=st.sampled_from([1.0, 30.0, 2000.0]),
        forbidden=st.sampled_from([0.0, 0.2]),
        shared=st.booleans(),
        seed=st.integers(0, 1000),
    )
    def check(lengths, scale, forbidden, shared, seed):
        check_enumeration(cfg, lengths, scale, forbidden, shared, seed)

    check()


def check_enumeration(cfg, lengths, scale, forbidden, shared, seed):
    assert_close = cfg.setting.close(scale)
    batch = len(lengths)
    drawn = [*cfg.potentials(batch, 4, 2, 2, seed, shared), torch.randn(batch, 4, 4)]
    *potentials, span_scores = inputs = [
        (scale * t)
        .double()
        .masked_fill(torch.rand(t.shape) < forbidden / 2, -math.inf)
        .requires_grad_()
        for t in drawn
    ]
    chart = cfg(potentials, lengths, span_scores=span_scores)
    second = cfg.potentials(batch, 4, 2, 2, seed + 1, dtype=torch.float64)
    other = cfg(second, lengths)
    weights, log_zs = torch.arange(1.0, batch + 1), []
    for row, length in enumerate(lengths):
        trees, *counts, spans = (each.to(weights.device) for each in derivations(length))
        pairs = zip([*counts, trees >= 0], [*dense(potentials, batch), span_scores], strict=True)
        totals = sum((torch.where(c > 0, s[row], 0) * c).flatten(1).sum(1) for c, s in pairs)
        has_tree = totals.isfinite().any()
        probs = totals.softmax(0) if has_tree else torch.zeros_like(totals)
        log_zs.append(totals[totals.isfinite()].logsumexp(0))
        assert chart.has_tree[row] == has_tree
        assert_close(chart.partition[row], log_zs[-1])
        assert_close(chart.max[row], totals.max())
        assert_close(chart.term_marginals[row], torch.einsum("d,d...->...", probs, counts[0]))
        assert_close(chart.span_marginals[row], torch.einsum("d,d...->...", probs, spans))
        assert_close(chart.entropy[row], torch.special.entr(probs).sum())
        if cfg.chart is SentCFG and not cfg.setting.is_interpreted:
            pairs = zip(counts, dense(second, batch), strict=True)
            others = sum((c * s[row]).flatten(1).sum(1) for c, s in pairs)
            check_the_laws_of_totals(chart, other, row, totals, others, assert_close)
            top = chart.topk(7)
            distinct = torch.cat([part[:, row].flatten(1) for part in top], 1)[
                : int(chart.count[row])
            ]
            assert len(distinct.unique(dim=0)) == len(distinct)
            assert_close(
                chart.log_prob(top)[: len(distinct), row],
                totals.topk(len(distinct)).values - log_zs[-1],
            )
        if not has_tree:
            assert (chart.viterbi[row] == -1).all()
            assert (chart.mbr[row] == -1).all()
            continue
        # Derivations with the same rules in another order tie, so any best one will do.
        (best,) = (trees == chart.viterbi[row]).all((1, 2)).nonzero()[0]
        assert_close(totals[best], totals.max())
        phrases = chart.span_marginals[row].sum(-1)
        most = ((trees >= 0) * phrases).sum((1, 2))[totals.isfinite()].max()
        assert_close(((chart.mbr[row] >= 0) * phrases).sum(), most)
        for index, count in enumerate(counts if cfg.chart is SentCFG else []):
            assert_close(chart.marginals[index][row], torch.einsum("d,d...->...", probs, count))
            assert_close(chart.argmax[index][row], count[best])
    ours = torch.autograd.grad(chart.partition, inputs, weights.double())
    expected = torch.autograd.grad(torch.stack(log_zs), inputs, weights.double())
    assert_close(ours, expected)


@pytest.mark.filterwarnings("ignore:.*arg_constraints")
@pytest.mark.parametrize("backend", ["numba", "torch", "torch-struct"])
def test_answers_equal_torch_struct(backend):
    potentials = Kind(SentCFG).potentials(3, 7, 3, 4, shared=False)
    lengths = torch.tensor([7, 2, 5])
    for query in ("partition", "marginals", "max", "argmax", "entropy"):
        theirs = torch_struct.SentCFG([each.clone() for each in potentials], lengths)
        assert_close(
            getattr(SentCFG(potentials, lengths, backend=backend), query), getattr(theirs, query)
        )


@pytest.mark.parametrize("chart", [SentCFG, FactoredCFG])
@pytest.mark.parametrize(
    ("symbols", "tags", "scale"), [(1, 1, 1), (30, 60, 3), (33, 5, 1), (6, 7, 40)]
)
def test_the_kernels_equal_their_references_on_mixed_lengths(chart, symbols, tags, scale):
    lengths = [15, 1, 2, 3, 4, 9, 14]
    potentials = Kind(chart).potentials(len(lengths), 15, symbols, tags, requires_grad=True)
    fast, reference = (
        chart([scale * each for each in potentials], lengths, backend=backend)
        for backend in ("numba", "torch")
    )
    for query in QUERIES[:4]:
        assert_close(getattr(fast, query), getattr(reference, query), atol=2e-5, rtol=1e-4)
    gradients = [
        torch.autograd.grad(each.partition.sum(), potentials) for each in (fast, reference)
    ]
    assert_close(*gradients, atol=1e-4 * scale, rtol=1e-4)


@pytest.mark.parametrize("chart", [SentCFG, FactoredCFG])
@pytest.mark.parametrize(("gap", "passes"), [(10, 1), (200, 2), (5000, 3)])
def test_underflow_is_noticed_and_redone(chart, gap, passes, monkeypatch):
    """The root takes only a symbol whose every value is `gap` below the other symbol's."""
    terms, *rules, roots = (0 * each for each in Kind(chart).potentials(1, 3, 2, 1))
    rules[0][1], roots[0] = -gap, -torch.inf
    calls = []
    for module, name in [(grammar_numba, "_linear_pass"), (grammar_numba.grammar_torch, "inside")]:
        original = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *a, f=original: calls.append(f) or f(*a))
    log_z = chart((terms, *rules, roots)).partition.item()
    assert log_z == pytest.approx(math.log(2) - gap + math.log1p(math.exp(-gap)))
    assert len(calls) == passes


@pytest.mark.parametrize("chart", [SentCFG, FactoredCFG])
@pytest.mark.parametrize("mask", [-math.inf, -1e9])
def test_a_sparse_grammar_stays_on_the_fast_path(chart, mask, monkeypatch):
    """Symbol 1 takes two words only, so its value over any wider span is zero."""
    potentials = Kind(chart).potentials(2, 6, 2, 2, requires_grad=True)
    with torch.no_grad():
        for rules in potentials[1:-1]:
            rules[1, :2] = rules[1, ..., :2] = mask
    reference = chart(potentials, backend="torch")
    expected = reference.partition, reference.span_marginals
    monkeypatch.delattr(grammar_numba.grammar_torch, "inside")
    fast = chart(potentials)
    assert_close((fast.partition, fast.span_marginals), expected)
    assert not fast.span_marginals[..., 1].triu(2).any()


def test_samples_come_as_often_as_their_probability_says(cfg):
    if cfg.backend != "torch":
        pytest.skip("every backend samples on the torch backend")
    potentials = cfg.potentials(3, 4, 2, 1, shared=False)
    potentials[1][..., 0, 1] = -torch.inf
    chart = cfg(potentials, [4, 3, 1])
    reference = SentCFG(dense(potentials, 3), [4, 3, 1])
    with torch.inference_mode():
        samples = chart.sample((4000,), generator=torch.Generator().manual_seed(0))
    drawn = [reference._counts(samples) if cfg.chart is FactoredCFG else samples]
    if cfg.chart is SentCFG:
        drawn.append(chart.rsample((2000,), generator=torch.Generator().manual_seed(0)))
    for counts in drawn:
        joined = torch.cat([part.flatten(2) for part in counts], 2)
        check_frequencies(joined[:, :2], reference.log_prob(counts)[:, :2])
        assert not joined[:, 2].any()


def test_relaxed_samples_have_useful_gradients():
    potentials = Kind(SentCFG).potentials(2, 4, 2, 2, requires_grad=True)
    chart = SentCFG(potentials, [4, 1])
    assert chart.event_shape == (4, 2)
    assert [each.shape for each in chart.gumbel_crf()] == [each.shape for each in chart.argmax]
    gains = torch.randn_like(chart.marginals[3])
    estimate, exact = (
        torch.cat([part.flatten() for part in torch.autograd.grad(each, potentials, gains, True)])
        for each in (chart.rsample((2000,), 0.5)[3].mean(0), chart.marginals[3])
    )
    assert torch.cosine_similarity(estimate, exact, 0) > 0.9


def test_scores_of_ten_thousand_lose_no_tree(cfg):
    batch, size = (1, 5) if cfg.setting.is_interpreted else (20, 6)
    drawn = cfg.potentials(batch, size, 3, 4)
    potentials = [each.uniform_(-1e4, 1e4).requires_grad_() for each in drawn]
    chart = cfg(potentials)
    exact = SentCFG([each.double() for each in dense(potentials, batch)], backend="torch-struct")
    assert_close(chart.partition, exact.partition.float(), rtol=0, atol=0.02)
    gradients = [torch.autograd.grad(each.partition.sum(), potentials) for each in (chart, exact)]
    assert_close(*gradients, rtol=0, atol=0.02)
    samples = chart.sample((2,))
    counts = exact._counts(samples) if cfg.chart is FactoredCFG else samples
    assert (counts[1].sum((2, 3, 4)) == size - 1).all()
    assert (exact.log_prob(counts) > -15).all()


def test_huge_scores_keep_small_differences(cfg):
    if cfg.backend == "torch-struct":
        pytest.skip("its chart has no such promise")
    potentials = [(4 * each).round() / 4 for each in cfg.potentials(1, 4, 2, 2)]
    plain = cfg.chart(potentials)
    chart = cfg([each + 1e6 for each in potentials], span_scores=torch.full((1, 4, 4), -1e6))
    assert_close(chart.span_marginals, plain.span_marginals)
    assert_close(chart.entropy, plain.entropy)


def test_func_grad_equals_autograd(cfg):
    cfg.setting.skip_if_interpreted(cfg.chart is SentCFG)
    potentials = cfg.potentials(1, 3, 2, 2, requires_grad=True)

    def loss(potentials):
        chart = cfg(potentials)
        return (chart.partition + chart.max).sum()

    assert_close(
        torch.func.grad(loss)(potentials), torch.autograd.grad(loss(potentials), potentials)
    )


@pytest.mark.parametrize("seed", range(6))
def test_the_entropy_of_extreme_scores_has_a_finite_gradient(seed):
    potentials = Kind(SentCFG).potentials(2, 5, 2, 3, seed, requires_grad=True)
    SentCFG([200 * each for each in potentials]).entropy.sum().backward()
    assert all(each.grad.isfinite().all() for each in potentials)


def test_a_long_sentence_does_not_underflow(cfg):
    cfg.setting.skip_if_interpreted()
    size = 30 if cfg.backend == "torch-struct" else 150
    terms, *rest = (0 * each for each in cfg.potentials(1, size, 1, 1))
    chart = cfg((terms - 20, *rest))
    trees = math.comb(2 * size - 2, size - 1) // size
    assert chart.partition.item() == pytest.approx(math.log(trees) - 20 * size)
    assert chart.span_marginals.sum().item() == pytest.approx(size - 1, rel=1e-4)


@pytest.mark.parametrize("size", [1, 4])
def test_one_word_has_no_tree_and_leaves_the_others_alone(cfg, size):
    size = min(size, 2) if cfg.setting.is_interpreted else size
    terms, *rest = potentials = cfg.potentials(2, size, 2, 3, requires_grad=True)
    chart, alone = cfg(potentials, [1, size]), cfg((terms[1:], *rest))
    assert chart.partition[0] == chart.max[0] == -torch.inf
    assert not chart.span_marginals[0].any()
    assert (chart.viterbi[0] == -1).all()
    for query in QUERIES:
        assert_close(getattr(chart, query)[1:], getattr(alone, query))
    chart.partition.sum().backward()
    assert all(each.grad is None or each.grad.isfinite().all() for each in potentials)


@pytest.mark.parametrize("filler", [1e4, math.nan, math.inf])
def test_padding_does_not_count(cfg, filler):
    cfg.setting.skip_if_interpreted(not math.isnan(filler))
    terms, *rest = cfg.potentials(2, 4, 2, 3)
    spans = torch.full((2, 4, 4), filler).tril(-1)
    terms[1, 3:], spans[1, :, 3:] = filler, filler
    chart = cfg((terms.requires_grad_(), *rest), [4, 3], span_scores=spans)
    assert_close(chart.partition[1:], cfg((terms[1:, :3], *rest)).partition)
    assert chart.max.isfinite().all()
    chart.partition.sum().backward()
    assert_close(terms.grad.sum(2), torch.tensor([[1.0] * 4, [1, 1, 1, 0]]))


def test_a_nan_score_shows_in_its_own_row_only(cfg):
    potentials = cfg.potentials(2, 4, 2, 3)
    potentials[0][0, 1, 1] = torch.nan
    assert cfg(potentials).partition.isnan().tolist() == [True, False]


def test_ties_give_one_tree_everywhere(cfg):
    chart = cfg([0 * each for each in cfg.potentials(2, 4, 2, 2)])
    for trees in (chart.viterbi, chart.mbr):
        assert (trees >= 0).sum((1, 2)).tolist() == [7, 7]
    assert (chart.viterbi == chart.viterbi[0]).all()


@pytest.mark.parametrize("mode", [nullcontext, torch.no_grad, torch.inference_mode])
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
def test_modes_and_dtypes_change_nothing(cfg, mode, dtype):
    cfg.setting.skip_if_interpreted((mode, dtype) != (torch.inference_mode, torch.bfloat16))
    reference = cfg.chart([each.to(dtype).float() for each in cfg.potentials(2, 4, 2, 3)], [4, 2])
    device = "cuda" if cfg.setting.place == "cuda" else "cpu"
    with mode(), torch.autocast(device, torch.bfloat16, enabled=dtype == torch.bfloat16):
        potentials = [each.to(dtype, copy=True) for each in reference.log_potentials]
        chart = cfg(potentials, torch.tensor([4, 2]))
        answers = [getattr(chart, query) for query in QUERIES]
    assert_close(answers, [getattr(reference, query) for query in QUERIES])
    assert not any(each.requires_grad for each in [*answers, *potentials])
    assert_close(
        [each.float() for each in potentials], list(reference.log_potentials), atol=0, rtol=0
    )


@pytest.mark.parametrize("query", ["partition", "span_marginals", "max", "entropy"])
def test_gradients_equal_finite_differences(cfg, query):
    cfg.setting.skip_if_interpreted()
    if (cfg.backend, query) == ("torch-struct", "entropy"):
        pytest.skip("this chart does not offer that")
    potentials = cfg.potentials(2, 4, 2, 2, dtype=torch.float64, requires_grad=True)

    def function(*potentials):
        return getattr(cfg(potentials, [4, 2]), query)

    assert torch.autograd.gradcheck(function, potentials, **cfg.setting.differences)
    if cfg.backend != "torch-struct":  # Its chart has first derivatives only.
        assert torch.autograd.gradgradcheck(function, potentials, **cfg.setting.differences)


@pytest.mark.parametrize("chart", [SentCFG, FactoredCFG])
def test_the_torch_path_runs_on_the_meta_device(chart):
    potentials = Kind(chart).potentials(2, 6, 3, 4, device="meta", requires_grad=True)
    cfg = chart(potentials, [6, 3])
    assert all(getattr(cfg, query).is_meta for query in QUERIES)
    cfg.partition.sum().backward()
    assert all(each.grad.is_meta for each in potentials)


@pytest.mark.parametrize(
    ("chart", "shapes", "options", "message"),
    [
        (SentCFG, [(2, 3, 4), (2, 6, 6), (2,)], {"lengths": [3, 0]}, "row 1 has 0"),
        (SentCFG, [(2, 3, 4), (2, 5, 5), (2,)], {}, r"NT \+ T.*\(2, 5, 5\)"),
        (SentCFG, [(2, 3, 4), (3, 2, 6, 6), (2,)], {}, "with or without B"),
        (SentCFG, [(0, 3, 4), (2, 6, 6), (2,)], {}, "at least one sentence"),
        (SentCFG, [(2, 3, 4), (2, 6, 6)], {}, "must be terms"),
        (SentCFG, [(2, 3, 4), (2, 6, 6), (2,)], {"span_scores": torch.zeros(3, 3)}, "span_scores"),
        (FactoredCFG, [(2, 3, 4), (2, 6), (6, 2), (2,)], {}, "left and right"),
        (FactoredCFG, [(2, 3, 4), (2, 6), (2, 6), (2,)], {"backend": "torch-struct"}, "backend"),
    ],
)
def test_bad_arguments_are_explained(chart, shapes, options, message):
    with pytest.raises(ValueError, match=message):
        chart([torch.zeros(shape) for shape in shapes], **options)
