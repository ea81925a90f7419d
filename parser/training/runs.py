"""A training run in its folder: starting one, guarding one that is there, and resuming."""

import hashlib
import json
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, TypedDict, Unpack

import torch

from parser.config.reading import config_table, differing_keys
from parser.config.schema import Config
from parser.datasets.overlap import ORIGIN
from parser.errors import InputError
from parser.io.files import read_lines
from parser.io.outputs import OutputFolder
from parser.io.storage import CHECKPOINT, MODEL
from parser.models.configs import saved_config
from parser.models.registry import model_class
from parser.models.sharing import shared_config, shared_table
from parser.runtime.memory import is_out_of_memory
from parser.training import distributed
from parser.training.checkpoint import Checkpoint, Position, Record
from parser.training.loop import Callback, Task, Trainer

logger = logging.getLogger(__name__)

LOG, CARD, EVENTS = "log.jsonl", "README.md", "tensorboard/events.out.tfevents"
CHECKPOINTS = "checkpoint"
# A run that is to replace another is trained here, so that the old one stays whole until then.
STAGING = ".spanwise-new"
# Lines for git, which the hub's upload also honours. All these hold sentences or their checksums.
_NOT_SHARED = ("predicted/", "*.predicted*.mrg", f"{CHECKPOINTS}/", ".spanwise-*")
# What a run writes beside its model, and the predicted trees that one of version 0.1 wrote.
# The folder's record may also hold other commands' files.
_RUN_FILES = (LOG, CARD, f"{EVENTS}.*", "dev.predicted*.mrg", "test.predicted*.mrg")
_FREE_ON_RESUMING = ("train.device", "train.checkpoint_minutes", "train.compile", "parse.precision")


class Stale(InputError):
    """The run in a folder was made from other things than the one that is asked for."""

    @staticmethod
    def of(out: Path, changed: Iterable[str]) -> "Stale":
        return Stale(
            f"cannot resume the run in {out}, which differs in {', '.join(changed)}; "
            "give --overwrite or another --out"
        )


class RunOptions(TypedDict, total=False):
    """The keyword arguments that every task takes. A folder with a run needs one of the flags."""

    resume: bool
    overwrite: bool
    callbacks: Sequence[Callback]
    jobs: int | None
    dev_is_seen: bool
    keeps_last: bool


def log_note(options: RunOptions) -> Record:
    """What a log record says beside its dev figures, if those are really training figures."""
    return {"measured_on": "training trees"} if options.get("dev_is_seen") else {}


@contextmanager
def _torch_defaults() -> Iterator[None]:
    """The caller may be in inference mode, or have another default type."""
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float32)
    try:
        with torch.inference_mode(False):
            yield
    finally:
        torch.set_default_dtype(before)


@_torch_defaults()
def run_training(
    config: Config,
    make_task: Callable[[], Task],
    trained_on: str,
    out: Path,
    **options: Unpack[RunOptions],
) -> None:
    """Train by gradient into the folder `out`. `trained_on` is the data's checksum."""
    device = distributed.local_device(config.train.device)
    if distributed.on_first(lambda: trained_on) != trained_on:
        raise InputError("this process has other training or dev data than the first one")
    start = distributed.on_first(lambda: how_to_start(out, config, trained_on, options))
    if start == "finished":
        return
    run = {
        "config": shared_table(config_table(config)),
        "trained_on": trained_on,
        "processes": distributed.size(),
    }
    torch.manual_seed(config.train.seed)
    try:
        task = make_task()
        trainer = Trainer(task.model.to(device), task, config.train)
        optimizer = trainer.optimizer
        logger.info(
            "Training %s parameters on %s in %s%s.",
            f"{sum(weight.numel() for weight in optimizer.weights):,}",
            device,
            "int8" if optimizer.is_int8 else str(optimizer.precision).removeprefix("torch."),
            f", in {distributed.size()} processes" if distributed.size() > 1 else "",
        )
        if start == "anew":
            # Only now, when the new run is known to start, does the old one go.
            distributed.on_first(lambda: MODEL.delete(out))
            distributed.on_first(lambda: clear_progress(out))
        trainer.fit(
            log_path(out), Checkpoint(_checkpoint(out).folder, run), options.get("callbacks", ())
        )
    except (RuntimeError, MemoryError) as error:
        if not is_out_of_memory(error):
            raise
        raise InputError(
            f"the model and its optimiser do not fit in the memory of {device}; "
            "use a smaller model or another device"
        ) from error


def how_to_start(
    out: Path, config: Config, trained_on: str, options: RunOptions
) -> Literal["anew", "resume", "finished"]:
    """Decide from what is in `out`. Raise `InputError` if going on would lose anything."""
    resume, overwrite = options.get("resume"), options.get("overwrite")
    check_folder(out)
    checkpoint, can_resume = _checkpoint(out), _can_resume(out)
    if resume and can_resume:
        run = checkpoint.describe()[1] if checkpoint.exists() else None
        _check_same_run(out, run or MODEL.read_manifest(out), config, trained_on)
    elif (can_resume or OutputFolder(out).owns(LOG)) and not overwrite:
        flags = "--resume, --overwrite" if can_resume else "--overwrite"
        raise InputError(f"{out} already holds a run; give {flags} or another --out")
    adopt_old_log(out)
    if resume and can_resume and not checkpoint.exists():
        logger.info("The run in %s has already finished.", out)
        return "finished"
    OutputFolder(out).check(LOG)
    return "resume" if resume and can_resume else "anew"


def _can_resume(out: Path) -> bool:
    checkpoint = _checkpoint(out)
    position, run = checkpoint.describe() if checkpoint.exists() else (Position(), None)
    return MODEL.manifest(out).exists() or bool(run and position.steps and not position.history)


def has_progress(out: Path) -> bool:
    """Whether `out` has any training that could be lost."""
    return any(map(_can_resume, [out, *_starts(out)]))


def saved_configs(out: Path) -> Iterator[Config]:
    """Those of the run in `out`, of one that is to replace it, and of the runs that teach them."""
    for folder in (x for run in (out / STAGING, out) for x in (run, *_starts(run))):
        if _can_resume(folder):
            run = _checkpoint(folder).describe()[1] if _checkpoint(folder).exists() else None
            yield saved_config((run or MODEL.read_manifest(folder))["config"], str(folder))


def check_folder(out: Path) -> None:
    """Refuse a folder where a user's file stands in the place of the model or the checkpoint."""
    checkpoints = _checkpoint(out).folder
    if not checkpoints.is_dir():
        OutputFolder(out).check(checkpoints.name)
    MODEL.saved_files(out)
    CHECKPOINT.saved_files(checkpoints)


def holds_run(out: Path) -> bool:
    """Whether `out` has a model or a checkpoint."""
    return MODEL.manifest(out).exists() or _checkpoint(out).exists()


def adopt_old_log(out: Path) -> None:
    """Record the log of a run of version 0.1, which kept no record.

    That version never ran beside another program's log, so a log in its format is its own.
    Nothing shows who wrote the predicted trees there, so those are left alone.
    """
    folder = OutputFolder(out)
    if holds_run(out) and not folder.has_record and read_log(out):
        folder.adopt(LOG)


def clear_run(out: Path) -> None:
    """Remove what a run recorded as its own, except its model."""
    clear_progress(out)
    remove_starts(out)
    OutputFolder(out).remove(ORIGIN)
    if OutputFolder(out / STAGING).owns(ORIGIN):
        remove_run(out / STAGING)


def clear_progress(out: Path) -> None:
    """Remove a run's checkpoint, log and results."""
    _checkpoint(out).delete()
    OutputFolder(out).remove(*_RUN_FILES)


def remove_run(out: Path) -> None:
    """Remove a run with its model, and its folder if that then holds nothing of the user's."""
    MODEL.delete(out)
    clear_run(out)
    for folder in (out / EVENTS).parent, out:
        with suppress(OSError):
            folder.rmdir()


def remove_starts(out: Path) -> None:
    """Remove the runs that teach a pooled grammar."""
    for folder in _starts(out):
        remove_run(folder)
        with suppress(OSError):
            folder.parent.rmdir()


def _starts(out: Path) -> list[Path]:
    named = (
        x for x in (out / CHECKPOINTS).glob("*") if re.fullmatch(r"(start|student)-\d+", x.name)
    )
    return [folder for folder in named if folder.is_dir() and not folder.is_symlink()]


def replace_run(out: Path) -> None:
    """Put the finished run of `out / STAGING` in the place of the one in `out`, by renaming."""
    folder, new = OutputFolder(out), OutputFolder(out / STAGING)
    clear_progress(out)
    remove_starts(out)
    MODEL.move(new.path, out)
    names = new.names(*_RUN_FILES, ORIGIN)
    folder.take(new, filter(folder.is_free, names))
    remove_run(new.path)


def keep_from_uploads(out: Path) -> None:
    """Have git and the hub leave out what shows the data, unless the user has rules there."""
    if (folder := OutputFolder(out)).is_free(name := ".gitignore"):
        folder.write_lines(
            name, ["# These show your data, so uploads leave them out.", *_NOT_SHARED]
        )


def _checkpoint(out: Path) -> Checkpoint:
    return Checkpoint(out / CHECKPOINTS)


def log_path(out: Path) -> Path:
    """The log of the run in `out`."""
    return out / LOG


def read_log(out: Path) -> list[Record]:
    """The run's log records; none if the log is missing, or is another program's."""
    try:
        records = [json.loads(line) for line in read_lines(log_path(out))]
    except ValueError:
        return []
    keys = {"epoch", "best", "seconds"}
    return records if all(isinstance(x, dict) and keys <= x.keys() for x in records) else []


def data_checksum(train: Iterable[object], dev: Iterable[object]) -> str:
    """The checksum by which a run knows its data when it is resumed."""
    return hashlib.sha256("\n".join(map(str, [*train, "dev", *dev])).encode()).hexdigest()


def _check_same_run(out: Path, saved: Record, config: Config, checksum: str) -> None:
    changed = differing_keys(
        shared_config(saved_config(saved["config"], str(out))), shared_config(config)
    )
    # A run that was saved with no section `text` may now inherit a language.
    free = _FREE_ON_RESUMING + ("text.language",) * ("text" not in saved["config"])
    changed = [key for key in changed if key not in free]
    if saved["trained_on"] != checksum:
        changed.append("the text" if model_class(config).task == "induced" else "the trees")
    if saved.get("processes", distributed.size()) != distributed.size():
        changed.append(f"the number of processes, which was {saved['processes']}")
    if changed:
        raise Stale.of(out, changed)
