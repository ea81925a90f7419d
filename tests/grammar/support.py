"""The slow reference for the sparse charts: every tree, by recursion."""

import math
from functools import cache, reduce

import numpy as np
from hypothesis import strategies as st

from parser import Tree
from parser.grammar import Grammar, Production, Word


def all_parses(grammar, words, depth=12):
    """Each tree of at most this depth, with its weight."""

    @cache
    def trees(symbol, start, end, depth):
        if isinstance(symbol, Word):
            return [(symbol.text, 1.0)] if words[start:end] == [symbol.text] else []
        rules = [rule for rule in grammar.productions if rule.parent == symbol and depth]
        return [
            (Tree(symbol, nodes), rule.weight * weight)
            for rule in rules
            for nodes, weight in sequences(rule.children, start, end, depth - 1)
        ]

    def sequences(symbols, start, end, depth):
        if not symbols:
            return [((), 1.0)] if start == end else []
        return [
            ((first, *rest), weight * other)
            for middle in range(start, end + 1)
            for rest, other in sequences(symbols[1:], middle, end, depth)
            for first, weight in trees(symbols[0], start, middle, depth)
        ]

    return trees(grammar.start, 0, len(words), depth)


def labelled_spans(tree, start=0):
    found, at = [], start
    for child in tree.children:
        found += [] if isinstance(child, str) else labelled_spans(child, at)
        at += 1 if isinstance(child, str) else len(child.words)
    return found + [(tree.label, start, at)] * (at > start)


@st.composite
def grammars(draw, cycles=False):
    """With rules of every shape. Without `cycles`, a rule that goes back up has a word."""
    names, words, rules = "SAB", [Word("a"), Word("b")], []
    for level, parent in enumerate(names):
        for children in draw(
            st.lists(
                st.lists(st.sampled_from([*names, *words]), max_size=3), min_size=1, max_size=3
            )
        ):
            goes_back = set(children) & set(names[: level + 1])
            if goes_back and not cycles and not set(children) & set(words):
                children.insert(1, words[0])
            rules.append(Production(parent, tuple(children), draw(st.integers(1, 5))))
        rules.append(Production(parent, (words[level % 2],), 2))
    return Grammar(rules, kind="weighted").normalised()


sentences = st.lists(st.sampled_from("ab"), max_size=3)


def log(value):
    return math.log(value) if value else -math.inf


def slow_prefix_weight(grammar, words):
    """The total weight of the sentences that begin with `words`, by plain iteration.

    An automaton reads the words and then anything. Each symbol is a matrix of the weights with
    which its trees lead from one state to another.
    """
    size = len(words) + 1
    parents = {rule.parent for rule in grammar.productions}
    values = dict.fromkeys(parents, np.zeros((size, size)))

    def matrix(symbol):
        if isinstance(symbol, str):
            return values[symbol]
        moves = np.diag([float(word == symbol.text) for word in words], 1)
        moves[-1, -1] = 1
        return moves

    while True:
        new = dict.fromkeys(parents, 0)
        for parent, children, weight in grammar.productions:
            product = reduce(np.matmul, map(matrix, children), np.eye(size))
            new[parent] = new[parent] + weight * product
        if all(np.allclose(new[x], values[x], rtol=1e-12, atol=0) for x in parents):
            return new[grammar.start][0, -1]
        values = new
