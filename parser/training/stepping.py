"""The gradient of one step: its batches are encoded ahead, and split if memory runs out."""

import logging
import random
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, Protocol

import torch
from torch import Tensor, nn

from parser.nn.batching import to_device
from parser.runtime.memory import is_out_of_memory
from parser.training import distributed
from parser.training.optimizer import Optimizer

logger = logging.getLogger(__name__)

Batch = Sequence[Any]


class Batching(Protocol):
    """What a step needs to know about batches. A slice of a batch is a batch."""

    def encode(self, batch: Batch) -> Any:
        """The model's input. This may run in another thread, and draws no random numbers."""

    def count_words(self, batch: Batch) -> int: ...

    def quote(self, batch: Batch) -> str:
        """The batch's first sentence, by which a user can find it in the data."""


class Step(NamedTuple):
    """The batches of all processes; and the model's inputs for this one's, by batch number."""

    batches: Sequence[Batch]
    inputs: dict[int, Any]


class Loss(NamedTuple):
    """The loss per word of a batch, or of a part of it. The value is still on the device."""

    batch: int
    words: int
    value: Tensor


class _Part(NamedTuple):
    batch: int
    items: Batch
    inputs: Any = None


class Stepper:
    """Computes gradients, with no wait for the device."""

    def __init__(self, model: nn.Module, task: Batching, optimizer: Optimizer) -> None:
        self.model, self.task, self.optimizer = model, task, optimizer
        self.batches_per_step = optimizer.config.accumulate * distributed.size()
        self._warned: set[str] = set()

    def steps(self, batches: Sequence[Batch]) -> Iterator[Step]:
        """Group batches into steps. While a device works on one, a thread encodes the next."""
        size = self.batches_per_step
        groups = (batches[first : first + size] for first in range(0, len(batches), size))
        # On the CPU, that thread would only take a core from the model.
        return map(self._encode, groups) if self.optimizer.is_on_cpu else self._ahead(groups)

    def _ahead(self, groups: Iterable[Sequence[Batch]]) -> Iterator[Step]:
        with ThreadPoolExecutor(1) as pool:
            current = None
            for group in groups:
                current, ready = pool.submit(self._encode, group), current
                if ready:
                    yield ready.result()
            if current:
                yield current.result()

    def _encode(self, batches: Sequence[Batch]) -> Step:
        numbers = range(distributed.rank(), len(batches), distributed.size())
        return Step(batches, {number: self.task.encode(batches[number]) for number in numbers})

    def backward(self, step: Step, seed: str) -> list[Loss]:
        """Set the gradient to that of the loss per word of the whole step.

        A batch that does not fit in memory is done in halves, which add up to the same gradient.
        A sentence that does not fit even alone is left out, with a warning.
        """
        total = sum(map(self.task.count_words, step.batches))
        parts = [_Part(number, step.batches[number], x) for number, x in step.inputs.items()]
        losses: list[Loss] = []
        while len(losses) < len(parts):
            at, value = len(losses), None
            part = parts[at]
            if self.batches_per_step > 1 and not (at and parts[at - 1].batch == part.batch):
                # Dropout then does not depend on which process has the batch.
                torch.manual_seed(random.Random(f"{seed}/{part.batch}").getrandbits(63))
            words = self.task.count_words(part.items)
            try:
                inputs = self.task.encode(part.items) if part.inputs is None else part.inputs
                with self._autocast():
                    value = self.model(to_device(inputs, self.optimizer.device))
                self.optimizer.scaler.scale(value * (words / total)).backward()
                losses.append(Loss(part.batch, words, value.detach()))
            except (RuntimeError, MemoryError) as error:
                if not is_out_of_memory(error):
                    raise
                if value is not None:  # Some of this part's gradient has been added.
                    self.model.zero_grad()
                    losses.clear()
                parts[at : at + 1] = self._halves(part)
        distributed.sum_gradients(self.optimizer.weights)
        return losses

    def _autocast(self) -> AbstractContextManager[Any]:
        dtype = self.optimizer.precision
        if dtype == torch.float32:
            return nullcontext()
        return torch.autocast(self.optimizer.device.type, dtype)

    def _halves(self, part: _Part) -> list[_Part]:
        middle, device = len(part.items) // 2, self.optimizer.device
        if not middle:
            self._warn_once(
                f"A training sentence of {self.task.count_words(part.items)} words does not fit "
                f"in the memory of {device}, and is left out: "
                f"{self.task.quote(part.items)[:80]!r}. Lower train.max_words to skip such ones."
            )
            return []
        self._warn_once(
            f"A batch did not fit in the memory of {device}. Such batches are done in parts, with "
            "the same gradient. It is faster to lower the batch size and raise train.accumulate."
        )
        return [_Part(part.batch, part.items[:middle]), _Part(part.batch, part.items[middle:])]

    def _warn_once(self, message: str) -> None:
        if message not in self._warned:
            self._warned.add(message)
            # Each process has its own sentences, and all but the first show only errors.
            logger.log(logging.ERROR if distributed.rank() else logging.WARNING, "%s", message)
