"""Conversion to Chomsky normal form, which keeps each sentence's probability."""

import math
from collections import defaultdict
from collections.abc import Sequence
from itertools import count

from parser.errors import InputError
from parser.grammar.cky.binary import BinaryGrammar
from parser.grammar.cky.kernels import NONE
from parser.grammar.limits import MAX_CNF_RULES
from parser.grammar.productions import Kind, Production, Symbol, Word, nonterminals, useful

_LARGEST_LOG = 709


def _exp(value: float) -> float:
    return math.exp(value) if value < _LARGEST_LOG else math.inf


def is_normal(productions: Sequence[Production], start: str) -> bool:
    """Two symbols or one word a rule. A start symbol that no rule uses may also be empty."""
    is_start_used = any(start in rule.children for rule in productions)
    return all(
        (len(rule.children), len(nonterminals(rule))) in ((2, 2), (1, 0))
        or (rule.parent == start and not rule.children and not is_start_used)
        for rule in productions
    )


def normal_form(grammar: BinaryGrammar, kind: Kind) -> tuple[list[Production], str]:
    """The rules and the start symbol. A unary chain's weight joins the rule at its foot."""
    tables, taken = grammar.summing, set(grammar.symbols)
    fresh = (name for number in count(1) if (name := f"X{number}") not in taken)
    names = [symbol if isinstance(symbol, str) else next(fresh) for symbol in grammar.symbols]
    empty = [_exp(value) for value in tables.empty]
    # In a PCFG, each symbol now stands for its trees given that they have words.
    share = [1 - mass if kind == "probabilistic" and mass < 1 else 1.0 for mass in empty]

    feet: list[tuple[int, tuple[Symbol, ...], float]] = [
        (parent, (names[left], names[right]), math.exp(weight) * share[left] * share[right])
        for parent, left, right, weight, _ in grammar.rules
        if right != NONE
    ]
    feet += [
        (id_, (symbol,), 1.0) for symbol, id_ in grammar.ids.items() if isinstance(symbol, Word)
    ]
    weights: defaultdict[tuple[str, tuple[Symbol, ...]], float] = defaultdict(float)
    closure = tables.closure
    if sum(closure.starts[foot + 1] - closure.starts[foot] for foot, *_ in feet) > MAX_CNF_RULES:
        raise InputError(f"the normal form would have more than {MAX_CNF_RULES:,} rules")
    for foot, children, weight in feet:
        for at in range(closure.starts[foot], closure.starts[foot + 1]):
            top, factor = closure.first[at], _exp(closure.weights[at])
            weights[names[top], children] += weight * factor / share[top]

    start = names[grammar.start]
    rules = [Production(*rule, weight) for rule, weight in weights.items()]
    if empty[grammar.start]:
        at_start = [rule for rule in rules if rule.parent == start]
        start = next(fresh)
        rules += [Production(start, x.children, x.weight * share[grammar.start]) for x in at_start]
        rules.append(Production(start, (), empty[grammar.start]))
    rules = useful(rules, start)
    if not rules:
        raise InputError("the grammar yields no sentence")
    if kind == "unweighted":
        rules = [rule._replace(weight=1.0) for rule in rules]
    elif not all(math.isfinite(rule.weight) for rule in rules):
        raise InputError("a cycle or a chain of rules has more weight than one rule can hold")
    order = {name: place for place, name in enumerate(dict.fromkeys([start, *names]))}
    return sorted(rules, key=lambda rule: order[rule.parent]), start
