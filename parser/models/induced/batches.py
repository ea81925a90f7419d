"""The sentences that an induced grammar is trained on, one by one and in batches."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor


class Example(NamedTuple):
    """A training sentence of n words, as `Pcfg.collate` gets it. It never holds a gold tree.

    Attributes:
        ids: The number of each word in the vocabulary.
        focus: `[n, n]`: any scores that steer training, by first and last word.
        words: The words that the grammar sees, as they were written.
        tokens: The whole sentence, with any punctuation that the grammar does not see.
        kept: The position in `tokens` of each of `words`.
        side: Its side data by name. Numbers are NumPy arrays, and those for spans are `[n, n]`.
    """

    ids: list[int]
    focus: NDArray[np.float32] | None = None
    words: Sequence[str] = ()
    tokens: Sequence[str] = ()
    kept: Sequence[int] = ()
    side: Mapping[str, Any] = {}


class TextBatch(NamedTuple):
    """The batch of a grammar that needs only word numbers, so that it can be compiled."""

    ids: Tensor  # [B, N]
    lengths: Tensor  # [B]; 0 for a spare row of a padded batch.
    focus: Tensor | None  # [B, N, N]


class SentenceBatch(NamedTuple):
    """B sentences of up to N words, as `Pcfg.text_loss` and `Pcfg.batch_potentials` get them.

    Attributes:
        ids: `[B, N]`: the number of each word in the vocabulary.
        lengths: `[B]`.
        focus: `[B, N, N]`: any scores that steer training. The chart has them already.
        words: Those of each sentence, as they were written.
        side: The side data by name, in training only. Numbers are tensors `[B, ...]`, padded with
            zeros, and those for spans are `[B, N, N]`, by first and last word. Other values come
            as a list.
    """

    ids: Tensor
    lengths: Tensor
    focus: Tensor | None
    words: list[Sequence[str]]
    side: dict[str, Any]


def stacked(arrays: Sequence[NDArray[Any]]) -> Tensor:
    """One tensor of arrays with the same number of axes, each padded with zeros."""
    sizes = map(max, zip(*(each.shape for each in arrays), strict=True))
    result = np.zeros((len(arrays), *sizes), arrays[0].dtype)
    for row, each in enumerate(arrays):
        result[row : row + 1, *(slice(size) for size in each.shape)] = each
    return torch.from_numpy(result)
