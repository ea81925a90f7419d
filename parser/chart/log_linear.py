"""The queries that follow from a tree's score being a sum over its parts."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Generic, TypeVar

import torch
from torch import Generator, Tensor

from parser.chart.distribution import TreeDistribution, in_shape, query
from parser.chart.precision import Precise, chart_dtype, sum_of, weighted_sum, widened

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

    def _relax(self, count: int, temperature: float, generator: Generator | None) -> Event:
        raise NotImplementedError

    @property
    def mode(self) -> Event:
        """Another name for `argmax`."""
        return self.argmax

    def topk(self, k: int) -> Event:
        """The best trees in order.

        Args:
            k: How many to find for each row.

        Returns:
            Trees shaped as `argmax`, after a new first axis; all zeros once a row's trees run out.

        Raises:
            ValueError: If `k` is below 1.
        """
        if operator.index(k) < 1:
            raise ValueError(f"k must be at least 1, not {k}")
        return self._best(k)

    def kmax(self, k: int) -> Tensor:
        """The scores of the trees from `topk`, `[k, B]`; -inf once the trees run out."""
        return self._score_or_none(self.topk(k))

    def sample(
        self, sample_shape: Sequence[int] = (), *, generator: Generator | None = None
    ) -> Event:
        """Independent random trees.

        Args:
            sample_shape: The new first axes.
            generator: The source of random numbers, on the scores' device.

        Returns:
            Trees shaped as `argmax`, after those axes; all zeros for a row with no tree.
        """
        parts = self._parts(self._draw(max(math.prod(sample_shape), 1), generator))
        return self._event([in_shape(part, sample_shape) for part in parts])

    def rsample(
        self,
        sample_shape: Sequence[int] = (),
        temperature: float = 1.0,
        *,
        generator: Generator | None = None,
    ) -> Event:
        """Like `sample`, but gradients flow from the trees to the scores (Fu et al., 2020).

        The trees are exact samples at any temperature. Each choice in them has the gradient of a
        Gumbel-softmax, which is biased. It runs on the torch backend and keeps every split point.

        Args:
            sample_shape: The new first axes.
            temperature: That of the softmax. A lower one gives less bias and more variance.
            generator: The source of random numbers, on the scores' device.

        Raises:
            ValueError: If `temperature` is not above 0.
        """
        if not temperature > 0:
            raise ValueError(f"temperature must be above 0, not {temperature}")
        parts = self._parts(self._relax(max(math.prod(sample_shape), 1), temperature, generator))
        return self._event([in_shape(part, sample_shape) for part in parts])

    def gumbel_crf(self, temperature: float = 1.0) -> Event:
        """One tree for each row from `rsample`, under torch-struct's name for it."""
        return self.rsample((), temperature)

    def log_prob(self, value: Event) -> Tensor:
        """The log-probability `[..., B]` of trees shaped as `argmax`, after any leading axes.

        Args:
            value: The trees. That they really are trees is not checked.

        Raises:
            ValueError: If `value` has the wrong shape.
        """
        expected = [list(scores.shape) for scores in self._part_scores]
        found = [list(part.shape) for part in self._parts(value)]
        if len(found) != len(expected) or any(
            given[-len(shape) :] != shape for given, shape in zip(found, expected, strict=True)
        ):
            shapes = " and ".join(f"[..., {', '.join(map(str, shape))}]" for shape in expected)
            raise ValueError(
                f"expected trees of shape {shapes}, not {' and '.join(map(str, found))}"
            )
        log_prob = self._score(value).minus(self._log_z)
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
        """The number of allowed trees, `[B]`. It needs float64, so it is always on the CPU."""

        def allowed(scores: Tensor) -> Tensor:
            forbidden = scores.isneginf().to("meta" if scores.is_meta else "cpu")
            return widened(torch.zeros_like(forbidden)).masked_fill(forbidden, -torch.inf)

        return self._mapped(allowed)._log_z.value().exp().round()

    @property
    def _wide(self) -> "LogLinear[Event]":
        """Entropy is a small difference of large sums, so it takes float64 where there is any."""
        is_widest = chart_dtype(self.lengths.device, self._dtype) == self._dtype
        return self if is_widest else self._in_float64

    @query
    def _in_float64(self) -> "LogLinear[Event]":
        return self._mapped(widened)

    def _cross_entropy(self, other: Any) -> Tensor:
        if not isinstance(other, type(self)) or not _same_trees(self, other):
            raise ValueError(
                f"the other must be a {type(self).__name__} of the same shape and lengths"
            )
        expected = other._wide._score(self._wide.marginals, is_expectation=True)
        surprise = other._wide._log_z.minus(expected)
        no_tree = ~self._wide.has_tree
        return surprise.masked_fill(~other._wide.has_tree, torch.inf).masked_fill(no_tree, 0.0)

    def _score(self, event: Event, is_expectation: bool = False) -> Precise:
        """`[..., B]`."""
        pairs = zip(self._part_scores, self._parts(event), strict=True)
        return sum_of([weighted_sum(*pair, is_expectation) for pair in pairs])

    def _score_or_none(self, trees: Event) -> Tensor:
        """The same, but -inf for an event that is all zeros."""
        counts = self._parts(trees)[0].flatten(1 - self._part_scores[0].dim())
        return self._score(trees).value().masked_fill(~counts.any(-1), -torch.inf).to(self._dtype)


def _same_trees(first: LogLinear[Any], second: LogLinear[Any]) -> bool:
    shapes = [[scores.shape for scores in each._part_scores] for each in (first, second)]
    lengths = first._given_lengths, second._given_lengths
    return shapes[0] == shapes[1] and (
        lengths[0].is_meta or lengths[1].is_meta or torch.equal(*lengths)
    )
