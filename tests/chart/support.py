import pytest
import torch
from torch.testing import assert_close

cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")


def randn(*shape, seed=0, **options):
    torch.manual_seed(seed)
    return torch.randn(*shape, **options)


def bracketings(first, last):
    """Every binary tree over these words, as its cells with parents first."""
    if first == last:
        return [[(first, last)]]
    return [
        [(first, last), *left, *right]
        for middle in range(first, last)
        for left in bracketings(first, middle)
        for right in bracketings(middle + 1, last)
    ]


def check_the_laws_of_totals(chart, other, row, totals, other_totals):
    """Given the score of every tree of a row under two distributions."""
    possible = totals > -torch.inf
    log_p, log_q = (
        totals[possible].log_softmax(0),
        (other_totals - other_totals.logsumexp(0))[possible],
    )
    entropy, cross_entropy = (-(log_p.exp() * each).sum() for each in (log_p, log_q))
    assert chart.count[row] == possible.sum()
    assert_close(chart.entropy[row], entropy)
    best = torch.cat([totals, totals.new_full((7,), -torch.inf)]).topk(7).values
    assert_close(chart.kmax(7)[:, row], best)
    if log_q.isfinite().all():
        assert_close(chart.cross_entropy(other)[row], cross_entropy)
        assert_close(chart.kl(other)[row], cross_entropy - entropy)
    elif (log_p[~log_q.isfinite()] > -500).any():
        assert chart.kl(other)[row] == torch.inf


def check_frequencies(samples, log_probs):
    """`samples` is `[S, B, ...]`, and `log_probs` is `[S, B]`."""
    for row in range(samples.shape[1]):
        _, kinds, counts = samples[:, row].unique(dim=0, return_inverse=True, return_counts=True)
        expected = torch.zeros(len(counts)).scatter(
            0, kinds, len(samples) * log_probs[:, row].exp()
        )
        assert (expected > 0).all()
        assert 0.95 * len(samples) < expected.sum() < 1.001 * len(samples)
        assert ((counts - expected).abs() < 4.5 * expected.sqrt() + 2).all()
