"""What the neural models that learn from trees share: an encoder, and a tagger on top of it."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import ClassVar, Self

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from parser.config.schema import Config, CrfConfig, EncoderConfig
from parser.io.storage import Contents
from parser.models.base import Model
from parser.nn.batching import length_mask
from parser.nn.encoder.sentences import Encoded, Encoder
from parser.nn.quantize.precision import lower_precision
from parser.nn.vocabulary import by_frequency
from parser.text.splitting import splits_hyphens
from parser.trees import Tree
from parser.trees.constraints import PartialTree

# A target that teaches nothing.
IGNORED = -1


class TaggingModel(Model):
    """A subclass adds its vocabularies in `describe`, its layers, `tree_loss` and `search`.

    For fine-tuning, an item that is added to a vocabulary's end must only add to its tensors' ends.
    """

    task = "supervised"
    sections: ClassVar = {"encoder": EncoderConfig, "crf": CrfConfig}
    can = frozenset({"fine_tuning"})

    def __init__(self, config: Config, encoder: Encoder) -> None:
        super().__init__()
        self.config, self.encoder, self.description = config, encoder, encoder.description
        self.tags: list[str] = self.description.data["tags"]
        self._tag_ids = {tag: number for number, tag in enumerate(self.tags)}
        self.tag_scorer = nn.Linear(encoder.dim, len(self.tags))

    @classmethod
    def describe(
        cls, config: Config, trees: Sequence[Tree], partial: Sequence[PartialTree]
    ) -> Contents:
        """The vocabularies, drawn from whole and partial trees."""
        every: list[Tree | PartialTree] = [*trees, *partial]
        sentences = [tree.words for tree in every]
        return Contents(
            Encoder.vocabularies(config.encoder, sentences)
            | {
                "tags": by_frequency(tag for tree in every for tag in tree.tags or ()),
                "splits_hyphens": splits_hyphens(sentences),
            }
        )

    @classmethod
    def for_trees(
        cls, config: Config, trees: Sequence[Tree], partial: Sequence[PartialTree] = ()
    ) -> Self:
        return cls(config, Encoder.new(config.encoder, cls.describe(config, trees, partial)))

    @classmethod
    def from_description(cls, config: Config, description: Contents) -> Self:
        return cls(config, Encoder(config.encoder, description))

    def prepare(self, trees: Sequence[Tree]) -> None:
        """Work that is done once, before training on these trees."""

    def speed_up(self) -> None:
        lower_precision(self.encoder, self.config.parse.precision)

    def size(self, words: Sequence[str]) -> int:
        return self.encoder.size(words)

    def forward(self, batch: Sequence[Tree | PartialTree]) -> Tensor:
        """Whole trees must come before partial ones."""
        trees = [tree for tree in batch if isinstance(tree, Tree)]
        partial = [tree for tree in batch if isinstance(tree, PartialTree)]
        encoded = self.encoder([tree.words for tree in batch])
        tags = [
            self._tag_ids.get(tag, IGNORED)
            for tree in batch
            for tag in tree.tags or [""] * len(tree.words)
        ]
        loss = classification(self._tag_scores(encoded), tags) * self.config.crf.tag_weight
        if trees:
            loss = loss + self.tree_loss(Encoded(*(each[: len(trees)] for each in encoded)), trees)
        if partial:
            loss = loss + self.partial_loss(encoded.fenceposts[len(trees) :], partial)
        return loss / len(tags)

    @abstractmethod
    def tree_loss(self, encoded: Encoded, trees: Sequence[Tree]) -> Tensor:
        """Summed over the batch."""

    def partial_loss(self, fenceposts: Tensor, sentences: Sequence[PartialTree]) -> Tensor:
        """Only a model that `can` obey constraints is given partial trees."""
        raise NotImplementedError

    def predict_tags(self, encoded: Encoded) -> list[list[str]]:
        predicted = iter(self._tag_scores(encoded).argmax(-1).tolist())
        return [[self.tags[next(predicted)] for _ in range(n)] for n in encoded.lengths.tolist()]

    def _tag_scores(self, encoded: Encoded) -> Tensor:
        """One row a word, sentence after sentence."""
        scores: Tensor = self.tag_scorer(encoded.words)
        return scores[length_mask(encoded.lengths, scores.shape[1])]


def classification(scores: Tensor, targets: list[int] | Tensor) -> Tensor:
    wanted = torch.as_tensor(targets, device=scores.device).flatten()
    return cross_entropy(
        scores.float().flatten(0, -2), wanted, ignore_index=IGNORED, reduction="sum"
    )
