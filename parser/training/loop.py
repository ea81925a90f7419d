"""Training by epochs, with validation, early stopping and resuming."""

import json
import logging
import random
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import torch
from torch import nn
from tqdm import tqdm

from parser.errors import InputError
from parser.files import write_lines
from parser.nn.device import has_fast_bfloat16
from parser.settings import TrainConfig
from parser.training.checkpoint import Checkpoint
from parser.training.optimizer import Optimizer, rate_factor

logger = logging.getLogger(__name__)
Record = dict[str, Any]


class Task(Protocol):
    """What a model is trained on and judged by."""

    @property
    def model(self) -> nn.Module: ...

    def batches(self, epoch: int, rng: random.Random) -> Sequence[Any]:
        """One epoch's batches. The model maps each to its loss a word."""

    def count_words(self, batch: Any) -> int: ...

    def validate(self) -> tuple[float, dict[str, float]]:
        """The dev score, where higher is better, and the figures for the log."""

    def save_model(self) -> None: ...


class Trainer:
    """Trains `model` on `task`, and has the task save it whenever its dev score is the best yet."""

    def __init__(self, model: nn.Module, task: Task, config: TrainConfig) -> None:
        self.model, self.task, self.config = model, task, config
        self.optimizer = Optimizer(model, config)
        self.history: list[Record] = []
        self.device = next(model.parameters()).device
        self.bfloat16 = config.precision == "bfloat16" or (
            config.precision == "auto" and has_fast_bfloat16(self.device)
        )
        for module in model.modules() if self.bfloat16 else ():
            getattr(module, "use_bfloat16", lambda: None)()
        self._started = time.perf_counter()

    def fit(self, log: Path, checkpoint: Checkpoint) -> None:
        """Train to the end, from `checkpoint` if it exists. `log` gets one JSON line an epoch."""
        if checkpoint.exists():
            self.history = checkpoint.restore(self.optimizer)
            logger.info("Resuming after epoch %d.", len(self.history))
        self._started = time.perf_counter() - (self.history[-1]["seconds"] if self.history else 0)
        # Saved before any model, so that a model with no checkpoint beside it is a finished run.
        checkpoint.save(self.optimizer, self.history)
        while not (reason := self._reason_to_stop()):
            record = self.train_epoch(len(self.history) + 1)
            record |= self._validate()
            record["seconds"] = round(time.perf_counter() - self._started, 1)
            self.history.append(record)
            write_lines(map(json.dumps, self.history), log)
            checkpoint.save(self.optimizer, self.history)
            logger.info("%s", _describe(record))
        logger.info("Stopped %s. The model of epoch %d is kept.", reason, self._best()["epoch"])
        checkpoint.delete()

    def train_epoch(self, epoch: int) -> Record:
        """One pass over the data. Each epoch has its own seed, so a resumed run is the same run."""
        rng = random.Random(f"{self.config.seed}/{epoch}")
        torch.manual_seed(rng.getrandbits(63))
        started = time.perf_counter()
        batches = self.task.batches(epoch, rng)
        self.model.train()
        total_loss, total_words, progress = 0.0, 0, 0.0
        title = f"epoch {epoch}/{self.config.epochs}"
        with tqdm(batches, title, leave=False, unit="batch", disable=None) as bar:
            for index, batch in enumerate(bar):
                with torch.autocast(self.device.type, torch.bfloat16, enabled=self.bfloat16):
                    loss = self.model(batch)
                if not loss.isfinite():
                    raise InputError(
                        f"the loss is {loss.item()} in epoch {epoch}, batch {index + 1}; "
                        "lower train.lr or train.pretrained_lr"
                    )
                loss.backward()
                done = (epoch - 1 + (index + 0.5) / len(batches)) / self.config.epochs
                progress = max(done, self._time_used())
                self.optimizer.step(progress)
                words = self.task.count_words(batch)
                total_loss, total_words = total_loss + loss.item() * words, total_words + words
                bar.set_postfix_str(f"loss {total_loss / total_words:.3f}", refresh=False)
                if self._time_used() >= 1:
                    break
        return {
            "epoch": epoch,
            "step": self.optimizer.steps,
            "loss": total_loss / total_words,
            "lr": self.config.lr * rate_factor(progress, self.config),
            "words_per_second": round(total_words / (time.perf_counter() - started), 1),
        }

    def _validate(self) -> Record:
        self.model.eval()
        with self.optimizer.averaged_weights():
            score, figures = self.task.validate()
            # A tie goes to the later model, so a score that stays 0 still keeps the latest.
            best = not self.history or score >= self._best()["score"]
            if best:
                self.task.save_model()
        return {**figures, "score": score, "best": best}

    def _best(self) -> Record:
        return next(record for record in reversed(self.history) if record["best"])

    def _time_used(self) -> float:
        """The share of the time limit that has passed; 0 with no limit."""
        limit = 60 * self.config.minutes
        return (time.perf_counter() - self._started) / limit if limit else 0.0

    def _reason_to_stop(self) -> str | None:
        if not self.history:
            return None
        if len(self.history) >= self.config.epochs:
            return "after the last epoch"
        if self._time_used() >= 1:
            return "at the time limit"
        last_gain = max(self.history, key=lambda record: record["score"])["epoch"]
        if 0 < self.config.patience <= len(self.history) - last_gain:
            return f"early, after {self.config.patience} epochs with no gain"
        return None


def _describe(record: Record) -> str:
    dev = "".join(f"  {key} {value:.2f}" for key, value in record.items() if key.startswith("dev_"))
    return (
        f"epoch {record['epoch']:>3}  loss {record['loss']:.3f}{dev}  "
        f"{record['words_per_second']:,.0f} words/s  {record['seconds']:,.0f} s"
        + ("  saved" if record["best"] else "")
    )
