"""Running EVALB's rules on two files, and pointing out when they mislead."""

import logging
import os
import shlex
import sys

from parser.errors import InputError
from parser.evaluation.pairing import score_pairs
from parser.evaluation.sources import Source
from parser.io.files import STDIN, read_lines
from parser.metrics.evalb import run_evalb
from parser.metrics.evalb_lines import read_line
from parser.metrics.params import Params
from parser.metrics.scoring import Scores
from parser.trees.tree import ROOT_LABELS

logger = logging.getLogger(__name__)


def evalb(gold: str, test: str, params: Params, encoding: str | None = None) -> int:
    """Print what EVALB would print for two files, and return its exit code.

    Where its figure is not the one that the user is likely to want, a warning says how to get it.
    """
    if gold == test == STDIN:
        raise InputError("only one of GOLD and TEST can be standard input")
    # Read first, so that a missing file is reported before any output.
    sides = [list(read_lines(path, strict=False, encoding=encoding)) for path in (gold, test)]
    code = run_evalb(sides[0], sides[1], params, sys.stdout, sys.stderr)
    first, second = (_scored_roots(lines, params) for lines in sides)
    if first and second and first.isdisjoint(second):
        cause = "The two files have different roots, which EVALB scores as a wrong bracket."
    elif test.endswith(".predicted.mrg") or (code and _is_scorable(gold, test, encoding)):
        cause = (
            "EVALB needs one tree per line, with the same empty elements and punctuation tags on "
            "both sides, and leaves out the sentences where they differ."
        )
    else:
        return code
    sys.stdout.flush()
    logger.warning(
        "%s For the F1 that training reports, with both sides cleaned alike and every sentence "
        "scored, run: %s",
        cause,
        shlex.join(["spanwise", "evaluate", gold, test]),
    )
    return code


def _scored_roots(lines: list[str], params: Params) -> set[str | None]:
    """The labels of the first trees' roots that are only wrappers, yet scored. Others are None."""
    wrappers = ROOT_LABELS - params.deleted_phrases()
    trees = (read_line(line, params) for line in lines[:20])
    roots = (tree.spans[0].label for tree in trees if tree.spans and tree.words and not tree.error)
    return {label if label in wrappers else None for label in roots}


def _is_scorable(gold: str, test: str, encoding: str | None) -> bool:
    """Whether `evaluate` would take these files."""
    if not (os.path.isfile(gold) and os.path.isfile(test)):
        return False
    expected, found = (Source(path, [path], [], {"encoding": encoding}) for path in (gold, test))
    try:
        trees = [entry for entry in expected.phrases() if entry.tree]
        score_pairs(trees, found.phrases(), found, Scores().add)
    except InputError:
        return False
    return True
