"""Supervised training: from trees and a config to a model folder."""

import logging
import os
import random
from collections.abc import Mapping, Sequence
from itertools import repeat
from pathlib import Path
from typing import Any, Unpack, cast

import msgspec
import torch

from parser.config.schema import Config
from parser.errors import InputError
from parser.inference.batches import search_stream
from parser.io.limits import MAX_WORDS
from parser.io.storage import find_model
from parser.metrics.attachment import count_attachments
from parser.metrics.counts import bracket_ratios
from parser.metrics.params import default_params, with_punctuation
from parser.metrics.scoring import score_trees
from parser.models.base import Model, Search
from parser.models.folder import load_model, save_model
from parser.models.registry import model_class
from parser.models.supervised.fine_tuning import continued
from parser.models.supervised.tagging import TaggingModel
from parser.models.supervised.training_tree import TrainingTree
from parser.nn.batching import plan_epoch
from parser.training import distributed
from parser.training.runs import RunOptions, data_checksum, log_note, run_training
from parser.training.tasks.counted import count_grammar
from parser.training.tasks.scored import Scored
from parser.trees import Tree
from parser.trees.constraints import PartialTree
from parser.trees.dependencies import Dependencies, as_brackets, from_brackets
from parser.trees.flat import Flat
from parser.trees.names import Names
from parser.trees.transforms.restyling import restyle
from parser.trees.transforms.swapping import SubtreeSwapper
from parser.trees.tree import with_tags

logger = logging.getLogger(__name__)

_LOGGED = {
    "f1": "dev_f1",
    "tagging_accuracy": "dev_tagging",
    "las": "dev_las",
    "uas": "dev_uas",
    "fallbacks": "dev_fallbacks",
}
Gold = Sequence[Tree] | Sequence[Dependencies]


def score_model(model: Model, gold: Gold) -> Scored:
    """By the default conventions of `evaluate`."""
    sentences = (PartialTree(x.words if len(x.words) <= MAX_WORDS else [], {}) for x in gold)
    found = [best for (best,) in search_stream(model, sentences, Search())]
    parses = [x.tree for x in found]
    params = with_punctuation(model.config.score.punctuation, default_params(gold))
    if "dependencies" in model.can:
        pairs = zip(cast(Sequence[Dependencies], gold), map(from_brackets, parses), repeat(""))
        summary, ratios = count_attachments(pairs, params)
        figures = {key: summary[key] for key in ("las", "uas", "sentences")}
    else:
        scores = score_trees(cast(Sequence[Tree], gold), parses, params)
        keys = ("f1", "precision", "recall", "tagging_accuracy", "sentences")
        figures = {key: getattr(scores.overall, key) for key in keys}
        ratios = bracket_ratios(scores.by_sentence)
    figures["fallbacks"] = sum(x.is_fallback or not x.tree.children for x in found)
    return Scored(figures, parses, ratios[next(iter(figures))])


class TreebankTask:
    """Training on gold trees, judged by F1 or LAS on dev trees."""

    def __init__(
        self,
        model: Model,
        train: Sequence[Tree],
        dev: Gold,
        out: Path,
        partial: Sequence[PartialTree] = (),
        checksum: str = "",
        options: RunOptions | None = None,
    ) -> None:
        self.model, self.dev, self.out, self.partial = model, dev, out, partial
        self.config, self._checksum, self._options = model.config.train, checksum, options or {}
        self._swapper = SubtreeSwapper(train if self.config.swap else ())
        self.train = list(map(TrainingTree, train))

    def batches(self, epoch: int, rng: random.Random) -> list[list[Tree | PartialTree]]:
        trees: list[Tree | PartialTree] = [*(self._vary(t, rng) for t in self.train), *self.partial]
        plan = plan_epoch([self.model.size(tree.words) for tree in trees], self.config, epoch, rng)
        return [
            [trees[i] for i in sorted(batch, key=lambda i: i >= len(self.train))] for batch in plan
        ]

    def _vary(self, tree: Tree, rng: random.Random) -> Tree:
        varied = tree
        while rng.random() < self.config.swap:
            varied = self._swapper.swap(varied, rng)
        if self.config.restyle and rng.random() < self.config.restyle:
            varied = restyle(varied, rng)
        varied = tree if varied is tree else TrainingTree(varied)
        return varied if len(varied.words) <= self.config.max_words else tree

    def encode(self, batch: Sequence[Tree | PartialTree]) -> Any:
        return self.model.collate(batch)

    def count_words(self, batch: Sequence[Tree | PartialTree]) -> int:
        return sum(len(tree.words) for tree in batch)

    def quote(self, batch: Sequence[Tree | PartialTree]) -> str:
        return " ".join(batch[0].words)

    def validate(self) -> tuple[float, dict[str, float]]:
        figures = score_model(self.model, self.dev).figures
        logged = {name: figures[key] for key, name in _LOGGED.items() if key in figures}
        # Trees that the first model made would favour the epoch that has learned least.
        score = 0.0 if self._options.get("keeps_last") else next(iter(figures.values()))
        return score, logged | log_note(self._options)

    def save_model(self) -> None:
        save_model(self.model, self.out, self._checksum)


def train_parser(
    config: Config,
    train: Sequence[Tree],
    dev: Gold,
    out: Path,
    *,
    partial: Mapping[str, PartialTree] | None = None,
    **options: Unpack[RunOptions],
) -> None:
    """Train into the folder `out`. `partial` has partly bracketed sentences, by their places."""
    config, limit = _with_absolute_encoder_path(config), config.train.max_words
    train = _short_enough(train, limit)
    given = {place: tree for place, tree in (partial or {}).items() if 0 < len(tree.words) <= limit}
    if too_long := sum(len(tree.words) > limit for tree in (partial or {}).values()):
        logger.warning("%d partial trees are over train.max_words, and are left out.", too_long)
    sentences = list(given.values())

    checksum = data_checksum([*train, *sentences], dev)
    if model_class(config).task == "counted":
        distributed.on_first(lambda: count_grammar(config, train, out, checksum, options))
        return

    def make_task() -> TreebankTask:
        if config.train.init:
            model = continued(config, train, sentences)
        else:
            model = cast(type[TaggingModel], model_class(config)).for_trees(
                config, train, sentences
            )
        for place, sentence in given.items():
            model.check(sentence, Search(), place)
        model.prepare(train)
        return TreebankTask(model, train, dev, out, sentences, checksum, options)

    run_training(config, make_task, checksum, out, **options)


def known_names(config: Config, trees: Sequence[Tree]) -> Names:
    """The labels and tags of the training trees, and of any model to fine-tune."""
    saved, flat = Names(), list(map(Flat.of, trees))
    if config.train.init:
        with torch.random.fork_rng(devices=[]):
            saved = load_model(find_model(config.train.init))._names
    labels = saved.labels.union(label for tree in flat for label, _, _ in tree.spans)
    return Names(labels, saved.tags.union(*(tree.tags for tree in flat)))


def complete_trees(config: Config, partial: Mapping[str, PartialTree]) -> list[Tree]:
    """The trees that the model to fine-tune gives, when it must keep the given brackets.

    Brackets alone never show that a span is no phrase, so a model that learned only from them
    would put phrases everywhere.
    """
    given = {place: x for place, x in partial.items() if 0 < len(x.words) <= config.train.max_words}
    if not any(tree.rules for tree in given.values()):
        raise InputError("--partial: no sentence within train.max_words has a bracket")
    with torch.random.fork_rng(devices=[]):  # New labels get new weights.
        torch.default_generator.manual_seed(0)
        model = continued(config, [], list(given.values()))
    model.to(distributed.local_device(config.train.device)).eval()
    for place, sentence in given.items():
        model.check(sentence, Search(), place)
    found = (best.tree for (best,) in search_stream(model, given.values(), Search()))
    return [with_tags(x, y.tags or x.tags) for x, y in zip(found, given.values(), strict=True)]


def projective_trees(sentences: Sequence[Dependencies]) -> list[Tree]:
    """The training trees of a transition parser, which can build no others."""
    kept = [as_brackets(x) for x in sentences if x.is_projective and x.heads.count(0) == 1]
    if not kept:
        raise InputError("no training sentence is projective and has one root")
    if len(kept) < len(sentences):
        left_out = len(sentences) - len(kept)
        logger.warning(
            "%d training sentences are non-projective or have several roots, and are left out.",
            left_out,
        )
    return kept


def _short_enough(trees: Sequence[Tree], max_words: int) -> list[Tree]:
    kept = [tree for tree in trees if len(tree.words) <= max_words]
    if not kept:
        raise InputError(f"every training tree has more than train.max_words = {max_words} words")
    if len(kept) < len(trees):
        logger.warning(
            "%d training trees have more than train.max_words = %d words, and are left out.",
            len(trees) - len(kept),
            max_words,
        )
    return kept


def _with_absolute_encoder_path(config: Config) -> Config:
    """An adapter must find a base that is a folder from any working directory."""
    if not hasattr(config, "encoder"):
        return config
    folder = os.path.expanduser(config.encoder.pretrained)
    if not os.path.isdir(folder):
        return config
    encoder = msgspec.structs.replace(config.encoder, pretrained=os.path.abspath(folder))
    return msgspec.structs.replace(config, encoder=encoder)
