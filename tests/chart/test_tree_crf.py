"""One suite of laws for every backend, against enumeration and against plain log space."""

import itertools
import math
from contextlib import nullcontext
from functools import partial

import pytest
import torch
import torch_struct
from hypothesis import example, given, settings
from hypothesis import strategies as st
from torch.testing import assert_close

from parser.chart import TreeCRF
from tests.chart.support import (
    CPU_SETTINGS,
    FLOAT32_SETTINGS,
    as_param,
    bracketings,
    check_frequencies,
    check_the_laws_of_totals,
    randn,
)

QUERIES = ["partition", "marginals", "max", "argmax"]
MORE_QUERIES = ["entropy", "count", "mbr"]


@pytest.fixture(params=[as_param(each, each) for each in CPU_SETTINGS + FLOAT32_SETTINGS])
def setting(request):
    with request.param.applied():
        yield request.param


@pytest.fixture
def crf(setting):
    """The constructor under test."""
    return partial(setting.make, TreeCRF)


def all_trees(length, size, labels):
    """Every structure over `length` words, as 0/1 `[trees, size, size, labels]`."""
    cells = torch.tensor(
        [
            [(*span, label) for span, label in zip(spans, labelling, strict=True)]
            for spans in bracketings(0, length - 1)
            for labelling in itertools.product(range(labels), repeat=len(spans))
        ]
    )
    events = torch.zeros(len(cells), size, size, labels, dtype=torch.float64)
    events[torch.arange(len(cells))[:, None], *cells.unbind(-1)] = 1
    return events


def test_queries_equal_enumeration(crf, setting):
    cases = given(
        lengths=st.lists(st.integers(1, 4), min_size=1, max_size=3),
        labels=st.integers(1, 2),
        scale=st.sampled_from([1.0, 30.0, 2000.0]),
        forbidden=st.sampled_from([0.0, 0.2]),
        seed=st.integers(0, 1000),
    )

    @settings(max_examples=2 if setting.is_interpreted else 10 if setting.is_float32 else 20)
    @example(lengths=[4, 1, 3], labels=2, scale=2000.0, forbidden=0.2, seed=1)
    @cases
    def check(lengths, labels, scale, forbidden, seed):
        check_enumeration(crf, setting.close(scale), lengths, labels, scale, forbidden, seed)

    check()


def check_enumeration(crf, assert_close, lengths, labels, scale, forbidden, seed):
    scores = (scale * randn(len(lengths), 4, 4, labels, seed=seed)).double()
    scores = scores.masked_fill(torch.rand(scores.shape) < forbidden, -torch.inf).requires_grad_()
    second = torch.randn_like(scores).masked_fill(
        torch.rand(scores.shape) < forbidden / 4, -math.inf
    )
    chart, other = crf(scores, lengths), crf(second, lengths)
    (gradient,) = torch.autograd.grad(chart.partition.sum(), scores)
    assert_close(gradient, chart.marginals)
    for row, length in enumerate(lengths):
        events = all_trees(length, 4, labels)
        totals = torch.where(events > 0, scores[row].detach(), 0).sum((1, 2, 3))
        log_z, has_tree = totals.logsumexp(0), totals.isfinite().any()
        log_probs = totals - log_z if has_tree else totals
        assert chart.has_tree[row] == has_tree
        assert_close(chart.partition[row], log_z)
        assert_close(chart.max[row], totals.max())
        assert_close(chart.argmax[row], events[totals.argmax()] * has_tree)
        assert_close(chart.marginals[row], torch.einsum("t,tijl->ijl", log_probs.exp(), events))
        batched = events[:, None].expand(-1, len(lengths), -1, -1, -1)
        assert_close(chart.log_prob(batched)[:, row], log_probs)
        others = torch.where(events > 0, second[row], 0).sum((1, 2, 3))
        check_the_laws_of_totals(chart, other, row, totals, others, assert_close)
        ranked = totals.argsort(descending=True)[:7]
        assert_close(
            chart.topk(7)[: len(ranked), row],
            events[ranked] * (totals[ranked] > -torch.inf).view(-1, 1, 1, 1),
        )
        gains = torch.einsum("tijl,ijl->t", events, chart.marginals[row]) * (totals > -torch.inf)
        assert_close((chart.mbr * chart.marginals)[row].sum(), gains.max())


@pytest.mark.parametrize("filler", [1e4, math.nan, math.inf])
@pytest.mark.parametrize("labels", [1, 3])
def test_padding_does_not_count(crf, filler, labels):
    lengths = [1, 3, 5]
    scores = torch.full((3, 5, 5, labels), filler)
    for row, length in enumerate(lengths):
        scores[row, *torch.triu_indices(length, length)] = 0
    chart = crf(scores.requires_grad_(), torch.tensor(lengths))
    labellings = math.log(labels) * torch.tensor([1, 5, 9])
    assert_close(chart.partition, torch.tensor([0, 0.693147, 2.639057]) + labellings)
    chart.partition.sum().backward()
    for result in (scores.grad, chart.marginals, chart.argmax):
        assert (result[scores != 0] == 0).all()
        assert_close(result.sum((1, 2, 3)), torch.tensor([1.0, 5, 9]))
    assert chart.log_prob(chart.argmax).isfinite().all()


@pytest.mark.parametrize("mask", [-math.inf, torch.finfo(torch.float32).min, -1e9])
def test_forbidden_spans_leave_one_tree(crf, mask):
    scores = torch.zeros(1, 4, 4, 1)
    scores[0, 0, 1] = scores[0, 1, 2] = mask
    chart = crf(scores.requires_grad_())
    assert chart.partition.item() == chart.entropy.item() == 0
    assert chart.marginals[0, 1, 3].item() == chart.marginals[0, 2, 3].item() == 1
    assert chart.log_prob(chart.argmax).item() == 0
    assert torch.equal(chart.sample((5,)), chart.argmax.expand(5, -1, -1, -1, -1))
    (chart.partition + chart.entropy).backward()
    assert_close(scores.grad, chart.argmax)


def test_a_row_with_no_tree_leaves_the_others_alone(crf):
    scores = randn(3, 5, 5, 2)
    broken = scores.clone()
    broken[1, 0, 4] = -torch.inf
    chart, intact = crf(broken), crf(scores)
    assert chart.has_tree.tolist() == [True, False, True]
    assert chart.partition[1] == chart.max[1] == -torch.inf
    assert not any(each[1].any() for each in (chart.marginals, chart.sample(), chart.mbr))
    for query in QUERIES + MORE_QUERIES:
        assert_close(getattr(chart, query)[::2], getattr(intact, query)[::2])


def test_a_nan_score_shows_in_its_own_row_only(crf):
    scores = randn(2, 5, 5, 1)
    scores[0, 1, 3] = torch.nan
    chart = crf(scores)
    assert chart.partition.isnan().tolist() == chart.max.isnan().tolist() == [True, False]


@pytest.mark.parametrize("score", [-1e6, 1e6])
def test_huge_scores_keep_small_differences(crf, score):
    chart = crf(torch.full((1, 4, 4, 1), score))
    assert_close(chart.log_prob(all_trees(4, 4, 1).float()[:, None]), torch.full((5, 1), -1.609438))
    inner = chart.marginals[0, [0, 1, 2, 0, 1], [1, 2, 3, 2, 3], 0]
    assert_close(inner, torch.full((5,), 0.4))
    assert chart.entropy.item() == pytest.approx(1.609438, abs=1e-6)


@pytest.mark.parametrize(("words", "labels"), [(100, 100), (400, 1)])
@pytest.mark.parametrize("scale", [1, 30])
def test_long_sentences_equal_float64_log_space(crf, setting, words, labels, scale):
    setting.skip_if_interpreted()
    scores = scale * randn(1, words, words, labels)
    spans = scores[0].double().logsumexp(-1)
    inside = torch.zeros_like(spans)  # By start and width less one.
    inside[:, 0] = spans.diagonal()
    for width in range(1, words):
        start, split = torch.arange(words - width)[:, None], torch.arange(width)
        children = inside[start, split] + inside[start + split + 1, width - split - 1]
        inside[: words - width, width] = children.logsumexp(1) + spans.diagonal(width)
    chart = crf(scores)
    assert_close(chart.partition[0], inside[0, -1].float())
    assert_close(chart.marginals[0].sum(-1).diagonal(), torch.ones(words))


@pytest.mark.parametrize("scale", [1, 10, 300])
def test_the_kernel_equals_its_reference_on_many_mixed_lengths(scale):
    scores, lengths = scale * randn(70, 45, 45, 2), [45] * 20 + [1, 2, 3, 4, 5] + [*range(1, 46)]
    fast, reference = (TreeCRF(scores, lengths, backend=backend) for backend in ("numba", "torch"))
    for query in QUERIES:
        assert_close(getattr(fast, query), getattr(reference, query))


@pytest.mark.filterwarnings("ignore:.*arg_constraints")
def test_answers_equal_torch_struct(crf):
    scores, lengths = randn(3, 6, 6, 4), torch.tensor([6, 2, 4])
    ours, second = crf(scores, lengths), randn(3, 6, 6, 4, seed=1)
    peer, other = (torch_struct.TreeCRF(each.clone(), lengths) for each in (scores, second))
    assert_close(ours.entropy, peer.entropy.detach(), rtol=1e-5, atol=0)
    assert_close(ours.count.float(), peer.count.detach(), rtol=1e-5, atol=0)
    assert_close((ours.kmax(4), ours.topk(4)), (peer.kmax(4).detach(), peer.topk(4).detach()))
    for query in ("kl", "cross_entropy"):
        assert_close(
            getattr(ours, query)(crf(second, lengths)),
            getattr(peer, query)(other).detach(),
            rtol=1e-5,
            atol=1e-5,
        )
    assert (ours.batch_shape, ours.event_shape) == (peer.batch_shape, peer.event_shape)
    for query in QUERIES:
        theirs = getattr(torch_struct.TreeCRF(scores.clone(), lengths), query)
        assert_close(getattr(crf(scores, lengths), query), theirs.detach())


def test_the_top_ten_of_four_words_are_its_five_trees(crf):
    chart = crf(randn(1, 4, 4, 1))
    assert chart.topk(10).sum((1, 2, 3, 4)).tolist() == [7] * 5 + [0] * 5
    assert (chart.kmax(10) - chart.partition).exp().sum().item() == pytest.approx(1)
    with pytest.raises(ValueError, match="at least 1"):
        chart.topk(0)


def test_samples_come_as_often_as_their_probability_says(crf):
    scores = randn(2, 4, 4, 2)
    scores[0, :, :, 1] = scores[1, 1, 2, 0] = -torch.inf
    chart = crf(scores, [4, 3])

    def draw(shape):
        return chart.sample(shape, generator=torch.Generator(scores.device).manual_seed(0))

    assert torch.equal(draw((2, 3)).flatten(0, 1), draw((6,)))
    assert (draw(()).shape, len(draw((0,)))) == (scores.shape, 0)
    samples = draw((4000,))
    check_frequencies(samples, chart.log_prob(samples))


def test_divergence_has_gradients_for_both_sides_and_checks_its_argument(crf, setting):
    both = randn(2, 1, 3, 3, 2, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(lambda x: crf(x[0]).kl(crf(x[1])), both, **setting.differences)
    with pytest.raises(ValueError, match="same shape and lengths"):
        crf(both[0]).kl(crf(both[1], [2]))


def test_ties_give_the_right_branching_tree_everywhere(crf):
    expected = torch.zeros(4, 4, 2)
    expected[range(4), range(4), 0] = expected[:, 3, 0] = 1
    assert torch.equal(crf(torch.zeros(9, 4, 4, 2)).argmax, expected.expand(9, -1, -1, -1))


@pytest.mark.parametrize("mode", [nullcontext, torch.no_grad, torch.inference_mode])
@pytest.mark.parametrize("dtype", [torch.float32, torch.bfloat16])
@pytest.mark.parametrize("labels", [1, 2])
def test_modes_and_dtypes_change_nothing(crf, setting, mode, dtype, labels):
    setting.skip_if_interpreted((mode, dtype, labels) != (torch.inference_mode, torch.bfloat16, 2))
    reference = crf(randn(2, 6, 6, labels).to(dtype).float(), [6, 4])
    with mode():
        scores = reference.log_potentials.to(dtype, copy=True)
        chart = crf(scores, torch.tensor([6, 4]))
        assert chart.sample().sum((1, 2, 3)).tolist() == [11, 7]
        assert_close(chart.kmax(3), reference.kmax(3))
        assert_close(chart.kl(chart), torch.zeros(2))
        for query in QUERIES + MORE_QUERIES:
            assert_close(getattr(chart, query), getattr(reference, query))
            assert not getattr(chart, query).requires_grad
        assert_close(chart.log_prob(chart.argmax), reference.max - reference.partition)
    assert not scores.requires_grad
    assert torch.equal(scores.float(), reference.log_potentials)


def test_a_look_under_no_grad_does_not_cut_later_gradients(crf):
    scores = randn(1, 4, 4, 2, requires_grad=True)
    chart = crf(scores)
    with torch.inference_mode():
        marginals = chart.marginals.clone()
    chart.partition.backward()
    assert_close(scores.grad, marginals)


@pytest.mark.parametrize("query", ["partition", "marginals", "max", "entropy"])
@pytest.mark.parametrize(("size", "labels"), [(1, 1), (2, 1), (3, 2)])
def test_gradients_equal_finite_differences(crf, setting, query, size, labels):
    setting.skip_if_interpreted(size < 3)
    scores = randn(2, size, size, labels, dtype=torch.float64, requires_grad=True)

    def function(scores):
        # The sum keeps a graph for queries that are constant at these sizes.
        return getattr(crf(scores, [size, 1]), query) + 0 * scores.sum()

    assert torch.autograd.gradcheck(function, scores, **setting.differences)
    assert torch.autograd.gradgradcheck(function, scores, **setting.differences)


def test_func_grad_equals_autograd(crf):
    scores = randn(2, 4, 4, 2, requires_grad=True)

    def loss(scores):
        chart = crf(scores, [4, 3])
        return (chart.entropy - chart.log_prob(chart.argmax)).sum()

    assert_close(torch.func.grad(loss)(scores), torch.autograd.grad(loss(scores), scores)[0])


def test_relaxed_samples_are_exact_trees_with_useful_gradients(crf):
    scores = randn(3, 4, 4, 2)
    scores[0, :, :, 1] = scores[1, 1, 2] = scores[2, 0, 3] = -torch.inf
    chart = crf(scores.requires_grad_(), [4, 3, 4])
    trees = chart.rsample((2000,), 0.5, generator=torch.Generator().manual_seed(0))
    check_frequencies(trees.detach()[:, :2], chart.log_prob(trees).detach()[:, :2])
    assert not trees[:, 2].any()
    gains = randn(*scores.shape, seed=1)
    estimate, exact = (
        torch.autograd.grad((each * gains).sum(), scores)[0].flatten()
        for each in (trees.mean(0), chart.marginals)
    )
    assert torch.cosine_similarity(estimate, exact, 0) > 0.95
    assert chart.gumbel_crf().sum((1, 2, 3)).tolist() == [7, 5, 0]
    with pytest.raises(ValueError, match="temperature"):
        chart.gumbel_crf(0)


def test_the_torch_path_runs_on_the_meta_device():
    scores = torch.empty(2, 7, 7, 3, device="meta", requires_grad=True)
    for lengths in (None, [7, 3], torch.empty(2, dtype=torch.long, device="meta")):
        chart = TreeCRF(scores, lengths)
        assert chart.marginals.shape == chart.argmax.shape == chart.sample().shape == scores.shape
        assert chart.max.shape == chart.has_tree.shape == chart.entropy.shape == (2,)
        chart.log_prob(chart.argmax).sum().backward()
        assert scores.grad.is_meta


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        ((2, 3, 3, 1), {"lengths": [3, 0]}, "row 1 has 0"),
        ((2, 3, 3, 1), {"lengths": [4, 1]}, "from 1 to 3, but row 0 has 4"),
        ((2, 3, 3, 1), {"lengths": [3]}, "2 integers"),
        ((2, 3, 3, 1), {"lengths": [1.5, 2]}, "2 integers"),
        ((2, 3, 3), {}, r"\[B, N, N, L\]"),
        ((2, 3, 4, 1), {}, r"\[B, N, N, L\]"),
        ((2, 3, 3, 1), {"backend": "cuda"}, "backend must be"),
    ],
)
def test_bad_arguments_are_explained(shape, options, message):
    with pytest.raises(ValueError, match=message):
        TreeCRF(torch.zeros(shape), **options)
