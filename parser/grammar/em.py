"""Inside-outside EM (Baker 1979), from partly bracketed text too (Pereira and Schabes 1992)."""

import math
import os
import re
from collections.abc import Iterable, Sequence

import numpy as np

from parser.errors import InputError
from parser.grammar.cky.binary import BinaryGrammar
from parser.grammar.cky.chart_builder import ChartBuilder, no_pruning
from parser.grammar.cky.kernels import NONE, follow_paths
from parser.grammar.cky.path_sums import Edge, path_updates
from parser.grammar.productions import Production, sums
from parser.io.files import StrPath, display_name, find_files, read_lines, split_fields
from parser.io.limits import check_length
from parser.runtime.compiling import Floats
from parser.trees.constraints import PartialTree
from parser.trees.formats.partial import parse_partial

_OPENER = re.compile(r"(?<!\S)\([^\s()]")


def read_training_text(
    sentences: StrPath | Iterable[str | Sequence[str]], encoding: str | None
) -> dict[str, PartialTree]:
    """By place. In a line with no opener such as `(?`, brackets are words."""
    given: dict[str, str | Sequence[str]]
    if isinstance(sentences, str | os.PathLike):
        given = {
            f"{display_name(file)}, line {number}": line
            for file in find_files(sentences)
            for number, line in enumerate(read_lines(file, encoding=encoding), 1)
        }
        if not given:
            raise InputError(f"{display_name(sentences)}: holds no sentence")
    else:
        given = {f"sentence {number}": x for number, x in enumerate(sentences, 1)}
    text = {}
    for place, x in given.items():
        if isinstance(x, str) and _OPENER.search(x):
            text[place] = parse_partial(x, place)
        else:
            text[place] = PartialTree(split_fields(x) if isinstance(x, str) else list(x), {})
        check_length(len(text[place].words), place)
    return text


def expected_counts(
    grammar: BinaryGrammar, sentences: Sequence[PartialTree]
) -> tuple[Floats, list[float]]:
    """The expected uses of each production, and each sentence's log-probability."""
    uses, step_uses = np.zeros(len(grammar.rules)), np.zeros(len(grammar.steps))
    emptied, totals = np.zeros(len(grammar.symbols)), []
    for sentence in sentences:
        pruning = no_pruning(grammar, len(sentence.words), sentence.required)
        chart = ChartBuilder(grammar, grammar.summing, grammar.leaves(sentence.words), pruning)
        totals.append(chart.total)
        if math.isfinite(chart.total) and sentence.words:
            outside = chart.backward()
            uses, step_uses = uses + outside.rule_uses, step_uses + outside.step_uses
        elif math.isfinite(chart.total):
            emptied[grammar.start] += 1
    for step, count in zip(grammar.steps, step_uses, strict=True):
        uses[step.rule] += count
        if step.empty_sibling != NONE:
            emptied[step.empty_sibling] += count
    if emptied.any():
        uses += _uses_in_empty_trees(grammar, emptied)
    counts = np.zeros(len(grammar.productions))
    for rule, count in zip(grammar.rules, uses, strict=True):
        if rule.origin != NONE:
            counts[rule.origin] = count
    return counts, totals


def _uses_in_empty_trees(grammar: BinaryGrammar, roots: Floats) -> Floats:
    """`roots` counts the largest subtrees with no words, by symbol. Below them the rest follows."""
    empty, shares = grammar.summing.empty, np.full(len(grammar.rules), -np.inf)
    edges: list[Edge] = []
    for number, (parent, left, right, weight, _) in enumerate(grammar.rules):
        children = [child for child in (left, right) if child != NONE]
        if np.isfinite(empty[[parent, *children]]).all():
            shares[number] = weight + empty[children].sum() - empty[parent]
            edges += [(parent, child, shares[number]) for child in children]
    with np.errstate(divide="ignore"):
        visits = np.log(roots)
    follow_paths(path_updates(edges), visits)
    uses: Floats = np.exp(shares + visits[[rule.parent for rule in grammar.rules]])
    return uses


def reestimated(productions: Sequence[Production], counts: Floats) -> list[Production]:
    """A symbol that was never used keeps its probabilities."""
    counted = [r._replace(weight=float(c)) for r, c in zip(productions, counts, strict=True)]
    totals = sums(counted)
    return [
        new._replace(weight=new.weight / totals[new.parent]) if totals[new.parent] else old
        for old, new in zip(productions, counted, strict=True)
    ]
