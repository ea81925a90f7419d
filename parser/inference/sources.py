"""Getting the same model in any process."""

import hashlib
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from parser.errors import InputError
from parser.inference.wrong_language import LanguageWatch
from parser.io.files import StrPath
from parser.io.storage import MODEL, find_model

if TYPE_CHECKING:
    from parser.models.base import Model


class ModelSource(NamedTuple):
    """How to get a model in any process, and what the reader of raw text must know of it."""

    load: Callable[[], "Model"]
    splits_hyphens: bool
    watch: LanguageWatch
    folder: Path | None = None
    formal_symbols: frozenset[str] = frozenset()
    kind: str = ""  # The config's `model`, where that is known without loading it.

    @property
    def language(self) -> str:
        return self.watch.language

    @classmethod
    def saved(
        cls,
        name: StrPath | None,
        load: Callable[[StrPath], "Model"],
        overrides: Mapping[str, object] | None = None,
    ) -> "ModelSource":
        """For the model now in a folder, which `load` opens with `overrides`. It needs no torch."""
        folder = find_model(name)
        manifest = MODEL.read_manifest(folder)
        hyphens = bool(_within(manifest, "vocabularies", "splits_hyphens"))
        stated = _within(manifest, "config", "text", "language") or ""
        language = str((overrides or {}).get("text.language", stated))
        symbols = _within(manifest, "vocabularies", "formal_symbols")
        formal = frozenset(map(str, symbols if isinstance(symbols, list) else ()))
        unchanged = partial(_load_unchanged, load, folder, _checksum(folder))
        kind = str(_within(manifest, "config", "model"))
        return cls(unchanged, hyphens, LanguageWatch(language), folder, formal, kind)


def _within(table: object, *keys: str) -> object:
    """A folder that was made by hand can hold anything. Loading it will say what is wrong."""
    for key in keys:
        table = table.get(key) if isinstance(table, dict) else None
    return table


def _checksum(folder: Path) -> str:
    """The manifest holds the checksums of all the other files."""
    return hashlib.sha256(MODEL.manifest(folder).read_bytes()).hexdigest()


def _load_unchanged(load: Callable[[StrPath], "Model"], folder: Path, checksum: str) -> "Model":
    model = load(folder)
    if _checksum(folder) != checksum:  # Checked last, in case it changes during the load.
        raise InputError(
            f"{folder} holds another model than when this parser was loaded from it. A worker or "
            "a pickle cannot get the old one back; load the parser again to use the new one"
        )
    return model
