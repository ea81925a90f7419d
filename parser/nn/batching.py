"""Grouping sentences so that little work goes into padding."""

import random
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

# At this length, a sentence's quadratic work (attention, span scores) equals its linear work.
_QUADRATIC_LENGTH = 400


def plan_batches(
    sizes: Sequence[int], budget: int, rng: random.Random | None = None
) -> list[list[int]]:
    """Group indices of like size, so that each batch's padded cost in tokens is within `budget`.

    An item over the budget is a batch of its own. With `rng`, groups and their order vary.
    """
    keys = [size * rng.uniform(0.97, 1.03) if rng else size for size in sizes]
    batches: list[list[int]] = []
    longest = 0
    for index in sorted(range(len(sizes)), key=keys.__getitem__):
        longest = max(longest, sizes[index])
        cost = longest * (1 + longest / _QUADRATIC_LENGTH)
        batch = batches[-1] if batches else []
        if batch and (len(batch) + 1) * cost <= budget and longest <= 1.5 * sizes[batch[0]] + 8:
            batch.append(index)
        else:
            batches.append([index])
            longest = sizes[index]
    if rng:
        rng.shuffle(batches)
    return batches


def pad_ids(rows: Sequence[Sequence[int]], device: torch.device, fill: int = 0) -> Tensor:
    """`[rows, longest row]`, filled up on the right."""
    padded = np.full((len(rows), max(map(len, rows))), fill, dtype=np.int64)
    for target, row in zip(padded, rows, strict=True):
        target[: len(row)] = row
    return torch.from_numpy(padded).to(device)


def length_mask(lengths: Tensor, size: int) -> Tensor:
    """`[B, size]`, true before each row's length."""
    return torch.arange(size, device=lengths.device) < lengths[:, None]
