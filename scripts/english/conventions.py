"""One set of labels and tags for MASC and GUM, which differ in small ways."""

import random

from parser.trees.tree import Tree, rebuild

# GUM has no NML and MASC has no NX. Both mark structure inside a noun phrase.
_LEFT_OUT = frozenset({"NML", "NX"})
_TAGS = {"-LSB-": "-LRB-", "-RSB-": "-RRB-", "AFX": "JJ", "XX": "SYM", "NP-SBJ": "NN"}
_WORDS = {"-LSB-": "[", "-RSB-": "]"}


def reconcile(tree: Tree) -> Tree:
    def replace(node: Tree, children: list[Tree | str]) -> list[Tree]:
        if node.is_tag:
            word = str(children[0])
            tag = ":" if (node.label, word) == (",", ";") else _TAGS.get(node.label, node.label)
            return [Tree(tag, _WORDS.get(word, word))]
        nodes = [child for child in children if isinstance(child, Tree)]
        if node.label in _LEFT_OUT:
            return nodes
        if node.label in ("PP", "WHPP"):
            # MASC tags the preposition "to" as it does the infinitive's.
            nodes = [
                Tree("IN", child.children) if child.label == "TO" else child for child in nodes
            ]
        return [Tree(node.label, nodes)]

    return rebuild(tree, replace)[0]


def join_hyphens(tree: Tree, rng: random.Random, share: float) -> Tree:
    """In a `share` of trees, write `well - known` as one word, as many users' tokens have it."""
    if "HYPH" not in tree.tags or rng.random() >= share:
        return tree

    def replace(node: Tree, children: list[Tree | str]) -> list[Tree]:
        nodes: list[Tree] = []
        for child in children:
            if isinstance(child, str):
                return [node]
            nodes.append(child)
            last = nodes[-3:]
            if len(last) == 3 and last[1].label == "HYPH" and all(each.is_tag for each in last):
                tag = "JJ" if node.label == "ADJP" or last[0].label == "JJ" else last[2].label
                nodes[-3:] = [Tree(tag, "".join(each.words[0] for each in last))]
        # A phrase that is now one word is only a modifier.
        if len(nodes) == 1 < len(children) and node.label in ("ADJP", "QP"):
            return nodes
        return [Tree(node.label, nodes)]

    return rebuild(tree, replace)[0]
