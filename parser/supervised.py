"""Supervised training: from trees and a config to a model folder."""

import hashlib
import logging
import os
import random
from collections.abc import Sequence
from pathlib import Path

import msgspec
import torch

from parser.config import differing_keys, make_config
from parser.errors import InputError
from parser.metrics.scoring import score_trees
from parser.models.base import Model
from parser.models.folder import new_model, save_model
from parser.models.inference import reparse
from parser.nn.batching import plan_batches
from parser.nn.device import find_device
from parser.settings import Config
from parser.storage import MODEL
from parser.training.checkpoint import Checkpoint
from parser.training.loop import Trainer
from parser.trees import Tree
from parser.trees.swapping import SubtreeSwapper

logger = logging.getLogger(__name__)


class TreebankTask:
    """Training on gold trees, judged by F1 on dev trees."""

    def __init__(self, model: Model, train: Sequence[Tree], dev: Sequence[Tree], out: Path) -> None:
        self.model, self.train, self.dev, self.out = model, train, dev, out
        self.config = model.config.train
        self._checksum = _checksum(train, dev)
        self._swapper = SubtreeSwapper(train if self.config.swap else ())

    def batches(self, rng: random.Random) -> list[list[Tree]]:
        trees = [self._vary(tree, rng) for tree in self.train]
        sizes = [self.model.size(tree.words) for tree in trees]
        return [
            [trees[i] for i in batch]
            for batch in plan_batches(sizes, self.config.batch_tokens, rng)
        ]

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
    device = find_device(config.train.device)
    config = _with_absolute_encoder_path(config)
    train = _short_enough(train, config.train.max_words)
    checkpoint, log = Checkpoint(out / "checkpoint"), out / "log.jsonl"
    has_model = MODEL.manifest(out).exists()
    resuming = resume and has_model
    if resuming:
        _check_same_run(out, config, _checksum(train, dev))
        if not checkpoint.exists():
            logger.info("The run in %s has already finished.", out)
            return
    elif (has_model or log.exists()) and not overwrite:
        options = "--resume, --overwrite" if has_model else "--overwrite"
        raise InputError(f"{out} already holds a run; give {options} or another --out")

    torch.manual_seed(config.train.seed)
    model = new_model(config, train).to(device)
    trainer = Trainer(model, TreebankTask(model, train, dev, out), config.train)
    logger.info(
        "Training %s parameters on %s in %s.",
        f"{sum(p.numel() for p in model.parameters() if p.requires_grad):,}",
        device,
        "bfloat16" if trainer.bfloat16 else "float32",
    )
    if not resuming:
        # Only now, when the new run is known to start, does the old one go.
        MODEL.delete(out)
        checkpoint.delete()
        for path in (log, predictions_path(out, "dev"), predictions_path(out, "test")):
            path.unlink(missing_ok=True)
    trainer.fit(log, checkpoint)


def predictions_path(out: Path, split: str) -> Path:
    return out / f"{split}.predicted.mrg"


def _checksum(train: Sequence[Tree], dev: Sequence[Tree]) -> str:
    return hashlib.sha256("\n".join(map(str, [*train, "dev", *dev])).encode()).hexdigest()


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


def _check_same_run(out: Path, config: Config, checksum: str) -> None:
    saved = MODEL.load(out).data
    changed = differing_keys(make_config(saved["config"], str(out)), config)
    changed = [key for key in changed if key != "train.device"]
    if saved["trained_on"] != checksum:
        changed.append("the trees")
    if changed:
        raise InputError(f"cannot resume the run in {out}, which differs in {', '.join(changed)}")
