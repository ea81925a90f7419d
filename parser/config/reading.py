"""Reading configs: presets, TOML files and dotted overrides."""

import copy
import difflib
import logging
import math
import os
import tomllib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal, TypeVar, get_args, get_origin

import msgspec

from parser.config.plugins import BUILT_IN, find_kind, kind_names
from parser.config.schema import BUILT_IN_SECTIONS, Config, Section, config_class
from parser.errors import InputError
from parser.io.files import StrPath, read_lines
from parser.io.storage import MODEL, find_model

logger = logging.getLogger(__name__)

S = TypeVar("S", bound=Section)

_PACKAGE = Path(__file__).parent.parent
# A wheel carries the presets inside the package; a checkout has them beside it.
_PRESETS = _PACKAGE / "presets" if (_PACKAGE / "presets").is_dir() else _PACKAGE.parent / "configs"


def preset_names() -> list[str]:
    """The names of the configs that come with the package."""
    return sorted(path.stem for path in _PRESETS.glob("*.toml"))


def load_config(source: StrPath, overrides: Mapping[str, object] | None = None) -> Config:
    """Read and check a config.

    Args:
        source: A TOML file, a preset, or the name of a plug-in's model, for its defaults.
        overrides: Values by dotted key, which replace those of `source`.

    Raises:
        InputError: If a key is unknown or a value is out of range. The message names the key.

    Example:
        >>> load_config("crf", {"train.epochs": 3}).train.epochs
        3
    """
    table = _read_table(source)
    init = (overrides or {}).get("train.init") or _section(table, "train").get("init")
    return make_config(_on_top_of(str(init), table) if init else table, str(source), overrides)


def _read_table(source: StrPath) -> dict[str, Any]:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "a config is the name of a preset or a registered model, or the path of a TOML file, "
            f"not {source!r:.60}; give changes to it as overrides"
        )
    path, name = Path(source), str(source)
    if not path.is_file():
        if name not in preset_names():
            if name not in BUILT_IN and find_kind(name):
                return {"model": name}
            raise InputError(
                f"{source}: no such config file or preset; presets: {', '.join(preset_names())}"
            )
        path = _PRESETS / f"{source}.toml"
    try:
        return tomllib.loads("".join(f"{line}\n" for line in read_lines(path)))
    except InputError:
        raise
    except (ValueError, RecursionError) as error:  # Also a number of thousands of digits.
        raise InputError(f"{source}: not valid TOML: {error}") from None


def _section(table: Mapping[str, Any], name: str) -> dict[str, Any]:
    return section if isinstance(section := table.get(name), dict) else {}


def _on_top_of(model: str, table: Mapping[str, Any]) -> dict[str, Any]:
    """`table`, with its gaps filled by the settings that shape a saved model."""
    folder = find_model(model)
    manifest = MODEL.read_manifest(folder)
    require_kind(manifest, str(MODEL.manifest(folder)))
    saved = _section(manifest, "config")
    merged = {name: value for name, value in saved.items() if name not in ("train", "parse")}
    if "grammar" in merged:  # A stranger's model must not name a file for us to read.
        merged["grammar"] = _section(merged, "grammar") | {"heads": ""}
    for name, value in table.items():
        merged[name] = _section(merged, name) | value if isinstance(value, dict) else value
    return merged


def require_kind(saved: Mapping[str, Any], source: str) -> None:
    """Raise `InputError`, naming the plug-in to install, if a saved model's kind is unknown."""
    kind, plugin = _section(saved, "config").get("model", "crf"), saved.get("plugin")
    if isinstance(kind, str) and isinstance(plugin, str) and not find_kind(kind):
        raise InputError(
            f"{source}: a model of the kind {kind[:100]!r} needs the plug-in {plugin[:100]!r}. "
            "If you trust that, install it, give it with --plugin, or in Python import it first"
        )


def make_config(
    table: Mapping[str, Any], source: str, overrides: Mapping[str, object] | None = None
) -> Config:
    """Check a nested `table` with `overrides` by dotted key. Errors name `source`, its origin."""
    merged, overrides = copy.deepcopy(dict(table)), overrides or {}

    def bad_value(key: str, cause: str) -> InputError:
        prefix = "" if key in overrides else f"{source}: "
        return InputError(f"{prefix}bad value for {key}: {cause}")

    kind = overrides.get("model", merged.get("model", "crf"))
    if not (isinstance(kind, str) and (model := find_kind(kind))):
        raise bad_value(
            "model",
            f"{str(kind)[:100]!r} is unknown; choose from {', '.join(kind_names())}, "
            "or give the plug-in that defines it with --plugin",
        )
    schema = config_class(model)
    unused = {n: x for n, x in BUILT_IN_SECTIONS.items() if n not in schema.__struct_fields__}
    keys = key_types(schema)
    _reject_unknown((key for key, _ in _flatten(merged)), keys, f"{source}: ")
    _reject_unknown(overrides, keys, "")
    for key, value in overrides.items():
        *sections, name = key.split(".")
        target = merged
        for section in sections:
            target = target.setdefault(section, {})
        target[name] = _plain(value, keys[key])

    def convert(values: object, into: type[S], prefix: str) -> S:
        try:
            # Not strict, so that the strings of a command line become numbers and booleans.
            return msgspec.convert(values, into, strict=False)
        except msgspec.ValidationError as error:
            cause, _, path = str(error).partition(" - at `$")
            key = (prefix + path.removesuffix("`")).strip(".")
            if get_origin(keys.get(key)) is Literal:
                cause += f"; choose from {', '.join(map(str, get_args(keys[key])))}"
            raise bad_value(key, cause) from None

    for name in unused.keys() & merged.keys():
        convert(merged.pop(name), unused[name], name)
    config = convert(merged, schema, "")
    for key, value in _flatten(config_table(config)):
        if isinstance(value, float) and not math.isfinite(value):
            raise bad_value(key, "expected a finite number")
    try:
        model.check_config(config)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    if ignored := [key for key in overrides if key.partition(".")[0] in unused]:
        logger.warning("The model %r does not use %s.", kind, ", ".join(ignored))
    return config


def _plain(value: Any, wanted: Any) -> object:
    """An override as a TOML file would hold it. msgspec itself reads numbers from strings."""
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, str) and _is_list(msgspec.inspect.type_info(wanted)):
        with suppress(ValueError, RecursionError):
            return tomllib.loads(f"value = {value}")["value"]
    return value.tolist() if hasattr(value, "tolist") else value  # From NumPy or torch.


def _is_list(info: msgspec.inspect.Type) -> bool:
    return isinstance(info, msgspec.inspect.CollectionType | msgspec.inspect.TupleType)


def config_table(config: Config) -> dict[str, Any]:
    """Every key with its value, so that a saved config does not depend on defaults."""
    table: dict[str, Any] = msgspec.to_builtins(config)
    return table


def config_values(config: Config) -> dict[str, Any]:
    """Every value by its dotted key, in the form that `overrides` takes."""
    return dict(_flatten(config_table(config)))


def differing_keys(first: Config, second: Config) -> list[str]:
    """The keys that both configs have, with different values."""
    values = config_values(second)
    return [key for key, value in config_values(first).items() if values.get(key, value) != value]


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, dict):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield prefix + name, value


@cache
def key_types(schema: type[Config] = Config) -> dict[str, Any]:
    """The type of each dotted key that a config of this class accepts."""
    keys = dict(_field_types(schema, ""))
    for name, section in BUILT_IN_SECTIONS.items():
        if name not in schema.__struct_fields__:
            keys.update(_field_types(section, f"{name}."))
    return keys


def _field_types(section: type[Section], prefix: str) -> Iterator[tuple[str, Any]]:
    for field in msgspec.structs.fields(section):
        if isinstance(field.type, type) and issubclass(field.type, Section):
            yield from _field_types(field.type, f"{prefix}{field.name}.")
        else:
            yield prefix + field.name, field.type


def _reject_unknown(keys: Iterable[str], known: Collection[str], prefix: str) -> None:
    for key in keys:
        if key not in known:
            if inside := next((x for x in known if x.startswith(f"{key}.")), None):
                raise InputError(f"{prefix}{key!r} is a section; name its keys, as in {inside!r}")
            nearest = max(known, key=partial(_likeness, str(key)))
            raise InputError(f"{prefix}unknown config key {key!r}; did you mean {nearest!r}?")


def _likeness(key: str, known: str) -> float:
    """The last part weighs most, so that a key in the wrong section finds its own."""
    whole = difflib.SequenceMatcher(None, key, known).ratio()
    last = difflib.SequenceMatcher(None, key.split(".")[-1], known.split(".")[-1]).ratio()
    return whole + 2 * last
