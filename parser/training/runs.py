"""A training run in its folder: starting one, guarding one that is there, and resuming."""

import hashlib
import logging
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Literal

import torch

from parser.config.reading import config_table, differing_keys, make_config
from parser.config.schema import Config
from parser.errors import InputError
from parser.io.storage import MODEL
from parser.runtime.device import find_device
from parser.training import team
from parser.training.checkpoint import Checkpoint, Position, Record
from parser.training.loop import Task, Trainer

logger = logging.getLogger(__name__)

_FREE_ON_RESUMING = ("train.device", "train.checkpoint_minutes", "parse.precision")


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
    if team.on_first(lambda: trained_on) != trained_on:
        raise InputError("this process has other training or dev data than the first one")
    start = team.on_first(lambda: how_to_start(out, config, trained_on, resume, overwrite))
    if start == "finished":
        return
    torch.manual_seed(config.train.seed)
    task = make_task()
    trainer = Trainer(task.model.to(device), task, config.train)
    logger.info(
        "Training %s parameters on %s in %s%s.",
        f"{sum(p.numel() for p in task.model.parameters() if p.requires_grad):,}",
        device,
        "bfloat16" if trainer.stepper.bfloat16 else "float32",
        f", in {team.size()} processes" if team.size() > 1 else "",
    )
    if start == "anew":
        # Only now, when the new run is known to start, does the old one go.
        team.on_first(lambda: MODEL.delete(out))
        team.on_first(lambda: clear_run(out))
    run = {"config": config_table(config), "trained_on": trained_on, "processes": team.size()}
    trainer.fit(log_path(out), Checkpoint(_checkpoint(out).folder, run))


def how_to_start(
    out: Path, config: Config, trained_on: str, resume: bool, overwrite: bool
) -> Literal["anew", "resume", "finished"]:
    if out.exists() and not out.is_dir():
        raise InputError(f"{out} is a file; --out takes a folder")
    if overwrite and not resume:
        return "anew"
    checkpoint, has_model = _checkpoint(out), MODEL.manifest(out).exists()
    position, run = checkpoint.describe() if checkpoint.exists() else (Position(), None)
    can_resume = has_model or (run and position.steps and not position.history)
    if resume and can_resume:
        _check_same_run(out, run or MODEL.read_manifest(out), config, trained_on)
        if checkpoint.exists():
            return "resume"
        logger.info("The run in %s has already finished.", out)
        return "finished"
    if (can_resume or log_path(out).exists()) and not overwrite:
        options = "--resume, --overwrite" if can_resume else "--overwrite"
        raise InputError(f"{out} already holds a run; give {options} or another --out")
    return "anew"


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


def _check_same_run(out: Path, saved: Record, config: Config, checksum: str) -> None:
    changed = differing_keys(make_config(saved["config"], str(out)), config)
    changed = [key for key in changed if key not in _FREE_ON_RESUMING]
    if saved["trained_on"] != checksum:
        changed.append("the text" if config.is_induced else "the trees")
    if saved.get("processes", team.size()) != team.size():
        changed.append(f"the number of processes, which was {saved['processes']}")
    if changed:
        raise InputError(f"cannot resume the run in {out}, which differs in {', '.join(changed)}")
