"""The models that come with the package, as their cards describe them."""

import json
from importlib.util import find_spec
from typing import NamedTuple

from parser.io import hub
from parser.io.storage import BUNDLED, bundled_names

CARD = "card.json"
# A file of the model itself, so that it stays with every copy, even a fine-tuned one.
LICENCE = "licence.txt"


class BundledModel(NamedTuple):
    """One row of `list_models`.

    Attributes:
        name: For `Parser.load` and `--model`.
        language: An ISO 639-1 code.
        size: Its bytes in the package.
        f1: Its labelled F1 on `test_set`, from gold tokens.
        test_set: The trees that it was scored on. Scores on different sets do not compare.
        credit: What it was trained on, and who made that.
        terms: The licence of its weights.
        encoder: The hub id of the encoder that it downloads on first use, or None.
        encoder_size: The bytes of that download.
        encoder_is_here: Whether that is in the hub's cache; None if it has no encoder.
        needs_extra: Whether the `transformers` extra must be installed first.
    """

    name: str
    language: str
    size: int
    f1: float
    test_set: str
    credit: str
    terms: str
    encoder: str | None
    encoder_size: int
    encoder_is_here: bool | None
    needs_extra: bool


def list_models() -> list[BundledModel]:
    """The models that come with the package. This needs no torch and no network.

    >>> [model.name for model in list_models() if model.language == "en"]
    ['en-base', 'en-small']
    """
    return list(map(_described, bundled_names()))


def _described(name: str) -> BundledModel:
    card = json.loads((BUNDLED / name / CARD).read_bytes())
    encoder = card["encoder"]
    return BundledModel(
        name=name,
        size=sum(file.stat().st_size for file in (BUNDLED / name).iterdir()),
        encoder_is_here=bool(hub.cached(encoder, "model.safetensors")) if encoder else None,
        needs_extra=bool(encoder) and not all(map(find_spec, ("transformers", "peft"))),
        **{key: card[key] for key in BundledModel._fields if key in card},
    )
