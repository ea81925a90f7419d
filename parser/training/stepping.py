"""The gradient of one step's batches, which are shared out among the processes."""

import inspect
import random
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any

import torch
from torch import nn
from torch.nn.parallel import DistributedDataParallel

from parser.config.schema import TrainConfig
from parser.runtime.device import has_fast_bfloat16
from parser.training import team


class Stepper:
    def __init__(self, model: nn.Module, config: TrainConfig) -> None:
        self.device = next(model.parameters()).device
        self.bfloat16 = config.precision == "bfloat16" or (
            config.precision == "auto" and has_fast_bfloat16(self.device)
        )
        for module in model.modules() if self.bfloat16 else ():
            getattr(module, "use_bfloat16", lambda: None)()
        self.batches_a_step = config.accumulate * team.size()
        self._model: Any = model
        if team.size() > 1:
            # Buffers are never trained. Newer versions of torch have renamed the option.
            known = inspect.signature(DistributedDataParallel).parameters
            name = (
                "forward_sync_buffers" if "forward_sync_buffers" in known else "broadcast_buffers"
            )
            options: dict[str, Any] = {name: False, "find_unused_parameters": True}
            self._model = DistributedDataParallel(model, **options)

    def backward(self, batches: Sequence[Any], words: Sequence[int], seed: str) -> list[float]:
        """Add the gradient of the loss a word. Return each batch's loss; 0 if another's."""
        losses = [0.0] * len(batches)
        own = range(team.rank(), len(batches), team.size())
        # A process with no batch must still take part in the exchange, so it weighs one by zero.
        for number in own or [0]:
            if self.batches_a_step > 1:  # Dropout then does not depend on who has the batch.
                torch.manual_seed(random.Random(f"{seed}/{number}").getrandbits(63))
            holds_back = team.size() > 1 and own and number != own[-1]
            with self._model.no_sync() if holds_back else nullcontext():
                with torch.autocast(self.device.type, torch.bfloat16, enabled=self.bfloat16):
                    loss = self._model(batches[number])
                # The exchange takes the mean over the processes.
                (loss * (bool(own) * team.size() * words[number] / sum(words))).backward()
            losses[number] = loss.item() if own else 0.0
        return losses
