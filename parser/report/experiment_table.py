"""The results of an experiment, as `results.json` has them, turned into the rows of tables."""

from collections.abc import Mapping, Sequence
from typing import Any

from parser.metrics.unsupervised_summary import BASELINE_NAMES

Results = Mapping[str, Any]
Column = tuple[str, str]  # A split and a figure.

FIGURE_NAMES = {
    "sentence_f1": "sentence F1",
    "corpus_f1": "corpus F1",
    "f1": "F1",
    "precision": "precision",
    "recall": "recall",
    "tagging_accuracy": "tagging",
    "uas": "UAS",
    "las": "LAS",
    "perplexity": "perplexity",
}
_TABULATED = ("sentence_f1", "corpus_f1", "f1", "uas", "las", "perplexity")
_SPLITS = ("dev", "test")


def experiment_rows(results: Results) -> list[list[str]]:
    """A row for each seed; then their mean, the seed that dev data picks, and any baselines."""
    columns, runs = _columns([results]), results["runs"]

    def row(title: str, run: Results) -> list[str]:
        return [title, *(_cell(run[split][key]) for split, key in columns)]

    rows = [[results["config"]["model"], *map(_title, columns)]]
    rows += [row(f"Seed {run['seed']}", run) for run in runs]
    if len(runs) > 1:
        rows.append(["Mean ± s.d.", *(_mean(results, column) for column in columns)])
        if chosen := results["chosen"]:
            title = f"Chosen by dev {FIGURE_NAMES[chosen['by']]} (seed {chosen['seed']})"
            rows += [row(title, run) for run in runs if run["seed"] == chosen["seed"]]
        shared = (
            results[s]["agreement"] if k in ("sentence_f1", "f1") else None for s, k in columns
        )
        rows.append(["Agreement between seeds", *map(_cell, shared)])
    rows += [[title, *cells] for title, cells in _baselines(results, columns).items()]
    return [each for each in rows if any(each[1:])]


def sweep_rows(results: Results) -> list[list[str]]:
    """A row for each setting, with the mean and standard deviation over seeds; then baselines."""
    keys, settings = results["sweep"], results["settings"]
    columns = _columns(settings)
    rows = [[*keys, *map(_title, columns)]]
    for setting in settings:
        values = (str(setting["values"][key]) for key in keys)
        rows.append([*values, *(_mean(setting, column) for column in columns)])
    for title, cells in _baselines(settings[0], columns).items():
        rows += [[title, *[""] * (len(keys) - 1), *cells]] if any(cells) else []
    return rows


def csv_rows(results: Results) -> list[list[object]]:
    """A row for each run of an experiment or a sweep, with every figure, not rounded."""
    rows = [
        {
            "model": setting["config"]["model"],
            **setting.get("values", {}),
            "seed": run["seed"],
            "epoch": run["epoch"],
            "chosen": run["seed"] == (setting["chosen"] or {}).get("seed"),
            **{f"{split}_{key}": x for split in _SPLITS for key, x in run.get(split, {}).items()},
        }
        for setting in results.get("settings", [results])
        for run in setting["runs"]
    ]
    header = list(dict.fromkeys(key for row in rows for key in row))
    return [[*header], *([row.get(key) for key in header] for row in rows)]


def _columns(settings: Sequence[Results]) -> list[Column]:
    return [
        (split, key)
        for split in _SPLITS
        for key in _TABULATED
        if any(key in setting.get(split, ()) for setting in settings)
    ]


def _title(column: Column) -> str:
    return f"{column[0].capitalize()} {FIGURE_NAMES[column[1]]}"


def _mean(results: Results, column: Column) -> str:
    spread = results[column[0]].get(column[1], {})
    return " ± ".join(filter(None, (_cell(spread.get("mean")), _cell(spread.get("std")))))


def _baselines(results: Results, columns: Sequence[Column]) -> dict[str, list[str]]:
    return {
        title: [_cell(results[s].get("baselines", {}).get(name, {}).get(k)) for s, k in columns]
        for name, title in BASELINE_NAMES.items()
    }


def _cell(value: float | None) -> str:
    return "" if value is None else f"{value:.1f}"
