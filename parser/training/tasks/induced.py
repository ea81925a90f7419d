"""Grammar induction: from text and a config to a model folder."""

import hashlib
import logging
import random
import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, Unpack, cast

import numpy as np
import torch

from parser.config.schema import Config
from parser.datasets.corpus import Sentence, trees_of
from parser.datasets.formal import formal_symbols
from parser.errors import InputError
from parser.induction.unsupervised import perplexity, perplexity_of, reparse_unsupervised
from parser.inference.batches import in_batches_or_none
from parser.io.limits import MAX_WORDS
from parser.metrics.unsupervised import is_scored, score_unsupervised
from parser.metrics.unsupervised_summary import summarise_unsupervised
from parser.models.base import Model
from parser.models.folder import save_model
from parser.models.induced.batches import Example
from parser.models.induced.focusing import vote_scores
from parser.models.induced.pcfg import Pcfg
from parser.models.registry import model_class
from parser.nn.batching import plan_epoch
from parser.nn.emissions import Lexicon
from parser.training import distributed
from parser.training.checkpoint import Record
from parser.training.loop import Callback
from parser.training.runs import RunOptions, data_checksum, log_note, remove_starts, run_training
from parser.training.tasks.continuing import continued
from parser.training.tasks.priors import Chart, Priors, breaks
from parser.training.tasks.scored import Scored
from parser.training.tasks.starts import pool_starts, pool_students
from parser.training.tasks.teachers import count_votes, find_teachers
from parser.trees.flat import Flat
from parser.trees.punctuation import Keep

logger = logging.getLogger(__name__)

# Below about so many words a grammar alone does not beat right-branching trees. With starts, the
# second number is the least that has been seen to.
_ENOUGH_WORDS, _ENOUGH_FOR_STARTS = 150_000, 20_000
# Prose has less punctuation than this share of its tokens.
_MOST_MARKS = 0.3
# A last token with the sentence's final mark still on it, in Latin, CJK, Indic or Arabic script.
_UNSPLIT_END = re.compile(r"[^.!?][.!?\u3002\uff01\uff1f\u0964\u061f][\"'\u201d\u300d)]*$")


class InductionTask:
    """Training on text, judged by perplexity on dev text. Dev trees are only for the log."""

    def __init__(
        self,
        config: Config,
        train: Sequence[Sentence],
        dev: Sequence[Sentence],
        out: Path,
        checksum: str = "",
        pooled: Sequence[Chart] = (),
        note: Record | None = None,
    ) -> None:
        """`pooled` has a round's marginals, for the sentences within `train.max_words`.

        `note` is added to each log record.
        """
        self._note = note or {}
        self.config, self.dev, self.out, self._checksum = config.train, dev, out, checksum
        text = [sentence.words for sentence in train]
        used = [x for x in train if len(x.words) <= self.config.max_words]
        if self.config.init:
            self.model, pooled = continued(config, [sentence.words for sentence in used])
        else:
            self.model = cast(type[Pcfg], model_class(config)).for_sentences(config, text)
        focus = _focus(config, self.model.lexicon, text, used, pooled)
        has_brackets = any(sentence.allowed is not None for sentence in used)
        # Perplexity would favour the epoch that has learned least from anything but the text.
        self._keeps_last = has_brackets or bool(self.model.side_data)
        if has_brackets:
            focus = list(map(_within_brackets, used, focus))
        self.examples = [
            Example(self.model.lexicon.ids(x.words), scores, x.words, x.tokens, x.kept, x.side)
            for x, scores in zip(used, focus, strict=True)
        ]

    def batches(self, epoch: int, rng: random.Random) -> list[list[Example]]:
        sizes = [len(example.ids) for example in self.examples]
        plan = plan_epoch(sizes, self.config, epoch, rng)
        return [[self.examples[index] for index in batch] for batch in plan]

    def encode(self, batch: Sequence[Example]) -> Any:
        return self.model.collate(batch)

    def count_words(self, batch: Sequence[Example]) -> int:
        return sum(len(example.ids) for example in batch)

    def quote(self, batch: Sequence[Example]) -> str:
        return " ".join(batch[0].words)

    def validate(self) -> tuple[float, dict[str, float]]:
        sentences = [sentence.words for sentence in self.dev]
        found = in_batches_or_none(self.model, self._read, sentences)
        sentences = [words for words, x in zip(sentences, found, strict=True) if x]
        if not sentences:
            raise InputError(f"no dev sentence fits in the memory of {self.model.device}")
        log_probs, counts = zip(*filter(None, found), strict=True)
        self.model.usage.copy_(torch.stack(counts).mean(0))
        figures = {"dev_perplexity": perplexity(sentences, log_probs)}
        if trees := trees_of(self.dev):
            parses = reparse_unsupervised(self.model, trees)
            scores = score_unsupervised(trees, parses, self.model.keep)
            figures["dev_sentence_f1"] = scores.overall.sentence_f1
        return 0.0 if self._keeps_last else -figures["dev_perplexity"], figures | self._note

    def _read(self, sentences: Sequence[Sequence[str]]) -> list[tuple[float, torch.Tensor]]:
        chart, log_probs = self.model.read(sentences)
        counts = torch.cat([chart.span_marginals.sum((1, 2)), chart.term_marginals.sum(1)], 1)
        return list(zip(log_probs.tolist(), counts, strict=True))

    def save_model(self) -> None:
        save_model(self.model, self.out, self._checksum)


def _within_brackets(sentence: Sentence, focus: Chart | None) -> Chart:
    """Only the trees that obey its brackets count for a sentence (Pereira and Schabes, 1992)."""
    scores = np.zeros((len(sentence.words),) * 2, np.float32) if focus is None else focus
    return scores if sentence.allowed is None else np.where(sentence.allowed, scores, -np.inf)


def _given(sentences: Sequence[Sentence]) -> Iterator[str]:
    """Checksums of any brackets and side data, so that a run does not resume with others."""
    for at, sentence in enumerate(sentences):
        for value in (x for x in (sentence.allowed, *sentence.side.values()) if x is not None):
            content = value.tobytes() if isinstance(value, np.ndarray) else ascii(value).encode()
            yield f"{at} {hashlib.sha256(content).hexdigest()}"


def _focus(
    config: Config,
    lexicon: Lexicon,
    text: Sequence[list[str]],
    used: Sequence[Sentence],
    pooled: Sequence[Chart],
) -> Sequence[Chart | None]:
    pcfg = config.pcfg
    if not (pcfg.teachers or pcfg.endings or pcfg.edges or pcfg.punctuation or pooled):
        return [None] * len(used)
    if pooled:  # The priors are in the starts' spans already.
        charts = [np.triu(pcfg.focus * (shares - 1), 1) for shares in pooled]
    else:
        priors = Priors(config, lexicon, text)
        charts = [priors.fixed(sentence) + priors.leaning(sentence) for sentence in used]
    if pcfg.teachers:
        sentences = [sentence.words for sentence in used]
        all_votes = count_votes(pcfg.teachers, sentences, config.train.device, pcfg.keep)
        for chart, votes in zip(charts, all_votes, strict=True):
            chart += pcfg.focus * vote_scores(votes)
    return charts


def _warn_of_tokens(train: Sequence[Sentence]) -> None:
    tokens = sum(len(sentence.tokens) for sentence in train)
    if (dropped := tokens - sum(len(sentence.words) for sentence in train)) > tokens * _MOST_MARKS:
        logger.warning(
            "%.0f%% of the tokens are dropped as punctuation. For a formal language, set "
            "pcfg.keep_punctuation, pcfg.keep_case and pcfg.keep_digits.",
            100 * dropped / tokens,
        )
    ends = [token for sentence in train for token in sentence.tokens[-1:]]
    if 2 * len(unsplit := list(filter(_UNSPLIT_END.search, ends))) > len(ends):
        logger.warning(
            "The text seems not to be tokenised: most lines end like %r. Put spaces around "
            "punctuation, or each mark counts as part of a word.",
            unsplit[0][-30:],
        )


def induce_grammar(
    config: Config,
    train: Sequence[Sentence],
    dev: Sequence[Sentence],
    out: Path,
    **options: Unpack[RunOptions],
) -> None:
    """Train into the folder `out`, on the words of `train` alone."""
    sentences = [sentence for sentence in train if len(sentence.words) > 1]
    text = [sentence.words for sentence in sentences]
    dev = [sentence for sentence in dev if 1 < len(sentence.words) <= MAX_WORDS]
    longest = config.train.max_words
    if config.train.curriculum:
        shortest = min(map(len, text), default=0)
        longest = min(longest, max(shortest, config.train.curriculum + config.train.epochs - 1))
    used = [len(words) for words in text if len(words) <= longest]
    _warn_of_tokens(train)
    for name, found, limit in (("training", used, longest), ("dev", dev, MAX_WORDS)):
        if not found:
            raise InputError(
                f"no {name} sentence has from 2 to {limit} words that the grammar keeps; "
                "give a treebank, or text with one tokenised sentence per line"
            )
    logger.info(
        "%s of %s training sentences are used: those of 2 to %d words.",
        f"{len(used):,}",
        f"{len(train):,}",
        longest,
    )
    if too_long := sum(x.allowed is not None and len(x.words) > longest for x in sentences):
        logger.warning("%d partial trees have over %d words, and are left out.", too_long, longest)
    is_formal = config.pcfg.keep_punctuation and formal_symbols(text, 1)
    enough = _ENOUGH_FOR_STARTS if config.pcfg.starts else _ENOUGH_WORDS
    if sum(used) < enough and not (config.train.init or is_formal):
        logger.warning(
            "%s words are few for induction: expect poor trees below about %s.",
            f"{sum(used):,}",
            f"{enough:,}",
        )
    marks = list(map(breaks, sentences)) if config.pcfg.punctuation else []
    checksum = data_checksum([*text, *marks, *_given(sentences)], (x.words for x in dev))
    resume = bool(options.get("resume"))
    dev_text, note = [Sentence(sentence.words) for sentence in dev], log_note(options)

    def train_student(pooled: Sequence[Chart], run: Config, folder: Path, watch: Callback) -> None:
        make = partial(InductionTask, run, sentences, dev_text, folder, checksum, pooled, note)
        run_training(run, make, checksum, folder, resume=resume, callbacks=[watch])

    def make_task() -> InductionTask:
        pooled: Sequence[Chart] = ()
        if config.pcfg.starts and not config.train.init:
            # What can fail does so before the long wait.
            cast(type[Pcfg], model_class(config)).for_sentences(config, text)
            find_teachers(config.pcfg.teachers)
            jobs = options.get("jobs")
            pooled = distributed.on_first(partial(pool_starts, config, sentences, jobs))
            if config.pcfg.students:
                pooled = pool_students(config, text, out, partial(train_student, pooled), jobs)
            torch.manual_seed(config.train.seed)
        return InductionTask(config, sentences, dev, out, checksum, pooled, note)

    run_training(config, make_task, checksum, out, **options)
    if config.pcfg.starts:
        distributed.on_first(lambda: remove_starts(out))


def score_induced(model: Model, split: Sequence[Sentence], keep: Keep) -> Scored:
    """With no gold trees, there is only the perplexity."""
    scored, gold = Scored({}, [], []), trees_of(split)
    flat = list(map(Flat.of, gold))
    if any(is_scored(tree, keep) for tree in flat):
        scores = score_unsupervised(gold, parses := reparse_unsupervised(model, gold), keep)
        details = summarise_unsupervised(scores, flat)
        figures = {key: details[key] for key in ("sentence_f1", "corpus_f1")}
        scored = Scored(figures, parses, [(x.f1_sum / 100, 1) for x in scores.by_sentence], details)
    if found := perplexity_of(model, (sentence.words for sentence in split)):
        scored.figures["perplexity"] = found
    scored.figures["sentences"] = sum(len(sentence.words) > 1 for sentence in split)
    return scored
