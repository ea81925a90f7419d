"""Unsupervised scores as JSON data and as a text report."""

from collections.abc import Mapping, Sequence
from typing import Any

from parser.metrics.counts import percent
from parser.metrics.summary import LENGTH_BANDS, format_table
from parser.metrics.unsupervised import Tally, UnsupervisedScores, score_baselines
from parser.trees.flat import Flat
from parser.trees.punctuation import PUNCTUATION_TAGS, Keep

BASELINE_NAMES = {
    "left": "Left-branching",
    "right": "Right-branching",
    "random": "Random",
    "oracle": "Oracle",
}
_WITHOUT_PUNCTUATION = [
    f"Words with these gold tags are removed: {' '.join(PUNCTUATION_TAGS)}. Under a tag that the "
    "Penn Treebank lacks, so is a word spelled as punctuation.",
    "Sentences left with one word are not scored. Lengths are without punctuation.",
]
_WITH_PUNCTUATION = ["Punctuation counts as words. Sentences of one word are not scored."]
_CONVENTIONS = [
    "Spans are unlabelled sets, without single words and any copy of the whole sentence.",
    "Gold trees are not binarised. The oracle is the best binary tree.",
    "Sentence F1 is the mean over sentences: 100 where both sets are empty, 0 for a failed parse.",
    "Corpus F1, precision and recall pool the counts.",
    "Random trees split each span at a uniformly drawn point, from a fixed seed.",
]
_PERPLEXITY = (
    "Perplexity counts a sentence's end as a word, and compares only under one vocabulary. "
    "For a compound PCFG it is an upper bound, estimated from one draw per sentence."
)


def conventions(keep: Keep) -> list[str]:
    """How the scores are made, in words."""
    return (_WITH_PUNCTUATION if keep.punctuation else _WITHOUT_PUNCTUATION) + _CONVENTIONS


def summarise_unsupervised(
    scores: UnsupervisedScores, gold: Sequence[Flat], perplexity: float | None = None
) -> dict[str, Any]:
    """Every figure, as `evaluate --unsupervised --json` prints it."""
    baselines = score_baselines(gold, scores.keep)
    return {
        **_figures(scores),
        "failed": scores.failed,
        "perplexity": perplexity,
        "baselines": {name: _figures(row) for name, row in baselines.items()},
        "conventions": conventions(scores.keep) + ([_PERPLEXITY] if perplexity else []),
    }


def _figures(scores: UnsupervisedScores) -> dict[str, Any]:
    bands = {band: Tally() for band in LENGTH_BANDS}
    for length, tally in scores.by_length.items():
        band = next(band for band, (_, longest) in LENGTH_BANDS.items() if length <= longest)
        bands[band].add(tally)
    counts = scores.overall.counts
    return {
        **_rates(scores.overall),
        **{key: getattr(counts, key) for key in ("f1", "precision", "recall")},
        "by_label": {
            label: {"gold": total, "recall": percent(scores.found_labels[label], total)}
            for label, total in sorted(scores.gold_labels.items(), key=lambda x: (-x[1], x[0]))
        },
        "by_length": {band: _rates(row) for band, row in bands.items() if row.counts.sentences},
    }


def _rates(tally: Tally) -> dict[str, float]:
    counts = tally.counts
    return {"sentence_f1": tally.sentence_f1, "corpus_f1": counts.f1, "sentences": counts.sentences}


def format_unsupervised(summary: Mapping[str, Any]) -> str:
    """The result of `summarise_unsupervised` as tables of text."""
    systems = {"Predicted": summary}
    systems |= {BASELINE_NAMES[name]: row for name, row in summary["baselines"].items()}
    titles = {
        "sentence_f1": "Sentence F1",
        "corpus_f1": "Corpus F1",
        "precision": "Precision",
        "recall": "Recall",
    }
    headline = [["Trees", *titles.values()]]
    headline += [[name, *(f"{row[key]:.2f}" for key in titles)] for name, row in systems.items()]
    totals = [["Sentences", str(summary["sentences"])], ["Failed parses", str(summary["failed"])]]
    if summary["perplexity"]:
        totals.append(["Perplexity", f"{summary['perplexity']:.1f}"])

    def breakdown(title: str, table: str, count: str, rate: str) -> list[list[str]]:
        rows = [
            [
                name,
                str(row[count]),
                *(f"{each[table][name][rate]:.2f}" for each in systems.values()),
            ]
            for name, row in summary[table].items()
        ]
        return [[title, count.capitalize(), *systems], *rows]

    tables = [
        headline,
        totals,
        breakdown("Recall by label", "by_label", "gold", "recall"),
        breakdown("Sentence F1 by length", "by_length", "sentences", "sentence_f1"),
    ]
    notes = "\n  ".join(["Conventions", *summary["conventions"]])
    return "\n\n".join([*map(format_table, tables), notes])
