"""Training one config and scoring it, for one seed or for several."""

import json
import logging
import statistics
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path
from typing import Any

import msgspec

from parser import __version__
from parser.config.reading import config_table
from parser.config.schema import Config
from parser.datasets.corpus import Data, Sentence, dependencies_of, trees_of
from parser.inference.symbols import warn_of_collapse
from parser.inference.unsupervised import perplexity_of, reparse_unsupervised
from parser.io.files import read_lines
from parser.metrics.unsupervised import (
    agreement,
    is_scored,
    predicted_brackets,
    score_baselines,
    score_unsupervised,
)
from parser.metrics.unsupervised_summary import CONVENTIONS
from parser.models.base import Model
from parser.models.folder import open_model
from parser.models.induced.pcfg import Pcfg
from parser.training import team
from parser.training.runs import log_path, predictions_path
from parser.training.tasks.induced import induce_grammar
from parser.training.tasks.supervised import projective_trees, score_model, train_parser
from parser.trees import read_trees, write_trees
from parser.trees.flat import Flat

logger = logging.getLogger(__name__)

Figures = dict[str, float]


def train_and_score(
    config: Config, data: Data, out: Path, *, resume: bool, overwrite: bool
) -> dict[str, Figures]:
    """The figures of the dev and any test split, whose predicted trees are written into `out`."""
    splits, flags = data.splits, {"resume": resume, "overwrite": overwrite}
    train, dev = splits["train"], splits["dev"]
    if config.is_induced:
        induce_grammar(config, train, dev, out, **flags)
    elif config.has_dependencies:
        trees = projective_trees(dependencies_of(train))
        train_parser(config, trees, dependencies_of(dev), out, resume=resume, overwrite=overwrite)
    else:
        train_parser(config, trees_of(train), trees_of(dev), out, partial=data.partial, **flags)
    if team.rank():
        return {}
    # Scored from the folder, so that the figures are those of the model that users will load.
    model = open_model(out, config.train.device)
    if isinstance(model, Pcfg):
        warn_of_collapse(model)
    score = _score_induced if config.is_induced else _score_supervised
    return {
        name: score(model, splits[name], predictions_path(out, name))
        for name in ("dev", "test")
        if name in splits
    }


def _score_supervised(model: Model, split: Sequence[Sentence], path: Path) -> Figures:
    figures, parses = score_model(model, dependencies_of(split) or trees_of(split))
    write_trees(parses, path)
    return figures


def _score_induced(model: Model, split: Sequence[Sentence], path: Path) -> Figures:
    figures: Figures = {}
    gold = trees_of(split)
    if any(map(is_scored, map(Flat.of, gold))):
        parses = reparse_unsupervised(model, gold)
        write_trees(parses, path)
        total = score_unsupervised(gold, parses).overall
        figures = {"sentence_f1": total.sentence_f1, "corpus_f1": total.counts.f1}
    if perplexity := perplexity_of(model, (sentence.words for sentence in split)):
        figures["perplexity"] = perplexity
    return figures | {"sentences": sum(len(sentence.words) > 1 for sentence in split)}


def run_experiment(
    config: Config, data: Data, out: Path, seeds: Sequence[int], *, overwrite: bool
) -> dict[str, Any]:
    """Train each seed in a folder of its own, going on from whatever is there, and sum them up."""
    runs, splits = [], data.splits
    for seed in seeds:
        logger.info("Seed %d", seed)
        own = msgspec.structs.replace(
            config, train=msgspec.structs.replace(config.train, seed=seed)
        )
        folder = seed_folder(out, seed)
        figures = train_and_score(own, data, folder, resume=not overwrite, overwrite=overwrite)
        log = [json.loads(line) for line in read_lines(log_path(folder))]
        kept = [record["epoch"] for record in log if record["best"]][-1]
        runs.append({"seed": seed, "epoch": kept, **figures, "log": log})

    results = {"spanwise": __version__, "config": config_table(config), "runs": runs}
    for name in ("dev", "test"):
        if name in splits:
            summary = _spread([run[name] for run in runs])
            gold = list(map(Flat.of, trees_of(splits[name])))
            paths = [predictions_path(seed_folder(out, seed), name) for seed in seeds]
            summary["agreement"] = _agreement(gold, paths)
            if config.is_induced:
                summary["baselines"] = {
                    baseline: {
                        "sentence_f1": row.overall.sentence_f1,
                        "corpus_f1": row.overall.counts.f1,
                    }
                    for baseline, row in score_baselines(gold).items()
                }
            results[name] = summary
    return results | ({"conventions": CONVENTIONS} if config.is_induced else {})


def seed_folder(out: Path, seed: int) -> Path:
    return out / f"seed-{seed}"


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


def _agreement(gold: Sequence[Flat], paths: Sequence[Path]) -> float | None:
    """The mean unlabelled sentence F1 between two seeds' trees."""
    if len(paths) < 2 or not any(map(is_scored, gold)):
        return None
    systems = [
        [
            predicted_brackets(tree, Flat.of(parse)) or frozenset()
            for tree, parse in zip(gold, read_trees(path, raw=True, keep_empty=True), strict=True)
            if is_scored(tree)
        ]
        for path in paths
    ]
    return statistics.fmean(agreement(*pair) for pair in combinations(systems, 2))
