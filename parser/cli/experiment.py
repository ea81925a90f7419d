"""Train several seeds, and write their table and learning curves. Run it again to resume."""

import argparse
import json
import logging

from parser.cli.options import add_out_folder_option, positive
from parser.cli.splits import add_run_options, read_config, read_data
from parser.errors import InputError
from parser.io.files import write_lines
from parser.report.experiment_table import experiment_rows
from parser.report.plots import plot_learning_curves
from parser.report.tables import latex_table, markdown_table

logger = logging.getLogger(__name__)


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add_out_folder_option(command, "the folder for the results, and for each seed's model")
    add_run_options(command)
    add("--seeds", type=positive, default=3, metavar="N", help="how many, from train.seed up (3)")
    add("--overwrite", action="store_true", help="train anew the seeds that are in --out")


def run(options: argparse.Namespace) -> None:
    config = read_config(options)
    data = read_data(options, config)

    from parser.runtime.device import tune_process_for_training
    from parser.training import team
    from parser.training.experiment import run_experiment

    if team.is_launched():
        raise InputError("an experiment runs in one process; with torchrun, use `train --seed N`")
    tune_process_for_training()
    out, seeds = options.out, range(config.train.seed, config.train.seed + options.seeds)
    results = run_experiment(config, data, out, seeds, overwrite=options.overwrite)
    rows = experiment_rows(results)
    write_lines([json.dumps(results, indent=1)], out / "results.json")
    write_lines([markdown_table(rows)], out / "results.md")
    write_lines([latex_table(rows)], out / "results.tex")
    logs = {f"Seed {run['seed']}": run["log"] for run in results["runs"]}
    try:
        for name in () if config.is_counted else ("curves.png", "curves.pdf"):
            plot_learning_curves(logs, out / name)
    except InputError as error:
        logger.warning("%s. Then run this command again; it will not train again.", error)
    print(markdown_table(rows))
    logger.info("The results are in %s.", out)
