"""Running a loaded model's encoder in fewer bits. It cannot be trained or saved after that."""

import logging
from typing import Any

import torch
from torch import nn

from parser.errors import InputError
from parser.nn.encoder.context import BiLstm
from parser.nn.encoder.embeddings import PROBE, CharacterEmbedding, FixedVectors, WordEmbedding
from parser.nn.encoder.sentences import Encoder
from parser.runtime.device import has_fast_bfloat16, has_fast_int8
from parser.runtime.products import Linear

logger = logging.getLogger(__name__)

# Narrower layers gain nothing.
_MIN_WIDTH = 128
# Some encoders have outliers that 8 bits cannot hold, so `auto` first tries a sentence.
_MAX_ERROR = 0.04


def lower_precision(encoder: Encoder, precision: str) -> int:
    """Switch `encoder` to a value of `parse.precision`.

    Returns:
        The bits of the integers that it now works in: 8 or 16, or 0 for floating point.
    """
    device = encoder.sentence_ends.device
    if precision == "int8" and device.type != "cpu":
        raise InputError(f"parse.precision = int8 runs on the CPU, not on {device}")
    _merge_adapters(encoder)
    if precision == "bfloat16" and encoder.config.pretrained:
        encoder.get_submodule("inputs.pretrained.network").to(torch.bfloat16)
    elif precision == "int8":
        if use_integers(encoder, 8) and not has_fast_int8(device):
            logger.warning(
                "parse.precision = int8 is likely to be much slower than float32 on this "
                "processor, which has no VNNI instructions."
            )
        return 8
    elif precision == "fast" and not encoder.config.pretrained and _has_fast_int16(device):
        # Not under `auto`, which earlier folders name: one tree in a thousand would change.
        # Only for our own small layers: the kernels use one thread, and were tuned for no others.
        use_integers(encoder, 16)
        for module in encoder.inputs.values():
            if isinstance(module, WordEmbedding):
                module.half()  # Most of the model's memory.
        _remember_words(encoder)
        return 16
    elif precision in ("auto", "fast") and has_fast_int8(device):
        exact = encoder.encode([PROBE.split()]).fenceposts
        originals = use_integers(encoder, 8)
        try:
            error = float(
                (encoder.encode([PROBE.split()]).fenceposts - exact).norm() / exact.norm()
            )
        except (AttributeError, TypeError):  # The network reads its layers' weights itself.
            error = torch.inf
        logger.debug("In int8, the encoder's relative error is %.3f.", error)
        if error <= _MAX_ERROR:
            return 8
        for name, layer in originals.items():
            encoder.set_submodule(name, layer)
        if has_fast_bfloat16(device):
            lower_precision(encoder, "bfloat16")
    return 0


def _remember_words(encoder: Encoder) -> None:
    from parser.nn.quantize.int16 import Int16BiLstm
    from parser.nn.quantize.word_table import WordTable

    # A plug-in's input may look at a word's neighbours.
    by_word = {WordEmbedding, CharacterEmbedding, FixedVectors}
    if isinstance(encoder.context, Int16BiLstm) and by_word >= {
        *map(type, encoder.inputs.values())
    }:
        encoder.encode = WordTable(encoder).encode  # type: ignore[method-assign]


def _has_fast_int16(device: torch.device) -> bool:
    if device.type != "cpu" or torch.backends.cpu.get_cpu_capability() not in ("AVX2", "AVX512"):
        return False
    from parser.runtime.tiles import HAS_FAST_TILES

    return HAS_FAST_TILES


def _merge_adapters(encoder: Encoder) -> None:
    """A LoRA layer is then one product, not three."""
    for name, layer in list(encoder.named_modules()):
        if hasattr(layer, "lora_A"):
            adapted: Any = layer
            adapted.merge()
            encoder.set_submodule(name, adapted.get_base_layer())


def use_integers(model: nn.Module, bits: int, ending: str = "") -> dict[str, nn.Module]:
    """Use 8 or 16 bits in the wide layers whose names have this ending. Returns those replaced."""
    # numba is slow to load.
    from parser.nn.quantize.int8 import Int8Linear
    from parser.nn.quantize.int8_lstm import Int8BiLstm
    from parser.nn.quantize.int16 import Int16BiLstm, Int16Linear

    linear, lstm = (Int8Linear, Int8BiLstm) if bits == 8 else (Int16Linear, Int16BiLstm)
    side = min if bits == 8 else max
    originals: dict[str, nn.Module] = {}
    for name, layer in list(model.named_modules()):
        if not name.endswith(ending):
            continue
        if type(layer) in (nn.Linear, Linear) and side(layer.weight.shape) >= _MIN_WIDTH:
            model.set_submodule(name, linear(layer.weight, layer.bias))
        elif type(layer) is BiLstm and layer.dim >= _MIN_WIDTH:
            model.set_submodule(name, lstm(layer))
        else:
            continue
        originals[name] = layer
    return originals
