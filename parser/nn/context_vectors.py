"""Word vectors from the training text alone, so that words of one class start out alike."""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import normalize, pad

# Only so many of the commonest words, and the sentence's edge, count as neighbours.
_NEIGHBOURS = 500
# The letters of a word's ending, and how many sightings of the word they are worth.
_ENDING, _ENDING_COUNT = 2, 30


def context_vectors(rows: Sequence[Sequence[int]], words: int, dim: int) -> Tensor:
    """Unit vectors `[words, dim]`, by a singular value decomposition of each word's neighbours.

    The words before it and those after it count alike, as two distributions (Schütze, 1995). Their
    square roots are taken, so that distances are Hellinger's.
    """
    edge = words
    text = np.fromiter(chain([edge], *([*row, edge] for row in rows)), np.int64)
    commonest = np.argsort(-np.bincount(text), kind="stable")[: _NEIGHBOURS + 1]
    columns = np.full(words + 1, -1)
    columns[commonest] = np.arange(len(commonest))
    # The last row is the edge's own, and the last column that of all the rarer neighbours.
    counts = np.zeros((words + 1, 2, len(commonest) + 1), np.float32)
    np.add.at(counts[:, 0], (text[1:], columns[text[:-1]]), 1)
    np.add.at(counts[:, 1], (text[:-1], columns[text[1:]]), 1)
    shares = normalize(torch.from_numpy(counts[:-1, :, :-1]), p=1, dim=2).sqrt().flatten(1)
    axes, sizes, _ = torch.svd_lowrank(shares - shares.mean(0), min(dim, *shares.shape), niter=4)
    return pad(normalize(axes * sizes.sqrt()), (0, dim - len(sizes)))


def share_endings(vectors: Tensor, words: Sequence[str], rows: Sequence[Sequence[int]]) -> Tensor:
    """Draw each unit vector towards those of the words that end alike, the more if it is rare."""
    counts = np.bincount(np.fromiter(chain(*rows), np.int64), minlength=len(words))
    endings = [word.removesuffix(">")[-_ENDING:] for word in words]  # Also of a spelling class.
    groups = torch.from_numpy(np.unique(endings, return_inverse=True)[1])
    means = normalize(torch.zeros_like(vectors).index_add_(0, groups, vectors))
    shares = torch.from_numpy(_ENDING_COUNT / (_ENDING_COUNT + counts)).float()
    return normalize(vectors + shares[:, None] * means[groups])
