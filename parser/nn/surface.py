"""Sparse surface features of the gaps between words (Hall, Durrett and Klein 2014)."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor, nn

from parser.grammar.treebank.lexicon import word_classes
from parser.nn.batching import pad_ids
from parser.nn.encoder.embeddings import Sentences, word_type
from parser.nn.vocabulary import PADDING, Vocabulary
from parser.trees.formats.escaping import plain_spelling

_KINDS = 4
_END = ["end"] * _KINDS


def gap_features(words: Sequence[str]) -> list[str]:
    """For each gap in turn, the form, shape and endings of the word before it and after it."""
    by_word = [_END]
    for word in map(plain_spelling, words):
        classes = word_classes(word)
        by_word.append(
            [
                f"word {word_type(word)}",
                *(f"class {c}" for c in (classes[1], classes[:4][-1], classes[-1])),
            ]
        )
    return [
        f"{side} {feature}"
        for before, after in zip(by_word, [*by_word[1:], _END], strict=True)
        for side, features in (("before", before), ("after", after))
        for feature in features
    ]


class SurfaceFeatures(nn.Module):
    """A linear model: one weight for each feature of a gap, in each role, with each symbol."""

    def __init__(self, features: Iterable[str], roles: int, symbols: int) -> None:
        super().__init__()
        self.vocabulary = Vocabulary(features)
        self.weights = nn.Parameter(torch.zeros(len(self.vocabulary), roles, symbols))

    def collate(self, sentences: Sentences) -> Tensor:
        """The numbers of each gap's features, `[B, N + 1, features]`, on the CPU."""
        rows = [self.vocabulary.ids(gap_features(words)) for words in sentences]
        return pad_ids(rows, PADDING).view(len(rows), -1, 2 * _KINDS)

    def forward(self, ids: Tensor) -> Tensor:
        """From the result of `collate` to scores `[B, N + 1, roles, symbols]`."""
        sums = nn.functional.embedding_bag(ids.flatten(0, 1), self.weights.flatten(1), mode="sum")
        return sums.view(*ids.shape[:2], *self.weights.shape[1:])
