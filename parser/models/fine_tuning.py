"""A saved model made ready to learn from more trees, with their new words and labels."""

import json
from collections.abc import Sequence
from typing import Any, cast

import torch

from parser.config import config_table
from parser.models.folder import load_model, own_weights
from parser.models.tagging import TaggingModel
from parser.settings import Config
from parser.storage import Contents, find_model
from parser.trees import Tree
from parser.trees.constraints import PartialTree


def continued(
    config: Config, trees: Sequence[Tree], partial: Sequence[PartialTree]
) -> TaggingModel:
    # Loading with this config's settings refuses any that change the shape of the weights.
    table = config_table(config)
    settings = {
        f"{name}.{key}": x
        for name, own in table.items()
        if name != "model"
        for key, x in own.items()
    }
    saved = load_model(find_model(config.train.init), settings | {"model": config.model})
    kind, old, weights = (
        cast(type[TaggingModel], type(saved)),
        saved.description,
        own_weights(saved),
    )
    new = kind.describe(config, trees, partial)
    merged = old.data | {key: _merged(key, old.data.get(key), x) for key, x in new.data.items()}
    model = kind.from_description(config, Contents(merged, old.files | new.files))
    own = own_weights(model)
    with torch.no_grad():
        for name, weight in weights.items():
            own[name][tuple(map(slice, weight.shape))] = weight
    return model


def _merged(key: str, old: Any, new: Any) -> Any:
    """Vocabularies grow at their ends, so that each old item keeps its weights."""
    if isinstance(old, list):
        known = set(map(json.dumps, old))
        return old + [item for item in new if json.dumps(item) not in known]
    return new if old is None or key == "splits_hyphens" else max(old, new)
