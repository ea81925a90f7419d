"""Word inputs that need no pretrained encoder.

An input has a `dim`, a `collate` from sentences to tensors on the CPU, and a `forward` from those
tensors to `[B, N, dim]`.
"""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import chain, count
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from parser.nn.batching import id_tensor, pad_ids
from parser.nn.vocabulary import PADDING, UNKNOWN, Vocabulary
from parser.runtime.products import Linear

Sentences = Sequence[Sequence[str]]
# An ordinary sentence, on which to see what rounding does to an encoder.
PROBE = "Mr. Abé said , on 3 May , that the firm 's old plan to sell it was n't very good ."

_DIGIT = re.compile(r"\d")
_CHARACTER_DIM = 48
_CHARACTER_WINDOW = 5
_WINDOW_OFFSETS = np.arange(_CHARACTER_WINDOW) - _CHARACTER_WINDOW // 2
_MAX_CHARACTERS = 16


@lru_cache(maxsize=2**15)
def word_type(word: str) -> str:
    """The form under which a word is looked up. Its characters still show its case and digits."""
    return _DIGIT.sub("0", word.lower())


def keep_ends(items: Sequence[int], limit: int) -> list[int]:
    """At most `limit` items, from the two ends, where a word's prefix and suffix are."""
    if len(items) <= limit:
        return list(items)
    return [*items[: limit // 2], *items[-(limit // 2) :]]


class WordEmbedding(nn.Module):
    """A learned vector for each word type. In training, a share of words are read as unknown."""

    def __init__(self, words: Iterable[str], dim: int, word_dropout: float) -> None:
        super().__init__()
        self.dim = dim
        self.vocabulary = Vocabulary(words)
        self.word_dropout = word_dropout
        self.table = nn.Embedding(len(self.vocabulary), dim)
        # Small, so that rare words, which get few updates, do not stay noise.
        nn.init.normal_(self.table.weight, std=0.1)

    def collate(self, sentences: Sentences) -> Tensor:
        return pad_ids([self.vocabulary.ids(map(word_type, words)) for words in sentences])

    def forward(self, ids: Tensor) -> Tensor:
        if self.training:
            dropped = torch.rand(ids.shape, device=ids.device) < self.word_dropout
            ids = ids.masked_fill(dropped, UNKNOWN)
        return nn.functional.layer_norm(self.table(ids).float(), (self.dim,))


class Spellings(NamedTuple):
    """The characters of a batch's distinct words."""

    windows: Tensor  # [characters, _CHARACTER_WINDOW]: each character among its neighbours.
    starts: Tensor  # [distinct words]: the first window of each.
    words: Tensor  # [B, N]: the number of each token's distinct word.


class CharacterEmbedding(nn.Module):
    """A convolution over each word's characters, pooled by maximum."""

    def __init__(self, characters: Iterable[str], dim: int) -> None:
        super().__init__()
        self.dim = dim
        self.vocabulary = Vocabulary(characters)
        self.table = nn.Embedding(len(self.vocabulary), _CHARACTER_DIM)
        nn.init.normal_(self.table.weight, std=0.1)
        self.filters = Linear(_CHARACTER_WINDOW * _CHARACTER_DIM, dim, bias=False)

    def collate(self, sentences: Sentences) -> Spellings:
        distinct = dict(zip(dict.fromkeys(chain(*sentences)), count()))
        rows = [[*map(distinct.__getitem__, words)] for words in sentences]
        half = _MAX_CHARACTERS // 2
        spellings = [w if len(w) <= 2 * half else w[:half] + w[-half:] for w in distinct]
        sizes = np.fromiter(map(len, spellings), np.int64, len(spellings))
        # All words in one row, with enough padding between them that no window sees two.
        margin, total = _CHARACTER_WINDOW // 2, sizes.sum()
        places = np.arange(total) + margin * np.arange(1, len(sizes) + 1).repeat(sizes)
        ids = np.full(total + margin * (len(sizes) + 1), PADDING)
        ids[places] = self.vocabulary.ids("".join(spellings))
        windows = ids[places[:, None] + _WINDOW_OFFSETS]
        return Spellings(id_tensor(windows), id_tensor(sizes.cumsum() - sizes), pad_ids(rows))

    def forward(self, spellings: Spellings) -> Tensor:
        features = self.filters(self.table(spellings.windows).flatten(1)).float()
        tops = self.pool(features, spellings.starts)
        return nn.functional.embedding(spellings.words, nn.functional.layer_norm(tops, (self.dim,)))

    def pool(self, features: Tensor, starts: Tensor) -> Tensor:
        """The maxima of each run of rows."""
        places = torch.arange(len(features), device=features.device)
        return nn.functional.embedding_bag(places, features, starts, mode="max")


class FixedVectors(nn.Module):
    """Vectors from a file, kept frozen. A word that has none gets zeros."""

    table: Tensor

    def __init__(self, words: Iterable[str], dim: int) -> None:
        super().__init__()
        self.dim = dim
        self.vocabulary = Vocabulary(words)
        self.register_buffer("table", torch.zeros(len(self.vocabulary), dim))

    def fill(self, vectors: Tensor) -> None:
        """Take one row a word, scaled to the size of the other inputs."""
        self.table[UNKNOWN + 1 :] = vectors / vectors.square().mean().sqrt().clamp(min=1e-12)

    def collate(self, sentences: Sentences) -> Tensor:
        known = self.vocabulary
        return pad_ids([known.ids(w if w in known else w.lower() for w in s) for s in sentences])

    def forward(self, ids: Tensor) -> Tensor:
        return self.table[ids]
