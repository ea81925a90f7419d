"""Score models, experiments and files of trees on one test set, in one table with intervals."""

import argparse
from typing import Any

from parser.cli.options import (
    add_heads_option,
    add_overwrite_option,
    add_reading_options,
    add_unsupervised_options,
)


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("gold", metavar="GOLD", help="gold trees: a file, folder or glob")
    text = "a model, an experiment's folder or a file of trees; a quoted glob is one system's seeds"
    add("systems", metavar="[NAME=]SYSTEM", nargs="*", help=text)
    text = "more systems: models start from raw text, and files may have other tokens or be broken"
    add("--align", metavar="SYSTEM", nargs="+", action="extend", default=[], help=text)
    add("--text", metavar="FILE", help="GOLD's raw text, for the models after --align")
    add("--repair", action="store_true", help="mend lines that are nearly trees, after --align")
    add("--baseline", metavar="NAME", help="the row to compare the others with (the first)")
    add("--out", metavar="DIR", help="also write it as Markdown, LaTeX, CSV, JSON and a plot")
    add_overwrite_option(command)
    add("--params", metavar="NAME", help="scoring parameters, as for evaluate")
    add("--ignore", metavar="A,B", default="", help="also delete these labels and tags")
    add_unsupervised_options(command)
    add("--dependencies", action="store_true", help="LAS, as for CoNLL-U files")
    add_heads_option(command)
    add("--device", default="auto", help="a torch device (default: auto)")
    add_reading_options(command)


def run(options: argparse.Namespace) -> None:
    from parser.evaluation.table import TableOptions, table

    names = {"align", "baseline", "out", "overwrite", *TableOptions.__optional_keys__}
    given: dict[str, Any] = {name: getattr(options, name) for name in names}
    found = table(options.gold, options.systems, **given)
    print(found.table, *found.breakdowns.values(), sep="\n\n")
