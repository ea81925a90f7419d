"""From a treebank's tree to a derivation of a treebank grammar, and back.

Such a grammar's terminals are tags; a `Lexicon` leads from them to the words.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from parser.config.schema import GrammarConfig
from parser.grammar.productions import Symbol, Word
from parser.grammar.treebank.annotation import Node, annotate, annotation_names
from parser.grammar.treebank.names import BRANCHING, FIELD, UNFINISHED, label_of, quoted
from parser.trees.heads import HeadRules
from parser.trees.tree import Tree, rebuild

RuleKey = tuple[str, tuple[Symbol, ...]]
# For a rule that stands for a unary chain, the phrases that it skips, outermost first.
Skipped = Mapping[RuleKey, Sequence[str]]


class Use(NamedTuple):
    """A symbol in a derivation. `children` are places in it; `head` is the head word's position."""

    symbol: Symbol
    children: tuple[int, ...]
    head: int
    skipped: tuple[str, ...] = ()


def rule_of(derivation: Sequence[Use], use: Use) -> RuleKey:
    return str(use.symbol), tuple(derivation[child].symbol for child in use.children)


def derive(tree: Tree, config: GrammarConfig, heads: HeadRules, layered: bool = False) -> list[Use]:
    """The derivation: the tags first, in order, and then each phrase after its children.

    A `layered` one has exactly one unary rule over each phrase, so its grammar has no cycles.
    """
    nodes = annotate(tree, config.vertical, annotation_names(config.annotations), heads)
    tags = [node for node in nodes if node.word]
    uses = [Use(Word(tag.name), (), position) for position, tag in enumerate(tags)]
    places = {tag: place for place, tag in enumerate(tags)}

    def add(name: str, children: tuple[int, ...], head: int, *skipped: str) -> int:
        uses.append(Use(name, children, uses[head].head, skipped))
        return len(uses) - 1

    for node in (node for node in reversed(nodes) if node.children):
        children = tuple(places[child] for child in node.children)
        if layered and len(children) == 1 and not node.children[0].word:
            below = uses.pop()
            skipped = (str(below.symbol), *below.skipped)
            if (
                uses[below.children[0]].symbol == BRANCHING + str(below.symbol)
                and not below.skipped
            ):
                skipped = ()
            places[node] = add(node.name, below.children, below.children[0], *skipped)
        elif len(children) == 1 or config.horizontal < 0:
            places[node] = add(node.name, children, children[node.head])
        else:
            first, steps = _growth(node, config)
            place = children[first]
            for number, (child, name) in enumerate(steps, 1):
                pair = (children[child], place) if child < first else (place, children[child])
                whole = BRANCHING * layered + node.name
                head = children[child] if child == node.head else place
                place = add(whole if number == len(steps) else name, pair, head)
            places[node] = add(node.name, (place,), place) if layered else place
    return uses


def _growth(node: Node, config: GrammarConfig) -> tuple[int, list[tuple[int, str]]]:
    """The child that a phrase grows from; then each other child, and the name once it is in."""
    last = len(node.children) - 1
    first = {"head": node.head, "left": 0, "right": last}[config.binarization]
    steps = []
    for side, order in (("right", range(first + 1, last + 1)), ("left", range(first - 1, -1, -1))):
        by_head = config.binarization == "head"
        history = [] if by_head else [quoted(node.children[first].label)]
        for child in order:
            history.append(quoted(node.children[child].label))
            fields = [node.children[first].name, side] if by_head else []
            fields += history[::-1][: config.horizontal]
            steps.append((child, FIELD.join([UNFINISHED + node.name, *fields])))
    return first, steps


def restore(derived: Tree, words: Sequence[str], skipped: Skipped | None = None) -> Tree:
    """The treebank's tree for a tree over a grammar's symbols, which has tags for words."""
    remaining = iter(words)

    def replace(node: Tree, children: list[Tree | str]) -> list[Tree]:
        nodes = [Tree(label_of(c), c) if isinstance(c, str) else c for c in children]
        if skipped is not None and len(node.children) == 1:
            only = node.children[0]
            child = Word(only) if isinstance(only, str) else only.label
            if child == BRANCHING + node.label:
                return nodes
            for name in reversed(skipped.get((node.label, (child,)), ())):
                nodes = [Tree(label_of(name), nodes)]
        return nodes if node.label.startswith(UNFINISHED) else [Tree(label_of(node.label), nodes)]

    def with_word(node: Tree, children: list[Tree | str]) -> list[Tree]:
        return [Tree(node.label, next(remaining) if node.is_tag else children)]

    return rebuild(rebuild(derived, replace)[0], with_word)[0]
