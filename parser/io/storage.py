"""Folders of data files under a JSON manifest: versioned, checksummed and replaced atomically.

Each file is stored under a name that includes its checksum, and the manifest is replaced last. So
whenever the writer dies, the manifest on disk names a complete set of files.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import msgspec

from parser.errors import InputError
from parser.io.files import StrPath, replacing

BUNDLED = Path(__file__).parent.parent / "data" / "models"
DEFAULT_MODEL = "en-small"
_STORED_NAME = re.compile(r"[a-z_]+-[0-9a-f]{12}\.[a-z]+")


@dataclass
class Contents:
    """What a manifest holds: plain JSON `data`, and `files` by name."""

    data: dict[str, Any] = field(default_factory=dict)
    files: dict[str, bytes] = field(default_factory=dict)

    def texts(self) -> dict[str, list[str]]:
        """The lines of each text file, by its stem."""
        own = {n.removesuffix(".txt"): x for n, x in self.files.items() if n.endswith(".txt")}
        return {stem: x.decode(errors="surrogatepass").split("\n")[:-1] for stem, x in own.items()}

    def add_texts(self, texts: Mapping[str, Iterable[str]]) -> None:
        for stem, lines in texts.items():
            self.files[f"{stem}.txt"] = "".join(f"{x}\n" for x in lines).encode(
                errors="surrogatepass"
            )


@dataclass(frozen=True)
class Format:
    """One kind of saved thing, such as a model, at the newest version that this release knows."""

    kind: str
    version: int
    stems: tuple[str, ...]  # Of the files that it may hold. No other file is ever removed.

    def manifest(self, folder: Path) -> Path:
        return folder / f"{self.kind}.json"

    def save(self, folder: Path, contents: Contents) -> None:
        entries = {}
        for name, content in contents.files.items():
            checksum = hashlib.sha256(content).hexdigest()
            stem, suffix = name.split(".")
            entries[name] = {"path": f"{stem}-{checksum[:12]}.{suffix}", "sha256": checksum}
            with replacing(folder / entries[name]["path"]) as draft:
                draft.write_bytes(content)
        manifest = {"format_version": self.version, **contents.data, "files": entries}
        text = json.dumps({**manifest, "sha256": _checksum(manifest)}, indent=1)
        with replacing(self.manifest(folder)) as draft:
            draft.write_text(text + "\n", encoding="ascii")
        self._sweep(folder, keep={entry["path"] for entry in entries.values()})

    def delete(self, folder: Path) -> None:
        # The manifest goes first, so that it never names a missing file.
        self.manifest(folder).unlink(missing_ok=True)
        self._sweep(folder, keep=set())

    def _sweep(self, folder: Path, keep: set[str]) -> None:
        """Remove the files of earlier saves, and the drafts of writers that were killed."""
        for path in list(folder.glob("*-*")):
            name = path.name.removeprefix(".").removesuffix(".draft")
            ours = _STORED_NAME.fullmatch(name) and name.partition("-")[0] in self.stems
            if ours and path.name not in keep:
                path.unlink()

    def load(self, folder: Path) -> Contents:
        data = self.read_manifest(folder)
        files = {name: self._read_file(folder, entry) for name, entry in data.pop("files").items()}
        return Contents(data, files)

    def read_manifest(self, folder: Path) -> dict[str, Any]:
        path = self.manifest(folder)
        try:
            content = _read_own(folder, path)
        except FileNotFoundError:
            raise InputError(f"{path}: no such file, so this is no {self.kind} folder") from None
        try:
            manifest: dict[str, Any] = json.loads(content)
            if (version := int(manifest["format_version"])) <= self.version:
                msgspec.convert(manifest["files"], dict[str, _Entry])
        except (
            ValueError,
            TypeError,
            KeyError,
            OverflowError,
            RecursionError,
            msgspec.ValidationError,
        ) as error:
            raise InputError(f"{path}: the file is damaged ({error})") from None
        if version > self.version:
            raise InputError(
                f"{path}: {self.kind} format version {version} is newer than this release reads "
                f"(up to {self.version}); upgrade spanwise"
            )
        if manifest.pop("sha256", None) != _checksum(manifest):
            raise InputError(f"{path}: the file is damaged or was edited (wrong checksum)")
        return manifest

    def _read_file(self, folder: Path, entry: Mapping[str, str]) -> bytes:
        if not _STORED_NAME.fullmatch(entry["path"]):
            raise InputError(f"{self.manifest(folder)}: {entry['path']!r} is not a file of its own")
        path = folder / entry["path"]
        try:
            content = _read_own(folder, path)
        except FileNotFoundError:
            raise InputError(f"{path}: this file of the {self.kind} is missing") from None
        if hashlib.sha256(content).hexdigest() != entry["sha256"]:
            raise InputError(f"{path}: the file is damaged (wrong checksum)")
        return content


class _Entry(msgspec.Struct):
    path: str
    sha256: str


def _read_own(folder: Path, path: Path) -> bytes:
    """A stranger's link could lead anywhere, and a pipe or a device need never end."""
    if not Path(os.path.realpath(path)).is_relative_to(os.path.realpath(folder)):
        raise InputError(f"{path}: is a link out of its folder; copy the folder with `cp -rL`")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a plain file")
    return path.read_bytes()


def _checksum(manifest: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()


_GRAMMAR_STEMS = (
    "grammar", "lexicon", "coarse_grammar", "coarse_lexicon", "chains", "dependencies", "heads",
    "pruners", "latent",
)  # fmt: skip
MODEL = Format("model", 1, ("weights", "tokenizer", "encoder_config", *_GRAMMAR_STEMS))
CHECKPOINT = Format("checkpoint", 2, ("state",))


def find_model(name: StrPath | None) -> Path:
    """The folder of this name, or else the bundled model."""
    if name is None:
        return BUNDLED / DEFAULT_MODEL
    folder, bundled = Path(name).expanduser(), bundled_names()
    if os.fspath(name) in bundled and not MODEL.manifest(folder).exists():
        return BUNDLED / name
    if not folder.is_dir():
        raise InputError(
            f"{name}: no such model folder; the bundled models are {', '.join(bundled)}"
        )
    return folder


def bundled_names() -> list[str]:
    return sorted(path.parent.name for path in BUNDLED.glob("*/model.json"))
