"""Make one model of several induced ones. It parses by the votes of their trees."""

import argparse

from parser.cli.options import add_out_folder_option


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "models",
        metavar="M",
        nargs="+",
        help="models, left-branching or right-branching; the first gives the labels",
    )
    add_out_folder_option(command, "the model folder to write")
    add("--overwrite", action="store_true", help="replace a model in --out")


def run(options: argparse.Namespace) -> None:
    from parser.training.api import average

    average(options.models, out=options.out, overwrite=options.overwrite)
