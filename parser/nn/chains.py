"""The label chains that a model can predict, and the brackets that each stands for."""

from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor, nn

from parser.trees.constraints import Rule
from parser.trees.encodings.spans import Chain

# Brackets that are likelier than not can never cross. The excess is a margin for rounding.
LIKELIER_THAN_NOT = 0.50001


class ChainInventory(nn.Module):
    """Chains by number. `("S", "VP")` and `("VP",)` share a bracket; `("NP", "NP")` has two."""

    has_bracket: Tensor  # 0/1 [chains, brackets]
    cpu_has_bracket: Tensor  # The same, which stays on the CPU.

    def __init__(self, chains: Iterable[Sequence[str]]) -> None:
        super().__init__()
        self.chains: list[Chain] = [tuple(chain) for chain in chains]
        self.ids = {chain: number for number, chain in enumerate(self.chains)}
        self.labels = {label for chain in self.chains for label in chain}
        self._allowed: dict[Rule, list[bool]] = {}
        numbers: dict[tuple[str, int], int] = {}
        self.brackets = [
            [
                numbers.setdefault((label, chain[:depth].count(label)), len(numbers))
                for depth, label in enumerate(chain)
            ]
            for chain in self.chains
        ]
        has_bracket = torch.zeros(len(self.chains), len(numbers), dtype=torch.float32, device="cpu")
        for row, brackets in zip(has_bracket, self.brackets, strict=True):
            row[brackets] = 1.0
        self.register_buffer("has_bracket", has_bracket, persistent=False)
        self.cpu_has_bracket = has_bracket

    def allowed(self, rules: Sequence[Rule]) -> Tensor:
        """Which chains each rule allows, `[rules, chains]` on the CPU."""
        rows = np.array([self._allowed_by(rule) for rule in rules], bool).reshape(-1, len(self))
        return torch.from_numpy(rows)

    def _allowed_by(self, rule: Rule) -> list[bool]:
        if rule not in self._allowed:
            self._allowed[rule] = [rule.allows(chain) for chain in self.chains]
        return self._allowed[rule]

    def __len__(self) -> int:
        return len(self.chains)

    def __getitem__(self, number: int) -> Chain:
        return self.chains[number]
