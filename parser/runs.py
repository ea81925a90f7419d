"""A training run in its folder: starting one, guarding one that is there, and resuming."""

import hashlib
import logging
from collections.abc import Callable, Iterable
from pathlib import Path

import torch

from parser.config import differing_keys, make_config
from parser.errors import InputError
from parser.nn.device import find_device
from parser.settings import Config
from parser.storage import MODEL
from parser.training.checkpoint import Checkpoint
from parser.training.loop import Task, Trainer

logger = logging.getLogger(__name__)


def run_training(
    config: Config,
    make_task: Callable[[], Task],
    trained_on: str,
    out: Path,
    *,
    resume: bool,
    overwrite: bool,
) -> None:
    """Train into the folder `out`. If it holds a run, one of the two flags must be set."""
    device = find_device(config.train.device)
    checkpoint, log = _checkpoint(out), log_path(out)
    has_model = MODEL.manifest(out).exists()
    resuming = resume and has_model
    if resuming:
        _check_same_run(out, config, trained_on)
        if not checkpoint.exists():
            logger.info("The run in %s has already finished.", out)
            return
    elif (has_model or log.exists()) and not overwrite:
        options = "--resume, --overwrite" if has_model else "--overwrite"
        raise InputError(f"{out} already holds a run; give {options} or another --out")

    torch.manual_seed(config.train.seed)
    task = make_task()
    trainer = Trainer(task.model.to(device), task, config.train)
    logger.info(
        "Training %s parameters on %s in %s.",
        f"{sum(p.numel() for p in task.model.parameters() if p.requires_grad):,}",
        device,
        "bfloat16" if trainer.bfloat16 else "float32",
    )
    if not resuming:
        # Only now, when the new run is known to start, does the old one go.
        MODEL.delete(out)
        clear_run(out)
    trainer.fit(log, checkpoint)


def clear_run(out: Path) -> None:
    """Remove what a run wrote beside its model."""
    _checkpoint(out).delete()
    for path in (log_path(out), predictions_path(out, "dev"), predictions_path(out, "test")):
        path.unlink(missing_ok=True)


def _checkpoint(out: Path) -> Checkpoint:
    return Checkpoint(out / "checkpoint")


def log_path(out: Path) -> Path:
    return out / "log.jsonl"


def predictions_path(out: Path, split: str) -> Path:
    return out / f"{split}.predicted.mrg"


def data_checksum(train: Iterable[object], dev: Iterable[object]) -> str:
    """By this a run knows its data when it is resumed."""
    return hashlib.sha256("\n".join(map(str, [*train, "dev", *dev])).encode()).hexdigest()


def _check_same_run(out: Path, config: Config, checksum: str) -> None:
    saved = MODEL.load(out).data
    changed = differing_keys(make_config(saved["config"], str(out)), config)
    changed = [key for key in changed if key not in ("train.device", "parse.precision")]
    if saved["trained_on"] != checksum:
        changed.append("the trees" if config.model == "crf" else "the text")
    if changed:
        raise InputError(f"cannot resume the run in {out}, which differs in {', '.join(changed)}")
