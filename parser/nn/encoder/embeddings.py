"""Word inputs that need no pretrained encoder. Each maps sentences to `[B, N, dim]`."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache

import torch
from torch import Tensor, nn

from parser.nn.batching import pad_ids
from parser.nn.vocabulary import PADDING, UNKNOWN, Vocabulary

Sentences = Sequence[Sequence[str]]

_DIGIT = re.compile(r"\d")
_CHARACTER_DIM = 48
_CHARACTER_WINDOW = 5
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

    def forward(self, sentences: Sentences) -> Tensor:
        rows = [self.vocabulary.ids(map(word_type, words)) for words in sentences]
        ids = pad_ids(rows, self.table.weight.device)
        if self.training:
            dropped = torch.rand(ids.shape, device=ids.device) < self.word_dropout
            ids = ids.masked_fill(dropped, UNKNOWN)
        return nn.functional.layer_norm(self.table(ids), (self.dim,))


class CharacterEmbedding(nn.Module):
    """A convolution over each word's characters, pooled by maximum."""

    def __init__(self, characters: Iterable[str], dim: int) -> None:
        super().__init__()
        self.dim = dim
        self.vocabulary = Vocabulary(characters)
        self.table = nn.Embedding(len(self.vocabulary), _CHARACTER_DIM)
        nn.init.normal_(self.table.weight, std=0.1)
        self.filters = nn.Linear(_CHARACTER_WINDOW * _CHARACTER_DIM, dim, bias=False)

    def forward(self, sentences: Sentences) -> Tensor:
        device = self.table.weight.device
        distinct: dict[str, int] = {}
        rows = [[distinct.setdefault(word, len(distinct)) for word in words] for words in sentences]
        spellings = [keep_ends(self.vocabulary.ids(word), _MAX_CHARACTERS) for word in distinct]
        ids = pad_ids(spellings, device, PADDING)
        # Padding marks both ends of the word, and only windows on a real character are computed.
        margin = _CHARACTER_WINDOW // 2
        windows = nn.functional.pad(ids, (margin, margin)).unfold(1, _CHARACTER_WINDOW, 1)
        real = ids != PADDING
        features = self.filters(self.table(windows[real]).flatten(1))
        counts, places = real.sum(1), torch.arange(len(features), device=device)
        tops = nn.functional.embedding_bag(
            places, features.float(), counts.cumsum(0) - counts, mode="max"
        )
        pooled = nn.functional.layer_norm(tops, (self.dim,))
        return nn.functional.embedding(pad_ids(rows, device), pooled)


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

    def forward(self, sentences: Sentences) -> Tensor:
        known = self.vocabulary
        rows = [known.ids(w if w in known else w.lower() for w in words) for words in sentences]
        return self.table[pad_ids(rows, self.table.device)]
