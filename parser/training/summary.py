"""Summing up the runs of an experiment, as `results.json` holds them."""

import statistics
from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any

from parser import __version__
from parser.config.reading import config_table
from parser.config.schema import Config
from parser.datasets.corpus import trees_of
from parser.datasets.splits import Data
from parser.metrics.counts import Ratios
from parser.metrics.unsupervised import agreement, is_scored, predicted_brackets
from parser.metrics.unsupervised_summary import conventions
from parser.models.registry import model_class
from parser.models.sharing import shared_table
from parser.report.estimates import (
    baselines_of,
    comparison_of,
    estimate_of,
    mean_breakdowns,
    spread,
)
from parser.report.experiment_table import last_split, shown_values, title_of
from parser.training.pipeline import Outcome
from parser.training.tasks.scored import Scored
from parser.trees.flat import Flat
from parser.trees.punctuation import Keep


def summarise(config: Config, data: Data, seeds: Mapping[int, Outcome]) -> dict[str, Any]:
    """The results of one setting."""
    is_induced, first = model_class(config).task == "induced", next(iter(seeds.values()))
    results: dict[str, Any] = {
        "spanwise": __version__,
        "config": shared_table(config_table(config)),
        "training_sentences": len(data.splits["train"]),
        "measured_on": first.run.measured_on,
        "runs": [
            {
                "seed": seed,
                "epoch": max((x["epoch"] for x in run.history if x["best"]), default=None),
                **run.scores,
                "log": run.history,
            }
            for seed, (run, _) in seeds.items()
        ],
        "chosen": _choose({seed: x.run.scores["dev"] for seed, x in seeds.items()}, is_induced),
    }
    for name in first.scored:
        gold = list(map(Flat.of, trees_of(data.splits[name])))
        results[name] = _summarise_split([x.scored[name] for x in seeds.values()], gold, data.keep)
    return results | ({"conventions": conventions(data.keep)} if is_induced else {})


def add_comparisons(settings: Sequence[dict[str, Any]], ratios: Sequence[list[Ratios]]) -> None:
    """Compare each setting with the first that has the same kind of score.

    `ratios` has each one's seeds on its last split.
    """
    firsts: dict[object, int] = {}
    for at, setting in enumerate(settings):
        if estimate := (summary := setting[last_split(setting)]).get("estimate"):
            first = firsts.setdefault((estimate["figure"], len(ratios[at][0])), at)
            if first != at:
                other = title_of(shown_values(settings[first]))
                summary["comparison"] = comparison_of(ratios[at], other, ratios[first])


def _summarise_split(seeds: Sequence[Scored], gold: Sequence[Flat], keep: Keep) -> dict[str, Any]:
    first = seeds[0]
    summary: dict[str, Any] = {
        key: spread([x.figures[key] for x in seeds]) for key in first.figures if key != "sentences"
    }
    summary["agreement"] = _agreement(gold, seeds, keep)
    if first.ratios:
        summary["estimate"] = estimate_of(next(iter(first.figures)), [x.ratios for x in seeds])
    if first.details:
        summary |= mean_breakdowns([x.details for x in seeds])
        summary["baselines"] = baselines_of(first.details)
    return summary


def _choose(dev: Mapping[int, Mapping[str, float]], is_induced: bool) -> dict[str, Any] | None:
    """The seed that dev data picks. Gold trees play no part in picking an induced grammar."""
    signs = {"perplexity": -1} if is_induced else {"f1": 1, "las": 1}
    for key, sign in signs.items():
        if all(key in figures for figures in dev.values()):
            merits = {seed: sign * figures[key] for seed, figures in dev.items()}
            return {"seed": max(merits, key=merits.__getitem__), "by": key}
    return None


def _agreement(gold: Sequence[Flat], seeds: Sequence[Scored], keep: Keep) -> float | None:
    """The mean unlabelled sentence F1 between two seeds' trees."""
    if len(seeds) < 2 or not any(is_scored(tree, keep) for tree in gold):
        return None
    systems = [
        [
            predicted_brackets(tree, Flat.of(parse), keep) or frozenset()
            for tree, parse in zip(gold, seed.trees, strict=True)
            if is_scored(tree, keep)
        ]
        for seed in seeds
    ]
    return statistics.fmean(agreement(*pair) for pair in combinations(systems, 2))
