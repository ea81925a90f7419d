"""Presets and data, shrunk until a whole run on the simulated device takes about a second."""

import json
import tomllib

from parser.models.configs import usable_overrides
from parser.trees import read_trees
from tests.support import REPOSITORY, TRAIN, make_encoder_folder

CONFIGS = REPOSITORY / "configs"
PRESETS = sorted(path.stem for path in CONFIGS.glob("*.toml"))
TREES = [tree for tree in read_trees(TRAIN) if len(tree.words) in (4, 5)][:4]
SENTENCES = [tree.words for tree in TREES]
DATA = {"train": TREES, "dev": TREES[:1]}

# There is no dropout, since the CPU draws its masks in another way.
_TINY = {
    "encoder": {"hidden": 16, "layers": 1, "min_count": 1, "dropout": 0.0},
    "crf": {"span_dim": 8, "label_dim": 8, "dropout": 0.0},
    "anchored": {"min_count": 1},
    "decoder": {"dim": 8, "dropout": 0.0},
    "recursive": {"candidates": 3},
    "pcfg": {"nonterminals": 3, "preterminals": 4, "rank": 3, "dim": 8, "word_dim": 8}
    | {"latent_dim": 2, "posterior_dim": 4, "start_epochs": 1},
    "grammar": {"cycles": 1, "iterations": 2},
    "train": {"epochs": 2, "batch_sentences": 0, "precision": "float32"},
    "parse": {"precision": "float32"},
}


def tiny(preset, encoders=None, more=None):
    """Overrides that shrink a preset. One of `encoders` stands in for any from the hub."""
    settings = {f"{name}.{key}": x for name, keys in _TINY.items() for key, x in keys.items()}
    settings |= {
        "encoder.pretrained": "",
        "encoder.pretrained_layers": 0,
        "encoder.frozen_layers": 0,
    }
    if encoders and (name := preset_table(preset).get("encoder", {}).get("pretrained")):
        settings["encoder.pretrained"] = str(encoders["roberta" if "roberta" in name else "bert"])
    return usable_overrides(preset, settings | (more or {}))


def preset_table(preset):
    return tomllib.loads((CONFIGS / f"{preset}.toml").read_text())


def encoder_without_dropout(kind, folder):
    path = make_encoder_folder(kind, folder) / "config.json"
    rates = {"hidden_dropout_prob": 0.0, "attention_probs_dropout_prob": 0.0}
    path.write_text(json.dumps(json.loads(path.read_text()) | rates))
    return folder
