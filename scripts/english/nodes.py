"""A tree that can be changed in place, as moving punctuation between phrases needs."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator

from parser.trees.tree import ROOT, Tree


def from_short_form(text: str) -> Tree:
    """The tree of a sentence, in whose brackets `dog/NN` is short for `(NN dog)`."""
    whole = re.sub(r"([^\s()]+)/([^\s()/]+)", r"(\2 \1)", text)
    return Tree.from_string(f"({ROOT} {whole})")


class Node:
    """A phrase, or a tag if it has a `word`. `functions` is a suffix such as `-SBJ`."""

    def __init__(
        self, label: str, children: Iterable[Node] = (), word: str = "", functions: str = ""
    ) -> None:
        self.label, self.word, self.functions = label, word, functions
        self.is_complement = False
        self.parent: Node | None = None
        self.children: list[Node] = []
        self.adopt(children)

    @classmethod
    def of(cls, tree: Tree) -> Node:
        if tree.is_tag:
            return cls(tree.label, word=tree.words[0])
        return cls(tree.label, [cls.of(x) for x in tree.children if isinstance(x, Tree)])

    def adopt(self, children: Iterable[Node]) -> None:
        self.children = list(children)
        for child in self.children:
            child.parent = self

    def replace(self, *nodes: Node) -> None:
        """Put none, one or several nodes in this one's place. A parent left empty goes too."""
        parent = self.parent
        assert parent is not None
        at = parent.children.index(self)
        parent.adopt([*parent.children[:at], *nodes, *parent.children[at + 1 :]])
        if not parent.children and parent.parent:
            parent.replace()

    def dissolve(self) -> None:
        self.replace(*self.children)

    def wrap(self, label: str) -> Node:
        """Put a new phrase over this node, and return it."""
        self.replace(above := Node(label))
        above.adopt([self])
        return above

    def take(self, leaf: Node, *, first: bool = False) -> None:
        """Move in a neighbouring word, from wherever it hangs."""
        leaf.replace()
        self.adopt([leaf, *self.children] if first else [*self.children, leaf])

    def is_under(self, *labels: str) -> bool:
        return self.parent is not None and self.parent.label in labels

    def path_below(self, top: Node) -> list[Node]:
        """The phrases above this node and below `top`."""
        parent = self.parent
        return [] if parent is None or parent is top else [parent, *parent.path_below(top)]

    @property
    def labels(self) -> list[str]:
        return [child.label for child in self.children]

    def leaves(self) -> list[Node]:
        return [self] if self.word else [x for child in self.children for x in child.leaves()]

    def phrases(self, *labels: str) -> list[Node]:
        """Those below this node with one of these labels, or all; children before parents."""
        return [x for x in self._below() if not labels or x.label in labels]

    def _below(self) -> Iterator[Node]:
        for child in self.children:
            if not child.word:
                yield from child._below()
                yield child

    def to_tree(self, function_tags: bool = False) -> Tree:
        label = self.label + self.functions * function_tags
        return Tree(label, self.word or [child.to_tree(function_tags) for child in self.children])
