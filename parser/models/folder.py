"""Saving and loading models of any kind."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

import safetensors.torch
import torch
from torch import Tensor

from parser import __version__
from parser.config.reading import config_table, config_values, differing_keys
from parser.config.schema import Config
from parser.errors import InputError
from parser.io.files import StrPath
from parser.io.storage import MODEL, Contents, find_model
from parser.models.base import Model
from parser.models.configs import require_kind, saved_config
from parser.models.plugins import plugin_of
from parser.models.registry import model_class
from parser.models.sharing import shared_contents, with_local_paths
from parser.models.sizes import at_most
from parser.runtime.device import find_device
from parser.runtime.threads import survive_forks

_WEIGHTS = "weights.safetensors"


class _Misfit(InputError):
    """The weights do not fit the config."""


def save_model(model: Model, folder: Path, trained_on: str) -> None:
    """`trained_on` is a checksum of the data, by which a run is known when it is resumed."""
    # Copies, because safetensors refuses tied weights, which share their memory.
    weights = {
        name: x.to("cpu", copy=True).contiguous() for name, x in saved_weights(model).items()
    }
    data = {
        "config": config_table(model.config),
        "trained_on": trained_on,
        "vocabularies": model.description.data,
    }
    if plugin := plugin_of(model.config.model):
        data["plugin"] = plugin  # Only ever shown in an error, never imported.
    files = {**model.description.files, _WEIGHTS: safetensors.torch.save(weights)}
    save_contents(Contents(data, files), folder)


def save_contents(contents: Contents, folder: Path) -> None:
    """Write a model folder, with this release's version, and with no local path."""
    data = shared_contents(contents).data | {"spanwise": __version__}
    MODEL.save(folder, Contents(data, contents.files))


def open_model(
    name: StrPath | None, device: str = "auto", overrides: Mapping[str, object] | None = None
) -> Model:
    """The saved or bundled model, ready to predict."""
    folder, target = find_model(name), find_device(device)
    survive_forks()
    # Building a model draws its initial weights, which must not move the caller's random numbers.
    with torch.random.fork_rng(devices=[]):
        model = load_model(folder, overrides).to(target, torch.float32).eval()
    with torch.no_grad():
        model.speed_up()
    return model


def load_model(folder: Path, overrides: Mapping[str, object] | None = None) -> Model:
    """The model as it was saved."""
    with _blaming(folder):
        saved, weights = read_model(folder)
        require_kind(saved.data, str(MODEL.manifest(folder)))
        config = saved_config(saved.data["config"], str(MODEL.manifest(folder)), overrides)
        config = with_local_paths(config)
        description = Contents(saved.data["vocabularies"], saved.files)
        # A small folder must not make its reader build a network far larger than its weights.
        # transformers builds a decoder and copies of the embeddings, too, which are then dropped.
        factor = 20 if any(x.endswith("encoder_config.json") for x in saved.files) else 4
        room = factor * sum(map(Tensor.numel, weights.values())) + 10**6
        with at_most(room, MemoryError("the config describes a far larger model")):
            model = model_class(config).from_description(config, description)
        shapes = {name: tensor.shape for name, tensor in saved_weights(model).items()}
        if shapes != {name: tensor.shape for name, tensor in weights.items()}:
            raise _Misfit(f"{MODEL.manifest(folder)}: the weights do not fit the config")
        model.load_state_dict(weights, strict=False)
    return model


def load_to_continue(config: Config) -> Model:
    """The model that `train.init` names, with the settings of `config`, if its weights fit them."""
    folder, config = find_model(config.train.init), with_local_paths(config)
    try:
        return load_model(folder, config_values(config))
    except _Misfit:
        changed = [
            x for x in differing_keys(load_model(folder).config, config) if "train." not in x
        ]
        raise InputError(
            f"the weights of {config.train.init} do not fit this config, which differs in "
            f"{', '.join(changed)}; the preset `fine-tune` keeps the model's own settings"
        ) from None


def read_model(folder: Path) -> tuple[Contents, dict[str, Tensor]]:
    """The manifest and the other files, and the weights."""
    with _blaming(folder):
        saved = MODEL.load(folder)
        return saved, safetensors.torch.load(saved.files.pop(_WEIGHTS))


@contextmanager
def _blaming(folder: Path) -> Iterator[None]:
    """Checksums hold only against accidents: a folder that was made by hand can hold anything."""
    try:
        yield
    except (InputError, OSError):
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {error}".partition("\n")[0][:200]
        raise _Misfit(
            f"{MODEL.manifest(folder)}: the weights do not fit the config, "
            f"or a file is damaged ({cause})"
        ) from error


def saved_weights(model: Model) -> dict[str, Tensor]:
    """All weights but the frozen base under a LoRA adapter, which stays where it came from."""
    state: dict[str, Tensor] = model.state_dict()
    for prefix, part in model.named_modules():  # An ensemble's members are models too.
        encoder = getattr(part.config, "encoder", None) if isinstance(part, Model) else None
        if encoder and encoder.lora_rank:
            for name, parameter in part.named_parameters(prefix, remove_duplicate=False):
                if not parameter.requires_grad:
                    del state[name]
    return state
