"""Several seeds of one config, or of each config of a sweep, summed up in tables and plots."""

import hashlib
import json
import logging
import statistics
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import combinations
from pathlib import Path
from typing import Any
from urllib.parse import quote

import msgspec

from parser import __version__
from parser.config.reading import config_table, config_values
from parser.config.schema import Config
from parser.datasets.corpus import trees_of
from parser.datasets.splits import Data, Sources
from parser.errors import InputError
from parser.io.outputs import OutputFolder, locked
from parser.metrics.unsupervised import agreement, is_scored, predicted_brackets, score_baselines
from parser.metrics.unsupervised_summary import CONVENTIONS
from parser.models.registry import model_class
from parser.report.experiment_table import csv_rows, experiment_rows, sweep_rows
from parser.report.plots import learning_curves
from parser.report.tables import Rows, csv_lines, latex_table, markdown_table
from parser.training.pipeline import Figures, Run, read_data
from parser.trees import Tree
from parser.trees.flat import Flat

logger = logging.getLogger(__name__)

Parses = dict[str, list[Tree]]
TrainOne = Callable[[Config, Path], tuple[Run, Parses]]

_LONGEST_NAME = 120


@dataclass
class Experiment:
    """A finished experiment.

    Attributes:
        folder: The folder with the results, and with a subfolder for each run.
        runs: Every run: seed by seed, and in a sweep, setting by setting.
        results: What `results.json` holds.
        table: The table of results, as Markdown.
    """

    folder: Path
    runs: list[Run] = field(repr=False)
    results: dict[str, Any] = field(repr=False)
    table: str


def run_seeds(
    config: Config,
    sources: Sources,
    out: Path,
    seeds: Sequence[int],
    train_one: TrainOne,
) -> Experiment:
    """Train each seed in a subfolder of `out`, and write the results and the learning curves."""
    with locked(out) as folder:
        data, runs, parses = read_data(sources, config), [], []
        for seed in seeds:
            logger.info("Seed %d", seed)
            train = msgspec.structs.replace(config.train, seed=seed)
            run, trees = train_one(
                msgspec.structs.replace(config, train=train), out / f"seed-{seed}"
            )
            run._parser = None  # Loaded again when it is wanted: many models would fill the memory.
            runs.append(run)
            parses.append(trees)
        results = _summarise(config, data, dict(zip(seeds, runs, strict=True)), parses)
        table = _write_results(folder, results, experiment_rows(results))
        _write_curves(folder, results)
    return Experiment(out.absolute(), runs, results, table)


def run_sweep(
    configs: Sequence[Config],
    keys: Sequence[str],
    out: Path,
    run_setting: Callable[[Config, Path], Experiment],
) -> Experiment:
    """Run an experiment for each config, which differ in `keys`, and write one table of all."""
    settings = [{key: config_values(config).get(key) for key in keys} for config in configs]
    if unused := [key for key in keys if all(values[key] is None for values in settings)]:
        raise InputError(f"the sweep varies {unused[0]}, which this model does not use")
    # Some file systems do not tell capitals from small letters.
    if len({_folder_name(values).lower() for values in settings}) < len(settings):
        raise InputError("the sweep gives a key the same value twice")
    with locked(out) as folder:
        runs, entries = [], []
        for config, values in zip(configs, settings, strict=True):
            logger.info("Setting %s", ", ".join(f"{key}={x}" for key, x in values.items()))
            done = run_setting(config, out / _folder_name(values))
            runs += done.runs
            entries.append({"values": values, "folder": done.folder.name, **done.results})
        results = {"spanwise": __version__, "sweep": list(keys), "settings": entries}
        table = _write_results(folder, results, sweep_rows(results))
    return Experiment(out.absolute(), runs, results, table)


def _folder_name(values: Mapping[str, Any]) -> str:
    name = ",".join(f"{key}={quote(str(value), safe='')}" for key, value in values.items())
    if len(name) <= _LONGEST_NAME:
        return name
    return f"{name[: _LONGEST_NAME - 13]}-{hashlib.sha256(name.encode()).hexdigest()[:12]}"


def _write_results(folder: OutputFolder, results: Mapping[str, Any], rows: Rows) -> str:
    texts = {
        "results.json": json.dumps(results, indent=1),
        "results.md": markdown_table(rows),
        "results.tex": latex_table(rows),
        "results.csv": "\n".join(csv_lines(csv_rows(results))),
    }
    for name, text in texts.items():
        folder.write_beside(name, f"{text}\n".encode())
    return texts["results.md"]


def _write_curves(folder: OutputFolder, results: Mapping[str, Any]) -> None:
    logs = {f"Seed {run['seed']}": run["log"] for run in results["runs"]}
    if not all(log and "loss" in log[0] for log in logs.values()):
        return  # A grammar that is counted has no curve.
    try:
        for name in ("curves.png", "curves.pdf"):
            picture = learning_curves(logs, results["dev"].get("baselines", {}), folder.path / name)
            folder.write_beside(name, picture)
    except InputError as error:
        logger.warning("%s. Then run this command again; it will not train again.", error)


def _summarise(
    config: Config, data: Data, runs: Mapping[int, Run], parses: Sequence[Parses]
) -> dict[str, Any]:
    entries = [
        {
            "seed": seed,
            "epoch": max((x["epoch"] for x in run.history if x["best"]), default=None),
            **run.scores,
            "log": run.history,
        }
        for seed, run in runs.items()
    ]
    results: dict[str, Any] = {
        "spanwise": __version__,
        "config": config_table(config),
        "runs": entries,
    }
    is_induced = model_class(config).task == "induced"
    results["chosen"] = _choose(runs, is_induced)
    for name in (name for name in ("dev", "test") if name in data.splits):
        summary = results[name] = _spread([run.scores[name] for run in runs.values()])
        gold = list(map(Flat.of, trees_of(data.splits[name])))
        summary["agreement"] = _agreement(gold, [trees[name] for trees in parses])
        if is_induced:
            summary["baselines"] = {
                kind: {"sentence_f1": row.overall.sentence_f1, "corpus_f1": row.overall.counts.f1}
                for kind, row in score_baselines(gold).items()
            }
    return results | ({"conventions": CONVENTIONS} if is_induced else {})


def _choose(runs: Mapping[int, Run], is_induced: bool) -> dict[str, Any] | None:
    """The seed that dev data picks. Gold trees play no part in picking an induced grammar."""
    signs = {"perplexity": -1} if is_induced else {"f1": 1, "las": 1}
    for key, sign in signs.items():
        if all(key in run.scores["dev"] for run in runs.values()):
            merits = {seed: sign * run.scores["dev"][key] for seed, run in runs.items()}
            return {"seed": max(merits, key=merits.__getitem__), "by": key}
    return None


def _spread(runs: Sequence[Figures]) -> dict[str, Any]:
    columns = {key: [run[key] for run in runs] for key in runs[0] if key != "sentences"}
    return {
        key: {
            "mean": statistics.fmean(values),
            "std": statistics.stdev(values) if len(values) > 1 else None,
            "min": min(values),
            "max": max(values),
        }
        for key, values in columns.items()
    }


def _agreement(gold: Sequence[Flat], parses: Sequence[Sequence[Tree]]) -> float | None:
    """The mean unlabelled sentence F1 between two seeds' trees."""
    if len(parses) < 2 or not any(map(is_scored, gold)):
        return None
    systems = [
        [
            predicted_brackets(tree, Flat.of(parse)) or frozenset()
            for tree, parse in zip(gold, trees, strict=True)
            if is_scored(tree)
        ]
        for trees in parses
    ]
    return statistics.fmean(agreement(*pair) for pair in combinations(systems, 2))
