"""Training by epochs, with validation, early stopping and resuming."""

import json
import logging
import math
import random
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, Protocol

import torch
from torch import nn
from tqdm import tqdm

from parser.config.schema import TrainConfig
from parser.errors import InputError, Stopped
from parser.io.files import write_lines
from parser.training import team
from parser.training.checkpoint import Checkpoint, Position, Record
from parser.training.optimizer import Optimizer, rate_factor
from parser.training.signals import deferring_signals
from parser.training.stepping import Stepper

logger = logging.getLogger(__name__)


class Task(Protocol):
    """What a model is trained on and judged by."""

    @property
    def model(self) -> nn.Module: ...

    def batches(self, epoch: int, rng: random.Random) -> Sequence[Any]:
        """One epoch's batches. The model maps each to its loss a word."""

    def count_words(self, batch: Any) -> int: ...

    def quote(self, batch: Any) -> str:
        """Something by which a user can find the batch in the data."""

    def validate(self) -> tuple[float, dict[str, float]]:
        """The dev score, where higher is better, and the figures for the log."""

    def save_model(self) -> None: ...


class Trainer:
    """Trains `model` on `task`, and has the task save it whenever its dev score is the best yet."""

    def __init__(self, model: nn.Module, task: Task, config: TrainConfig) -> None:
        self.model, self.task, self.config = model, task, config
        self.optimizer, self.stepper = Optimizer(model, config), Stepper(model, config)
        self.position = Position()
        self._started = self._last_saved = time.perf_counter()
        self._time_used = 0.0  # The share of the time limit, as the first process last saw it.
        self._checkpoint: Checkpoint | None = None
        self._signal: Callable[[], int] = lambda: 0

    @property
    def history(self) -> list[Record]:
        return self.position.history

    def fit(self, log: Path, checkpoint: Checkpoint) -> None:
        """Train to the end, from `checkpoint` if it exists. `log` gets one JSON line an epoch."""
        self._checkpoint = checkpoint
        if saved := team.on_first(lambda: checkpoint.load() if checkpoint.exists() else None):
            self._restore(*saved)
        self._started = time.perf_counter() - self.position.seconds
        with deferring_signals() as self._signal:
            # Saved before any model, so a model with no checkpoint beside it is a finished run.
            self._save()
            self._check_in()
            while not (reason := self._reason_to_stop()):
                record = self.train_epoch(len(self.history) + 1)
                record |= team.on_first(self._validate)
                self.position = Position([*self.history, record])
                team.on_first(lambda: write_lines(map(json.dumps, self.history), log))
                self._save()
                logger.info("%s", _describe(record))
                self._check_in()
        logger.info("Stopped %s. The model of epoch %d is kept.", reason, self._best()["epoch"])
        team.on_first(checkpoint.delete)

    def train_epoch(self, epoch: int) -> Record:
        """One pass over the data. Each epoch has its own seed, so a resumed run is the same run."""
        rng, position = random.Random(f"{self.config.seed}/{epoch}"), self.position
        seed = rng.getrandbits(63)
        if not position.steps:
            torch.manual_seed(seed)
        started, words_before = time.perf_counter(), position.words
        batches, size = self.task.batches(epoch, rng), self.stepper.batches_a_step
        steps = math.ceil(len(batches) / size)
        self.model.train()
        title, quiet = f"epoch {epoch}/{self.config.epochs}", bool(team.rank()) or None

        def progress(step: int) -> float:
            return max((epoch - 1 + (step + 0.5) / steps) / self.config.epochs, self._time_used)

        with tqdm(
            desc=title, total=steps, initial=position.steps, leave=False, unit="step", disable=quiet
        ) as bar:
            while position.steps < steps and not (position.steps and self._time_used >= 1):
                first = position.steps * size
                self._step(batches[first : first + size], epoch, first, progress(position.steps))
                bar.set_postfix_str(f"loss {position.loss / position.words:.3f}", refresh=False)
                bar.update()
                self._check_in()
        return {
            "epoch": epoch,
            "step": self.optimizer.steps,
            "loss": position.loss / position.words,
            "lr": self.config.lr * rate_factor(progress(position.steps - 1), self.config),
            "words_per_second": round(
                (position.words - words_before) / (time.perf_counter() - started), 1
            ),
        }

    def _step(self, batches: Sequence[Any], epoch: int, first: int, progress: float) -> None:
        words = list(map(self.task.count_words, batches))
        own = self.stepper.backward(batches, words, f"{self.config.seed}/{epoch}/{first}")
        losses = list(map(sum, team.gather(own)))
        faults = [(at, f"the loss is {x}") for at, x in enumerate(losses) if not math.isfinite(x)]
        if not faults and not self.optimizer.step(progress):
            faults = [(0, "the gradient is not finite")]
        for at, fault in faults:
            raise InputError(
                f"{fault} in epoch {epoch}, batch {first + at + 1}, which has "
                f"{self.task.quote(batches[at])[:80]!r}; lower train.lr or train.pretrained_lr"
            )
        self.position.steps += 1
        self.position.loss += sum(loss * count for loss, count in zip(losses, words, strict=True))
        self.position.words += sum(words)

    def _check_in(self) -> None:
        """Agree on the time and on any signal, and save if either calls for it."""
        now = time.perf_counter()
        signals, elapsed, unsaved = team.gather(
            [self._signal(), now - self._started, now - self._last_saved]
        )
        self._time_used = elapsed[0] / (60 * self.config.minutes) if self.config.minutes else 0.0
        if any(signals) or unsaved[0] >= 60 * self.config.checkpoint_minutes:
            self._save()
        if any(signals):
            raise Stopped(int(max(signals)))

    def _save(self) -> None:
        def save() -> None:
            random_state = {"random": torch.get_rng_state()}
            if self.stepper.device.type == "cuda":
                random_state["random_cuda"] = torch.cuda.get_rng_state(self.stepper.device)
            self.position.seconds = time.perf_counter() - self._started
            if self._checkpoint:
                self._checkpoint.save(self.optimizer.state() | random_state, self.position)

        team.on_first(save)
        self._last_saved = time.perf_counter()

    def _restore(self, state: dict[str, torch.Tensor], position: Position) -> None:
        self.optimizer.restore(state)
        self.position = position
        if position.steps:
            torch.set_rng_state(state["random"])
            if self.stepper.device.type == "cuda" and "random_cuda" in state:
                torch.cuda.set_rng_state(state["random_cuda"], self.stepper.device)
        logger.info("Resuming at step %d of epoch %d.", position.steps + 1, len(self.history) + 1)

    def _validate(self) -> Record:
        self.model.eval()
        with self.optimizer.averaged_weights():
            score, figures = self.task.validate()
            # A tie goes to the later model, so a score that stays 0 still keeps the latest.
            best = not self.history or score >= self._best()["score"]
            if best:
                self.task.save_model()
        seconds = round(time.perf_counter() - self._started, 1)
        return {**figures, "score": score, "best": best, "seconds": seconds}

    def _best(self) -> Record:
        return next(record for record in reversed(self.history) if record["best"])

    def _reason_to_stop(self) -> str | None:
        if not self.history or self.position.steps:
            return None
        if len(self.history) >= self.config.epochs:
            return "after the last epoch"
        if self._time_used >= 1:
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
