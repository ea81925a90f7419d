"""Inside-outside EM (Baker 1979), from partly bracketed text too (Pereira and Schabes 1992)."""

import math
from collections.abc import Sequence

import numpy as np

from parser.grammar.cky.binary import BinaryGrammar
from parser.grammar.cky.chart_builder import Filling, no_pruning
from parser.grammar.cky.kernels import NONE
from parser.grammar.productions import Production, sums
from parser.runtime.compiling import Floats
from parser.trees.constraints import PartialTree


def expected_counts(
    grammar: BinaryGrammar, sentences: Sequence[PartialTree]
) -> tuple[Floats, list[float]]:
    """The expected uses of each production, and each sentence's log-probability."""
    uses, step_uses = np.zeros(len(grammar.rules)), np.zeros(len(grammar.steps))
    emptied, totals = np.zeros(len(grammar.symbols)), []
    for sentence in sentences:
        pruning = no_pruning(grammar, len(sentence.words), sentence.required)
        filling = Filling(grammar, grammar.summing, grammar.leaves(sentence.words), pruning)
        totals.append(filling.total)
        if math.isfinite(filling.total) and sentence.words:
            _, binary, steps, _ = filling.backward()
            uses, step_uses = uses + binary, step_uses + steps
        elif math.isfinite(filling.total):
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
    empty = grammar.summing.empty
    places = {int(symbol): at for at, symbol in enumerate(np.flatnonzero(np.isfinite(empty)))}
    shares, flow = np.zeros(len(grammar.rules)), np.eye(len(places))
    for number, (parent, left, right, weight, _) in enumerate(grammar.rules):
        children = [child for child in (left, right) if child != NONE]
        if all(symbol in places for symbol in (parent, *children)):
            shares[number] = math.exp(weight + empty[children].sum() - empty[parent])
            for child in children:
                flow[places[child], places[parent]] -= shares[number]
    visits = np.zeros(len(empty))
    visits[list(places)] = np.linalg.solve(flow, roots[list(places)])
    uses: Floats = shares * visits[[rule.parent for rule in grammar.rules]]
    return uses


def reestimated(productions: Sequence[Production], counts: Floats) -> list[Production]:
    """A symbol that was never used keeps its probabilities."""
    counted = [r._replace(weight=float(c)) for r, c in zip(productions, counts, strict=True)]
    totals = sums(counted)
    return [
        new._replace(weight=new.weight / totals[new.parent]) if totals[new.parent] else old
        for old, new in zip(productions, counted, strict=True)
    ]
