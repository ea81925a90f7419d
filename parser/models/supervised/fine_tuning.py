"""A saved model made ready to learn from more trees, with their new words and labels."""

import json
from collections.abc import Sequence
from typing import Any, cast

import torch

from parser.config.schema import Config
from parser.io.storage import Contents
from parser.models.folder import load_to_continue, saved_weights
from parser.models.sharing import with_local_paths
from parser.models.supervised.crf import function_tagger
from parser.models.supervised.crf.model import CrfModel
from parser.models.supervised.tagging import TaggingModel
from parser.trees import Tree
from parser.trees.constraints import PartialTree

_ENOUGH_HYPHENS = 10


def continued(
    config: Config, trees: Sequence[Tree], partial: Sequence[PartialTree]
) -> TaggingModel:
    saved, config = load_to_continue(config), with_local_paths(config)
    kind, old, weights = (
        cast(type[TaggingModel], type(saved)),
        saved.description,
        saved_weights(saved),
    )
    # These were fitted to the weights as they are now.
    for key in ("calibration", function_tagger.KEY):
        old.data.pop(key, None)
    old.files.pop(function_tagger.FILE, None)
    new = kind.describe(config, trees, [*map(saved._names.for_training, partial)])
    # A few trees with no hyphens say nothing about how to tokenise them.
    has_hyphens = sum("-" in word for tree in trees for word in tree.words) >= _ENOUGH_HYPHENS
    hyphens = new.data["splits_hyphens"] if has_hyphens else saved.splits_hyphens
    merged = old.data | {key: _merged(old.data.get(key), x) for key, x in new.data.items()}
    model = kind.from_description(
        config, Contents(merged | {"splits_hyphens": hyphens}, old.files | new.files)
    )
    if isinstance(model, CrfModel):
        model.shapes = None  # They know nothing of the new trees until training ends.
    grown = saved_weights(model)
    with torch.no_grad():
        for name, weight in weights.items():
            grown[name][tuple(map(slice, weight.shape))] = weight
    return model


def _merged(old: Any, new: Any) -> Any:
    """Vocabularies grow at their ends, so that each old item keeps its weights."""
    if isinstance(old, list):
        known = set(map(json.dumps, old))
        return old + [item for item in new if json.dumps(item) not in known]
    return new if old is None else max(old, new)
