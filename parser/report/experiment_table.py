"""The results of an experiment as the rows of one table."""

from collections.abc import Mapping
from typing import Any

from parser.metrics.unsupervised_summary import BASELINE_NAMES

_COLUMNS = {
    "sentence_f1": "sentence F1",
    "corpus_f1": "corpus F1",
    "f1": "F1",
    "uas": "UAS",
    "las": "LAS",
    "perplexity": "perplexity",
}


def experiment_rows(results: Mapping[str, Any]) -> list[list[str]]:
    columns = [
        (split, key)
        for split in ("dev", "test")
        for key in _COLUMNS
        if key in results.get(split, ())
    ]
    spreads = [results[split][key] for split, key in columns]
    runs = results["runs"]
    rows = [[results["config"]["model"], *(f"{s.capitalize()} {_COLUMNS[k]}" for s, k in columns)]]
    rows += [[f"Seed {run['seed']}", *(_cell(run[s][k]) for s, k in columns)] for run in runs]
    if len(runs) > 1:
        rows.append(
            ["Mean ± s.d.", *(f"{each['mean']:.1f} ± {each['std']:.1f}" for each in spreads)]
        )
        rows.append(["Maximum", *(_cell(each["max"]) for each in spreads)])
        headline = ("sentence_f1", "f1")
        shared = (results[s]["agreement"] if k in headline else None for s, k in columns)
        rows.append(["Agreement between seeds", *map(_cell, shared)])
    for name, title in BASELINE_NAMES.items():
        figures = (results[s].get("baselines", {}).get(name, {}).get(k) for s, k in columns)
        rows.append([title, *map(_cell, figures)])
    return [row for row in rows if any(row[1:])]


def _cell(value: float | None) -> str:
    return "" if value is None else f"{value:.1f}"
