"""The label chains that a model can predict, and the brackets that each stands for."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

from parser.trees.spans import Chain


class ChainInventory(nn.Module):
    """Chains by number. `("S", "VP")` and `("VP",)` share a bracket; `("NP", "NP")` has two."""

    has_bracket: Tensor  # 0/1 [chains, brackets]

    def __init__(self, chains: Iterable[Sequence[str]]) -> None:
        super().__init__()
        self.chains: list[Chain] = [tuple(chain) for chain in chains]
        self.ids = {chain: number for number, chain in enumerate(self.chains)}
        numbers: dict[tuple[str, int], int] = {}
        self.brackets = [
            [
                numbers.setdefault((label, chain[:depth].count(label)), len(numbers))
                for depth, label in enumerate(chain)
            ]
            for chain in self.chains
        ]
        has_bracket = torch.zeros(len(self.chains), len(numbers))
        for row, brackets in zip(has_bracket, self.brackets, strict=True):
            row[brackets] = 1.0
        self.register_buffer("has_bracket", has_bracket, persistent=False)

    def __len__(self) -> int:
        return len(self.chains)

    def __getitem__(self, number: int) -> Chain:
        return self.chains[number]
