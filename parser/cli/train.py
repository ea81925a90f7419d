"""Train a parser or induce a grammar, and print its scores."""

import argparse
import logging
from collections.abc import Mapping

from parser.cli.options import add_out_folder_option
from parser.cli.splits import add_run_options, read_config, read_data

logger = logging.getLogger(__name__)

_TITLES = {
    "f1": "F1",
    "las": "LAS",
    "uas": "UAS",
    "sentence_f1": "sentence F1",
    "corpus_f1": "corpus F1",
    "tagging_accuracy": "tagging",
}


def add_arguments(command: argparse.ArgumentParser) -> None:
    add_out_folder_option(command, "the model folder to write")
    add_run_options(command)
    command.add_argument("--seed", type=int, metavar="N", help="the same as --set train.seed=N")
    existing = command.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="go on with the run in --out")
    existing.add_argument("--overwrite", action="store_true", help="replace the run in --out")


def run(options: argparse.Namespace) -> None:
    config = read_config(options, options.seed)
    data = read_data(options, config)

    from parser.runtime.device import tune_process_for_training
    from parser.training import team
    from parser.training.experiment import train_and_score

    tune_process_for_training()
    flags = {"resume": options.resume, "overwrite": options.overwrite}
    with team.joined():
        for name, figures in train_and_score(config, data, options.out, **flags).items():
            print(name, _describe(figures))
    logger.info("The model is in %s.", options.out)


def _describe(figures: Mapping[str, float]) -> str:
    first, *others = (
        f"{value} sentences" if key == "sentences" else f"{_TITLES.get(key, key)} {value:.2f}"
        for key, value in figures.items()
    )
    return f"{first}  ({', '.join(others)})" if others else first
