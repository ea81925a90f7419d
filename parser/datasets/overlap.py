"""Keeping training, dev and test data apart: by their files, and by their sentences."""

import hashlib
import json
import logging
import os
import re
import unicodedata
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import permutations
from pathlib import Path
from typing import Any

from parser import __version__
from parser.datasets.formal import is_symbol
from parser.errors import some_of
from parser.io.files import STDIN, StrPath, find_files, read_lines
from parser.io.outputs import OutputFolder
from parser.trees.formats.escaping import plain_spelling

logger = logging.getLogger(__name__)

# Shares of a split's letters. In 13 real corpora, up to 4% of dev or test was in the training data.
FEW, MOST = 0.05, 0.5
# In a run's folder: what the run was made from. It is not uploaded with the model.
ORIGIN = ".spanwise-run.json"
# The source of a dev split that is not apart from the training data.
TRAINING_DATA = "the training data"
_HELD_OUT = {"dev", "test", "calibrate"}
_SHORT_WORDS, _NO_CHANCE = 3, 10
_NOT_LETTERS = re.compile(r"-[LR][RSC]B-|[\W_]")


def _letters(text: str) -> str:
    return _NOT_LETTERS.sub("", unicodedata.normalize("NFKC", text)).casefold()


def _is_formula(words: Sequence[str]) -> bool:
    """Whether it has only marks, numbers and single letters, so that every symbol matters."""
    return all(map(is_symbol, words))


def _content(words: Sequence[str]) -> str:
    return "".join(map(plain_spelling, words)) if _is_formula(words) else _letters(" ".join(words))


def sentence_key(words: Sequence[str]) -> str:
    """A hash that ignores brackets, punctuation, capitals and how the sentence was tokenised.

    >>> sentence_key(["It", "is", "n't", "-LRB-", "here", "."]) == sentence_key(["it isn't here"])
    True
    >>> sentence_key(["1", "+", "2"]) == sentence_key(["1", "-", "2"])
    False
    """
    content = _content(words).encode(errors="surrogatepass")
    return hashlib.blake2b(content, digest_size=6).hexdigest()


def is_short(words: Sequence[str]) -> bool:
    """Whether this is a sentence such as "Thank you .", which any two texts may share."""
    return len(words if _is_formula(words) else list(filter(_letters, words))) <= _SHORT_WORDS


def share_among(keys: Collection[str], sentences: Iterable[Sequence[str]]) -> float:
    """How much of `sentences`, by letters, is among `keys`. Short ones count only if all are."""
    keyed = [(sentence_key(words), words, len(_content(words))) for words in sentences]
    shared = [each for each in keyed if each[0] in keys]
    if len(shared) == len(keyed) and len({key for key, _, _ in shared}) >= _NO_CHANCE:
        return 1.0
    total = sum(size for _, _, size in keyed)
    return sum(size for _, words, size in shared if not is_short(words)) / (total or 1)


def read_origin(folder: StrPath) -> dict[str, Any]:
    """What a run recorded of its making. It is empty for a model that came from elsewhere."""
    if not OutputFolder(folder).owns(ORIGIN):
        return {}
    origin: dict[str, Any] = json.loads("".join(read_lines(Path(folder, ORIGIN))))
    return origin


def write_origin(out: Path, made_from: dict[str, str], sentences: Collection[str]) -> None:
    """Record the checksums of a run's inputs, and the keys of the sentences that it learns from."""
    origin = {"spanwise": __version__, "checksums": made_from, "sentences": sorted(sentences)}
    OutputFolder(out).write(ORIGIN, json.dumps(origin).encode())


def seen_by(model: StrPath) -> set[str]:
    """The keys of the sentences that a model folder is known to have been trained on."""
    return set(read_origin(model).get("sentences", ()))


def share_seen(model: StrPath, sentences: Iterable[Sequence[str]]) -> float:
    """How much of `sentences` a model folder is known to have been trained on."""
    return share_among(keys, sentences) if (keys := seen_by(model)) else 0.0


def files_apart(splits: Mapping[str, Sequence[StrPath]]) -> dict[str, list[StrPath]]:
    """Give a file of held-out data to the one split that names it most narrowly, and say so.

    Of two that each have other files too, the later one gets it. Two with the same files keep them.
    """
    files = {
        name: {file: _identity(file) for path in paths for file in find_files(path, [])}
        for name, paths in splits.items()
    }
    order, kept = list(splits), {name: list(paths) for name, paths in splits.items()}
    for name, other in permutations(order, 2):
        if not {name, other} & _HELD_OUT:
            continue
        own, theirs = set(files[name].values()), set(files[other].values())
        gives_way = theirs < own or (order.index(name) < order.index(other) and not own <= theirs)
        if gives_way and (taken := [file for file, x in files[name].items() if x in theirs]):
            logger.warning("%s: left out %s, given as %s.", name, some_of(taken, 3), other)
            files[name] = {file: x for file, x in files[name].items() if x not in theirs}
            kept[name] = list(files[name])
    return kept


def same_files(first: Sequence[StrPath], second: Sequence[StrPath]) -> bool:
    """Whether two lists of files, folders and globs stand for the same files."""
    one, other = (
        {_identity(x) for path in y for x in find_files(path, [])} for y in (first, second)
    )
    return bool(one) and one == other


def _identity(file: str) -> object:
    """The same for every name and link of a file."""
    return file if file == STDIN else (found := os.stat(file)).st_dev << 64 | found.st_ino
