"""A slow matcher that tries every pair of nodes against each relation's definition.

It works on patterns as nested tuples, which `spell` writes as text, so it shares no code with the
pattern reader either.
"""

import re

from parser.trees import Tree


class Node:
    def __init__(self, tree, parent, nodes, words):
        self.parent, self.number, self.start = parent, len(nodes), len(words)
        self.label = tree if isinstance(tree, str) else tree.label
        nodes.append(self)
        words += [self] * isinstance(tree, str)
        self.children = [Node(x, self, nodes, words) for x in getattr(tree, "children", ())]
        self.end, self.words = len(words), words[self.start :]


def closure(step, through=lambda node: True):
    def holds(a, b, nodes):
        between = (x for x in nodes if step(a, x, nodes) and through(x))
        return step(a, b, nodes) or any(holds(x, b, nodes) for x in between)

    return holds


def inverse(holds):
    return lambda a, b, nodes: holds(b, a, nodes)


def sisters(a, b):
    return a is not b and a.parent is b.parent


HEADS = "A right\nB right\nC right\n"
FORWARD = {
    ("<", ">"): lambda a, b, _: b.parent is a,
    ("<1", ">1"): lambda a, b, _: a.children[:1] == [b],
    ("<,", ">,"): lambda a, b, _: a.children[:1] == [b],
    ("<2", ">2"): lambda a, b, _: a.children[1:2] == [b],
    ("<-", ">-"): lambda a, b, _: a.children[-1:] == [b],
    ("<`", ">`"): lambda a, b, _: a.children[-1:] == [b],
    ("<-2", ">-2"): lambda a, b, _: a.children[-2:-1] == [b],
    ("<:", ">:"): lambda a, b, _: a.children == [b],
    ("<#", ">#"): lambda a, b, _: a.children[-1:] == [b],  # By HEADS.
    (".", ","): lambda a, b, _: a.end == b.start,
    ("..", ",,"): lambda a, b, _: a.end <= b.start,
    ("$+", "$-"): lambda a, b, _: sisters(a, b) and a.end == b.start,
    ("$.", "$,"): lambda a, b, _: sisters(a, b) and a.end == b.start,
    ("$++", "$--"): lambda a, b, _: sisters(a, b) and a.end <= b.start,
    ("$..", "$,,"): lambda a, b, _: sisters(a, b) and a.end <= b.start,
}
for mark in ("", ",", "-", "`", ":", "#"):
    FORWARD[f"<<{mark}", f">>{mark}"] = closure(FORWARD[f"<{mark}", f">{mark}"])
RELATIONS = {
    **{pair[0]: holds for pair, holds in FORWARD.items()},
    **{pair[1]: inverse(holds) for pair, holds in FORWARD.items()},
    "$": lambda a, b, _: sisters(a, b),
    "<<<": lambda a, b, _: a is not b and b in a.words,
    "<<<2": lambda a, b, _: a.words[1:2] == [b],
    "<<<-1": lambda a, b, _: a is not b and a.words[-1:] == [b],
    "==": lambda a, b, _: a is b,
    "<=": lambda a, b, _: a is b or b.parent is a,
    ":": lambda a, b, _: True,
}
for symbol in "<>.,":
    RELATIONS[f"{symbol}+(!@B)"] = closure(RELATIONS[symbol], lambda x: category(x.label) != "B")


def category(label):
    return label.partition("-")[0]


LABELS = {
    "__": lambda x: True,
    "_ROOT_": lambda x: x.parent is None,
    "A": lambda x: x.label == "A",
    "@A": lambda x: category(x.label) == "A",
    "!@B": lambda x: category(x.label) != "B",
    "@B|C": lambda x: category(x.label) in ("B", "C"),
    "/-/": lambda x: "-" in x.label,
    "!/^[a-z]/": lambda x: not x.label.islower(),
    "x|y": lambda x: x.label in ("x", "y"),
}
VARIABLE = "/-([0-9])/#1%i"


def ways(pattern, node, nodes, bound):
    """A list with the bindings of each way in which `node` fits."""
    kind, *rest = pattern
    if kind == "node":
        description, name, relations = rest
        if description == VARIABLE:
            found = re.search("-([0-9])", node.label)
            fits = found and bound.get("%i", found[1]) == found[1]
            bound = bound | {"%i": found and found[1]}
        elif description[0] in "=~":
            other = bound.get(description[1:])
            fits = other is node if description[0] == "=" else other and other.label == node.label
        else:
            fits = LABELS[description](node)
        bound = bound | ({name: node} if name else {})
        return ways(("and", relations), node, nodes, bound) if fits else []
    if kind == "and":
        found = [bound]
        for part in rest[0]:
            found = [more for each in found for more in ways(part, node, nodes, each)]
        return found
    if kind == "or":
        return [more for option in rest[0] for more in ways(option, node, nodes, bound)]
    if kind == "not":
        return [] if ways(rest[0], node, nodes, bound) else [bound]
    if kind == "optional":
        return ways(rest[0], node, nodes, bound)[:1] or [bound]
    others = (other for other in nodes if RELATIONS[kind](node, other, nodes))
    return [more for other in others for more in ways(rest[0], other, nodes, bound)]


def find(pattern, tree):
    """Each match as the position of its node, and those of its named nodes."""
    nodes = []
    Node(tree, None, nodes, [])
    return [
        (node.number, sorted((name, x.number) for name, x in bound.items() if name[0] != "%"))
        for node in nodes
        for bound in ways(pattern, node, nodes, {})
    ]


def spell(pattern):
    kind, *rest = pattern
    if kind == "node":
        text = " ".join([rest[0] + (f"={rest[1]}" if rest[1] else ""), *map(spell, rest[2])])
        return f"({text})" if rest[2] else text
    if kind in ("and", "or"):
        return "[" + (" & " if kind == "and" else " | ").join(map(spell, rest[0])) + "]"
    return {"not": "!", "optional": "?"}.get(kind, f"{kind} ") + spell(rest[0])


def random_tree(rng, depth=3):
    label = rng.choice(["A", "A", "A-1", "A-2", "B", "B-1", "C"])
    if not depth or rng.random() < 0.15 * (3 - depth):
        return Tree(label, rng.choice("xyz"))
    return Tree(
        label,
        [random_tree(rng, depth - 1) for _ in range(rng.choice([1, 2, 2, 3]) if depth > 1 else 1)],
    )


def random_node(rng, depth, names, may_name=True):
    if names and rng.random() < 0.3:
        description = rng.choice("=~") + rng.choice(names)
    else:
        description = rng.choice([*LABELS, "__", "__", "__", "@A", VARIABLE, VARIABLE])
    name = f"n{len(names)}" if may_name and description[0] != "=" and rng.random() < 0.4 else ""
    names += [name] * bool(name)
    count = rng.choice([0, 1, 1, 2]) if depth == 1 else rng.choice([1, 1, 2]) * bool(depth)
    return "node", description, name, [_relation(rng, depth, names, may_name) for _ in range(count)]


def _relation(rng, depth, names, may_name):
    kind = rng.choice(["and", "or", "not", "optional", *[""] * 9])
    if kind in ("and", "or"):
        # The options of a disjunction do not see each other's names.
        parts = [_relation(rng, 1, names, may_name and kind == "and")]
        return kind, [*parts, _relation(rng, 1, names, may_name)]
    if kind == "not":
        return kind, _relation(rng, depth, names, False)
    if kind == "optional":  # Of a relation whose order is beyond doubt.
        return kind, (rng.choice(["<", "<<"]), random_node(rng, 0, names, may_name))
    return rng.choice(list(RELATIONS)), random_node(rng, depth - 1, names, may_name)
