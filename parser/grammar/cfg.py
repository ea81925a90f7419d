"""The `Grammar`."""

import logging
import math
import random
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property
from itertools import islice
from typing import Any

from parser.errors import InputError
from parser.grammar.checking import TOLERANCE, Findings, check, wrong_sums
from parser.grammar.cky.binary import BinaryGrammar
from parser.grammar.cky.chart import Chart
from parser.grammar.em import expected_counts, reestimated
from parser.grammar.normal_form import is_normal, normal_form
from parser.grammar.notation import Written, read_grammar, spell_rule, write_grammar
from parser.grammar.productions import Kind, Production, Symbol, Word, normalised
from parser.grammar.sampling import sample_trees
from parser.io.files import StrPath, display_name, read_lines, split_fields, write_lines
from parser.io.limits import MAX_WORDS
from parser.trees.constraints import PartialTree, parse_partial
from parser.trees.tree import ROOT, ROOT_LABELS, Tree

logger = logging.getLogger(__name__)

# As in NLTK, so that three rules of 0.333 are a PCFG.
_ROUNDING = 0.01
_OPENER = re.compile(r"(?<!\S)\([^\s()]")


class Grammar:
    """A context-free grammar. Its `kind` is unweighted, probabilistic or weighted.

    A rule that is given twice counts once, with the sum of its weights.

    >>> grammar = Grammar.from_string("E -> E 'or' E [0.25] | 'x' [0.75]")
    >>> chart = grammar.chart("x or x or x")
    >>> chart.count
    2
    >>> print(grammar.chart("x or x").best.tree)
    (E (E x) or (E x))
    """

    def __init__(
        self,
        productions: Iterable[Production],
        start: str | None = None,
        kind: Kind = "probabilistic",
    ) -> None:
        self._weights: dict[tuple[str, tuple[Symbol, ...]], float] = {}
        for parent, children, weight in productions:
            if not 0 <= weight < math.inf:
                raise InputError(f"a rule of {parent} has the weight {weight}")
            total = self._weights.get((parent, tuple(children)), 0.0) + weight
            self._weights[parent, tuple(children)] = 1.0 if kind == "unweighted" else total
        self.productions = tuple(Production(*rule, w) for rule, w in self._weights.items())
        if not self.productions:
            raise InputError("a grammar needs at least one rule")
        self.start, self.kind = start or self.productions[0].parent, kind
        if kind == "probabilistic":
            _check_sums(self.productions, {})

    @staticmethod
    def load(path: StrPath, *, weights: bool = False) -> "Grammar":
        """Read a file in NLTK's notation. With `weights`, the numbers need not sum to 1."""
        name = display_name(path)
        return _from_written(read_grammar(read_lines(path), name), name, weights)

    @staticmethod
    def from_string(text: str, *, weights: bool = False) -> "Grammar":
        lines = text.removeprefix("\ufeff").split("\n")
        return _from_written(read_grammar(lines, "the string"), "the string", weights)

    @staticmethod
    def from_nltk(grammar: Any) -> "Grammar":
        """From an `nltk.CFG` or `nltk.PCFG`."""
        import nltk

        is_pcfg = isinstance(grammar, nltk.PCFG)
        productions = (
            Production(
                str(rule.lhs()),
                tuple(str(x) if isinstance(x, nltk.Nonterminal) else Word(x) for x in rule.rhs()),
                rule.prob() if is_pcfg else 1.0,
            )
            for rule in grammar.productions()
        )
        kind: Kind = "probabilistic" if is_pcfg else "unweighted"
        return Grammar(productions, str(grammar.start()), kind)

    def to_nltk(self) -> Any:
        """An `nltk.CFG` or `nltk.PCFG`."""
        import nltk

        if self.kind == "weighted":
            raise InputError("NLTK has no weighted grammars; convert `normalised()`")
        rules = []
        for parent, children, weight in self.productions:
            right = [x.text if isinstance(x, Word) else nltk.Nonterminal(x) for x in children]
            rule = nltk.Nonterminal(parent), right
            if self.kind == "unweighted":
                rules.append(nltk.Production(*rule))
            else:
                rules.append(nltk.ProbabilisticProduction(*rule, prob=weight))
        kind = nltk.CFG if self.kind == "unweighted" else nltk.PCFG
        return kind(nltk.Nonterminal(self.start), rules)

    def save(self, path: StrPath) -> None:
        write_lines(write_grammar(self.productions, self.start, self.kind), path)

    def __str__(self) -> str:
        return "\n".join(write_grammar(self.productions, self.start, self.kind))

    def __repr__(self) -> str:
        return f"<Grammar: {self.kind}, {len(self.productions)} rules>"

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Grammar):
            return NotImplemented
        return (self.start, self.kind, self._weights) == (other.start, other.kind, other._weights)

    def __hash__(self) -> int:
        return hash(frozenset(self._weights.items()))

    @cached_property
    def _binary(self) -> BinaryGrammar:
        return BinaryGrammar(self.productions, self.start)

    def chart(self, sentence: str | Sequence[str]) -> Chart:
        """Parse a list of words, or a string of words between spaces."""
        return Chart(
            self._binary, split_fields(sentence) if isinstance(sentence, str) else sentence
        )

    def derivation(self, tree: Tree) -> list[Production]:
        """The rules of a tree's left-most derivation, in order."""
        rules = list(self._rules_of(tree))
        for rule in rules:
            if not rule.weight:
                raise InputError(f"the grammar has no rule {spell_rule(rule)}")
        return rules

    def log_probability(self, tree: Tree) -> float:
        """The log of the product of a tree's rules; -inf if the grammar lacks one."""
        return sum(math.log(r.weight) if r.weight else -math.inf for r in self._rules_of(tree))

    def _rules_of(self, tree: Tree) -> Iterator[Production]:
        # Reading a tree puts it under TOP, in place of any root of the usual names.
        if tree.label == ROOT and self.start in ROOT_LABELS:
            tree = Tree(self.start, tree.children)
        pending: list[Tree | str] = (
            list(tree.children[::-1]) if tree.label == ROOT != self.start else [tree]
        )
        if len(pending) != 1 or getattr(pending[0], "label", None) != self.start:
            yield Production(ROOT, tuple(getattr(node, "label", "") for node in pending), 0)
        while pending:
            if isinstance(node := pending.pop(), Tree):
                children = tuple(
                    c.label if isinstance(c, Tree) else self._binary.terminal(c)
                    for c in node.children
                )
                yield Production(node.label, children, self._weights.get((node.label, children), 0))
                pending += node.children[::-1]

    def sample(self, count: int = 1, *, seed: int | None = None) -> list[Tree]:
        """Independent random trees."""
        is_weighted, rng = self.kind != "unweighted", random.Random(seed)
        return list(islice(sample_trees(self.productions, self.start, is_weighted, rng), count))

    def normalised(self) -> "Grammar":
        """The PCFG in which each symbol's weights are divided by their sum."""
        return Grammar(normalised([rule for rule in self.productions if rule.weight]), self.start)

    def to_cnf(self) -> "Grammar":
        """The grammar in Chomsky normal form in which each sentence has the same total."""
        if is_normal(self.productions, self.start):
            return self
        rules, start = normal_form(self._binary, self.kind)
        # Without its useless symbols, a PCFG that had some no longer sums to 1.
        is_short = self.kind == "probabilistic" and wrong_sums(rules, _ROUNDING - TOLERANCE)
        return Grammar(rules, start, "weighted" if is_short else self.kind)

    def check(self) -> Findings:
        return check(self.productions, self.start, self.kind)

    def em(
        self, sentences: Iterable[str | Sequence[str]], iterations: int = 20
    ) -> Iterator[tuple["Grammar", float]]:
        """Yield this grammar, normalised, and then each re-estimate, each with its log-likelihood.

        A sentence is a list of words, or a string with any brackets that no phrase may cross, as in
        `"(? the cat) sings"`. Those with no parse are left out, with a warning.
        """
        text = {
            (place := f"sentence {number}"): read_em_line(sentence, place)
            if isinstance(sentence, str)
            else PartialTree(list(sentence), {})
            for number, sentence in enumerate(sentences, 1)
        }
        return run_em(self, text, iterations)


def read_em_line(line: str, place: str) -> PartialTree:
    """In a line with no opener such as `(?` or `(NP`, brackets are words."""
    return (
        parse_partial(line, place) if _OPENER.search(line) else PartialTree(split_fields(line), {})
    )


def run_em(
    grammar: Grammar, text: dict[str, PartialTree], iterations: int
) -> Iterator[tuple[Grammar, float]]:
    """`Grammar.em`, for sentences by their places."""
    grammar = grammar.normalised()
    for place, sentence in text.items():
        if len(sentence.words) > MAX_WORDS:
            raise InputError(f"{place}: more than {MAX_WORDS:,} words; split the sentence")
    for _ in range(iterations + 1):
        counts, totals = expected_counts(grammar._binary, list(text.values()))
        failed = [place for place, total in zip(text, totals, strict=True) if total == -math.inf]
        if len(failed) == len(text):
            raise InputError("the grammar parses none of the sentences")
        if failed:
            logger.warning(
                "Left out, with no parse: %d sentences, first %s.", len(failed), failed[0]
            )
            text = {p: x for (p, x), t in zip(text.items(), totals, strict=True) if t > -math.inf}
        yield grammar, math.fsum(total for total in totals if total > -math.inf)
        grammar = Grammar(reestimated(grammar.productions, counts), grammar.start)


def _from_written(written: Written, source: str, weights: bool) -> Grammar:
    if written.start not in written.lines:
        raise InputError(f"{source}: the start symbol {written.start} has no rule")
    kind = "weighted" if weights and written.kind == "probabilistic" else written.kind
    if kind == "probabilistic":
        places = {symbol: f"{source}, line {line}: " for symbol, line in written.lines.items()}
        _check_sums(written.productions, places)
    return Grammar(written.productions, written.start, kind)


def _check_sums(productions: Sequence[Production], places: dict[str, str]) -> None:
    for symbol, total in wrong_sums(productions, _ROUNDING).items():
        raise InputError(
            f"{places.get(symbol, '')}the rules of {symbol} sum to {total:g}, not 1. Use the "
            "numbers as weights with --weights, or normalise them with --normalise; in Python, "
            "load with weights=True, and then perhaps call normalised()"
        )
