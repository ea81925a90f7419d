"""The distribution over derivations for grammars of thousands of symbols."""

import math
from collections.abc import Sequence

import torch
from torch import Generator, Tensor

from parser.chart.backends.torch.grammars import sample_trees
from parser.chart.distribution import in_shape, query
from parser.chart.grammar_chart import GrammarChart, sizes_of
from parser.chart.precision import Precise, sum_of, weighted_sum, widened
from parser.chart.rules import FactoredRules, Scores


class FactoredCFG(GrammarChart):
    """A binary grammar whose children are independent given the parent (Liu et al., 2023).

    It equals a `SentCFG` with `rules[A, B, C] = left[A, B] + right[A, C]`, but its cost is
    quadratic in the number of symbols, not cubic. A grammar whose rules are a sum of rank-one
    tensors takes this form with its ranks as the nonterminals (Yang et al., 2022).

    Args:
        log_potentials: `(terms, left, right, roots)`. `left` and `right` are `[NT, NT + T]`, for
            the whole batch. These and the other arguments are otherwise those of `SentCFG`.

    Raises:
        ValueError: If the shapes, the lengths or the backend are wrong.

    >>> sides = torch.zeros(1, 2)
    >>> cfg = FactoredCFG((torch.zeros(1, 4, 1), sides, sides, torch.zeros(1)))
    >>> round(cfg.partition.exp().item())
    5
    """

    _KIND = "FactoredCFG"
    _BACKENDS = ("numba", "triton", "torch")

    def _check_shapes(self, shapes: list[tuple[int, ...]]) -> None:
        if len(shapes) == 4 and (sizes := sizes_of(shapes)) and shapes[1] == shapes[2] == sizes[1:]:
            return
        raise ValueError(
            "log_potentials must be terms [B, N, T], left and right [NT, NT + T], and roots "
            f"[B, NT] or [NT]; not {', '.join(map(str, shapes))}"
        )

    def _rules(self) -> FactoredRules:
        return FactoredRules(torch.cat(self.log_potentials[1:3]).to(self._dtype))

    @query
    def entropy(self) -> Tensor:
        """`[B]`, in nats; 0 for a row with no tree. It takes one pass for each sentence."""
        wide = [widened(each) for each in self.log_potentials]
        spans = None if self._span_scores is None else widened(self._span_scores)
        chart = FactoredCFG(wide, self._given_lengths, span_scores=spans, backend=self._backend)
        rows = torch.arange(len(self.lengths), device=self.lengths.device).split(1)
        return torch.cat([chart._entropy_of(row) for row in rows]).clamp(min=0).to(self._dtype)

    def _entropy_of(self, row: Tensor) -> Tensor:
        """The expected counts of rules for a whole batch would be B times as large as the rules."""
        scores, length = self._scores.for_rows(row), self.lengths[row]
        counts = self._gradients(scores, length, *Scores._fields[:4])

        def parts(terms: Tensor, rules: Tensor, roots: Tensor, spans: Tensor) -> list[Tensor]:
            return [terms, *rules.unflatten(0, (2, -1)).split(1), roots, spans]

        pairs = zip(parts(*scores.tensors()[:4]), parts(*counts), strict=True)
        expected = sum_of([weighted_sum(*pair, is_expectation=True) for pair in pairs])
        log_z = Precise(*(each[row] for each in self._log_z if each is not None))
        return log_z.minus(expected).masked_fill(log_z.rest.isneginf(), 0.0)

    def sample(
        self, sample_shape: Sequence[int] = (), *, generator: Generator | None = None
    ) -> Tensor:
        """Independent random derivations.

        Args:
            sample_shape: The new first axes.
            generator: The source of random numbers, on the scores' device.

        Returns:
            Integers `[*sample_shape, B, N, N]`, as in `viterbi`; all -1 for a row with no tree.
        """
        count = max(math.prod(sample_shape), 1)
        return in_shape(sample_trees(self._scores, self.lengths, count, generator), sample_shape)
