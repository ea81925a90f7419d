"""What the neural models that learn from trees share: an encoder, and a tagger on top of it."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

from torch import Tensor, nn
from torch.nn.functional import cross_entropy

from parser.config.schema import Config
from parser.io.storage import Contents
from parser.models.base import Model
from parser.models.sizes import weights_that_fit
from parser.models.supervised.config import CrfConfig
from parser.nn.batching import id_tensor, pad_ids, to_host
from parser.nn.encoder.config import EncoderConfig
from parser.nn.encoder.sentences import Encoded, Encoder, Words, make_context
from parser.nn.quantize.precision import lower_precision
from parser.nn.vocabulary import by_frequency
from parser.text.spelling import printed_words
from parser.text.splitting import splits_hyphens
from parser.trees import Tree
from parser.trees.constraints import PartialTree

# A target that teaches nothing.
IGNORED = -1

Losses = Tensor | Mapping[str, Tensor]


class TreeBatch(NamedTuple):
    """What `TaggingModel.collate` makes of whole trees, followed by partial ones."""

    words: Words
    tags: Tensor  # [B, N]: the number of each word's tag.
    word_count: Tensor
    targets: Any  # What `tree_targets` made of the whole trees, or None if there are none.
    partial: list[PartialTree]


class TaggingModel(Model):
    """A neural parser that learns from trees: an encoder, a tagger, and your layers on top.

    A subclass adds its vocabularies in `describe` and its layers in `__init__`, and defines
    `tree_loss` and `search`. For fine-tuning to work, a new item at the end of a vocabulary must
    only add to the ends of tensors.

    Attributes:
        encoder: `encoder.encode(sentences)` gives an `Encoded`, whose sizes are `encoder.dim` and
            `encoder.fencepost_dim`.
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
        """Collect the vocabularies. A subclass adds its own to `data`, as plain JSON values."""
        every: list[Tree | PartialTree] = [*trees, *partial]
        sentences = [tree.words for tree in every]
        return Contents(
            Encoder.vocabularies(config.encoder, sentences)
            | printed_words(sentences, config.text.language)
            | {
                "tags": by_frequency(tag for tree in every for tag in tree.tags or () if tag),
                "splits_hyphens": splits_hyphens(sentences),
            }
        )

    @classmethod
    def make_context(cls, config: Config, input_dim: int) -> nn.Module | None:
        """The encoder's layers that put words in context. Override it for a new encoder.

        Returns:
            A module with an attribute `dim`, which maps vectors `[B, n, input_dim]` and lengths
            `[B]` to `[B, n, dim]`. Both count a marker at each end of the sentence. The padding
            after a sentence must not affect its result. None means no layers.
        """
        return make_context(config.encoder, input_dim)

    @classmethod
    def make_inputs(cls, config: Config, description: Contents) -> Mapping[str, nn.Module]:
        """More word vectors for the encoder to join to those of the `encoder` section, by name.

        Returns:
            Modules with an attribute `dim`, a method `collate` from lists of words to tensors on
            the CPU, and a `forward` from those tensors to `[B, N, dim]`.
        """
        return {}

    @classmethod
    def for_trees(
        cls, config: Config, trees: Sequence[Tree], partial: Sequence[PartialTree] = ()
    ) -> Self:
        """An untrained model with the vocabularies of these trees."""
        description = cls.describe(config, trees, partial)
        with weights_that_fit(config):
            parts = cls._encoder_parts(config, description)
            return cls(config, Encoder.new(config.encoder, description, **parts))

    @classmethod
    def from_description(cls, config: Config, description: Contents) -> Self:
        parts = cls._encoder_parts(config, description)
        return cls(config, Encoder(config.encoder, description, **parts))

    @classmethod
    def _encoder_parts(cls, config: Config, description: Contents) -> dict[str, Any]:
        return {
            "context": lambda input_dim: cls.make_context(config, input_dim),
            "more_inputs": cls.make_inputs(config, description),
        }

    def prepare(self, trees: Sequence[Tree]) -> None:
        """Work that is done once, before training on these trees."""

    def speed_up(self) -> None:
        lower_precision(self.encoder, self.config.parse.precision)

    def size(self, words: Sequence[str]) -> int:
        return self.encoder.size(words)

    def collate(self, examples: Sequence[Tree | PartialTree]) -> TreeBatch:
        trees = [tree for tree in examples if isinstance(tree, Tree)]
        partial = [tree for tree in examples if isinstance(tree, PartialTree)]
        ordered: list[Tree | PartialTree] = [*trees, *partial]
        sentences = [tree.words for tree in ordered]
        tags = [
            [self._tag_ids.get(tag, IGNORED) for tag in tree.tags or [""] * len(words)]
            for tree, words in zip(ordered, sentences, strict=True)
        ]
        targets = self.tree_targets(trees) if trees else None
        words, count = self.encoder.collate(sentences), id_tensor(sum(map(len, sentences)))
        return TreeBatch(words, pad_ids(tags, IGNORED), count, targets, partial)

    def tree_targets(self, trees: Sequence[Tree]) -> Any:
        """What `tree_loss` needs to know of a batch's gold trees; by default, the trees.

        This is part of `collate`: tensors are made on the CPU, and reach `tree_loss` on the device.
        """
        return trees

    def forward(self, batch: TreeBatch) -> Losses:
        """The loss per word. If `tree_loss` names its losses, the tagger's is named `tags`."""
        encoded = self.encoder(batch.words)
        tags = classification(self.tag_scorer(encoded.words), batch.tags)
        own, partial = {"tags": tags * self.config.crf.tag_weight}, len(batch.partial)
        found: Losses = tags.new_zeros(())
        if batch.targets is not None:
            rows = Encoded(*(x[:-partial] for x in encoded)) if partial else encoded
            found = self.tree_loss(rows, batch.targets)
        if partial:
            rows = Encoded(*(x[-partial:] for x in encoded))
            own["partial"] = self.partial_loss(rows, batch.partial)
        if isinstance(found, Tensor):
            return sum(own.values(), found) / batch.word_count
        if taken := [name for name in found if name in ("tags", "partial")]:
            raise ValueError(f"`tree_loss` cannot name a loss {taken[0]!r}, since `forward` does")
        return {name: loss / batch.word_count for name, loss in {**found, **own}.items()}

    @abstractmethod
    def tree_loss(self, encoded: Encoded, targets: Any) -> Losses:
        """The loss of the gold trees, summed over the batch. `targets` is from `tree_targets`.

        Given a dict of such losses, training adds them up, and logs each as `loss_NAME`.
        """

    def partial_loss(self, encoded: Encoded, sentences: Sequence[PartialTree]) -> Tensor:
        """The same for partly bracketed sentences, in a model that `can` learn `partial_trees`."""
        raise NotImplementedError

    def predict_tags(self, encoded: Encoded) -> list[list[str]]:
        """The likeliest tag of each word, for each sentence."""
        (best,) = to_host(self.best_tags(encoded))
        return self.tag_names(best, encoded.cpu_lengths)

    def best_tags(self, encoded: Encoded) -> Tensor:
        """The first half of `predict_tags`, which does not wait for the device: `[B, N]`."""
        best: Tensor = self.tag_scorer(encoded.words).argmax(-1)
        return best

    def tag_names(self, best: Tensor, lengths: Sequence[int]) -> list[list[str]]:
        """The second half, for `best_tags` that were copied to the CPU."""
        rows = zip(best.tolist(), lengths, strict=True)
        return [[self.tags[tag] for tag in tags[:length]] for tags, length in rows]


def classification(scores: Tensor, targets: Tensor) -> Tensor:
    """The summed cross-entropy of `scores`, `[..., classes]`, but for `IGNORED` targets."""
    return cross_entropy(
        scores.float().flatten(0, -2), targets.flatten(), ignore_index=IGNORED, reduction="sum"
    )
