"""The preset that a run began with, where it has since changed."""

from collections.abc import Mapping
from pathlib import Path

from parser.config.reading import config_values
from parser.io.files import StrPath
from parser.models.configs import usable_overrides
from parser.training.runs import saved_configs

# Where `pooled-pcfg` differed, up to version 0.2.
_POOLED = {
    "model": "simple-pcfg",
    "pcfg.dim": 64,
    "pcfg.word_dim": 64,
    "pcfg.edges": 0.5,
    "pcfg.punctuation": 0.0,
    "pcfg.starts": 8,
    "pcfg.start_epochs": 6,
    "pcfg.students": 2,
    "pcfg.focus": 1.0,
    "train.batch_sentences": 16,
    "train.lr": 6e-3,
}


def for_resuming(source: StrPath, overrides: Mapping[str, object], out: Path) -> dict[str, object]:
    """`overrides`, and what else makes the preset `source` the one of an earlier run in `out`."""
    for saved in saved_configs(out) if source == "pooled-pcfg" else ():
        values = config_values(saved)
        if all(key in overrides or values.get(key) == x for key, x in _POOLED.items()):
            return usable_overrides(source, {**_POOLED, **overrides}) | dict(overrides)
    return dict(overrides)
