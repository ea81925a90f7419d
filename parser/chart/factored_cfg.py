"""The distribution over derivations for grammars of thousands of symbols."""

import torch
from torch import Tensor

from parser.chart.grammar_chart import GrammarChart, sizes_of


class FactoredCFG(GrammarChart):
    """A binary grammar whose children are independent given the parent (Liu et al., 2023).

    It equals a `SentCFG` with `rules[A, B, C] = left[A, B] + right[A, C]`, but its cost is
    quadratic in the number of symbols, not cubic. A grammar whose rules are a sum of rank-one
    tensors takes this form with its ranks as the nonterminals (Yang et al., 2022).

    Args:
        log_potentials: `(terms, left, right, roots)`. `left` and `right` are `[NT, NT + T]`, for
            the whole batch. These and the other arguments are otherwise those of `SentCFG`.

    >>> sides = torch.zeros(1, 2)
    >>> cfg = FactoredCFG((torch.zeros(1, 4, 1), sides, sides, torch.zeros(1)))
    >>> round(cfg.partition.exp().item())
    5
    """

    _BACKENDS = {"numba": "numba.grammars", "torch": "torch.grammars"}  # noqa: RUF012

    def _check_shapes(self, shapes: list[tuple[int, ...]]) -> None:
        if len(shapes) == 4 and (sizes := sizes_of(shapes)) and shapes[1] == shapes[2] == sizes[1:]:
            return
        raise ValueError(
            "log_potentials must be terms [B, N, T], left and right [NT, NT + T], and roots "
            f"[B, NT] or [NT]; not {', '.join(map(str, shapes))}"
        )

    def _rules(self) -> Tensor:
        return torch.cat(self.log_potentials[1:3])

    def _rule_scores(self, parent: Tensor, left: Tensor, right: Tensor) -> Tensor:
        rules = self._scores.rules
        return rules[parent, left] + rules[self._symbols + parent, right]
