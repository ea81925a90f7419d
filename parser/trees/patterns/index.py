"""A tree as lists over its nodes, numbered in preorder. Words are nodes too."""

from __future__ import annotations

from functools import cached_property
from itertools import accumulate, repeat
from typing import TYPE_CHECKING, Any

from parser.trees.nodes import ROOT_LABELS

if TYPE_CHECKING:
    from parser.trees.scored import ScoredTree
    from parser.trees.tree import Tree

# The label of the bracket around a sentence, which each treebank names in its own way.
WRAPPER = None


class TreeIndex:
    """The descendants of node `i` are the nodes after it and before `ends[i]`.

    `file` and `line`, or `scored`, say where the tree came from, if that is known.
    """

    def __init__(
        self,
        tree: Tree,
        file: str | None = None,
        line: int | None = None,
        scored: ScoredTree | None = None,
    ) -> None:
        self.tree, self.file, self.line, self.scored = tree, file, line, scored
        # Each node adds itself, its label, its parent and its end. One list is quicker than four.
        rows: list[Any] = [tree, WRAPPER if tree.label in ROOT_LABELS else tree.label, -1, 0]
        number, pending = 1, [(0, iter(tree.children))]
        while pending:
            parent, children = pending[-1]
            for child in children:
                if isinstance(child, str):
                    rows += (child, child, parent, number := number + 1)
                elif len(below := child.children) == 1 and isinstance(word := below[0], str):
                    # Most nodes are tags, and these need no turn on the stack.
                    end = number + 2
                    rows += (child, child.label, parent, end, word, word, number, end)
                    number = end
                else:
                    rows += (child, child.label, parent, 0)
                    pending.append((number, iter(below)))
                    number += 1
                    break
            else:
                rows[4 * parent + 3] = number
                pending.pop()
        self.nodes: list[Tree | str] = rows[0::4]
        self.labels: list[str | None] = rows[1::4]
        self.parents: list[int] = rows[2::4]
        self.ends: list[int] = rows[3::4]
        # What patterns have worked out about this tree, and how long the present one has tried.
        self.memo: dict[Any, Any] = {}
        self.steps = 0

    def children(self, node: int) -> list[int]:
        ends, found = self.ends, []
        child, end = node + 1, ends[node]
        while child < end:
            found.append(child)
            child = ends[child]
        return found

    @cached_property
    def word_nodes(self) -> list[int]:
        return [number for number, node in enumerate(self.nodes) if isinstance(node, str)]

    @cached_property
    def words(self) -> list[str]:
        return [node for node in self.nodes if isinstance(node, str)]

    @cached_property
    def tags(self) -> list[str | None]:
        return [self.labels[self.parents[word]] for word in self.word_nodes]

    @cached_property
    def _words_before(self) -> list[int]:
        return list(accumulate(map(isinstance, self.nodes, repeat(str)), initial=0))

    def span(self, node: int) -> tuple[int, int]:
        """The node's words are `words[start:end]`."""
        return self._words_before[node], self._words_before[self.ends[node]]
