"""Files on the Hugging Face hub, and in its cache: those of models, and of encoders."""

import os
import re
from importlib.util import find_spec
from pathlib import Path

from parser.errors import InputError

_HUB_ID = re.compile(r"(\w[\w.-]*)/(\w[\w.-]*)(?:@([\w./-]+))?", re.ASCII)


def is_hub_id(name: str) -> bool:
    """Whether `name` reads as `owner/model` or `owner/model@revision`, and not as a path.

    If `owner` exists here, the name is a mistyped path, and the hub is not asked.
    """
    match = _HUB_ID.fullmatch(name)
    return match is not None and not os.path.lexists(match[1])


def download(name: str, file: str, commit: str | None = None) -> Path:
    """Fetch one file of a hub id into the hub's cache. Its folder is named after its commit.

    Time-outs, retries and falling back on the cache are left to the hub's client.
    """
    try:
        from huggingface_hub import hf_hub_download
    except ImportError:
        raise InputError(
            f'{name}: no such folder; for a model on the hub, pip install "spanwise[hub]"'
        ) from None
    repository, _, revision = name.partition("@")
    try:
        return Path(hf_hub_download(repository, file, revision=commit or revision or None))
    except Exception as error:  # The hub's errors have no common base, and vary by version.
        causes = " ".join(f"{each}".strip() for each in (error, error.__cause__) if each)
        raise InputError(
            f"{name}: no such folder, and the Hugging Face hub did not give its {file}: {causes}"
        ) from error


def cached(name: str, file: str) -> Path | None:
    """One file of a hub id, if it is in the hub's cache. The hub is not asked."""
    if not find_spec("huggingface_hub"):
        return None
    from huggingface_hub import try_to_load_from_cache

    repository, _, revision = name.partition("@")
    found = try_to_load_from_cache(repository, file, revision=revision or None)
    return Path(found) if isinstance(found, str) else None


def is_cached_blob(folder: Path, target: Path) -> bool:
    """Whether `folder` is a snapshot in a hub cache, and `target` is a file of that cache.

    Both paths are resolved. A snapshot, `CACHE/models--OWNER--NAME/snapshots/REVISION`, links to
    its repository's `blobs/`, whose entries may link in turn to `CACHE/blobs/XX/HASH`.
    """
    for parent in folder.parents:
        repository = parent.parent
        if parent.name == "snapshots" and repository.name.startswith("models--"):
            shared = repository.parent / "blobs" / target.name[:2]
            return target.parent in (repository / "blobs", shared)
    return False
