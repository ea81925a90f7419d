"""Short runs from several seeds, whose span marginals are pooled to teach the next round.

Starts teach students, who teach the final grammar. Each is a run of its own inside that grammar's
checkpoint folder, so it resumes like any other.
"""

import logging
import random
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from statistics import median_high
from typing import cast

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from parser.config.schema import Config
from parser.inference.batches import in_batches
from parser.io.storage import MODEL
from parser.models.folder import open_model
from parser.models.induced.pcfg import Pcfg
from parser.training import distributed
from parser.training.runs import CHECKPOINTS, RunOptions, clear_run, how_to_start

logger = logging.getLogger(__name__)

Chart = NDArray[np.float32]

# Runs that learned little but a direction leaned more than this, and good ones from 0.2 to 0.75.
_MOST_LEAN = 0.8
_LONG = 10


def plan_rounds(config: Config, lengths: Sequence[int]) -> dict[str, list[Config]]:
    """The runs of each round. Starts take only the shorter half of the sentences."""
    pcfg, rng = config.pcfg, random.Random(f"{config.train.seed}/starts")
    alone = replace(config, pcfg=replace(pcfg, teachers=""))
    longest = min(median_high(lengths), config.train.max_words)
    short = replace(config.train, epochs=pcfg.start_epochs, max_words=longest, curriculum=0)
    rounds = {"start": (short, pcfg.starts), "student": (config.train, pcfg.students)}
    return {
        name: [replace(alone, train=replace(train, seed=rng.getrandbits(32))) for _ in range(count)]
        for name, (train, count) in rounds.items()
        if count
    }


def pool_starts(
    config: Config,
    text: Sequence[Sequence[str]],
    out: Path,
    train: Callable[[Config, Path, Sequence[Chart]], None],
) -> list[Chart]:
    """The last round's mean probability of each span, by first and last word.

    There is a chart for each sentence within `train.max_words`.
    `train` runs a config into a folder, taught by the round before, if there was one.
    """
    device, pooled = str(distributed.local_device(config.train.device)), list[Chart]()
    sentences = [words for words in text if len(words) <= config.train.max_words]
    for name, runs in plan_rounds(config, list(map(len, text))).items():
        totals = [np.zeros((len(words), len(words)), np.float32) for words in sentences]
        for number, run in enumerate(runs, 1):
            logger.info("%s %d of %d.", name.capitalize(), number, len(runs))
            train(run, folder := out / CHECKPOINTS / f"{name}-{number}", pooled)
            charts = distributed.on_first(partial(_marginals, folder, device, sentences))
            for total, chart in zip(totals, charts, strict=True):
                total += chart / len(runs)
        pooled = totals
    if (share := lean(pooled)) > _MOST_LEAN:
        logger.warning(
            "%.0f%% of the pooled spans reach one edge of their sentence, so the trees may show "
            "little but a direction of branching.%s",
            100 * share,
            " Try --set pcfg.edges=0." if config.pcfg.edges else "",
        )
    logger.info("The final grammar.")
    return pooled


def lean(charts: Sequence[Chart]) -> float:
    """The share of spans that begin their sentence, or of those that end it, whichever is more.

    It is 1 for left-branching and for right-branching trees. Single words, whole sentences and
    short sentences, in which most spans reach an edge in any case, are left out.
    """
    long = [chart for chart in charts if len(chart) >= _LONG]
    left = sum(float(chart[0, 1:-1].sum()) for chart in long)
    right = sum(float(chart[1:-1, -1].sum()) for chart in long)
    return max(left, right) / max(1, sum(len(chart) - 2 for chart in long))


def _marginals(folder: Path, device: str, sentences: Sequence[Sequence[str]]) -> list[Chart]:
    model = cast(Pcfg, open_model(folder, device))

    def of_batch(batch: Sequence[Sequence[str]]) -> list[Chart]:
        charts = model.read(batch)[0].span_marginals.sum(-1).cpu().numpy()
        return [x[: len(words), : len(words)] for x, words in zip(charts, batch, strict=True)]

    return in_batches(model, of_batch, sentences)


def make_room(out: Path, config: Config, trained_on: str, options: RunOptions) -> None:
    """Remove a run that is being overwritten, so that the new one can resume among its starts."""
    if how_to_start(out, config, trained_on, options) == "anew" and options.get("overwrite"):
        MODEL.delete(out)
        clear_run(out)
        if not options.get("resume"):
            remove_starts(out)


def remove_starts(out: Path) -> None:
    """Remove what the runs of both rounds recorded as their own."""
    for folder in [*(out / CHECKPOINTS).glob("*")]:
        is_ours = re.fullmatch(r"(start|student)-\d+", folder.name) and not folder.is_symlink()
        if is_ours and folder.is_dir():
            MODEL.delete(folder)
            clear_run(folder)
            with suppress(OSError):  # The folders may also hold the user's files.
                folder.rmdir()
                folder.parent.rmdir()
