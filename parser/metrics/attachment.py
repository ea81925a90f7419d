"""Attachment scores for dependency trees."""

from collections.abc import Iterable
from typing import Any

from parser.errors import InputError
from parser.metrics.counts import percent
from parser.metrics.params import COLLINS, Params
from parser.metrics.scoring import check_words
from parser.metrics.summary import format_table
from parser.trees.dependencies import Dependencies

_TITLES = {
    "uas": "UAS",
    "las": "LAS",
    "uas_with_punctuation": "UAS with punctuation",
    "las_with_punctuation": "LAS with punctuation",
    "sentences": "Sentences",
    "failed": "Failed parses",
    "non_projective": "Non-projective gold trees",
}


def score_attachments(
    pairs: Iterable[tuple[Dependencies, Dependencies, str]], params: Params = COLLINS
) -> dict[str, Any]:
    """Over gold and predicted trees, with their places. One with no words is a failed parse."""
    marks = (params.deleted | {"PUNCT"}) - {"TOP", "-NONE-"}
    counts = {"": [0, 0, 0], "_with_punctuation": [0, 0, 0]}  # Words, right heads, right arcs.
    sentences = failed = non_projective = 0
    for gold, predicted, place in pairs:
        if predicted.words and predicted.words != gold.words:
            try:
                check_words(gold.words, predicted.words, params)
            except InputError as error:
                raise InputError(f"{place}: {error}") from None
        sentences += bool(gold.words)
        failed += bool(gold.words) and not predicted.words
        non_projective += not gold.is_projective
        for at, tag in enumerate(gold.tags):
            has_head = bool(predicted.words) and predicted.heads[at] == gold.heads[at]
            found = 1, has_head, has_head and predicted.labels[at] == gold.labels[at]
            for kind in list(counts)[tag in marks :]:
                counts[kind] = [total + one for total, one in zip(counts[kind], found, strict=True)]
    figures = {
        name + kind: percent(right, words)
        for kind, (words, *rights) in counts.items()
        for name, right in zip(("uas", "las"), rights, strict=True)
    }
    return figures | {
        "sentences": sentences,
        "failed": failed,
        "non_projective": non_projective,
        "conventions": [
            f"Punctuation is by gold tag: {' '.join(sorted(marks))}.",
            "Labels are compared whole.",
        ],
    }


def format_attachments(summary: dict[str, Any]) -> str:
    """The result of `score_attachments` as text."""
    rows = [
        [title, f"{summary[key]:.2f}" if isinstance(summary[key], float) else str(summary[key])]
        for key, title in _TITLES.items()
    ]
    return format_table(rows) + "\n\n" + "\n  ".join(["Conventions", *summary["conventions"]])
