"""Model folders on the Hugging Face hub, and in its cache."""

import os
import re
from functools import cache
from pathlib import Path

from parser.errors import InputError

_HUB_ID = re.compile(r"(\w[\w.-]*)/(\w[\w.-]*)(?:@([\w./-]+))?", re.ASCII)
_TIMEOUT_SECONDS = 3


def is_hub_id(name: str) -> bool:
    """Whether `name` reads as `owner/model` or `owner/model@revision`, and not as a path.

    If `owner` exists here, the name is a mistyped path, and the hub is not asked.
    """
    match = _HUB_ID.fullmatch(name)
    return match is not None and not os.path.lexists(match[1])


@cache  # Loading a model finds its folder several times, and must get one revision.
def download(name: str, patterns: tuple[str, ...]) -> Path:
    """The folder of a hub id in the hub's cache, with the files that match `patterns`."""
    try:
        import huggingface_hub
    except ImportError:
        raise InputError(
            f'{name}: no such model folder; for a model on the hub, pip install "spanwise[hub]"'
        ) from None
    repository, _, revision = name.partition("@")
    problem = None
    try:
        # A download sets no time limit on this request, and a mistyped path must fail quickly.
        huggingface_hub.model_info(repository, revision=revision or None, timeout=_TIMEOUT_SECONDS)
    except Exception as error:  # The hub's errors have no common base, and vary by version.
        problem = error
    try:
        return Path(
            huggingface_hub.snapshot_download(
                repository,
                revision=revision or None,
                allow_patterns=list(patterns),
                local_files_only=problem is not None,
            )
        )
    except Exception as error:
        cause = str(problem or error).strip().partition("\n")[0]
        raise InputError(
            f"{name}: no such model folder, and the Hugging Face hub gave no model of that name "
            f"({cause})"
        ) from None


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
