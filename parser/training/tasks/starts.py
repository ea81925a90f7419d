"""Short runs from several seeds, whose span marginals are pooled to teach the next round.

Starts teach students, who teach the final grammar. Starts are so quick that a run which resumes
makes them again. Each student is a run of its own inside the final grammar's checkpoint folder.
"""

import logging
import random
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from statistics import median_high
from typing import cast

import numpy as np
import torch
from msgspec.structs import replace
from tqdm import tqdm

from parser.config.schema import Config
from parser.datasets.corpus import Sentence
from parser.induction.start import Start, pack, unpack
from parser.inference.batches import in_batches
from parser.models.folder import open_model
from parser.models.induced.pcfg import Pcfg
from parser.nn.context_vectors import context_vectors, share_endings
from parser.nn.emissions import Lexicon
from parser.runtime.arrays import flushing_denormals
from parser.runtime.compiling import Floats
from parser.training import distributed
from parser.training.jobs import Job, Pool
from parser.training.loop import Callback
from parser.training.runs import CHECKPOINTS
from parser.training.tasks.priors import Chart, Priors

logger = logging.getLogger(__name__)

_VOCABULARY, _FEATURES = 2000, 160
# The sentences in a start's epoch, and the most that all starts draw from.
_EPOCH, _SAMPLE = 2000, 20_000
# The multiples of `pcfg.edges` that the first and the last start get.
_LEANS = (0.35, 0.9)
# At each try for one start: the share of that multiple, and a bonus for spans of two words.
_TRIES = ((1.0, 0.0), (0.7, 0.3), (0.6, 0.6), (0.5, 1.0))
# Random trees have about 0.25, and a start that learned only a direction has less than this.
_FEWEST_FORKS = 0.16
_CHECKED = 500
# A thread pools so many sentences at once, so that more threads take no more memory.
_CHUNK = 500
# A span's score counts as at most this, since its exponential must fit in float32.
_HIGHEST = 20


def forks(charts: Sequence[Floats]) -> float:
    """The share of nodes that join two phrases: 0 in a left-branching or right-branching tree.

    A tree has one such node fewer than it has phrases of two words. The share is 1 if no sentence
    is long enough to have any.
    """
    long = [chart for chart in charts if len(chart) > 3]
    found = sum(float(chart.trace(1)) - 1 for chart in long)
    return found / sum(len(chart) - 3 for chart in long) if long else 1.0


class _Lessons:
    """The shorter half of the sentences, ready for starts to learn from."""

    def __init__(
        self, config: Config, sentences: Sequence[Sentence], lexicon: Lexicon, priors: Priors
    ) -> None:
        longest = median_high(len(x.words) for x in sentences)
        short = [x for x in sentences if len(x.words) <= longest]
        short = random.Random(config.train.seed).sample(short, min(_SAMPLE, len(short)))
        self._text = pack([lexicon.ids(x.words) for x in short])
        fixed = (np.where(x.allowed is None or x.allowed, priors.fixed(x), -np.inf) for x in short)
        self._fixed = np.concatenate([chart.ravel() for chart in fixed])
        self._leaning = np.concatenate([priors.leaning(x).ravel() for x in short])
        self._pairs = np.concatenate([np.eye(len(x.words), k=1, dtype=bool).ravel() for x in short])
        self._count = config.pcfg.start_epochs * min(_EPOCH, len(sentences))

    def teach(self, features: Floats, lean: float, rng: np.random.Generator) -> Start:
        """A start that learned more than a direction of branching, if any of a few tries does."""
        for share, bonus in _TRIES:
            start = Start(features, rng)
            scores = self._fixed + share * lean * self._leaning + np.float32(bonus) * self._pairs
            start.fit(self._text, np.exp(scores.clip(max=_HIGHEST)), self._count)
            found = forks(unpack(self._text, start.marginals(self._text, _CHECKED)))
            logger.debug("A start with %.2f of the bias has %.2f forks.", share * lean, found)
            if found >= _FEWEST_FORKS:
                break
        return start


@flushing_denormals()
def _mean_marginals(starts: Sequence[Start], rows: Sequence[Sequence[int]]) -> list[Chart]:
    text = pack(rows)
    total = sum((start.marginals(text) for start in starts), np.float32(0))
    return cast(list[Chart], unpack(text, cast(Floats, total / len(starts))))


def pool_starts(config: Config, sentences: Sequence[Sentence], jobs: int | None) -> list[Chart]:
    """The starts' mean probability of each span by first and last word, with the priors' votes.

    There is a chart for each sentence within `train.max_words`. `jobs` starts go at once.
    """
    pcfg, text = config.pcfg, [sentence.words for sentence in sentences]
    lexicon = Lexicon.of_sentences(text, _VOCABULARY, True, pcfg.keep)
    rows, priors = list(map(lexicon.ids, text)), Priors(config, lexicon, text)
    vectors = context_vectors(rows, len(lexicon), _FEATURES)
    features = share_endings(vectors, lexicon.entries, rows).numpy()
    used = [x for x in sentences if len(x.words) <= config.train.max_words]
    lessons = _Lessons(config, used, lexicon, priors)
    rows = [row for row in rows if len(row) <= config.train.max_words]

    @flushing_denormals()
    def teach(number: int) -> Start:
        lean = float(np.interp(number + 0.5, (0, pcfg.starts), _LEANS))
        seed = random.Random(f"{config.train.seed}/start/{number}").getrandbits(64)
        return lessons.teach(features, lean, np.random.default_rng(seed))

    logger.info("Pooling %d starts.", pcfg.starts)
    chunks = [rows[at : at + _CHUNK] for at in range(0, len(rows), _CHUNK)]
    bar = partial(tqdm, leave=False, disable=None)
    with ThreadPoolExecutor(jobs or torch.get_num_threads()) as threads:
        taught = list(bar(threads.map(teach, range(pcfg.starts)), "starts", pcfg.starts))
        means = threads.map(partial(_mean_marginals, taught), chunks)
        pooled = [chart for charts in bar(means, "pooling", len(chunks)) for chart in charts]
    priors.add_votes(pooled, used)
    return pooled


def plan_students(config: Config) -> list[Config]:
    """Each is like the final grammar, with a seed of its own and no `pcfg.teachers`."""
    pcfg, rng = config.pcfg, random.Random(f"{config.train.seed}/starts")
    # Saved students were given the seeds that follow one for each start.
    seeds = [rng.getrandbits(32) for _ in range(pcfg.starts + pcfg.students)][pcfg.starts :]
    alone = replace(config, pcfg=replace(pcfg, teachers=""))
    return [replace(alone, train=replace(config.train, seed=seed)) for seed in seeds]


def pool_students(
    config: Config,
    text: Sequence[Sequence[str]],
    out: Path,
    train: Callable[[Config, Path, Callback], None],
    jobs: int | None,
) -> list[Chart]:
    """The students' mean probability of each span. `train` runs a config into a folder."""
    sentences = [words for words in text if len(words) <= config.train.max_words]
    words, runs = sum(map(len, sentences)), plan_students(config)

    def teach(run: Config, folder: Path, watch: Callback) -> list[Chart]:
        train(run, folder, watch)
        return distributed.on_first(partial(_marginals, folder, run.train.device, sentences))

    named = {f"student-{number}": run for number, run in enumerate(runs, 1)}
    round_ = [
        Job(name, run, words, partial(teach, run, out / CHECKPOINTS / name))
        for name, run in named.items()
    ]
    pooled = [np.zeros((len(each), len(each)), np.float32) for each in sentences]
    with Pool(jobs) as pool:
        pool.run(round_, partial(_add, pooled, len(runs)))
    logger.info("The final grammar.")
    return pooled


def _add(totals: Sequence[Chart], count: int, charts: Sequence[Chart]) -> None:
    for total, chart in zip(totals, charts, strict=True):
        total += chart / count


def _marginals(folder: Path, device: str, sentences: Sequence[Sequence[str]]) -> list[Chart]:
    model = cast(Pcfg, open_model(folder, str(distributed.local_device(device))))

    def of_batch(batch: Sequence[Sequence[str]]) -> list[Chart]:
        charts = model.read(batch)[0].span_marginals.sum(-1).cpu().numpy()
        return [x[: len(words), : len(words)] for x, words in zip(charts, batch, strict=True)]

    return in_batches(model, of_batch, sentences)
