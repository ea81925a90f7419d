"""A distribution over labelled binary trees, scored span by span."""

from typing import Protocol

import torch
from torch import Tensor

from parser.chart.distribution import Backend, Lengths, TreeDistribution, query
from parser.chart.semirings import chart_dtype, log_sum, without_padding


class _SpanChart(Protocol):
    def log_partition(self, spans: Tensor, lengths: Tensor) -> Tensor: ...
    def marginals(self, spans: Tensor, lengths: Tensor) -> Tensor: ...
    def best_tree(self, spans: Tensor, lengths: Tensor) -> Tensor: ...


class TreeCRF(TreeDistribution):
    """The span CRF of Stern et al. (2017) and Zhang et al. (2020), with torch-struct's interface.

    A structure is a binary tree with one label on each of its 2n - 1 spans, and its probability is
    proportional to the exponential of their summed scores.

    Args:
        log_potentials: `[B, N, N, L]`. Cell `[b, i, j, l]` scores label `l` over words `i` to `j`
            inclusive, and -inf forbids it. The lower triangle and the padding are ignored.
        lengths: `[B]`, each from 1 to N. By default all are N.
        backend: `"auto"` is `"numba"` on the CPU and `"torch"` on any other device.

    >>> crf = TreeCRF(torch.zeros(1, 4, 4, 1))
    >>> round(crf.partition.exp().item())  # The binary trees over four words.
    5
    """

    _chart: _SpanChart
    _BACKENDS = {  # noqa: RUF012
        "numba": "span_numba",
        "torch": "span_torch",
        "torch-struct": "span_struct",
    }

    def __init__(
        self, log_potentials: Tensor, lengths: Lengths = None, *, backend: Backend = "auto"
    ) -> None:
        shape = tuple(log_potentials.shape)
        if len(shape) != 4 or shape[1] != shape[2] or 0 in shape[1:]:
            raise ValueError(f"log_potentials must be [B, N, N, L] with N, L >= 1, not {shape}")
        self.log_potentials = log_potentials
        super().__init__(log_potentials, lengths, backend)

    @query
    def marginals(self) -> Tensor:
        """The probability of each labelled span, `[B, N, N, L]`: the gradient of `partition`."""
        spans = self._chart.marginals(self._spans, self.lengths).to(self._dtype).unsqueeze(-1)
        if self.log_potentials.shape[-1] == 1:
            return spans
        forbidden = self._spans.isneginf().unsqueeze(-1)
        return spans * self._scores.masked_fill(forbidden, 0.0).softmax(-1)

    @query
    def argmax(self) -> Tensor:
        """The best tree as 0/1 `[B, N, N, L]`. Ties go to right-branching and the first label."""
        scores = self._scores.detach()
        best, labels = scores.max(-1, keepdim=True)
        chosen = self._chart.best_tree(best.squeeze(-1), self.lengths)
        return torch.zeros_like(scores).scatter(-1, labels, chosen.to(self._dtype).unsqueeze(-1))

    @query
    def max(self) -> Tensor:
        """The score of the best tree, `[B]`; -inf for a row with no tree."""
        no_tree = self.argmax[:, 0, 0].sum(-1) == 0
        return self._score(self.argmax).masked_fill(no_tree, -torch.inf).to(self._dtype)

    def log_prob(self, value: Tensor) -> Tensor:
        """The log-probability `[..., B]` of trees given as 0/1 `[..., B, N, N, L]`.

        That `value` holds trees is not checked.
        """
        if value.shape[-4:] != self.log_potentials.shape:
            raise ValueError(
                f"expected trees of shape [..., {', '.join(map(str, self.log_potentials.shape))}], "
                f"not {list(value.shape)}"
            )
        log_prob = self._score(value) - self._log_z
        return log_prob.masked_fill(~self.has_tree, -torch.inf).to(self._dtype)

    def _score(self, value: Tensor) -> Tensor:
        # Not a plain product, since 0 times -inf is NaN.
        cells = (torch.where(value == 0, 0.0, self._scores) * value).sum(-1)
        return cells.sum((-2, -1), dtype=chart_dtype(cells.device))

    @query
    def _scores(self) -> Tensor:
        return without_padding(self.log_potentials.to(self._dtype), self.lengths)

    @query
    def _spans(self) -> Tensor:
        """`[B, N, N]`: labels are independent given the tree, so they are summed out first."""
        if self.log_potentials.shape[-1] == 1:
            return self.log_potentials.squeeze(-1).to(self._dtype)
        return log_sum(self._scores, -1)

    @query
    def _log_z(self) -> Tensor:
        return self._chart.log_partition(self._spans, self.lengths)
