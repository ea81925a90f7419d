"""The span votes of other parsers, for a student to be biased by."""

import glob
import logging
import os
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from parser.errors import InputError
from parser.inference.batches import in_batches
from parser.metrics.unsupervised import Brackets, inner_spans, unlabelled
from parser.models.folder import open_model
from parser.models.induced.base import InducedModel
from parser.models.induced.branching import BRANCHING, branching_spans
from parser.models.induced.ensemble import voters_of
from parser.trees import read_trees
from parser.trees.flat import Flat
from parser.trees.punctuation import USUAL, Keep, kept_by_spelling, kept_by_tags

logger = logging.getLogger(__name__)


def count_votes(
    teachers: str, sentences: Sequence[Sequence[str]], device: str, keep: Keep = USUAL
) -> list[NDArray[np.uint8]]:
    """For each sentence, how many teachers have each span, by first and last word.

    `teachers` has model folders, files of trees, globs of them or `BRANCHING`, between commas.
    """
    votes = [np.zeros((len(words), len(words)), np.uint8) for words in sentences]
    opinions = _opinions(find_teachers(teachers), sentences, device, keep)
    for count, teacher in enumerate(opinions, 1):
        if count > np.iinfo(np.uint8).max:
            raise InputError(f"pcfg.teachers: more than {count - 1} teachers")
        for chart, brackets in zip(votes, teacher, strict=True):
            chart += np.eye(len(chart), dtype=np.uint8)
            for start, end in {*brackets, (0, len(chart))}:
                chart[start, end - 1] += 1
    return votes


def find_teachers(teachers: str) -> list[str]:
    """The paths and directions that `pcfg.teachers` names."""
    paths = []
    for name in (os.path.expanduser(part.strip()) for part in teachers.split(",") if teachers):
        matches = [name] if name in BRANCHING or os.path.exists(name) else sorted(glob.glob(name))
        if not matches:
            raise InputError(f"pcfg.teachers: {name}: no such model folder or file of trees")
        paths += matches
    return paths


def _opinions(
    paths: Sequence[str], sentences: Sequence[Sequence[str]], device: str, keep: Keep
) -> Iterator[list[Brackets]]:
    for path in paths:
        logger.info("Taking the votes of %s.", path)
        if path not in BRANCHING and os.path.isfile(path):
            yield _look_up(path, sentences, keep)
            continue
        for voter in voters_of(path if path in BRANCHING else _open(path, device, keep)):
            if isinstance(voter, str):
                yield [frozenset(branching_spans(voter, len(words))) for words in sentences]
            else:
                yield [frozenset(a.phrases) for a in in_batches(voter, voter.analyse, sentences)]


def _open(path: str, device: str, keep: Keep) -> InducedModel:
    if not isinstance(model := open_model(path, device), InducedModel):
        cause = "was trained on gold trees"
    elif model.keep.punctuation != keep.punctuation:
        cause = "differs in pcfg.keep_punctuation"
    else:
        return model
    raise InputError(
        f"pcfg.teachers: {path} {cause}; to use it all the same, parse the training text with it, "
        "and name the file of trees"
    )


def _look_up(path: str, sentences: Sequence[Sequence[str]], keep: Keep) -> list[Brackets]:
    """Trees are matched by their words, so they may have punctuation, and come in any order."""

    def spelled(word: str) -> str:
        return keep.form(word) if keep.case else keep.form(word).lower()  # N may have become n.

    known = {}
    for tree in read_trees(path):
        flat = Flat.of(tree)
        forms = list(map(spelled, flat.words))
        ways = range(len(forms)), kept_by_tags(flat), kept_by_spelling(flat.words)
        for kept in set(map(tuple, ways)):
            known[tuple(forms[position] for position in kept)] = unlabelled(inner_spans(flat, kept))
    found = []
    for sentence in sentences:
        brackets = known.get(tuple(map(spelled, sentence)))
        if brackets is None:
            raise InputError(
                f"{path}: has no tree for the training sentence {' '.join(sentence)!r}"
            )
        found.append(brackets)
    return found
