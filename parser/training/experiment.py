"""Several seeds of each setting, trained side by side, and summed up in tables and plots."""

import json
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from parser import __version__
from parser.config.reading import config_values
from parser.config.schema import Config
from parser.datasets.separation import of_size
from parser.datasets.splits import Data, Source, Sources
from parser.errors import InputError
from parser.io.outputs import OutputFolder, locked
from parser.metrics.counts import Ratios
from parser.models.registry import model_class
from parser.report.experiment_table import experiment_tables, last_split
from parser.report.plots import FORMATS, learning_curves, sweep_plot
from parser.training.jobs import Job, Pool, spare_jobs
from parser.training.loop import Callback
from parser.training.pipeline import (
    Outcome,
    Plan,
    Run,
    check_inputs,
    complete_run,
    read_data,
    with_extras,
)
from parser.training.runs import Stale, has_progress, keep_from_uploads
from parser.training.summary import add_comparisons, summarise
from parser.training.sweep import Setting
from parser.trees.punctuation import USUAL

logger = logging.getLogger(__name__)

# In the folder of a run that --overwrite has yet to reach, so that this too can be resumed.
_TO_REPLACE = ".spanwise-replace"
_DATA_KEYS = (
    "train.init",
    "train.max_words",
    "grammar.heads",
    "pcfg.teachers",
    "pcfg.keep_punctuation",
    "pcfg.keep_case",
    "pcfg.keep_digits",
    "score.punctuation",
)


@dataclass
class Experiment:
    """A finished experiment.

    Attributes:
        folder: The folder with the results, and with a subfolder for each run.
        runs: Every run: seed by seed, and in a sweep, setting by setting.
        results: What `results.json` holds.
        table: The table of results with its caption, as Markdown.
        breakdowns: For induced grammars, the tables `"recall-by-label"` and `"f1-by-length"`.
    """

    folder: Path
    runs: list[Run] = field(repr=False)
    results: dict[str, Any] = field(repr=False)
    table: str
    breakdowns: dict[str, str] = field(default_factory=dict, repr=False)


def run_experiment(
    settings: Sequence[Setting],
    seeds: Sequence[int],
    open_sources: Callable[[Source | None], Sources],
    out: Path,
    plan: Plan,
    callbacks: Sequence[Callback],
) -> Experiment:
    """Train each seed of each setting in a subfolder of `out`, and write the results.

    `open_sources` takes the training set of a setting that has its own.
    """
    with locked(out) as folder:
        data = _read_all(settings, open_sources, out)
        jobs = _jobs(settings, data, seeds, out, plan)
        for job in jobs:
            if plan.overwrite and has_progress(out / job.name):
                OutputFolder(out / job.name).write(_TO_REPLACE, b"")

        runs: list[Run] = []
        entries: list[dict[str, Any]] = []
        ratios: list[list[Ratios]] = []
        done: list[Outcome] = []

        def take(outcome: Outcome) -> None:
            runs.append(outcome.run)
            done.append(outcome)
            if len(done) == len(seeds):  # Only one setting's trees are held at a time.
                setting, by_seed = settings[len(entries)], dict(zip(seeds, done, strict=True))
                entries.append(results := summarise(setting.config, data[len(entries)], by_seed))
                ratios.append([x.scored[last_split(results)].ratios for x in done])
                _write_setting(OutputFolder(out / setting.folder), results, by_seed)
                done.clear()

        with Pool(plan.jobs, callbacks) as pool:
            pool.run(jobs, take)
        results = entries[0]
        if keys := list(settings[0].values):
            entries = [
                {"values": setting.values, "folder": setting.folder, **entry}
                for setting, entry in zip(settings, entries, strict=True)
            ]
            add_comparisons(entries, ratios)
            results = {"spanwise": __version__, "sweep": keys, "settings": entries}
            _write_results(folder, results, "scores", partial(sweep_plot, results))
    tables = {name: str(table) for name, table in experiment_tables(results).items()}
    return Experiment(out.absolute(), runs, results, tables.pop("results"), tables)


def _read_all(
    settings: Sequence[Setting], open_sources: Callable[[Source | None], Sources], out: Path
) -> list[Data]:
    """Each setting's data, so that nothing is wrong with any once training has begun."""
    opened: dict[object, Sources] = {}
    read: dict[object, Data] = {}
    found = []
    for values, _, config, train, size in settings:
        if (name := values.get("train")) not in opened:
            opened[name] = open_sources(train)
        check_inputs(config, sources := opened[name], out)
        key = name, model_class(config), *map(config_values(config).get, _DATA_KEYS)
        if key not in read:
            read[key] = read_data(sources, config)
        found.append(with_extras(of_size(read[key], size) if size else read[key], sources, config))
    if len({data.keep.punctuation for data in found}) > 1:
        logger.info("Only some settings keep punctuation, so all are scored without it.")
        return [data._replace(keep=USUAL) for data in found]
    return found


def _jobs(
    settings: Sequence[Setting], data: Sequence[Data], seeds: Sequence[int], out: Path, plan: Plan
) -> list[Job[Outcome]]:
    def run(name: str, config: Config, own: Data, report: Callback) -> Outcome:
        return _run(name, config, own, out, inner, report)

    jobs = []
    for setting, own in zip(settings, data, strict=True):
        words = sum(len(sentence.words) for sentence in own.splits["train"])
        for seed in seeds:
            config = replace(setting.config, train=replace(setting.config.train, seed=seed))
            name = Path(setting.folder, f"seed-{seed}").as_posix()
            jobs.append(Job(name, config, words, partial(run, name, config, own)))
    inner = plan._replace(jobs=spare_jobs(jobs, plan.jobs), same_version=True)
    return jobs


def _run(name: str, config: Config, data: Data, out: Path, plan: Plan, report: Callback) -> Outcome:
    folder = OutputFolder(out / name)
    run = partial(complete_run, config, lambda: data, folder.path)
    callbacks: list[Callback] = [lambda record: report(record | {"run": name})]
    try:
        outcome = run(plan, callbacks)
    except Stale:
        if not folder.owns(_TO_REPLACE):
            raise
        outcome = run(plan._replace(resume=False, overwrite=True), callbacks)
    folder.remove(_TO_REPLACE)
    return outcome


def _write_setting(
    folder: OutputFolder, results: Mapping[str, Any], seeds: Mapping[int, Outcome]
) -> None:
    keep_from_uploads(folder.path)
    for seed, outcome in seeds.items():
        for split, scored in outcome.scored.items():
            if text := "".join(f"{tree}\n" for tree in scored.trees):
                folder.write_beside(f"predicted/{split}-{seed}.mrg", text.encode())
    logs = {f"Seed {run['seed']}": run["log"] for run in results["runs"]}
    has_curves = all(
        log and "loss" in log[0] for log in logs.values()
    )  # A counted grammar has none.
    curves = partial(learning_curves, logs, results["dev"].get("baselines", {}))
    _write_results(folder, results, "curves", curves if has_curves else None)


def _write_results(
    folder: OutputFolder,
    results: Mapping[str, Any],
    picture: str,
    draw: Callable[[Sequence[str]], list[bytes]] | None,
) -> None:
    files = {"results.json": f"{json.dumps(results, indent=1)}\n".encode()}
    for stem, table in experiment_tables(results).items():
        files |= table.files(stem)
    try:
        names = [f"{picture}.{kind}" for kind in FORMATS]
        files |= zip(names, draw(names) if draw else (), strict=False)
    except InputError as error:
        logger.warning("%s. Then run this command again; it will not train again.", error)
    for name, content in files.items():
        folder.write_beside(name, content)
