"""Short runs from several seeds, whose span marginals are pooled for a student to be biased by.

Each is a run of its own inside the student's checkpoint folder, so it resumes like any other.
"""

import logging
import random
from collections.abc import Callable, Sequence
from contextlib import suppress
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
from parser.training.runs import CHECKPOINTS, clear_run

logger = logging.getLogger(__name__)

Chart = NDArray[np.float32]


def start_configs(config: Config, lengths: Sequence[int]) -> list[Config]:
    """The starts learn from the shorter half of the sentences, which is a third of the work."""
    pcfg, rng = config.pcfg, random.Random(f"{config.train.seed}/starts")
    train = replace(
        config.train, epochs=pcfg.start_epochs, max_words=median_high(lengths), curriculum=0
    )
    alone = replace(pcfg, starts=0, teachers="")
    return [
        replace(config, pcfg=alone, train=replace(train, seed=rng.getrandbits(32)))
        for _ in range(pcfg.starts)
    ]


def pool_starts(
    config: Config,
    sentences: Sequence[Sequence[str]],
    out: Path,
    train: Callable[[Config, Path], None],
) -> list[Chart]:
    """For each sentence, the starts' mean probability of each span, by first and last word."""
    totals = [np.zeros((len(words), len(words)), np.float32) for words in sentences]
    device = str(distributed.local_device(config.train.device))
    for number, start in enumerate(start_configs(config, list(map(len, sentences))), 1):
        logger.info("Start %d of %d.", number, config.pcfg.starts)
        train(start, folder := out / CHECKPOINTS / f"start-{number}")
        charts = distributed.on_first(lambda: _marginals(folder, device, sentences))
        for total, chart in zip(totals, charts, strict=True):
            total += chart / config.pcfg.starts
    logger.info("The student now learns from all %d starts.", config.pcfg.starts)
    return totals


def _marginals(folder: Path, device: str, sentences: Sequence[Sequence[str]]) -> list[Chart]:
    model = cast(Pcfg, open_model(folder, device))

    def of_batch(batch: Sequence[Sequence[str]]) -> list[Chart]:
        charts = model.read(batch)[0].span_marginals.sum(-1).cpu().numpy()
        return [x[: len(words), : len(words)] for x, words in zip(charts, batch, strict=True)]

    return in_batches(model, of_batch, sentences)


def remove_starts(out: Path) -> None:
    """Remove what the starts recorded as their own."""
    for folder in sorted((out / CHECKPOINTS).glob("start-*")):
        if folder.is_dir() and not folder.is_symlink():
            MODEL.delete(folder)
            clear_run(folder)
            with suppress(OSError):  # The folders may also hold the user's files.
                folder.rmdir()
                folder.parent.rmdir()
