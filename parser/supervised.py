"""Supervised training: from trees and a config to a model folder."""

import logging
import os
import random
from collections.abc import Sequence
from pathlib import Path

import msgspec

from parser.errors import InputError
from parser.metrics.scoring import score_trees
from parser.models.base import Model
from parser.models.crf import CrfModel
from parser.models.folder import save_model
from parser.models.inference import reparse
from parser.nn.batching import plan_epoch
from parser.runs import data_checksum, run_training
from parser.settings import Config
from parser.trees import Tree
from parser.trees.swapping import SubtreeSwapper

logger = logging.getLogger(__name__)


class TreebankTask:
    """Training on gold trees, judged by F1 on dev trees."""

    def __init__(self, model: Model, train: Sequence[Tree], dev: Sequence[Tree], out: Path) -> None:
        self.model, self.train, self.dev, self.out = model, train, dev, out
        self.config = model.config.train
        self._checksum = data_checksum(train, dev)
        self._swapper = SubtreeSwapper(train if self.config.swap else ())

    def batches(self, epoch: int, rng: random.Random) -> list[list[Tree]]:
        trees = [self._vary(tree, rng) for tree in self.train]
        sizes = [self.model.size(tree.words) for tree in trees]
        return [[trees[i] for i in batch] for batch in plan_epoch(sizes, self.config, epoch, rng)]

    def _vary(self, tree: Tree, rng: random.Random) -> Tree:
        varied = tree
        while rng.random() < self.config.swap:
            varied = self._swapper.swap(varied, rng)
        return varied if len(varied.words) <= self.config.max_words else tree

    def count_words(self, batch: Sequence[Tree]) -> int:
        return sum(len(tree.words) for tree in batch)

    def validate(self) -> tuple[float, dict[str, float]]:
        totals = score_trees(self.dev, reparse(self.model, self.dev)).overall
        return totals.f1, {"dev_f1": totals.f1, "dev_tagging": totals.tagging_accuracy}

    def save_model(self) -> None:
        save_model(self.model, self.out, self._checksum)


def train_parser(
    config: Config,
    train: Sequence[Tree],
    dev: Sequence[Tree],
    out: Path,
    *,
    resume: bool = False,
    overwrite: bool = False,
) -> None:
    """Train into the folder `out`. If it holds a run, one of the two flags must be set."""
    config = _with_absolute_encoder_path(config)
    train = _short_enough(train, config.train.max_words)
    run_training(
        config,
        lambda: TreebankTask(CrfModel.for_trees(config, train), train, dev, out),
        data_checksum(train, dev),
        out,
        resume=resume,
        overwrite=overwrite,
    )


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
