"""Reading configs: presets, TOML files and dotted overrides."""

import copy
import difflib
import os
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import msgspec

from parser.config.schema import Config, Section
from parser.errors import InputError
from parser.io.files import StrPath, read_lines
from parser.io.storage import MODEL, find_model

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the presets inside the package; a checkout has them beside it.
_PRESETS = _PACKAGE / "presets" if (_PACKAGE / "presets").is_dir() else _PACKAGE.parent / "configs"


def preset_names() -> list[str]:
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def load_config(source: StrPath, overrides: Mapping[str, object] | None = None) -> Config:
    """The config in a TOML file or a preset, with `overrides` by dotted key."""
    path = Path(source)
    if not path.is_file():
        if str(source) not in preset_names():
            raise InputError(
                f"{source}: no such config file or preset; presets: {', '.join(preset_names())}"
            )
        path = _PRESETS / f"{source}.toml"
    try:
        table = tomllib.loads("".join(f"{line}\n" for line in read_lines(path)))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{source}: not valid TOML: {error}") from None
    init = (overrides or {}).get("train.init") or _section(table, "train").get("init")
    return make_config(_on_top_of(str(init), table) if init else table, str(source), overrides)


def _section(table: Mapping[str, Any], name: str) -> dict[str, Any]:
    return own if isinstance(own := table.get(name), dict) else {}


def _on_top_of(model: str, table: Mapping[str, Any]) -> dict[str, Any]:
    """The saved model's settings stand where `table` has none, but for those of its training."""
    saved = _section(MODEL.read_manifest(find_model(model)), "config")
    merged = {name: own for name, own in saved.items() if name != "train"}
    # A stranger's model must not name a file for us to read.
    merged["grammar"] = _section(merged, "grammar") | {"heads": ""}
    for name, own in table.items():
        merged[name] = _section(merged, name) | own if isinstance(own, dict) else own
    return merged


def make_config(
    table: Mapping[str, Any], source: str, overrides: Mapping[str, object] | None = None
) -> Config:
    """Validate a nested table that came from `source`."""
    merged = copy.deepcopy(dict(table))
    _reject_unknown((key for key, _ in _flatten(merged)), f"{source}: ")
    _reject_unknown(overrides or (), "")
    for key, value in (overrides or {}).items():
        *sections, name = key.split(".")
        plain = os.fspath(value) if isinstance(value, os.PathLike) else value
        (merged.setdefault(sections[0], {}) if sections else merged)[name] = plain
    try:
        # Not strict, so that the strings of a command line become numbers and booleans.
        return msgspec.convert(merged, Config, strict=False)
    except msgspec.ValidationError as error:
        cause, _, key = str(error).partition(" - at `$.")
        key = key.removesuffix("`")
        kind = _KEYS.get(key)
        if get_origin(kind) is Literal:
            cause += f"; choose from {', '.join(get_args(kind))}"
        prefix = "" if key in (overrides or ()) else f"{source}: "
        raise InputError(f"{prefix}bad value for {key or 'model'}: {cause}") from None


def config_table(config: Config) -> dict[str, Any]:
    """Every key with its value, so that a saved config does not depend on defaults."""
    table: dict[str, Any] = msgspec.to_builtins(config)
    return table


def differing_keys(first: Config, second: Config) -> list[str]:
    values = dict(_flatten(config_table(second)))
    return [key for key, value in _flatten(config_table(first)) if values[key] != value]


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


def _key_types(section: type[Section], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for field in msgspec.structs.fields(section):
        if isinstance(field.type, type) and issubclass(field.type, Section):
            yield from _key_types(field.type, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, field.type


_KEYS = dict(_key_types(Config))


def _reject_unknown(keys: Iterable[str], prefix: str) -> None:
    for key in keys:
        if key not in _KEYS:
            nearest = max(_KEYS, key=lambda known: _likeness(key, known))
            raise InputError(f"{prefix}unknown config key {key!r}; did you mean {nearest!r}?")


def _likeness(key: str, known: str) -> float:
    """The last part weighs most, so that a key in the wrong section finds its own."""
    whole = difflib.SequenceMatcher(None, key, known).ratio()
    last = difflib.SequenceMatcher(None, key.split(".")[-1], known.split(".")[-1]).ratio()
    return whole + 2 * last
