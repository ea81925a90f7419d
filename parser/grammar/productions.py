"""The rules of a context-free grammar, and what follows from them alone."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

Kind = Literal["unweighted", "probabilistic", "weighted"]


@dataclass(frozen=True, slots=True)
class Word:
    """A terminal symbol, with its spelling as `text`. Plain strings are nonterminals.

    >>> Word("dog") == "dog"
    False
    """

    text: str


Symbol = str | Word


class Production(NamedTuple):
    """One rule of a grammar.

    Attributes:
        parent: The nonterminal on the left.
        children: Nonterminals and `Word`s, in order. An empty rule has none.
        weight: The rule's probability or weight.

    >>> Production("NP", ("Det", Word("dog")), 0.5).children
    ('Det', Word(text='dog'))
    """

    parent: str
    children: tuple[Symbol, ...]
    weight: float = 1.0


def by_parent(productions: Iterable[Production]) -> dict[str, list[Production]]:
    groups = defaultdict(list)
    for production in productions:
        groups[production.parent].append(production)
    return dict(groups)


def sums(productions: Iterable[Production]) -> dict[str, float]:
    """The total weight of each symbol's rules."""
    groups = by_parent(productions)
    return {parent: sum(rule.weight for rule in rules) for parent, rules in groups.items()}


def normalised(productions: Sequence[Production]) -> list[Production]:
    totals = sums(productions)
    return [rule._replace(weight=rule.weight / (totals[rule.parent] or 1)) for rule in productions]


def nonterminals(production: Production) -> list[str]:
    return [child for child in production.children if isinstance(child, str)]


def reachable(productions: Iterable[Production], start: str) -> set[str]:
    groups, found, pending = by_parent(productions), {start}, [start]
    while pending:
        new = {c for rule in groups.get(pending.pop(), ()) for c in nonterminals(rule)} - found
        found |= new
        pending += new
    return found


def productive(productions: Sequence[Production]) -> set[str]:
    """The symbols that have a finite tree of some weight."""
    return set(first_rules(productions))


def first_rules(productions: Sequence[Production]) -> dict[str, Production]:
    """For each productive symbol, a rule whose children all come earlier in the result."""
    missing = [set(nonterminals(rule)) for rule in productions]
    users = defaultdict(list)
    for number, children in enumerate(missing):
        for child in children:
            users[child].append(number)
    found: dict[str, Production] = {}
    ready = [number for number, children in enumerate(missing) if not children]
    while ready:
        parent, _, weight = rule = productions[ready.pop()]
        if weight and parent not in found:
            found[parent] = rule
            for user in users[parent]:
                missing[user].remove(parent)
                if not missing[user]:
                    ready.append(user)
    return found


def finishing(productions: Sequence[Production]) -> list[Production]:
    """The rules that can be part of a finite tree."""
    alive = productive(productions)
    return [rule for rule in productions if rule.weight and alive.issuperset(nonterminals(rule))]


def useful(productions: Sequence[Production], start: str) -> list[Production]:
    """The rules that can be part of a parse."""
    rules = finishing(productions)
    reached = reachable(rules, start)
    return [rule for rule in rules if rule.parent in reached]
