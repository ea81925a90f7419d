"""Dependency trees: from phrases by head rules, and as the trees that `Parser` hands out."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from parser.trees.heads import COLLINS_RULES, HeadRules
from parser.trees.tree import ROOT, Tree, rebuild

ROOT_RELATION = "root"


class Dependencies(NamedTuple):
    """Heads count from 1, as in CoNLL-U, and the root's head is 0."""

    words: list[str]
    tags: list[str]
    heads: list[int]
    labels: list[str]

    @property
    def is_projective(self) -> bool:
        """Whether no two arcs cross, the root's included."""
        arcs = sorted((min(arc), -max(arc)) for arc in enumerate(self.heads, 1))
        ends: list[int] = []
        for start, minus_end in arcs:
            while ends and ends[-1] <= start:
                ends.pop()
            if ends and -minus_end > ends[-1]:
                return False
            ends.append(-minus_end)
        return True


def by_head_rules(tree: Tree, rules: HeadRules) -> Dependencies:
    """A word's label is the phrase where it joins its head, and its own highest node: `S:NP`."""
    if rules.are_default:
        COLLINS_RULES.check_tags(tree.tags)
    return _by_heads(
        tree,
        lambda label, children: rules.find(label, [child.label for child in children]),
        lambda parent, child: f"{parent}:{child}",
    )


def from_brackets(tree: Tree) -> Dependencies:
    """Undo `as_brackets`."""
    found = _by_heads(
        tree,
        lambda _, children: next((at for at, child in enumerate(children) if child.is_tag), 0),
        lambda _, child: child,
    )
    if len(tree.children) == 1 and isinstance(top := tree.children[0], Tree) and not top.is_tag:
        found.labels[found.heads.index(0)] = top.label
    return found


def _by_heads(
    tree: Tree, find: Callable[[str, Sequence[Tree]], int], name: Callable[[str, str], str]
) -> Dependencies:
    heads: list[int] = []
    labels: list[str] = []
    head_words: list[int] = []  # Of the finished nodes whose parent is not.

    def visit(node: Tree, _: object) -> list[Tree]:
        children = [child for child in node.children if isinstance(child, Tree)]
        if node.is_tag:
            heads.append(0)
            labels.append(ROOT_RELATION)
            head_words.append(len(heads))
        elif children:
            child_heads = head_words[-len(children) :]
            head = child_heads[find(node.label, children)]
            for child, word in zip(children, child_heads, strict=True):
                if word != head:
                    heads[word - 1], labels[word - 1] = head, name(node.label, child.label)
            head_words[-len(children) :] = [head]
        return []

    rebuild(tree, visit)
    return Dependencies(tree.words, tree.tags, heads, labels)


def as_brackets(sentence: Dependencies) -> Tree:
    """Each word as a phrase that its label names, over its tag and its dependents' phrases.

    The sentence must be projective.
    """
    dependents: list[list[int]] = [[] for _ in range(len(sentence.words) + 1)]
    for word, head in enumerate(sentence.heads, 1):
        dependents[head].append(word)
    order = list(dependents[0])
    for word in order:
        order += dependents[word]
    phrases: dict[int, Tree] = {}
    for word in reversed(order):
        phrases[word] = Tree(sentence.tags[word - 1], sentence.words[word - 1])
        children = [phrases[each] for each in sorted([word, *dependents[word]])]
        phrases[word] = Tree(sentence.labels[word - 1], children)
    return Tree(ROOT, [phrases[word] for word in dependents[0]])
