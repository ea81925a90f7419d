"""The queries that follow from a tree's score being a sum over its parts."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar

import torch
from torch import Generator, Tensor

from parser.chart.distribution import TreeDistribution, query
from parser.chart.semirings import chart_dtype

# How a distribution gives the counts of a tree's parts: one tensor, or a tuple of them.
Event = TypeVar("Event")
Parts = tuple[Tensor, ...]


class LogLinear(TreeDistribution, Generic[Event]):
    """A row with no tree has entropy, cross-entropy and divergence 0."""

    marginals: "cached_property[Event]"
    argmax: "cached_property[Event]"
    # The score of each part, shaped as the tensors of an event, with zeros in any padding.
    _part_scores: "cached_property[Parts]"

    def _parts(self, event: Event) -> Sequence[Tensor]:
        raise NotImplementedError

    def _event(self, parts: Sequence[Tensor]) -> Event:
        raise NotImplementedError

    def _mapped(self, change: Callable[[Tensor], Tensor]) -> "LogLinear[Event]":
        """The same distribution, with each of its input tensors changed."""
        raise NotImplementedError

    def _best(self, count: int) -> Event:
        raise NotImplementedError

    def _draw(self, count: int, generator: Generator | None) -> Event:
        raise NotImplementedError

    @property
    def mode(self) -> Event:
        return self.argmax

    def topk(self, k: int) -> Event:
        """The `k` best trees in order, on a new first axis; all zeros once the trees run out."""
        if operator.index(k) < 1:
            raise ValueError(f"k must be at least 1, not {k}")
        return self._best(k)

    def kmax(self, k: int) -> Tensor:
        """Their scores, `[k, B]`; -inf once the trees run out."""
        return self._score_or_none(self.topk(k))

    def sample(
        self, sample_shape: Sequence[int] = (), *, generator: Generator | None = None
    ) -> Event:
        """Independent random trees, with `sample_shape` as new first axes."""
        count = math.prod(sample_shape)
        parts = self._parts(self._draw(max(count, 1), generator))
        return self._event([part[:count].reshape(*sample_shape, *part.shape[1:]) for part in parts])

    def log_prob(self, value: Event) -> Tensor:
        """The log-probability `[..., B]` of trees shaped as `argmax`, after any leading axes.

        That `value` holds trees is not checked.
        """
        expected = [list(scores.shape) for scores in self._part_scores]
        found = [list(part.shape) for part in self._parts(value)]
        if len(found) != len(expected) or any(
            own[-len(shape) :] != shape for own, shape in zip(found, expected, strict=True)
        ):
            shapes = " and ".join(f"[..., {', '.join(map(str, shape))}]" for shape in expected)
            raise ValueError(
                f"expected trees of shape {shapes}, not {' and '.join(map(str, found))}"
            )
        log_prob = self._score(value) - self._log_z
        return log_prob.masked_fill(~self.has_tree, -torch.inf).to(self._dtype)

    @query
    def entropy(self) -> Tensor:
        """`[B]`, in nats."""
        return self._cross_entropy(self).clamp(min=0).to(self._dtype)

    def cross_entropy(self, other: "LogLinear[Event]") -> Tensor:
        """The expectation of -log `other`, `[B]`; inf if that forbids a tree of this one."""
        return self._cross_entropy(other).to(self._dtype)

    def kl(self, other: "LogLinear[Event]") -> Tensor:
        """The divergence KL(self || other), `[B]`."""
        return (self._cross_entropy(other) - self._cross_entropy(self)).to(self._dtype)

    @query
    def count(self) -> Tensor:
        """The number of allowed trees, `[B]`, in float64."""
        allowed = self._wide._mapped(
            lambda t: torch.zeros_like(t).masked_fill(t.isneginf(), -torch.inf)
        )
        return allowed._log_z.exp().round()

    @query
    def _wide(self) -> "LogLinear[Event]":
        """Entropy is a small difference of large sums, so its marginals need more digits."""
        return self._mapped(lambda tensor: tensor.to(chart_dtype(tensor.device)))

    def _cross_entropy(self, other: Any) -> Tensor:
        if not isinstance(other, type(self)) or not _same_trees(self, other):
            raise ValueError(
                f"the other must be a {type(self).__name__} of the same shape and lengths"
            )
        surprise: Tensor = other._wide._log_z - other._wide._score(self._wide.marginals)
        no_tree = ~self._wide.has_tree
        return surprise.masked_fill(~other._wide.has_tree, torch.inf).masked_fill(no_tree, 0.0)

    def _score(self, event: Event) -> Tensor:
        """`[..., B]`. Not a plain product, since 0 times -inf is NaN."""
        dtype, total = chart_dtype(self.lengths.device), []
        for scores, counts in zip(self._part_scores, self._parts(event), strict=True):
            forbidden, axes = scores.isneginf(), tuple(range(1 - scores.dim(), 0))
            own = (
                (scores.masked_fill(forbidden, 0.0) * counts)
                .sum(-1, keepdim=True)
                .sum(axes, dtype=dtype)
            )
            total.append(own.masked_fill((forbidden & (counts != 0)).any(axes), -torch.inf))
        return torch.stack(total).sum(0)

    def _score_or_none(self, trees: Event) -> Tensor:
        """The same, but -inf for an event that is all zeros."""
        counts = self._parts(trees)[0].flatten(1 - self._part_scores[0].dim())
        return self._score(trees).masked_fill(~counts.any(-1), -torch.inf).to(self._dtype)


def _same_trees(first: LogLinear[Any], second: LogLinear[Any]) -> bool:
    shapes = [[scores.shape for scores in each._part_scores] for each in (first, second)]
    lengths = first._given_lengths, second._given_lengths
    return shapes[0] == shapes[1] and (
        lengths[0].is_meta or lengths[1].is_meta or torch.equal(*lengths)
    )
