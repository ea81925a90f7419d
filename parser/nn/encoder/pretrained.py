"""Word vectors from a Hugging Face encoder, fine-tuned whole or through LoRA."""

import zlib
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from parser.errors import InputError
from parser.io.storage import Contents
from parser.nn.batching import id_tensor, pad_ids
from parser.nn.dropout import use_cheap_dropout
from parser.nn.encoder import hub
from parser.nn.encoder.config import EncoderConfig
from parser.nn.encoder.embeddings import PROBE, Sentences
from parser.nn.encoder.subwords import SubwordSplitter, plan_windows

_MAX_TOKENIZER_BYTES = 2**28
# On vectors of unit variance. Rounding alone stays far below this.
_MAX_PADDING_EFFECT = 0.01
# These take a ready mask. Given the usual one, transformers waits to see if it has any padding.
_PLAIN_MASKS = ("bert", "roberta", "xlm-roberta")


class Pieces(NamedTuple):
    """A batch as the pretrained network reads it. A long sentence takes several windows."""

    ids: Tensor  # [windows, pieces]
    mask: Tensor  # [windows, pieces]: 0 for padding.
    places: Tensor  # The pieces of all words in order, as positions in the flattened `ids`.
    starts: Tensor  # [B, N]: where each word starts in `places`.


class PretrainedEmbedding(nn.Module):
    """Sentences to `[B, N, dim]`: a learned mix of the top layers, averaged over each word."""

    def __init__(self, config: EncoderConfig, description: Contents, network: Any = None) -> None:
        """Without `network`, build one that is ready for saved weights."""
        super().__init__()
        details = description.data["pretrained"]
        is_new = network is not None
        if network is None:
            network = _base_of_adapter(config, details) if config.lora_rank else None
        self.network = hub.blank_encoder(description) if network is None else network
        if config.pretrained_layers:
            _keep_layers(self.network, config)
        try:
            self.dim: int = self.network.config.hidden_size
            layers = min(config.mix_layers, self.network.config.num_hidden_layers + 1)
        except AttributeError as error:
            raise _unsupported(config.pretrained, self.network, error) from error
        self.splitter = SubwordSplitter(_tokenizer(config, description), details["unknown_id"])
        self.capacity = details["window"] - len(self.splitter.prefix) - len(self.splitter.suffix)
        if self.capacity < 1:
            raise InputError(f"the encoder {config.pretrained!r} has no room for a single piece")
        self.layer_weights = nn.Parameter(torch.zeros(layers))
        self._is_mixed, settings = False, self.network.config
        self._takes_whole_mask = settings.model_type in _PLAIN_MASKS and not settings.is_decoder
        use_cheap_dropout(self.network)
        for module in () if config.pretrained_dropout else self.network.modules():
            if isinstance(module, nn.Dropout):
                module.p = 0.0
        if is_new:
            self._try_out(config.pretrained)
        if config.lora_rank:
            _add_lora(self.network, config)
        elif config.freeze_embeddings:
            self.network.get_input_embeddings().requires_grad_(False)

    def _try_out(self, name: str) -> None:
        """Refuse, before any training, a network that does not give each piece its own vector."""
        try:
            with torch.no_grad(), torch.random.fork_rng(devices=[]):
                words = ["a", "b", "c"]
                alone = self.eval()(self.collate([words]))[0]
                padded = self(self.collate([words, words * 7]))[0, : len(words)]
            if not torch.allclose(alone, padded, atol=_MAX_PADDING_EFFECT):
                raise ValueError("its vectors depend on padding, and so on the rest of the batch")
        except Exception as error:  # Each architecture fails in its own way.
            raise _unsupported(name, self.network, error) from error
        self.train()

    def use_bfloat16(self) -> None:
        """From now on run in mixed precision. Frozen layers are rounded once, not at every step."""
        self._is_mixed = True
        for layer in self.network.modules():
            if isinstance(layer, nn.Linear) and not layer.weight.requires_grad:
                layer.bfloat16()
            if hasattr(layer, "lora_A"):
                layer.cast_input_dtype_enabled = False

    def use_int8(self) -> None:
        """From now on, multiply by the weights that are frozen under an adapter in 8 bits."""
        from parser.nn.quantize.int8_lora import use_int8  # numba is slow to load.

        was_training, sample = self.training, self.collate([PROBE.split()])
        use_int8(self.network, lambda: self.eval()(sample))
        self.train(was_training)

    def size(self, words: Sequence[str]) -> int:
        """The number of pieces in a sentence."""
        return sum(len(self.splitter.pieces(word)) for word in words)

    def collate(self, sentences: Sentences) -> Pieces:
        prefix, suffix = self.splitter.prefix, self.splitter.suffix
        longest = max(map(len, sentences))
        rows: list[list[int]] = []
        kept: list[tuple[int, int]] = []  # Each piece's row and column.
        piece_counts: list[int] = []
        for words in sentences:
            pieces = [self.splitter.pieces(word) for word in words]
            piece_counts += [*map(len, pieces), *[0] * (longest - len(words))]
            ids = [piece for word in pieces for piece in word]
            for start, end, keep_start, keep_end in plan_windows(len(ids), self.capacity):
                shift = len(prefix) - start
                kept += [(len(rows), i + shift) for i in range(keep_start, keep_end)]
                rows.append([*prefix, *ids[start:end], *suffix])

        padded = pad_ids(rows, getattr(self.network.config, "pad_token_id", None) or 0)
        starts = np.cumsum(piece_counts) - piece_counts
        return Pieces(
            padded,
            pad_ids([[1] * len(row) for row in rows]),
            id_tensor([row * padded.shape[1] + column for row, column in kept]),
            id_tensor(starts.reshape(len(sentences), longest)),
        )

    def forward(self, pieces: Pieces) -> Tensor:
        states = self._encode(pieces.ids, pieces.mask).flatten(0, 1)
        means = nn.functional.embedding_bag(pieces.places, states, pieces.starts.flatten())
        return means.view(*pieces.starts.shape, self.dim)

    def _encode(self, ids: Tensor, mask: Tensor) -> Tensor:
        if self._takes_whole_mask and not ids.is_cpu:
            mask = mask[:, None, None].bool()
        # Otherwise any autocast of the caller holds, such as the trainer's float16.
        with torch.autocast(ids.device.type, torch.bfloat16) if self._is_mixed else nullcontext():
            output = self.network(ids, attention_mask=mask, output_hidden_states=True)
        # OPT-350m ends in a projection to another width, which is left out.
        layers = [x for x in output.hidden_states if x.shape[-1] == self.dim]
        layers = layers[-len(self.layer_weights) :]
        mixed = torch.zeros_like(layers[0], dtype=torch.float32)
        for layer, weight in zip(layers, self.layer_weights[: len(layers)].softmax(0), strict=True):
            # Layers differ widely in scale, so each is normalised before they are mixed.
            mixed.addcmul_(nn.functional.layer_norm(layer.float(), (self.dim,)), weight)
        return mixed


def _unsupported(name: str, network: Any, error: Exception) -> InputError:
    cause = f"{type(error).__name__}: {error}".partition("\n")[0][:200]
    return InputError(
        f"the encoder {name!r} is of the type {network.config.model_type!r}, "
        f"which is not supported ({cause})"
    )


def _base_of_adapter(config: EncoderConfig, details: dict[str, Any]) -> Any:
    network = hub.load_encoder(config.pretrained)
    if hub.fingerprint(network) != details["fingerprint"]:
        raise InputError(
            f"the encoder {config.pretrained!r} is not the one that this adapter was trained on"
        )
    return network


def _layers(network: Any, config: EncoderConfig, key: str) -> nn.ModuleList:
    """The network's stack of layers, which must have as many as `key` counts."""
    count = getattr(network.config, "num_hidden_layers", None)
    stacks = [x for x in network.modules() if isinstance(x, nn.ModuleList) and len(x) == count]
    if not stacks or getattr(config, key) > len(stacks[0]):
        has = f"only {count}" if stacks else "no plain stack of"
        raise InputError(f"encoder.{key}: the encoder {config.pretrained!r} has {has} layers")
    return stacks[0]


def _keep_layers(network: Any, config: EncoderConfig) -> None:
    del _layers(network, config, "pretrained_layers")[config.pretrained_layers :]
    network.config.num_hidden_layers = config.pretrained_layers


def _add_lora(network: Any, config: EncoderConfig) -> None:
    import peft  # Slow to import, and whole fine-tuning does without it.

    rank = config.lora_rank
    lora = peft.LoraConfig(r=rank, lora_alpha=2 * rank, target_modules="all-linear")
    if config.frozen_layers:
        if len(layers := _layers(network, config, "frozen_layers")) == config.frozen_layers:
            raise InputError(f"encoder.frozen_layers = {len(layers)} leaves no layer to adapt")
        lowest = {*layers[: config.frozen_layers].modules()}
        lora.exclude_modules = [name for name, x in network.named_modules() if x in lowest]
    try:
        peft.inject_adapter_in_model(lora, network)
    except ValueError as error:
        raise InputError(
            f"the encoder {config.pretrained!r}, of the type {network.config.model_type!r}, has no "
            "linear layers that LoRA can adapt; set encoder.lora_rank = 0"
        ) from error


def _tokenizer(config: EncoderConfig, description: Contents) -> str:
    """A bundled model's is compressed, or left with the encoder, which saves megabytes."""
    if packed := description.files.get("tokenizer.zlib"):
        return zlib.decompressobj().decompress(packed, _MAX_TOKENIZER_BYTES).decode()
    if config.lora_rank and "tokenizer.json" not in description.files:
        return hub.read_tokenizer(config.pretrained)
    return description.files["tokenizer.json"].decode()
