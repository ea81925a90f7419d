"""Make one model of several induced ones. It parses by the votes of their trees."""

import argparse
import logging

from parser.cli.options import add_out_folder_option
from parser.errors import InputError
from parser.io.storage import MODEL
from parser.models.induced.branching import BRANCHING

logger = logging.getLogger(__name__)


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "models",
        metavar="M",
        nargs="+",
        help="model folders, left-branching or right-branching; the first gives the labels",
    )
    add_out_folder_option(command, "the model folder to write")
    add("--overwrite", action="store_true", help="replace a model in --out")


def run(options: argparse.Namespace) -> None:
    from parser.models.folder import open_model, save_model
    from parser.models.induced.base import InducedModel
    from parser.models.induced.ensemble import Ensemble, Voter, voters_of
    from parser.training.runs import clear_run, log_path

    if (
        MODEL.manifest(options.out).exists() or log_path(options.out).exists()
    ) and not options.overwrite:
        raise InputError(f"{options.out} already holds a model; give --overwrite or another --out")

    voters: list[Voter] = []
    for name in options.models:
        voter = name if name in BRANCHING else open_model(name, "cpu")
        if not isinstance(voter, str | InducedModel):
            raise InputError(f"{name}: was trained on trees; only induced grammars are averaged")
        voters += voters_of(voter)
    if isinstance(voters[0], str):
        raise InputError(f"the first must be a model, which gives the labels, not {voters[0]}")
    ensemble = Ensemble(voters)
    save_model(ensemble, options.out, trained_on="")
    if options.overwrite:
        clear_run(options.out)
    logger.info("The average of %d voters is in %s.", len(voters), options.out)
