"""Dropout that is cheap on the CPU."""

import torch
from torch import Tensor, nn

_LEVELS = 2**16


class Dropout(nn.Dropout):
    """`nn.Dropout`, with four mask entries cut from each 64-bit draw.

    On the CPU torch draws one number an entry on one thread, which can cost half as much as the
    matrix product before it.
    """

    def forward(self, input: Tensor) -> Tensor:
        dropped = min(round(self.p * _LEVELS), _LEVELS - 1)
        if not (self.training and dropped and input.is_cpu):
            return super().forward(input)
        draws = torch.empty((input.numel() + 3) // 4, dtype=torch.int64).random_(-(2**63), None)
        levels = draws.view(torch.int16)[: input.numel()].view(input.shape).float()
        keep = levels.add_(_LEVELS // 2 + 1 - dropped).clamp_(0, 1)
        return input * keep.mul_(_LEVELS / (_LEVELS - dropped)).to(input.dtype)


def use_cheap_dropout(model: nn.Module) -> None:
    """Replace each `nn.Dropout` inside `model`."""
    for module in list(model.modules()):
        for name, child in module.named_children():
            if type(child) is nn.Dropout:
                setattr(module, name, Dropout(child.p))
