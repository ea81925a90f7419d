"""Getting encoders from Hugging Face's hub, its cache or a folder. Their code is never run."""

import hashlib
import json
import os
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch
import transformers
from huggingface_hub import utils as hub_utils
from transformers.utils import logging as hub_logging

from parser.errors import InputError
from parser.io.hub import download
from parser.io.storage import Contents

_DEFAULT_WINDOW = 512
_BUILDING = threading.RLock()
_T5_KINDS = ("t5", "mt5", "umt5", "longt5", "switch_transformers")
_LOADS_MORE = re.compile(
    "^_|implementation|auto_map|backbone|quantization|kernel_config|transformers_weights"
)


@contextmanager
def _without_hub_kernels() -> Iterator[None]:
    """Stop transformers from downloading GPU kernels, which are code, while it builds a network.

    RWKV, YOSO, MRA and some versions of Mamba would, whatever `USE_HUB_KERNELS` says. All of them
    take a missing kernel as the sign to use their plain torch code.
    """
    from transformers.integrations import hub_kernels

    def refuse(name: str, *_: Any, **__: Any) -> None:
        raise FileNotFoundError(f"spanwise does not download the kernel {name}")

    with _BUILDING:
        original = getattr(hub_kernels, "get_kernel", None)
        hub_kernels.get_kernel = refuse
        try:
            yield
        finally:
            hub_kernels.get_kernel = original


@contextmanager
def _quietly() -> Iterator[None]:
    """Hide the reports on unused pretraining heads, and leave the user's settings as they were.

    The bars that are hidden are transformers' own. A download keeps its bar.
    """
    hub: Any = hub_logging
    client: Any = hub_utils
    verbosity, bars = hub.get_verbosity(), hub.is_progress_bar_enabled()
    download_bars = not client.are_progress_bars_disabled()
    hub.set_verbosity_error()
    hub.disable_progress_bar()
    if download_bars:
        client.enable_progress_bars()
    try:
        yield
    finally:
        hub.set_verbosity(verbosity)
        if bars:
            hub.enable_progress_bar()


def _check_version() -> None:
    if int(transformers.__version__.partition(".")[0]) < 5:
        raise InputError(
            "a pretrained encoder needs transformers 5, and this is transformers "
            f'{transformers.__version__}: pip install --upgrade "spanwise[transformers]"'
        )


@cache
def _commit(name: str) -> str:
    """With this, all files are of one revision, and those in the cache cost no request."""
    try:
        return download(name, "config.json").parent.name
    except InputError as error:
        advice = "If you have a copy, give --set encoder.pretrained=FOLDER (in Python, overrides=)."
        raise InputError(f"{str(error).removeprefix(f'{name}: ')}\n{advice}") from error


def _fetch(loader: Any, name: str, **options: Any) -> Any:
    _check_version()
    try:
        if not os.path.isdir(place := os.path.expanduser(name)):
            if not re.match(r"\w", name) or os.path.isabs(name):
                raise InputError(
                    "no such folder; give a hub name or a folder as encoder.pretrained"
                )
            place, options["revision"] = name.partition("@")[0], _commit(name)
        with _quietly():
            return loader.from_pretrained(place, trust_remote_code=False, **options)
    except Exception as error:  # From transformers, the hub's client, or a file's own reader.
        cause = str(error).strip()
        if loader is transformers.AutoTokenizer and not find_spec("sentencepiece"):
            cause += "\nA SentencePiece tokenizer needs: pip install sentencepiece protobuf"
        raise InputError(f"cannot load the encoder {name!r}: {cause}") from error


def read_tokenizer(name: str) -> str:
    """The `tokenizer.json` of an encoder that `load_encoder` has found."""
    folder = Path(name).expanduser()
    if not folder.is_dir():
        folder = download(name, "tokenizer.json", _commit(name)).parent
    if not (path := folder / "tokenizer.json").is_file():
        raise InputError(f"the encoder {name!r} has no tokenizer.json")
    return path.read_text("utf-8")


class _NoPooler(torch.nn.Module):
    """A pooler is unused, and random where the checkpoint has none, but some networks call it."""

    def forward(self, states: torch.Tensor, *_: Any, **__: Any) -> torch.Tensor:
        return states


def _encoder_of(model: Any) -> Any:
    if model.config.is_encoder_decoder:
        model = model.get_encoder()
    if getattr(model, "pooler", None) is not None:
        model.pooler = _NoPooler()
    return model


def _harmless(settings: dict[str, Any]) -> Any:
    """The config without the settings by which transformers would fetch code or another model."""

    def kept(table: dict[str, Any]) -> dict[str, Any]:
        safe = {key: value for key, value in table.items() if not _LOADS_MORE.search(key)}
        return {
            key: kept(x) if isinstance(x, dict) and key.endswith(("config", "coder")) else x
            for key, x in safe.items()
        }

    # The folder of a T5EncoderModel says false, though `AutoModel` builds both halves for it.
    if settings.get("model_type") in _T5_KINDS:
        settings = settings | {"is_encoder_decoder": True}
    with _quietly():
        return transformers.AutoConfig.for_model(**kept(settings))


def load_encoder(name: str) -> Any:
    """The pretrained network, in float32."""
    config = _harmless(_fetch(transformers.AutoConfig, name).to_dict())
    with _without_hub_kernels():
        model, report = _fetch(
            transformers.AutoModel,
            name,
            config=config,
            dtype=torch.float32,
            output_loading_info=True,
            use_kernels=False,  # Otherwise `train` and `eval` would download kernels on a GPU.
        )
    network = _encoder_of(model)
    used = {id(parameter) for parameter in network.parameters()}
    missing = [
        key
        for key, parameter in model.named_parameters()
        if key in report["missing_keys"] and id(parameter) in used
    ]
    if missing:
        raise InputError(f"the encoder {name!r} lacks {len(missing)} weights, such as {missing[0]}")
    return network


def describe_encoder(name: str, network: Any) -> Contents:
    """All that a model folder needs to rebuild the encoder, but for its weights."""
    tokenizer = _fetch(transformers.AutoTokenizer, name)
    # Where it finds no files, transformers makes up an empty tokenizer.
    if not hasattr(tokenizer, "backend_tokenizer") or len(tokenizer) <= len(
        tokenizer.all_special_ids
    ):
        raise InputError(f"the encoder {name!r} has no tokenizer for the `tokenizers` library")
    settings = _fetch(transformers.AutoConfig, name).to_json_string()
    positions = getattr(network.config, "max_position_embeddings", None) or 0
    if positions <= 0:  # Encoders with relative positions give no limit, or -1.
        positions = _DEFAULT_WINDOW
    # RoBERTa and its kin number their positions from after the padding index.
    table = getattr(getattr(network, "embeddings", None), "position_embeddings", None)
    if getattr(table, "padding_idx", None) is not None:
        positions -= table.padding_idx + 1  # type: ignore[union-attr]
    details = {
        "window": min(positions, tokenizer.model_max_length),
        "unknown_id": tokenizer.unk_token_id or 0,
        "fingerprint": fingerprint(network),
        # The weights go by that library's names, so a migration may need to know its version.
        "transformers": transformers.__version__,
    }
    files = {
        "encoder_config.json": json.dumps(_without_paths(json.loads(settings)), indent=2).encode(),
        "tokenizer.json": tokenizer.backend_tokenizer.to_str().encode(),
    }
    return Contents({"pretrained": details}, files)


def _without_paths(settings: Any) -> Any:
    """transformers notes where a network, or a part of it, was loaded from."""
    if not isinstance(settings, dict):
        return settings
    return {key: _without_paths(x) for key, x in settings.items() if "name_or_path" not in key}


def blank_encoder(description: Contents) -> Any:
    """The network that `describe_encoder` described, with untrained weights."""
    _check_version()
    config = _harmless(json.loads(description.files["encoder_config.json"]))
    with _quietly(), _without_hub_kernels():
        auto: Any = transformers.AutoModel
        return _encoder_of(auto.from_config(config, dtype=torch.float32, trust_remote_code=False))


def fingerprint(network: Any) -> str:
    """Tells one base encoder from another, by a sample of every matrix, whatever their order."""
    samples = [p.detach().flatten()[:256] for p in network.parameters() if p.dim() > 1]
    return hashlib.sha256(b"".join(sorted(s.numpy().tobytes() for s in samples))).hexdigest()
