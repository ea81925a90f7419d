"""Supervised training: from trees and a config to a model folder."""

import logging
import os
import random
from collections.abc import Mapping, Sequence
from pathlib import Path

import msgspec

from parser.errors import InputError
from parser.metrics.params import with_punctuation
from parser.metrics.scoring import score_trees
from parser.models.base import Model, Search
from parser.models.crf import CrfModel
from parser.models.folder import save_model
from parser.models.inference import reparse
from parser.nn.batching import plan_epoch
from parser.runs import data_checksum, run_training
from parser.settings import Config
from parser.trees import Tree
from parser.trees.constraints import PartialTree
from parser.trees.restyling import restyle
from parser.trees.swapping import SubtreeSwapper

logger = logging.getLogger(__name__)


class TreebankTask:
    """Training on gold trees, judged by F1 on dev trees."""

    def __init__(
        self,
        model: Model,
        train: Sequence[Tree],
        dev: Sequence[Tree],
        out: Path,
        partial: Sequence[PartialTree] = (),
    ) -> None:
        self.model, self.train, self.dev, self.out, self.partial = model, train, dev, out, partial
        self.config = model.config.train
        self._checksum = data_checksum([*train, *partial], dev)
        self._swapper = SubtreeSwapper(train if self.config.swap else ())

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
        return varied if len(varied.words) <= self.config.max_words else tree

    def count_words(self, batch: Sequence[Tree | PartialTree]) -> int:
        return sum(len(tree.words) for tree in batch)

    def validate(self) -> tuple[float, dict[str, float]]:
        params = with_punctuation(self.model.config.score.punctuation)
        totals = score_trees(self.dev, reparse(self.model, self.dev), params).overall
        return totals.f1, {"dev_f1": totals.f1, "dev_tagging": totals.tagging_accuracy}

    def save_model(self) -> None:
        save_model(self.model, self.out, self._checksum)


def train_parser(
    config: Config,
    train: Sequence[Tree],
    dev: Sequence[Tree],
    out: Path,
    *,
    partial: Mapping[str, PartialTree] | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> None:
    """Train into the folder `out`. `partial` has partly bracketed sentences, by their places."""
    config, limit = _with_absolute_encoder_path(config), config.train.max_words
    train = _short_enough(train, limit)
    given = {place: tree for place, tree in (partial or {}).items() if 0 < len(tree.words) <= limit}
    if too_long := sum(len(tree.words) > limit for tree in (partial or {}).values()):
        logger.warning(
            "So many partial trees are over train.max_words, and left out: %d.", too_long
        )
    sentences = list(given.values())

    def make_task() -> TreebankTask:
        model = CrfModel.for_trees(config, train, sentences)
        for place, sentence in given.items():
            model.check(sentence, Search(), place)
        return TreebankTask(model, train, dev, out, sentences)

    checksum = data_checksum([*train, *sentences], dev)
    run_training(config, make_task, checksum, out, resume=resume, overwrite=overwrite)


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
    folder = os.path.expanduser(config.encoder.pretrained)
    if not os.path.isdir(folder):
        return config
    encoder = msgspec.structs.replace(config.encoder, pretrained=os.path.abspath(folder))
    return msgspec.structs.replace(config, encoder=encoder)
