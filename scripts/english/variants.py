"""A treebank's sentences in other styles: as questions, as headlines, and carelessly typed."""

import random

from english.generation import capitalised, verbs
from english.nodes import Node
from parser.trees.transforms.cleaning import category
from parser.trees.tree import Tree, rebuild

_BE = frozenset({"am", "is", "are", "was", "were"})
_HAVE = frozenset({"has", "have", "had"})
_DO = {"VBZ": "does", "VBP": "do", "VBD": "did"}
_ARTICLES = frozenset({"a", "an", "the"})
_SHORT = {"you": "u", "your": "ur", "and": "&", "with": "w/", "please": "pls", "because": "cuz"}
_TYPOS = 0.06


def _statement(root: Node) -> tuple[Node, Node, Node] | None:
    """The clause, the subject and the verb phrase of a plain statement."""
    clause = root.children[0]
    if clause.label != "S" or clause.labels != ["NP", "VP", "."]:
        return None
    subject, predicate, _ = clause.children
    is_finite = predicate.labels[0] in (*_DO, "MD") and len(predicate.children) > 1
    return (clause, subject, predicate) if is_finite and "CC" not in predicate.labels else None


def question(root: Node, rng: random.Random) -> Node | None:
    """`The ship sank .` gives `Did the ship sink ?`"""
    if not (parts := _statement(root)):
        return None
    clause, subject, predicate = parts
    verb, first = predicate.children[0], subject.leaves()[0]
    if verb.word in _BE or (predicate.labels[-1] == "VP" and verb.word.isalpha()):
        moved = 2 if predicate.children[1].word in ("n't", "n\u2019t") else 1
        front, rest = predicate.children[:moved], predicate.children[moved:]
    elif forms := verbs().get((verb.word, verb.label)):
        front, rest = [Node(verb.label, word=_DO[verb.label])], [predicate]
        verb.label, verb.word = "VB", forms["VB"]
    else:
        return None
    if not first.label.startswith("NNP") and first.word != "I":
        first.word = first.word.lower()
    clause.label, mark = "SQ", Node(".", word="?")
    clause.adopt([*front, subject, *rest])
    if rng.random() < 0.3:
        adverb = Node("WRB", word=rng.choice(("why", "why", "how", "when")))
        clause.wrap("SBARQ").adopt([Node("WHADVP", [adverb]), clause])
    root.children[0].adopt([*root.children[0].children, mark])
    return capitalised(root)


def headline(root: Node, rng: random.Random) -> Node | None:
    """`The ship hit a rock .` gives `Ship hits rock`."""
    if not (parts := _statement(root)) or {"PRP", "EX", "``"} & {x.label for x in root.leaves()}:
        return None
    clause, subject, predicate = parts
    verb, noun = predicate.children[0], subject
    while noun.children:
        noun = noun.children[0 if noun.labels[0] == "NP" and noun.labels[-1][0] != "N" else -1]
    if not noun.label.startswith("NN"):
        return None
    if verb.word in _BE and predicate.labels[1:] == ["VP"]:
        predicate.replace(predicate.children[1])
    elif verb.word in _BE | _HAVE or verb.label == "MD":
        return None
    elif verb.label == "VBD":
        if not (forms := verbs().get((verb.word, "VBD"))):
            return None
        verb.label = "VBP" if noun.label.endswith("S") else "VBZ"
        verb.word = forms[verb.label]
    clause.children[-1].replace()
    for leaf in root.leaves():
        if leaf.word.lower() in _ARTICLES and leaf.label == "DT":
            leaf.replace()
    return titled(capitalised(root), rng)


def titled(root: Node, rng: random.Random) -> Node:
    """A third of headlines have a capital on every long word."""
    for leaf in root.leaves() if rng.random() < 1 / 3 else ():
        if leaf.label not in ("IN", "TO", "CC", "DT"):
            leaf.word = leaf.word[0].upper() + leaf.word[1:]
    return root


def careless(root: Node, rng: random.Random) -> Node | None:
    """With slips of the finger, no apostrophes, and often no commas or capitals."""
    leaves = root.leaves()
    if {"PRP", "SU"} & {leaf.label for leaf in leaves} != {"PRP"}:
        return None
    drops_commas, lowers = rng.random() < 0.6, rng.random() < 0.5
    for leaf in leaves:
        word = leaf.word.lower() if lowers else leaf.word
        if leaf.label == "," and drops_commas:
            leaf.replace()
        elif word in _SHORT and rng.random() < 0.15:
            word = _SHORT[word]
        elif len(word) > 3 and word.isalpha() and rng.random() < _TYPOS:
            at = rng.randrange(1, len(word) - 1)
            pair = word[at : at + 2]
            word = word[:at] + rng.choice((pair[::-1], pair[1], pair[0] + pair)) + word[at + 2 :]
        elif any(map(str.isalpha, word)):
            word = word.replace("'", "").replace("\u2019", "")
        leaf.word = word
    return root


def as_in_the_journal(tree: Tree) -> Tree:
    """With the tag `TO` for the preposition, as users' own tags often have it."""
    root = Node.of(tree)
    for leaf in root.leaves():
        if leaf.word.lower() == "to":
            leaf.label = "TO"
    return root.to_tree()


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
                is_adjective = category(node.label) == "ADJP" or last[0].label == "JJ"
                tag = "JJ" if is_adjective else last[2].label
                nodes[-3:] = [Tree(tag, "".join(each.words[0] for each in last))]
        # A phrase that is now one word is only a modifier.
        if len(nodes) == 1 < len(children) and node.label in ("ADJP", "QP"):
            return nodes
        return [Tree(node.label, nodes)]

    return rebuild(tree, replace)[0]
