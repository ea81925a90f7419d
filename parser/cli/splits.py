"""The flags that `train` and `experiment` share."""

import argparse
from typing import Any

from parser.cli.options import (
    add_ptb_option,
    add_reading_options,
    add_set_option,
    positive,
    reading,
)
from parser.config.reading import preset_names


def add_run_options(command: argparse.ArgumentParser, configs: str | None = None) -> None:
    """`configs` says how many it takes, as `nargs` does."""
    add = command.add_argument
    text = f"a TOML file, or a preset: {', '.join(preset_names())}"
    add("config", metavar="CONFIG", nargs=configs, help=text)
    for name, text in {
        "train": "files, folders or globs of trees; for a PCFG, also of tokenised lines",
        "dev": "data that chooses the best epoch (default: 5%% of the training data)",
        "test": "data to score at the end",
    }.items():
        add(f"--{name}", metavar="PATH", nargs="+", action="extend", help=text)
    text = "partly bracketed sentences, one per line, to train on; also without --train"
    add("--partial", metavar="PATH", nargs="+", action="extend", default=[], help=text)
    text = "data about each training sentence or its spans, for a plug-in: JSON Lines or .npy"
    add("--side", metavar="PATH", nargs="+", action="extend", default=[], help=text)
    text = "fine-tune this model: a folder, a bundled model or a hub id"
    add("--from", dest="init", metavar="M", help=text)
    add_ptb_option(command)
    add_reading_options(command)
    add_set_option(command, "train.epochs=8")
    add("--seed", type=int, metavar="N", help="the same as --set train.seed=N")
    add("--device", metavar="D", help="a torch device; the same as --set train.device=D")
    text = "runs or pooled starts at once (default: what the cores, GPUs and memory allow)"
    add("--jobs", type=positive, metavar="N", help=text)
    add("--tensorboard", action="store_true", help="also write the log for TensorBoard")


def run_arguments(options: argparse.Namespace) -> dict[str, Any]:
    """The shared flags, as keyword arguments for `train` or `experiment`."""
    names = "out train dev test ptb partial side init seed device jobs tensorboard overwrite"
    given = {name: getattr(options, name) for name in names.split()}
    return {**given, "overrides": dict(options.overrides), **reading(options)}
