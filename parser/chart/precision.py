"""Keeping small differences between large scores, with or without float64.

A chart adds up hundreds of scores. On the CPU it does so in float64. Most GPUs are slow at that,
and some cannot do it. There, a large number is a whole part in int64 plus a small rest in float32.
"""

from typing import NamedTuple

import torch
from torch import Tensor

# The sum of a sentence's whole parts stays far inside int64. Any excess, -inf too, is in the rest.
LARGEST_WHOLE = 2.0**44
FLOAT64_DEVICES: tuple[str, ...] = ("cpu",)


def chart_dtype(device: torch.device, scores: torch.dtype = torch.float32) -> torch.dtype:
    """Float64 on the CPU. Elsewhere float32, unless the `scores` themselves are float64."""
    is_wide = device.type in FLOAT64_DEVICES or scores == torch.float64
    return torch.float64 if is_wide else torch.float32


def widened(scores: Tensor) -> Tensor:
    """`scores` in the dtype of their chart."""
    return scores.to(chart_dtype(scores.device, scores.dtype))


def whole_part(scores: Tensor) -> Tensor:
    """The nearest whole numbers, as int64 and without gradient. NaN gives 0."""
    return scores.detach().nan_to_num().clamp(-LARGEST_WHOLE, LARGEST_WHOLE).round().long()


class Precise(NamedTuple):
    """The numbers `whole + rest`. Gradients flow through `rest`, and no `whole` means 0."""

    rest: Tensor
    whole: Tensor | None = None

    def value(self) -> Tensor:
        """As one tensor, rounded to the dtype of `rest`."""
        return self.rest if self.whole is None else self.rest + self.whole

    def minus(self, other: "Precise") -> Tensor:
        """The difference, which is accurate however large the two numbers are."""
        rest = self.rest - other.rest
        if other.whole is None:
            return Precise(rest, self.whole).value()
        return rest + (-other.whole if self.whole is None else self.whole - other.whole)


def below_largest(scores: Tensor, dim: int | tuple[int, ...]) -> tuple[Tensor, Tensor]:
    """`scores` less the whole part of their maximum along `dim`; and that, with `dim` kept."""
    whole = whole_part(scores.amax(dim, keepdim=True))
    return scores - whole, whole


def weighted_sum(scores: Tensor, counts: Tensor, is_expectation: bool = False) -> Precise:
    """The sum of `scores * counts`, `[..., B]`. Zero times -inf counts as zero.

    Args:
        scores: `[B, *parts]`.
        counts: `[..., B, *parts]`.
        is_expectation: Whether each row of `counts` is known to add up to a whole number, as
            marginals do. Their rounding errors are then not multiplied by what all scores share.
    """
    dtype = chart_dtype(scores.device, scores.dtype)
    forbidden, axes = scores.isneginf(), tuple(range(1 - scores.dim(), 0))
    scores, whole = scores.masked_fill(forbidden, 0.0), None
    if dtype == torch.float64:
        rest = (scores * counts).sum(-1, keepdim=True).sum(axes, dtype=dtype)
    else:
        counts = counts.to(dtype)
        if is_expectation:  # A mask such as -3e38 would overflow in the gradient of the counts.
            scores = scores.masked_fill(counts == 0, 0.0)
        wholes, certain = whole_part(scores), counts.detach().round()
        uncertain, whole = counts - certain, (wholes * certain.long()).sum(axes)
        rest = ((scores - wholes) * counts).sum(axes)
        if is_expectation:
            weights = uncertain.detach().abs()
            mean = (wholes * weights).sum(axes, keepdim=True) / weights.sum(axes, keepdim=True)
            shared = whole_part(mean)
            wholes = wholes - shared
            whole = whole + shared.view_as(whole) * whole_part(uncertain.sum(axes))
        rest = rest + (wholes * uncertain).sum(axes)
    return Precise(rest.masked_fill((forbidden & (counts != 0)).any(axes), -torch.inf), whole)


def sum_of(numbers: list[Precise]) -> Precise:
    """The sum of numbers of one shape."""
    wholes = [each.whole for each in numbers if each.whole is not None]
    rest = torch.stack([each.rest for each in numbers]).sum(0)
    return Precise(rest, torch.stack(wholes).sum(0) if wholes else None)
