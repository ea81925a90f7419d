"""One update: clipping, AdamW on a schedule, and a running average of the weights."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn

from parser.config.schema import TrainConfig

# Parameters whose name holds this are a pretrained network's, or its adapter's.
_PRETRAINED = ".pretrained.network."


def rate_factor(progress: float, config: TrainConfig) -> float:
    """The share of the peak rate: linear warm-up, then linear decay, as `progress` goes 0 to 1."""
    if progress < config.warmup:
        return progress / config.warmup
    decayed = min(1.0, (progress - config.warmup) / (1 - config.warmup))
    return 1 - decayed * (1 - config.final_lr)


class Optimizer:
    """Everything that changes from step to step, but for the position in the data."""

    def __init__(self, model: nn.Module, config: TrainConfig) -> None:
        self.config = config
        self.steps = 0
        named = {name: p for name, p in model.named_parameters() if p.requires_grad}
        self._names, self._weights = list(named), list(named.values())
        self._averages = [p.detach().clone() for p in self._weights] if config.average else []
        groups = [
            {
                "params": members,
                "peak": config.pretrained_lr if pretrained else config.lr,
                "weight_decay": config.weight_decay if matrix else 0.0,
            }
            for pretrained in (False, True)
            for matrix in (False, True)
            if (
                members := [
                    p for name, p in named.items()
                    if (_PRETRAINED in name) == pretrained and (p.dim() > 1) == matrix
                ]
            )
        ]  # fmt: skip
        self._adam = torch.optim.AdamW(groups, betas=(config.beta1, config.beta2), fused=True)

    def step(self, progress: float) -> bool:
        """Apply and clear the gradients; or, if they are not finite, return False."""
        norm = nn.utils.clip_grad_norm_(self._weights, self.config.clip or torch.inf, foreach=True)
        if not norm.isfinite():
            return False
        for group in self._adam.param_groups:
            group["lr"] = group["peak"] * rate_factor(progress, self.config)
        self._adam.step()
        self._adam.zero_grad()
        self.steps += 1
        if self._averages:
            # The average is short at first, so that it soon forgets the initial weights.
            decay = min(self.config.average, self.steps / (self.steps + 9))
            with torch.no_grad():
                for average, weight in zip(self._averages, self._weights, strict=True):
                    average.lerp_(weight, 1 - decay)
        return True

    @contextmanager
    def averaged_weights(self) -> Iterator[None]:
        """Give the model its averaged weights for the length of the block."""
        self._swap_averages()
        try:
            yield
        finally:
            self._swap_averages()

    def _swap_averages(self) -> None:
        for index, average in enumerate(self._averages):
            weight = self._weights[index]
            self._averages[index], weight.data = weight.data, average

    def state(self) -> dict[str, Tensor]:
        """The weights, their averages and Adam's moments, by `kind/parameter name`."""
        state = {"steps": torch.tensor(self.steps)}
        for index, (name, weight) in enumerate(zip(self._names, self._weights, strict=True)):
            own = {"weight": weight.detach(), **self._adam.state.get(weight, {})}
            if self._averages:
                own["average"] = self._averages[index]
            state |= {f"{kind}/{name}": tensor.cpu().contiguous() for kind, tensor in own.items()}
        return state

    def restore(self, state: dict[str, Tensor]) -> None:
        """Undo `state`."""
        self.steps = int(state["steps"])
        for index, (name, weight) in enumerate(zip(self._names, self._weights, strict=True)):
            weight.data.copy_(state[f"weight/{name}"])
            if self._averages:
                self._averages[index].copy_(state[f"average/{name}"])
            if f"step/{name}" in state:
                self._adam.state[weight] = {
                    kind: state[f"{kind}/{name}"].to(weight.device, copy=True)
                    for kind in ("step", "exp_avg", "exp_avg_sq")
                }
