"""The sentence encoder: word inputs side by side, then context layers."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple, cast

import torch
from torch import Tensor, nn

from parser.errors import InputError
from parser.io.storage import Contents
from parser.nn.batching import id_tensor, length_mask, to_device
from parser.nn.dropout import Dropout
from parser.nn.encoder.config import EncoderConfig
from parser.nn.encoder.context import BiLstm, Transformer
from parser.nn.encoder.embeddings import (
    CharacterEmbedding,
    FixedVectors,
    Sentences,
    WordEmbedding,
    word_type,
)
from parser.nn.encoder.vector_files import read_vectors
from parser.nn.vocabulary import by_frequency
from parser.trees.formats.escaping import plain_spelling

# Set while a pretrained network is read from its own files. Limits on weights do not count it.
LOADING_BASE = ContextVar("loading_base", default=False)


class Words(NamedTuple):
    """A batch of sentences as numbers, which `Encoder.collate` makes on the CPU."""

    inputs: dict[str, Any]  # For each of the encoder's inputs, what its `collate` gave.
    lengths: Tensor  # [B]
    cpu_lengths: tuple[int, ...]  # Empty in a compiled step.


class Encoded(NamedTuple):
    """An encoder's vectors for B sentences, padded to N words.

    Attributes:
        words: `[B, N, encoder.dim]`.
        fenceposts: `[B, N + 1, encoder.fencepost_dim]`, for the gaps between words. Fencepost k
            lies before word k.
        lengths: `[B]`, in words.
        cpu_lengths: The same as plain numbers, since reading `lengths` would wait for the device.
            Under `train.compile`, which cannot have them, this is `lengths` too.
    """

    words: Tensor
    fenceposts: Tensor
    lengths: Tensor
    cpu_lengths: tuple[int, ...]


def make_context(config: EncoderConfig, input_dim: int) -> nn.Module | None:
    """The context layers that `encoder.context` names."""
    layers = {"lstm": BiLstm, "transformer": Transformer}.get(config.context)
    return layers and layers(input_dim, config.hidden, config.layers, config.dropout)


class Encoder(nn.Module):
    """Turns sentences into vectors for their words and for the gaps between words.

    Args:
        config: Says which inputs are joined for each word.
        description: The vocabularies and the tokenizer. It is saved with the weights.
        network: The pretrained network. Without it, one is built that is ready for saved weights.
        context: Makes the context layers from the size of their input, in place of `config`'s.
        more_inputs: Inputs to join after those of `config`.
    """

    def __init__(
        self,
        config: EncoderConfig,
        description: Contents,
        network: Any = None,
        *,
        context: Callable[[int], nn.Module | None] | None = None,
        more_inputs: Mapping[str, nn.Module] | None = None,
    ) -> None:
        super().__init__()
        self.config, self.description = config, description
        data = description.data
        inputs: dict[str, Any] = {}
        if config.word_dim:
            inputs["words"] = WordEmbedding(data["words"], config.word_dim, config.word_dropout)
        if config.char_dim:
            inputs["characters"] = CharacterEmbedding(data["characters"], config.char_dim)
        if config.vectors:
            inputs["vectors"] = FixedVectors(data["vector_words"], data["vector_dim"])
        if config.pretrained:
            with _needing_transformers():
                from parser.nn.encoder.pretrained import PretrainedEmbedding

                with _loading_base(config.lora_rank > 0):
                    inputs["pretrained"] = PretrainedEmbedding(config, description, network)
        if taken := inputs.keys() & (more_inputs or {}).keys():
            raise ValueError(f"the encoder already has an input named {min(taken)!r}")
        inputs |= more_inputs or {}
        self.inputs = nn.ModuleDict(inputs)

        input_dim: int = sum(module.dim for module in inputs.values())
        self.sentence_ends = nn.Parameter(0.1 * torch.randn(2, input_dim))
        self.dropout = Dropout(config.dropout)
        self.context: Any = context(input_dim) if context else make_context(config, input_dim)
        self.dim = input_dim if self.context is None else cast(int, self.context.dim)
        self._has_directions = isinstance(self.context, BiLstm)
        self.fencepost_dim = self.dim if self._has_directions else 2 * self.dim

    @staticmethod
    def vocabularies(config: EncoderConfig, sentences: Sentences) -> dict[str, Any]:
        """The words and characters of `sentences` that are common enough to be known."""
        words = [plain_spelling(word) for sentence in sentences for word in sentence]
        found = {}
        if config.word_dim:
            found["words"] = by_frequency(map(word_type, words), config.min_count)
        if config.char_dim:
            found["characters"] = by_frequency("".join(words), config.min_count)
        return found

    @classmethod
    def new(cls, config: EncoderConfig, description: Contents, **parts: Any) -> "Encoder":
        """An untrained encoder. `description` has its vocabularies, and gains the rest."""
        data, network, vectors = description.data, None, None
        if config.pretrained:
            with _needing_transformers():
                from parser.nn.encoder import hub
            with _loading_base():
                network = hub.load_encoder(config.pretrained)
            pretrained = hub.describe_encoder(config.pretrained, network)
            data |= pretrained.data
            description.files |= pretrained.files
        if config.vectors:
            data["vector_words"], vectors = read_vectors(config.vectors, config.max_vectors)
            data["vector_dim"] = vectors.shape[1]
        encoder = cls(config, description, network, **parts)
        for module in encoder.inputs.values():
            if isinstance(module, FixedVectors):
                module.fill(torch.from_numpy(vectors))
        return encoder

    def size(self, words: Sequence[str]) -> int:
        """The number of positions that the costliest input spends on a sentence."""
        if not self.config.pretrained:
            return len(words)
        pretrained: Any = self.inputs["pretrained"]
        return int(pretrained.size([plain_spelling(word) for word in words]))

    def collate(self, sentences: Sentences) -> Words:
        """Look up the words, characters and pieces of a batch. This reads no weights."""
        plain = [[*map(plain_spelling, words)] for words in sentences]
        inputs: Any = self.inputs
        collated = {name: module.collate(plain) for name, module in inputs.items()}
        lengths = tuple(map(len, plain))
        return Words(collated, id_tensor(lengths), lengths)

    def encode(self, sentences: Sentences) -> Encoded:
        """The vectors for lists of words, none of them empty."""
        encoded: Encoded = self(to_device(self.collate(sentences), self.sentence_ends.device))
        return encoded

    def forward(self, words: Words) -> Encoded:
        inputs, lengths = words.inputs, words.lengths
        cpu_lengths = words.cpu_lengths or cast(Any, lengths)
        vectors = torch.cat([module(inputs[name]) for name, module in self.inputs.items()], -1)

        start, end = self.sentence_ends
        states = nn.functional.pad(self.dropout(vectors), (0, 0, 0, 1))
        states = torch.where(length_mask(lengths, states.shape[1])[..., None], states, end)
        states = torch.cat([start.expand(len(states), 1, -1), states], 1)
        if self.context is not None:
            states = self.context(states, lengths + 2)

        before, after = states[:, :-1], states[:, 1:]
        if self._has_directions:
            # The two halves that have read up to the gap, one from each side.
            before, after = before[..., : self.dim // 2], after[..., self.dim // 2 :]
        return Encoded(states[:, 1:-1], torch.cat([before, after], -1), lengths, cpu_lengths)


@contextmanager
def _loading_base(value: bool = True) -> Iterator[None]:
    before = LOADING_BASE.set(value)
    try:
        yield
    finally:
        LOADING_BASE.reset(before)


@contextmanager
def _needing_transformers() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"a pretrained encoder needs the package {error.name!r}, which comes with spanwise's "
            '`transformers` extra: pip install "spanwise[transformers]"'
        ) from None
