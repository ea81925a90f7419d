"""Saving and loading models of any kind."""

from collections.abc import Mapping
from pathlib import Path

import safetensors.torch
import torch
from torch import Tensor

from parser import __version__
from parser.chart.threads import survive_forks
from parser.config import config_table, make_config
from parser.errors import InputError
from parser.files import StrPath
from parser.models.base import Model
from parser.models.registry import model_class
from parser.nn.device import find_device
from parser.storage import MODEL, Contents

_WEIGHTS = "weights.safetensors"


def save_model(model: Model, folder: Path, trained_on: str) -> None:
    """`trained_on` is a checksum of the data, by which a run is known when it is resumed."""
    weights = {name: tensor.cpu().contiguous() for name, tensor in _own_weights(model).items()}
    data = {
        "spanwise": __version__,
        "config": config_table(model.config),
        "trained_on": trained_on,
        "vocabularies": model.description.data,
    }
    files = {**model.description.files, _WEIGHTS: safetensors.torch.save(weights)}
    MODEL.save(folder, Contents(data, files))


def open_model(
    name: StrPath | None, device: str = "auto", overrides: Mapping[str, object] | None = None
) -> Model:
    """The saved model, ready to predict."""
    if name is None:
        raise InputError("name a model folder (--model); `spanwise train` makes one")
    folder = Path(name).expanduser()
    if not folder.is_dir():
        raise InputError(f"{name}: no such model folder")
    target = find_device(device)
    survive_forks()
    # Building a model draws its initial weights, which must not move the caller's random numbers.
    with torch.random.fork_rng(devices=[]):
        model = _load(folder, overrides).to(target, torch.float32).eval()
    with torch.no_grad():
        model.speed_up()
    return model


def _load(folder: Path, overrides: Mapping[str, object] | None) -> Model:
    saved = MODEL.load(folder)
    manifest = MODEL.manifest(folder)
    config = make_config(saved.data["config"], str(manifest), overrides)
    weights = safetensors.torch.load(saved.files.pop(_WEIGHTS))
    description = Contents(saved.data["vocabularies"], saved.files)
    misfit = InputError(f"{manifest}: the weights do not fit the config")
    try:
        model = model_class(config).from_description(config, description)
    except KeyError:
        raise misfit from None
    shapes = {name: tensor.shape for name, tensor in _own_weights(model).items()}
    if shapes != {name: tensor.shape for name, tensor in weights.items()}:
        raise misfit
    model.load_state_dict(weights, strict=False)
    return model


def _own_weights(model: Model) -> dict[str, Tensor]:
    """All weights but the frozen base under a LoRA adapter, which stays where it came from."""
    state: dict[str, Tensor] = model.state_dict()
    if model.config.encoder.lora_rank:
        for name, parameter in model.named_parameters(remove_duplicate=False):
            if not parameter.requires_grad:
                del state[name]
    return state
