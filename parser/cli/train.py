"""Train a parser, and print its F1."""

import argparse
import logging

from parser.cli.options import (
    add_out_folder_option,
    add_ptb_option,
    add_set_option,
    read_ptb,
    read_split,
)
from parser.config import load_config, preset_names
from parser.errors import InputError
from parser.metrics.scoring import score_trees
from parser.trees import Tree, write_trees

logger = logging.getLogger(__name__)

_HELD_OUT_SHARE = 0.05


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("config", metavar="CONFIG", help=f"a TOML file, or a preset: {', '.join(preset_names())}")
    add_out_folder_option(command, "the model folder to write")
    for name, text in {
        "train": "training trees: files, folders or globs",
        "dev": "trees that choose the best epoch (default: 5%% of the training trees)",
        "test": "trees to score at the end",
    }.items():
        add(f"--{name}", metavar="PATH", nargs="+", action="extend", help=text)
    add_ptb_option(command)
    add_set_option(command, "train.epochs=8")
    add("--seed", type=int, metavar="N", help="the same as --set train.seed=N")
    existing = command.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="go on with the run in --out")
    existing.add_argument("--overwrite", action="store_true", help="replace the run in --out")


def run(options: argparse.Namespace) -> None:
    seed = {} if options.seed is None else {"train.seed": options.seed}
    config = load_config(options.config, {**dict(options.overrides), **seed})
    splits = _read_splits(options)

    from parser.models.folder import open_model
    from parser.models.inference import reparse
    from parser.nn.device import tune_process_for_training
    from parser.runs import predictions_path
    from parser.supervised import train_parser

    tune_process_for_training()
    train, dev = splits["train"], splits["dev"]
    train_parser(
        config, train, dev, options.out, resume=options.resume, overwrite=options.overwrite
    )

    # Scored from the folder, so that the figures are those of the model that users will load.
    model = open_model(options.out, config.train.device)
    for name in ("dev", "test"):
        if name in splits:
            parses = list(reparse(model, splits[name]))
            write_trees(parses, predictions_path(options.out, name))
            total = score_trees(splits[name], parses).overall
            print(
                f"{name} F1 {total.f1:.2f}  (precision {total.precision:.2f}, recall "
                f"{total.recall:.2f}, tagging {total.tagging_accuracy:.2f}, "
                f"{total.sentences} sentences)"
            )
    logger.info("The model is in %s.", options.out)


def _read_splits(options: argparse.Namespace) -> dict[str, list[Tree]]:
    paths = {name: getattr(options, name) for name in ("train", "dev", "test")}
    if options.ptb is not None:
        if any(paths.values()):
            raise InputError("--ptb sets all three splits; leave out --train, --dev and --test")
        return read_ptb(options.ptb)
    if not options.train:
        raise InputError("give the training trees with --train PATH, or use --ptb")
    splits = {name: read_split(name, given) for name, given in paths.items() if given}
    if "dev" not in splits:
        trees = splits["train"]
        held_out = int(_HELD_OUT_SHARE * len(trees))
        if held_out:
            splits["train"], splits["dev"] = trees[:-held_out], trees[-held_out:]
            logger.info("No --dev: the last %d training trees are held out for it.", held_out)
        else:
            splits["dev"] = trees
            logger.warning(
                "No --dev, and too few trees to hold out: dev F1 is on the training trees."
            )
    return splits
