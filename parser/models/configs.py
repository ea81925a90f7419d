"""A model's config, whose sections are those that the model's class declares."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

import msgspec

from parser.config.reading import config_values, key_types, preset_names, read_table, to_config
from parser.config.schema import Config, Section
from parser.errors import InputError
from parser.io.files import StrPath
from parser.io.storage import MODEL, find_model
from parser.models.plugins import BUILT_IN, find_kind, kind_names
from parser.models.unused import is_of_training

if TYPE_CHECKING:
    from parser.models.base import Model


def load_config(source: StrPath, overrides: Mapping[str, object] | None = None) -> Config:
    """Read and check a config.

    Args:
        source: A TOML file, a preset, or the name of a plug-in's model, for its defaults.
        overrides: Values by dotted key, which replace those of `source`.

    Raises:
        InputError: If a key is unknown or has no effect, or a value is out of range.

    Example:
        >>> load_config("crf", {"train.epochs": 3}).train.epochs
        3
    """
    table, overrides = _table(source, overrides or {}), overrides or {}
    config = make_config(table, str(source), overrides)
    unused = _unused(config)
    _refuse(unused, overrides, "")
    if os.path.isfile(source):
        # An override may well switch off what the file sets up.
        with suppress(InputError):
            alone = _unused(make_config(table, "")) if overrides else unused
            unused = {key: reason for key, reason in unused.items() if key in alone}
        # A file that was copied from a saved config has every key, most with their defaults.
        own, defaults = read_table(source), config_values(type(config)())
        given = {f"{name}.{key}": x for name in own for key, x in _section(own, name).items()}
        _refuse(unused, (key for key, x in given.items() if x != defaults.get(key)), f"{source}: ")
    return config


def usable_overrides(source: StrPath, overrides: Mapping[str, object]) -> dict[str, object]:
    """Those of `overrides` that the model of `source` has, and that have an effect there."""
    table = _table(source, overrides)
    known = key_types(config_class(_kind({**table, **overrides}, f"{source}: ")))
    own = {key: value for key, value in overrides.items() if key in known}
    unused = _unused(make_config(table, str(source), own))
    return {key: value for key, value in own.items() if key not in unused}


def _unused(config: Config) -> dict[str, str]:
    return _kind({"model": config.model}, "").unused_keys(config)


def _refuse(reasons: Mapping[str, str], keys: Iterable[str], prefix: str) -> None:
    if key := next((key for key in keys if key in reasons), None):
        raise InputError(f"{prefix}{key} has no effect: {reasons[key]}")


def _table(source: StrPath, overrides: Mapping[str, object]) -> dict[str, Any]:
    table = _read_table(source)
    init = overrides.get("train.init") or _section(table, "train").get("init")
    return _on_top_of(str(init), table) if init else table


def _read_table(source: StrPath) -> dict[str, Any]:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            "a config is the name of a preset or a registered model, or the path of a TOML file, "
            f"not {source!r:.60}; give changes to it as overrides"
        )
    name = str(source)
    is_taken = os.path.isfile(source) or name in preset_names() or name in BUILT_IN
    return {"model": name} if not is_taken and find_kind(name) else read_table(source)


def _section(table: Mapping[str, Any], name: str) -> dict[str, Any]:
    return section if isinstance(section := table.get(name), dict) else {}


def _on_top_of(model: str, table: Mapping[str, Any]) -> dict[str, Any]:
    """`table`, with its gaps filled by the settings that shape a saved model."""
    folder = find_model(model)
    manifest = MODEL.read_manifest(folder)
    require_kind(manifest, str(MODEL.manifest(folder)))
    saved = _own_sections(_section(manifest, "config"), str(MODEL.manifest(folder)))
    merged = {name: value for name, value in saved.items() if name not in ("train", "parse")}
    if "pcfg" in saved:  # A parser's limit is far beyond what induction can afford.
        merged["train"] = {x: y for x, y in _section(saved, "train").items() if x == "max_words"}
    # A stranger's model must not name a file for us to read.
    for name, key in ("grammar", "heads"), ("pcfg", "teachers"):
        if name in merged:
            merged[name] = _section(merged, name) | {key: ""}
    for name, value in table.items():
        merged[name] = _section(merged, name) | value if isinstance(value, dict) else value
    sections = config_class(_kind(merged, "")).__struct_fields__
    if merged.get("model") != saved.get("model") and saved.keys() - set(sections):
        raise InputError(
            f"{model} is a model of the kind {saved.get('model')!r}, not {merged['model']!r}; "
            "the preset `fine-tune` keeps the model's own settings"
        )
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
    overrides = overrides or {}
    model = _kind(overrides, "") if "model" in overrides else _kind(table, f"{source}: ")
    config = to_config(table, config_class(model), source, overrides)
    try:
        model.check_config(config)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None
    return config


def saved_config(
    table: Mapping[str, Any], source: str, overrides: Mapping[str, object] | None = None
) -> Config:
    """`make_config` for the table in a model folder or a checkpoint."""
    config = make_config(_own_sections(table, source), source, overrides)
    if overrides and not overrides.get("train.init"):  # Fine-tuning gives its whole config.
        spent = dict.fromkeys(filter(is_of_training, overrides), "the model is already trained")
        _refuse(_unused(config) | spent, overrides, "")
    return config


def _own_sections(table: Mapping[str, Any], source: str) -> dict[str, Any]:
    """Version 1 of a model folder has the sections of every kind of model."""
    own = config_class(_kind(table, f"{source}: ")).__struct_fields__
    return {name: x for name, x in table.items() if name in own or name not in _IN_VERSION_1}


_IN_VERSION_1 = ("encoder", "crf", "anchored", "decoder", "recursive", "pcfg", "grammar")


def _kind(table: Mapping[str, Any], prefix: str) -> type["Model"]:
    kind = table.get("model", "crf")
    if not (isinstance(kind, str) and (model := find_kind(kind))):
        raise InputError(
            f"{prefix}bad value for model: {str(kind)[:100]!r} is unknown; choose from "
            f"{', '.join(kind_names())}, or give the plug-in that defines it with --plugin"
        )
    return model


@cache
def config_class(model: type["Model"]) -> type[Config]:
    """`Config`, with the sections that `model` and its base classes declare."""
    sections: dict[str, type[Section]] = {}
    for base in reversed(model.__mro__):
        sections |= vars(base).get("sections", {})
    for name, section in sections.items():
        place = f"the config section {name!r} of {model.__name__}"
        if not name.isidentifier() or hasattr(Config, name):
            raise TypeError(f"{place} needs another name")
        if not (isinstance(section, type) and issubclass(section, Section)):
            raise TypeError(f"{place} must be a subclass of spanwise.nn.Section")
        if required := [key.name for key in msgspec.structs.fields(section) if key.required]:
            raise TypeError(f"{place} needs a default for {required[0]!r}")
    fields = [(name, x, msgspec.field(default_factory=x)) for name, x in sections.items()]
    made: Any = msgspec.defstruct(
        "Config", fields, bases=(Config,), module=__name__, namespace={"__reduce__": _reduce}
    )
    return made  # type: ignore[no-any-return]


def _reduce(config: Config) -> tuple[Any, ...]:
    # Its class was made at run time, so pickle cannot find that by name.
    return make_config, (msgspec.to_builtins(config), "a pickled config")
