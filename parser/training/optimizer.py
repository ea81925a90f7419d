"""One update: loss scaling, clipping, AdamW on a schedule, and a running average of the weights."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn
from torch.optim.swa_utils import get_ema_multi_avg_fn

from parser.config.schema import TrainConfig
from parser.nn.encoder.context import BiLstm
from parser.runtime.device import has_fast_bfloat16

# Parameters whose name holds this are a pretrained network's, or its adapter's.
_PRETRAINED = ".pretrained.network."
# This buffer is large, and never changes.
_WORD_VECTORS = "encoder.inputs.vectors.table"
# Where torch's fused and many-tensor operations are known to work. Apple's MPS lacks some.
_FUSED_DEVICES = ("cpu", "cuda")


def rate_factor(progress: float, config: TrainConfig) -> float:
    """The share of the peak rate: linear warm-up, then linear decay, as `progress` goes 0 to 1."""
    if progress < config.warmup:
        return progress / config.warmup
    decayed = min(1.0, (progress - config.warmup) / (1 - config.warmup))
    return 1 - decayed * (1 - config.final_lr)


def choose_precision(name: str, device: torch.device) -> torch.dtype:
    """The type of matrix products for `train.precision`. The weights are always float32."""
    if name not in ("auto", "fast"):
        dtype: torch.dtype = getattr(torch, name)
        return dtype
    if has_fast_bfloat16(device):
        return torch.bfloat16
    # Cards such as the V100 and the T4 have tensor cores for float16 only.
    has_float16 = device.type == "cuda" and torch.cuda.get_device_capability(device)[0] >= 7
    return torch.float16 if has_float16 else torch.float32


class Optimizer:
    """Everything that changes from step to step, except the position in the data."""

    def __init__(self, model: nn.Module, config: TrainConfig) -> None:
        self.config, self.steps, self._model = config, 0, model
        self.device = next(model.parameters()).device
        self.is_on_cpu, self._is_fused = (
            self.device.type == "cpu",
            self.device.type in _FUSED_DEVICES,
        )
        self.use_precision(choose_precision(config.precision, self.device))
        for module in model.modules() if self.precision == torch.bfloat16 else ():
            getattr(module, "use_bfloat16", lambda: None)()
            if isinstance(module, BiLstm):
                module.follows_autocast = config.precision == "fast" and self.is_on_cpu
        named = {name: p for name, p in model.named_parameters() if p.requires_grad}
        self._names, self.weights = list(named), list[Tensor](named.values())
        self._averages = [p.detach().clone() for p in self.weights] if config.average else []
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
        self._adam = torch.optim.AdamW(
            groups, betas=(config.beta1, config.beta2), fused=self._is_fused, foreach=False
        )

    def use_precision(self, dtype: torch.dtype) -> None:
        """In float16 the loss is scaled up, since small gradients would round to zero."""
        self.precision = dtype
        self.scaler = torch.amp.GradScaler(self.device.type, enabled=dtype == torch.float16)

    def clip(self) -> Tensor:
        """Clip the gradients, and return the norm that they had, which is still on the device."""
        if all(weight.grad is None for weight in self.weights):
            return torch.zeros((), device=self.device)
        self.scaler.unscale_(self._adam)
        limit = self.config.clip or torch.inf
        return nn.utils.clip_grad_norm_(self.weights, limit, foreach=self._is_fused)

    def step(self, progress: float) -> None:
        """Apply and clear the gradients, after `clip`."""
        for group in self._adam.param_groups:
            group["lr"] = group["peak"] * rate_factor(progress, self.config)
        self._adam.step()
        self.clear()
        self.steps += 1
        if self._averages:
            # The average is short at first, so that it soon forgets the initial weights.
            self._update_averages(min(self.config.average, self.steps / (self.steps + 9)))

    def clear(self) -> None:
        """Clear the gradients, after `clip`. If they overflowed, the loss scale is halved."""
        if any(weight.grad is not None for weight in self.weights):
            self.scaler.update()
        self._adam.zero_grad()

    @torch.no_grad()
    def _update_averages(self, decay: float) -> None:
        if self._is_fused:
            get_ema_multi_avg_fn(decay)(self._averages, self.weights, 0)
        else:
            for average, weight in zip(self._averages, self.weights, strict=True):
                average.lerp_(weight, 1 - decay)

    @contextmanager
    def averaged_weights(self) -> Iterator[None]:
        """Give the model its averaged weights for the length of the block."""
        self._swap_averages()
        try:
            yield
        finally:
            self._swap_averages()

    @torch.no_grad()
    def _swap_averages(self) -> None:
        # Values are copied, not storage: cuDNN keeps an LSTM's weights in one flat buffer.
        for average, weight in zip(self._averages, self.weights, strict=False):
            held = weight.clone()
            weight.copy_(average)
            average.copy_(held)

    def _buffers(self) -> dict[str, Tensor]:
        """Training may change these too, as it does the statistics of a batch norm."""
        saved = self._model.state_dict().keys() - {_WORD_VECTORS}
        return {f"buffer/{name}": x for name, x in self._model.named_buffers() if name in saved}

    def state(self) -> dict[str, Tensor]:
        """The weights, their averages, Adam's moments and the buffers, by `kind/name`."""
        state = {"steps": torch.tensor(self.steps)}
        state |= {key: x.to("cpu", copy=True).contiguous() for key, x in self._buffers().items()}
        state |= {f"scaler/{key}": torch.tensor(x) for key, x in self.scaler.state_dict().items()}
        for index, (name, weight) in enumerate(zip(self._names, self.weights, strict=True)):
            parts = {"weight": weight.detach(), **self._adam.state.get(weight, {})}
            if self._averages:
                parts["average"] = self._averages[index]
            state |= {f"{kind}/{name}": x.cpu().contiguous() for kind, x in parts.items()}
        return state

    @torch.no_grad()
    def restore(self, state: dict[str, Tensor]) -> None:
        """Go back to what `state` returned."""
        self.steps = int(state["steps"])
        for key, buffer in self._buffers().items():
            buffer.copy_(state.get(key, buffer))  # The checkpoints of version 0.1 have none.
        if scaler := {x[7:]: state[x].item() for x in state if x.startswith("scaler/")}:
            self.scaler.load_state_dict(scaler)
        for index, (name, weight) in enumerate(zip(self._names, self.weights, strict=True)):
            weight.copy_(state[f"weight/{name}"])
            if self._averages:
                self._averages[index].copy_(state[f"average/{name}"])
            if f"step/{name}" in state:
                # Only the fused Adam counts its steps on the device.
                places = {"step": weight.device if self._is_fused else torch.device("cpu")}
                self._adam.state[weight] = {
                    kind: state[f"{kind}/{name}"].to(places.get(kind, weight.device), copy=True)
                    for kind in ("step", "exp_avg", "exp_avg_sq")
                }
