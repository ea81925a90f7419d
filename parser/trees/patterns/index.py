"""A tree as lists over its nodes, numbered in preorder. Words are nodes too."""

from functools import cached_property
from itertools import accumulate
from typing import Any

from parser.trees.tree import ROOT_LABELS, Tree

# The label of the bracket around a sentence, which each treebank names in its own way.
WRAPPER = None


class TreeIndex:
    """The descendants of node `i` are the nodes after it and before `ends[i]`."""

    def __init__(self, tree: Tree) -> None:
        nodes: list[Tree | str] = [tree]
        labels: list[str | None] = [tree.label]
        parents, ends = [-1], [0]
        pending = [(0, iter(tree.children))]
        while pending:
            parent, children = pending[-1]
            for child in children:
                number = len(nodes)
                nodes.append(child)
                parents.append(parent)
                if isinstance(child, str):
                    labels.append(child)
                    ends.append(number + 1)
                    continue
                labels.append(child.label)
                below = child.children
                if len(below) == 1 and isinstance(word := below[0], str):
                    # Most nodes are tags, and these need no turn on the stack.
                    nodes.append(word)
                    labels.append(word)
                    parents.append(number)
                    ends += (number + 2, number + 2)
                    continue
                ends.append(0)
                pending.append((number, iter(below)))
                break
            else:
                ends[parent] = len(nodes)
                pending.pop()
        if tree.label in ROOT_LABELS:
            labels[0] = WRAPPER
        self.nodes, self.labels, self.parents, self.ends = nodes, labels, parents, ends
        # What patterns have worked out about this tree.
        self.memo: dict[Any, int] = {}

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
    def _words_before(self) -> list[int]:
        return [0, *accumulate(isinstance(node, str) for node in self.nodes)]

    def span(self, node: int) -> tuple[int, int]:
        """The node's words are `words[start:end]`."""
        return self._words_before[node], self._words_before[self.ends[node]]
