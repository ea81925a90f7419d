"""Training by epochs, with validation, callbacks, early stopping and resuming."""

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
from parser.errors import InputError, Stopped, StopTraining
from parser.io.outputs import OutputFolder
from parser.runtime.compile_time import seconds_compiling
from parser.training import distributed
from parser.training.checkpoint import Checkpoint, Position, Record
from parser.training.optimizer import Optimizer, rate_factor
from parser.training.signals import deferring_signals
from parser.training.stepping import Batch, Batching, Step, Stepper

logger = logging.getLogger(__name__)

Callback = Callable[[Record], object]


class Task(Batching, Protocol):
    """What a model is trained on and judged by."""

    @property
    def model(self) -> nn.Module: ...

    def batches(self, epoch: int, rng: random.Random) -> Sequence[Batch]:
        """One epoch's batches. The model maps each, once encoded, to its loss per word."""

    def validate(self) -> tuple[float, dict[str, float]]:
        """The dev score, where higher is better, and the figures for the log."""

    def save_model(self) -> None: ...


def clock() -> float:
    """A time in seconds, which stands still while kernels are compiled."""
    return time.perf_counter() - seconds_compiling()


def call_back(callbacks: Sequence[Callback], record: Record) -> bool:
    """Give each callback a copy of a log record. Return whether any of them ends the run."""
    stops = False
    for callback in callbacks:
        try:
            callback(dict(record))
        except StopTraining:
            stops = True
    return stops


class Trainer:
    """Trains `model` on `task`, and has the task save it whenever its dev score is the best yet."""

    def __init__(self, model: nn.Module, task: Task, config: TrainConfig) -> None:
        self.model, self.task, self.config = model, task, config
        distributed.copy_from_first([p for p in model.parameters() if p.requires_grad])
        self.optimizer = Optimizer(model, config)
        self.stepper = Stepper(model, task, self.optimizer)
        self.position = Position()
        self._started = self._last_saved = clock()
        self._time_used = 0.0  # The share of the time limit, as the first process last saw it.
        self._checkpoint: Checkpoint | None = None
        self._signal: Callable[[], int] = lambda: 0

    @property
    def history(self) -> list[Record]:
        return self.position.history

    def fit(self, log: Path, checkpoint: Checkpoint, callbacks: Sequence[Callback] = ()) -> None:
        """Train to the end, from `checkpoint` if it exists. `log` gets a line of JSON per epoch."""
        self._checkpoint, folder = checkpoint, OutputFolder(log.parent)
        if saved := distributed.on_first(lambda: checkpoint.exists() and checkpoint.load()):
            self._restore(*saved)
        self._started = clock() - self.position.seconds
        with deferring_signals() as self._signal:
            # Saved before any model, so a model with no checkpoint beside it is a finished run.
            self._save()
            self._check_in()
            while not (reason := self._reason_to_stop()):
                record = self.train_epoch(len(self.history) + 1)
                record |= distributed.on_first(self._validate)
                self.position = Position([*self.history, record])
                distributed.on_first(
                    lambda: folder.write_lines(log.name, map(json.dumps, self.history))
                )
                self._save()
                logger.info("%s", _describe(record))
                if distributed.on_first(lambda: self._call_back(callbacks)):
                    reason = "by a callback"
                    break
                self._check_in()
        logger.info("Stopped %s. The model of epoch %d is kept.", reason, self._best()["epoch"])
        distributed.on_first(checkpoint.delete)

    def _call_back(self, callbacks: Sequence[Callback]) -> bool:
        return call_back(callbacks, self.history[-1])

    def train_epoch(self, epoch: int) -> Record:
        """One pass over the data. Each epoch has its own seed, so a resumed run is the same run."""
        rng, position = random.Random(f"{self.config.seed}/{epoch}"), self.position
        seed = rng.getrandbits(63)
        if not position.steps:
            torch.manual_seed(seed)
        started, words_before = clock(), position.words
        batches, size = self.task.batches(epoch, rng), self.stepper.batches_per_step
        steps = math.ceil(len(batches) / size)
        self.model.train()
        title, quiet = f"epoch {epoch}/{self.config.epochs}", bool(distributed.rank()) or None

        def progress(step: int) -> float:
            return max((epoch - 1 + (step + 0.5) / steps) / self.config.epochs, self._time_used)

        with tqdm(
            desc=title, total=steps, initial=position.steps, leave=False, unit="step", disable=quiet
        ) as bar:
            for step in self.stepper.steps(batches[position.steps * size :]):
                if position.words and self._time_used >= 1:
                    break
                self._step(step, epoch, position.steps * size, progress(position.steps))
                bar.set_postfix_str(f"loss {position.loss / (position.words or 1):.3f}", False)
                bar.update()
                self._check_in()
        if not position.words:
            raise InputError(
                f"no training sentence fits in the memory of {self.optimizer.device}; "
                "use a smaller model or another device"
            )
        return {
            "epoch": epoch,
            "step": self.optimizer.steps,
            "loss": position.loss / position.words,
            "lr": self.config.lr * rate_factor(progress(position.steps - 1), self.config),
            "words_per_second": round((position.words - words_before) / (clock() - started), 1),
        }

    def _step(self, step: Step, epoch: int, first: int, progress: float) -> None:
        """`first` is the number in the epoch of the step's first batch."""
        while True:
            losses, words, norm = self._gradient(step, f"{self.config.seed}/{epoch}/{first}")
            bad = next((at for at, loss in enumerate(losses) if not math.isfinite(loss)), None)
            if bad is None and math.isfinite(norm):
                break
            if not self._recover_from_overflow(in_loss=bad is not None):
                fault = "gradient is not finite" if bad is None else f"loss is {losses[bad]}"
                raise InputError(
                    f"the {fault} in epoch {epoch}, batch {first + (bad or 0) + 1}, which has "
                    f"{self.task.quote(step.batches[bad or 0])[:80]!r}; "
                    "lower train.lr or train.pretrained_lr"
                )
        self.optimizer.step(progress)
        self.position.steps += 1
        self.position.loss += sum(losses)
        self.position.words += words

    def _gradient(self, step: Step, seed: str) -> tuple[list[float], int, float]:
        """Set the gradient. Return each batch's summed loss, the words, and the gradient's norm."""
        parts = self.stepper.backward(step, seed)
        on_device = [self.optimizer.clip(), *(part.value.float() for part in parts)]
        norm, *values = torch.stack(on_device).tolist()  # The step's one wait for the device.
        sums = [0.0] * len(step.batches)
        for part, value in zip(parts, values, strict=True):
            sums[part.batch] += value * part.words
        *losses, words = map(sum, distributed.gather([*sums, sum(part.words for part in parts)]))
        return losses, int(words), norm

    def _recover_from_overflow(self, in_loss: bool) -> bool:
        """Whether the step is worth another try, because float16 may have been too narrow."""
        if self.optimizer.precision != torch.float16:
            return False
        self.optimizer.clear()
        if in_loss or self.optimizer.scaler.get_scale() < 1:
            logger.warning("This model overflows in float16, so training goes on in float32.")
            self.optimizer.use_precision(torch.float32)
        return True

    def _check_in(self) -> None:
        """Agree on the time and on any signal, and save if either calls for it."""
        now = clock()
        signals, elapsed, unsaved = distributed.gather(
            [self._signal(), now - self._started, now - self._last_saved]
        )
        self._time_used = elapsed[0] / (60 * self.config.minutes) if self.config.minutes else 0.0
        if any(signals) or unsaved[0] >= 60 * self.config.checkpoint_minutes:
            self._save()
        if any(signals):
            raise Stopped(int(max(signals)))

    def _save(self) -> None:
        def save() -> None:
            random_state, device = {"random": torch.get_rng_state()}, self.optimizer.device
            if generators := self._device_generators():
                random_state[f"random_{device.type}"] = generators.get_rng_state(device)
            self.position.seconds = clock() - self._started
            if self._checkpoint:
                self._checkpoint.save(self.optimizer.state() | random_state, self.position)

        distributed.on_first(save)
        self._last_saved = clock()

    def _restore(self, state: dict[str, torch.Tensor], position: Position) -> None:
        self.optimizer.restore(state)
        self.position, device = position, self.optimizer.device
        if position.steps:
            torch.set_rng_state(state["random"])
            if (key := f"random_{device.type}") in state:
                self._device_generators().set_rng_state(state[key], device)
        logger.info("Resuming at step %d of epoch %d.", position.steps + 1, len(self.history) + 1)

    def _device_generators(self) -> Any:
        """A module such as `torch.cuda`, if the device has random numbers of its own."""
        module = getattr(torch, self.optimizer.device.type, None)
        return module if hasattr(module, "get_rng_state") else None

    def _validate(self) -> Record:
        self.model.eval()
        with self.optimizer.averaged_weights():
            score, figures = self.task.validate()
            # A tie goes to the later model, so a score that stays 0 still keeps the latest.
            best = not self.history or score >= self._best()["score"]
            if best:
                self.task.save_model()
        seconds = round(clock() - self._started, 1)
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
    dev = "".join(
        f"  {key} {value:{'.2f' if isinstance(value, float) else ''}}"
        for key, value in record.items()
        if key.startswith("dev_") and (value or key != "dev_fallbacks")
    )
    return (
        f"epoch {record['epoch']:>3}  loss {record['loss']:.3f}{dev}  "
        f"{record['words_per_second']:,.0f} words/s  {record['seconds']:,.0f} s"
        + ("  saved" if record["best"] else "")
    )
