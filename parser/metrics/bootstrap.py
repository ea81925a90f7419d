"""How far scores depend on the choice of test sentences (Berg-Kirkpatrick et al. 2012)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from parser.metrics.counts import Counts

RESAMPLES = 10_000
Values = NDArray[np.float64]


def _rates(*systems: Sequence[Counts]) -> dict[str, Values]:
    """`[1 + RESAMPLES, systems]`: on the sentences as they are, and then on each resample."""
    table = np.array(
        [[(x.matched, x.gold, x.predicted) for x in system] for system in systems], float
    )
    count, rng = table.shape[1], np.random.default_rng(0)
    flat = table.transpose(1, 0, 2).reshape(count, -1)
    draws = (
        np.bincount(rng.integers(count, size=count), minlength=count) for _ in range(RESAMPLES)
    )
    totals = np.array([flat.sum(0), *(draw @ flat for draw in draws)])
    matched, gold, predicted = totals.reshape(len(totals), -1, 3).transpose(2, 0, 1)
    wholes = {"f1": (gold + predicted) / 2, "precision": predicted, "recall": gold}
    return {name: 100 * matched / np.maximum(whole, 0.5) for name, whole in wholes.items()}


def _interval(values: Values) -> list[float]:
    return [float(value) for value in np.percentile(values[1:], [2.5, 97.5])]


def intervals(sentences: Sequence[Counts]) -> dict[str, list[float]]:
    """95% intervals."""
    return {name: _interval(values) for name, values in _rates(sentences).items()}


def compare(first: Sequence[Counts], second: Sequence[Counts]) -> dict[str, Any]:
    """The paired, two-sided test of the first system's F1 minus the second's."""
    f1 = _rates(first, second)["f1"]
    gaps = f1[:, 0] - f1[:, 1]
    as_extreme = np.count_nonzero(abs(gaps[1:] - gaps[0]) >= abs(gaps[0]) - 1e-9)
    return {
        "other_f1": float(f1[0, 1]),
        "difference": float(gaps[0]),
        "interval": _interval(gaps),
        # One sentence cannot be resampled into anything else.
        "p_value": (int(as_extreme) + 1) / (RESAMPLES + 1) if len(first) > 1 else 1.0,
        "resamples": RESAMPLES,
    }


def format_comparison(result: dict[str, Any]) -> str:
    """The result of `compare` as a sentence."""
    low, high = result["interval"]
    return (
        f"{result['other']} has F1 {result['other_f1']:.2f}. The difference from it is "
        f"{result['difference']:+.2f} (95% interval {low:+.2f} to {high:+.2f}; "
        f"paired bootstrap, two-sided p = {result['p_value']:.4f})."
    )
