"""One update: loss scaling, clipping, AdamW on a schedule, and a running average of the weights."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.optim.swa_utils import get_ema_multi_avg_fn

from parser.config.schema import TrainConfig
from parser.nn.encoder.context import BiLstm
from parser.nn.encoder.sentences import Encoder
from parser.runtime.device import has_fast_bfloat16, has_fast_int8

# Parameters whose name holds this are a pretrained network's, or its adapter's.
_PRETRAINED = ".pretrained.network."
# This buffer is large, and never changes.
_WORD_VECTORS = "encoder.inputs.vectors.table"
# Where torch's fused and many-tensor operations are known to work. Apple's MPS lacks some.
_FUSED_DEVICES = ("cpu", "cuda")
# In float16 the loss is scaled up, since small gradients would round to zero.
_FIRST_SCALE = 2.0**16


def rate_factor(progress: float, config: TrainConfig) -> float:
    """The multiple of `lr`: linear warm-up, then linear decay, as `progress` goes from 0 to 1."""
    peak = math.sqrt(config.batch_scale)  # Adam then moves about as far for each word.
    if progress < config.warmup:
        return peak * progress / config.warmup
    decayed = min(1.0, (progress - config.warmup) / (1 - config.warmup))
    return peak * (1 - decayed * (1 - config.final_lr))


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


def _use_int8(model: nn.Module, device: torch.device) -> bool:
    """Switch the encoders that are frozen under an adapter, if there are any and that is fast."""
    if not has_fast_int8(device):
        return False
    encoders = [x for x in model.modules() if isinstance(x, Encoder) and x.config.lora_rank]
    for encoder in encoders:
        cast(Any, encoder.inputs["pretrained"]).use_int8()
    return bool(encoders)


class Optimizer:
    """Everything that changes from step to step, except the position in the data.

    Attributes:
        scale: What the gradients have been multiplied by when `step` gets them.
    """

    def __init__(self, model: nn.Module, config: TrainConfig) -> None:
        self.config, self.steps, self._model = config, 0, model
        self.device = next(model.parameters()).device
        self.is_on_cpu, self._is_fused = (
            self.device.type == "cpu",
            self.device.type in _FUSED_DEVICES,
        )
        self.is_int8 = (
            config.precision == "fast" and not config.compile and _use_int8(model, self.device)
        )
        self.use_precision(
            torch.float32 if self.is_int8 else choose_precision(config.precision, self.device)
        )
        self._has_failed = torch.zeros((), dtype=torch.bool, device=self.device)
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
        self.precision, self.scale = dtype, _FIRST_SCALE if dtype == torch.float16 else 1.0

    def without_gradient(self) -> list[str]:
        """The names of such weights. A pretrained network may well have spare parts."""
        names = [x for x, w in zip(self._names, self.weights, strict=True) if w.grad is None]
        spare = {name for name in names if _PRETRAINED in name}
        is_used = len(spare) < sum(_PRETRAINED in name for name in self._names)
        return [name for name in names if not (is_used and name in spare)]

    def step(self, progress: float, loss: Tensor) -> Tensor:
        """Clip, apply and clear the gradients. Return their norm, which is still on the device.

        Once that norm or a `loss` is not finite, no gradient is applied until `take_back`.
        """
        gradients = [weight.grad for weight in self.weights if weight.grad is not None]
        norm = nn.utils.get_total_norm(gradients or [loss.new_zeros(())], foreach=self._is_fused)
        self._has_failed |= ~(norm + loss).isfinite()
        divisor = (norm / (self.config.clip or torch.inf)).clamp(min=self.scale)
        for group in self._adam.param_groups:
            group["lr"] = group["peak"] * rate_factor(progress, self.config)
        if self._is_fused:  # As `GradScaler` tells a fused optimizer to divide, and to skip.
            vars(self._adam).update(grad_scale=divisor, found_inf=self._has_failed.float())
            self._adam.step()
        elif self.precision != torch.float16 or not self._has_failed:
            # Momentum still moves the weights, but only in float16 does a failed run go on.
            for gradient in gradients:
                gradient.div_(divisor).masked_fill_(self._has_failed, 0.0)
            self._adam.step()
        self._adam.zero_grad()
        self.steps += 1
        if self._averages:
            decay = self.config.average**self.config.batch_scale
            # The average is short at first, so that it soon forgets the initial weights.
            self._update_averages(min(decay, self.steps / (self.steps + 9)))
        return norm

    def take_back(self, steps: int) -> None:
        """Forget the last `steps`, from one that failed, and apply gradients again."""
        self.steps -= steps
        self._has_failed.zero_()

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
        if choose_precision(self.config.precision, self.device) == torch.float16:
            # It is 0 in a run that has given up float16.
            state["scaler/scale"] = torch.tensor(self.scale * (self.precision == torch.float16))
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
        if self.precision == torch.float16:
            self.scale = float(state.get("scaler/scale", self.scale))
            if not self.scale:
                self.use_precision(torch.float32)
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
