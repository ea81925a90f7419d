"""The sentence encoder: word inputs side by side, then context layers."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from parser.config.schema import EncoderConfig
from parser.errors import InputError
from parser.io.storage import Contents
from parser.nn.batching import length_mask
from parser.nn.dropout import Dropout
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

# Set while an adapter's base is built, whose weights are not in the model's folder.
LOADING_BASE = ContextVar("loading_base", default=False)


class Encoded(NamedTuple):
    words: Tensor  # [B, N, dim]
    fenceposts: Tensor  # [B, N + 1, fencepost_dim]; fencepost k lies before word k.
    lengths: Tensor  # [B]


class Encoder(nn.Module):
    """Sentences to vectors for their words and for the gaps between words."""

    def __init__(self, config: EncoderConfig, description: Contents, network: Any = None) -> None:
        """`description` holds the vocabularies and tokenizer; it is saved with the weights."""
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

                before = LOADING_BASE.set(config.lora_rank > 0)
                try:
                    inputs["pretrained"] = PretrainedEmbedding(config, description, network)
                finally:
                    LOADING_BASE.reset(before)
        self.inputs = nn.ModuleDict(inputs)

        input_dim: int = sum(module.dim for module in inputs.values())
        self.sentence_ends = nn.Parameter(0.1 * torch.randn(2, input_dim))
        self.dropout = Dropout(config.dropout)
        layers = {"lstm": BiLstm, "transformer": Transformer}.get(config.context)
        self.context = layers and layers(input_dim, config.hidden, config.layers, config.dropout)
        self.dim = config.hidden if layers else input_dim
        self.fencepost_dim = self.dim if config.context == "lstm" else 2 * self.dim

    @staticmethod
    def vocabularies(config: EncoderConfig, sentences: Sentences) -> dict[str, Any]:
        words = [plain_spelling(word) for sentence in sentences for word in sentence]
        found = {}
        if config.word_dim:
            found["words"] = by_frequency(map(word_type, words), config.min_count)
        if config.char_dim:
            found["characters"] = by_frequency("".join(words), config.min_count)
        return found

    @classmethod
    def new(cls, config: EncoderConfig, description: Contents) -> "Encoder":
        """An untrained encoder. `description` has its vocabularies, and gains the rest."""
        data, network, vectors = description.data, None, None
        if config.pretrained:
            with _needing_transformers():
                from parser.nn.encoder import hub
            network = hub.load_encoder(config.pretrained)
            own = hub.describe_encoder(config.pretrained, network)
            data |= own.data
            description.files |= own.files
        if config.vectors:
            data["vector_words"], vectors = read_vectors(config.vectors, config.max_vectors)
            data["vector_dim"] = vectors.shape[1]
        encoder = cls(config, description, network)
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

    def forward(self, sentences: Sentences) -> Encoded:
        plain = [[plain_spelling(word) for word in words] for words in sentences]
        vectors = torch.cat([module(plain) for module in self.inputs.values()], -1)
        lengths = torch.tensor([len(words) for words in plain], device=vectors.device)

        start, end = self.sentence_ends
        states = nn.functional.pad(self.dropout(vectors), (0, 0, 0, 1))
        states = torch.where(length_mask(lengths, states.shape[1])[..., None], states, end)
        states = torch.cat([start.expand(len(states), 1, -1), states], 1)
        if self.context is not None:
            states = self.context(states, lengths + 2)

        before, after = states[:, :-1], states[:, 1:]
        if self.config.context == "lstm":
            # The two halves that have read up to the gap, one from each side.
            before, after = before[..., : self.dim // 2], after[..., self.dim // 2 :]
        return Encoded(states[:, 1:-1], torch.cat([before, after], -1), lengths)


@contextmanager
def _needing_transformers() -> Iterator[None]:
    try:
        yield
    except ModuleNotFoundError as error:
        raise InputError(
            f"a pretrained encoder needs the package {error.name!r}, which comes with spanwise's "
            "`transformers` extra: pip install transformers peft"
        ) from None
