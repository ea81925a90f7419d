"""What a chart backend provides. A backend is a package with the modules `spans` and `grammars`.

Every function here must keep these laws, which the tests hold all backends to:

- `lengths` is int64 `[B]` on the scores' device, and each is from 1 to n. Scores are float32 or
  float64. They are indexed by first and last word, and no input is changed.
- A score of -inf forbids. A row with no tree has log Z -inf, zero gradients and an empty tree.
- Rows do not affect each other, even if one holds NaN.
- Underflow never changes an answer, and autocast changes nothing.
- Off the CPU, float32 scores lead to no float64 tensor.
"""

from typing import Protocol

from torch import Generator, Tensor

from parser.chart.precision import Precise
from parser.chart.rules import Scores


class SpanBackend(Protocol):
    """The chart of a `TreeCRF`. `spans` is `[B, n, n]`, with anything at all in its padding."""

    def sum_labels(self, scores: Tensor, lengths: Tensor) -> Precise:
        """From `[B, n, n, L]` to `spans`, by log-sum-exp. Differentiable."""

    def spread_labels(self, scores: Tensor, weights: Tensor, lengths: Tensor) -> Tensor:
        """Each span's weight times the softmax of its labels; 0 in padding. Differentiable."""

    def log_partition(self, spans: Precise, lengths: Tensor) -> Precise:
        """Log Z, `[B]`. Differentiable."""

    def marginals(self, spans: Precise, lengths: Tensor) -> Tensor:
        """The gradient of log Z, `[B, n, n]`. Differentiable."""

    def best_tree(self, spans: Tensor, lengths: Tensor) -> Tensor:
        """The best tree as 0/1 `[B, n, n]`. Ties go to the first split point."""

    def sample_trees(
        self, spans: Precise, lengths: Tensor, count: int, generator: Generator | None
    ) -> Tensor:
        """Random trees as 0/1 `[count, B, n, n]`."""


class GrammarBackend(Protocol):
    """The chart of a `SentCFG` or a `FactoredCFG`. Marginals are gradients of log Z."""

    def log_partition(self, scores: Scores, lengths: Tensor) -> Precise:
        """Log Z, `[B]`. Differentiable in every tensor of `scores`."""

    def best_tree(self, scores: Scores, lengths: Tensor) -> Tensor:
        """The symbol over each span of the best tree, `[B, n, n]`; -1 elsewhere."""
