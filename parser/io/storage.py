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
from functools import cache
from pathlib import Path
from typing import Any

import msgspec

from parser.errors import InputError
from parser.io import hub
from parser.io.files import StrPath
from parser.io.languages import language_code
from parser.io.outputs import OutputFolder, write_atomically
from parser.io.writing import STORED_GLOB, move_together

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
        return {
            name.removesuffix(".txt"): content.decode(errors="surrogatepass").split("\n")[:-1]
            for name, content in self.files.items()
            if name.endswith(".txt")
        }

    def add_texts(self, texts: Mapping[str, Iterable[str]]) -> None:
        """Store lines of text as files, by their stems."""
        for stem, lines in texts.items():
            self.files[f"{stem}.txt"] = "".join(f"{x}\n" for x in lines).encode(
                errors="surrogatepass"
            )


@dataclass(frozen=True)
class Format:
    """One kind of saved thing, such as a model, at the newest version that this release knows."""

    kind: str
    version: int

    def manifest(self, folder: Path) -> Path:
        return folder / f"{self.kind}.json"

    def save(self, folder: Path, contents: Contents) -> None:
        """Replace what was saved in `folder`. No other file there is changed."""
        entries = {}
        for name, content in contents.files.items():
            checksum = hashlib.sha256(content).hexdigest()
            stem, _, suffix = name.partition(".")
            entries[name] = {"path": f"{stem}-{checksum[:12]}.{suffix}", "sha256": checksum}
            if not _STORED_NAME.fullmatch(entries[name]["path"]):
                raise InputError(f"cannot save {name!r}: name it like some_name.txt, in a to z")
        manifest = {"format_version": self.version, **contents.data, "files": entries}
        text = json.dumps({**manifest, "sha256": _checksum(manifest)}, indent=1)

        # While no manifest names a file, the folder's record does, in case the writer is killed.
        output, new = OutputFolder(folder), {x["path"]: x["sha256"] for x in entries.values()}
        absent = {name: x for name, x in new.items() if not (folder / name).exists()}
        output.record(self.saved_files(folder) | absent)
        try:
            for name, content in contents.files.items():
                write_atomically(folder / entries[name]["path"], content)
            write_atomically(self.manifest(folder), f"{text}\n".encode("ascii"))
        except OSError:  # A full disk gets its room back.
            for name in absent:
                (folder / name).unlink(missing_ok=True)
            raise
        output.forget(new)
        output.remove(STORED_GLOB)

    def move(self, source: Path, folder: Path) -> None:
        """Like `save`, for what was saved in `source`, on the same disk. It needs no new room."""
        output, new = OutputFolder(folder), self.saved_files(source)
        absent = {name: x for name, x in new.items() if not (folder / name).exists()}
        output.record(self.saved_files(folder) | absent)
        move_together({folder / name: source / name for name in new if name in absent})
        move_together({self.manifest(folder): self.manifest(source)})
        for name in new.keys() - absent:
            move_together({folder / name: source / name})
        output.forget(new)
        output.remove(STORED_GLOB)

    def delete(self, folder: Path) -> None:
        """Remove what was saved in `folder`, and no other file."""
        output = OutputFolder(folder)
        output.record(self.saved_files(folder))
        # The manifest goes first, so that it never names a missing file.
        self.manifest(folder).unlink(missing_ok=True)
        output.remove(STORED_GLOB)

    def saved_files(self, folder: Path) -> dict[str, str]:
        """The checksum of each file that the manifest names; none if there is no manifest.

        Raises:
            InputError: If a file of the manifest's name is not a manifest as it was saved.
        """
        if not os.path.lexists(self.manifest(folder)):
            return {}
        try:
            entries = self.read_manifest(folder)["files"].values()
        except InputError as error:
            raise InputError(
                f"{error}. It may not be spanwise's, so it is not replaced: move it, or choose "
                "another --out"
            ) from None
        return {x["path"]: x["sha256"] for x in entries if _STORED_NAME.fullmatch(x["path"])}

    def load(self, folder: Path) -> Contents:
        """Read what was saved. A missing or altered file is an `InputError`."""
        data = self.read_manifest(folder)
        files = {name: self._read_file(folder, entry) for name, entry in data.pop("files").items()}
        return Contents(data, files)

    def read_manifest(self, folder: Path) -> dict[str, Any]:
        """The manifest alone, with its version and checksum checked."""
        path = self.manifest(folder)
        try:
            content = _read_plain_file(folder, path)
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
            content = _read_plain_file(folder, path)
        except FileNotFoundError:
            raise InputError(f"{path}: this file of the {self.kind} is missing") from None
        if hashlib.sha256(content).hexdigest() != entry["sha256"]:
            raise InputError(f"{path}: the file is damaged (wrong checksum)")
        return content


class _Entry(msgspec.Struct):
    path: str
    sha256: str


def _read_plain_file(folder: Path, path: Path) -> bytes:
    """A stranger's link could lead anywhere, and a pipe or a device need never end."""
    home, target = Path(os.path.realpath(folder)), Path(os.path.realpath(path))
    if not (target.is_relative_to(home) or hub.is_cached_blob(home, target)):
        raise InputError(f"{path}: is a link out of its folder; copy the folder with `cp -rL`")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a plain file")
    return path.read_bytes()


def _checksum(manifest: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()


MODEL = Format("model", 2)
CHECKPOINT = Format("checkpoint", 2)


def find_model(name: StrPath | None) -> Path:
    """The folder of a model, downloaded if need be.

    Args:
        name: A folder; or else a bundled model's name; or else a string that is a Hugging Face
            hub id, `owner/model` or `owner/model@revision`. None is the default bundled model.

    Raises:
        InputError: If `name` is none of these.
    """
    if name is None:
        return BUNDLED / DEFAULT_MODEL
    folder, bundled = Path(name).expanduser(), bundled_names()
    if os.fspath(name) in bundled and not MODEL.manifest(folder).exists():
        return BUNDLED / name
    if folder.is_dir():
        return folder
    if isinstance(name, str) and hub.is_hub_id(name):
        return _download_model(name)
    like = bundled_for(language_code(re.split("[-_]", os.fspath(name))[0]))
    raise InputError(
        f"{name}: no such model folder; the bundled models are {', '.join(bundled)}"
        + (f". Did you mean {like}?" if like else "")
    )


@cache  # Loading a model finds its folder several times, and must get one revision.
def _download_model(name: str) -> Path:
    folder = hub.download(name, MODEL.manifest(Path()).name).parent
    for entry in MODEL.read_manifest(folder)["files"].values():
        if _STORED_NAME.fullmatch(entry["path"]):
            hub.download(name, entry["path"], commit=folder.name)
    return folder


def names_model(name: str) -> bool:
    """Whether `name`, which may also be a file of trees, is for `find_model`."""
    path = Path(name).expanduser()
    if path.exists():
        return MODEL.manifest(path).exists()
    return name in bundled_names() or (hub.is_hub_id(name) and not path.suffix[1:].isalpha())


def bundled_names() -> list[str]:
    """The names of the models that come with the package."""
    return sorted(path.parent.name for path in BUNDLED.glob("*/model.json"))


def bundled_for(language: str) -> str | None:
    """The name of the bundled model to use for an ISO 639-1 code, if there is one."""
    names = DEFAULT_MODEL, *bundled_names()
    return next((name for name in names if name.partition("-")[0] == language), None)
