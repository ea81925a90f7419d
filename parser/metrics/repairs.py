"""The edits that turn a predicted tree into the gold one, after Kummerfeld et al. (2012).

One wrong attachment can spoil many brackets, so an error is an edit, and costs those it mends.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from parser.trees.flat import Bracket


@dataclass(eq=False)
class Node:
    """A phrase, or a word, whose label is its tag. The root has no parent."""

    label: str
    start: int
    end: int
    parent: "Node | None" = None
    children: list["Node"] = field(default_factory=list)
    is_extra: bool = False

    @property
    def bracket(self) -> Bracket:
        return self.label, self.start, self.end


class Edit(NamedTuple):
    """`node` is the one that is relabelled, removed or added; or the one that a `run` leaves."""

    kind: Literal["relabel", "add", "remove", "move"]
    node: Node
    changes: dict[Node, Bracket | None]
    added: Bracket | None = None
    run: Sequence[Node] = ()
    target: Node | None = None


def repairs(
    gold: Sequence[Bracket], predicted: Sequence[Bracket], tags: Sequence[str]
) -> Iterator[tuple[Edit, int]]:
    """Each edit with the number of brackets that it mends. Brackets come parents first."""
    brackets = list(predicted)
    while True:
        surplus = Counter(brackets)
        surplus.subtract(gold)
        if not any(surplus.values()):
            return
        root, phrases = _build(brackets, tags, surplus)
        missing = [bracket for bracket, count in surplus.items() if count < 0]
        edit = max(_edits(root, phrases, missing), key=lambda edit: _gain(edit, surplus))
        yield edit, _gain(edit, surplus)
        kept = (edit.changes.get(node, node.bracket) for node in phrases)
        brackets = sorted(filter(None, [edit.added, *kept]), key=lambda x: (x[1], -x[2]))


def _build(
    brackets: Sequence[Bracket], tags: Sequence[str], surplus: Counter[Bracket]
) -> tuple[Node, list[Node]]:
    root, extra = Node("", 0, len(tags)), +surplus
    phrases = [Node(*bracket) for bracket in brackets]
    for node in phrases:
        node.is_extra = extra[node.bracket] > 0
        extra[node.bracket] -= 1
    words = [Node(tag, at, at + 1) for at, tag in enumerate(tags)]
    path = [root]
    for node in sorted([*phrases, *words], key=lambda node: (node.start, -node.end)):
        while path[-1].end <= node.start:
            path.pop()
        node.parent = path[-1]
        path[-1].children.append(node)
        path.append(node)
    return root, phrases


def _gain(edit: Edit, surplus: Counter[Bracket]) -> int:
    change = Counter(filter(None, [edit.added, *edit.changes.values()]))
    change.subtract(node.bracket for node in edit.changes)
    return sum(abs(surplus[x]) - abs(surplus[x] + count) for x, count in change.items())


def _edits(root: Node, phrases: Sequence[Node], missing: Sequence[Bracket]) -> Iterator[Edit]:
    extras = [node for node in phrases if node.is_extra]
    for node in extras:
        yield from (Edit("relabel", node, {node: x}) for x in missing if x[1:] == node.bracket[1:])
    for label, start, end in missing:
        parent = root
        while inner := [
            c
            for c in parent.children
            if c.start <= start and end <= c.end and c.end - c.start > end - start
        ]:
            parent = inner[0]
        children = [child for child in parent.children if start < child.end and child.start < end]
        if (children[0].start, children[-1].end) == (start, end):
            yield Edit("add", Node(label, start, end, parent, children), {}, (label, start, end))
    yield from (Edit("remove", node, {node: None}) for node in extras)
    for node in extras:
        for rightward in (True, False):
            yield from _moves(node, rightward, missing)


def _moves(node: Node, rightward: bool, missing: Sequence[Bracket]) -> Iterator[Edit]:
    """Those that change one edge of an extra node: siblings come into it, or children leave."""
    assert node.parent
    siblings, children = (
        x if rightward else x[::-1] for x in (node.parent.children, node.children)
    )
    beyond = siblings[siblings.index(node) + 1 :]
    for count in range(1, len(beyond) + 1):
        yield from _downward(node.parent, beyond[:count], node, rightward, {}, missing)
    for count in range(1, len(children)):
        run, edge = (
            children[-count:],
            children[-count - 1].end if rightward else children[-count - 1].start,
        )
        changes: dict[Node, Bracket | None] = {}
        upper = node
        while upper.parent:
            changes[upper] = _with_edge(upper, rightward, edge)
            yield _move(node, run, upper.parent, dict(changes), missing)
            around = upper.parent.children if rightward else upper.parent.children[::-1]
            if upper is not around[-1]:
                neighbour = around[around.index(upper) + 1]
                yield from _downward(node, run, neighbour, not rightward, changes, missing)
                break
            upper = upper.parent


def _downward(
    source: Node,
    run: Sequence[Node],
    target: Node,
    rightward: bool,
    changes: dict[Node, Bracket | None],
    missing: Sequence[Bracket],
) -> Iterator[Edit]:
    """Into `target`, or into the extra nodes along its edge."""
    edge = max(node.end for node in run) if rightward else min(node.start for node in run)
    while target.is_extra:
        changes = changes | {target: _with_edge(target, rightward, edge)}
        yield _move(source, run, target, dict(changes), missing)
        target = target.children[-1 if rightward else 0]


def _with_edge(node: Node, rightward: bool, edge: int) -> Bracket:
    return (node.label, node.start, edge) if rightward else (node.label, edge, node.end)


def _move(
    source: Node,
    run: Sequence[Node],
    target: Node,
    changes: dict[Node, Bracket | None],
    missing: Sequence[Bracket],
) -> Edit:
    """A move also collapses an X over an X, and may add one missing bracket where it ends."""
    run = sorted(run, key=lambda node: node.start)
    start, end = run[0].start, run[-1].end
    now = {node: changes.get(node, node.bracket) for node in target.children}
    edges = {start, end, *(edge for x in now.values() if x for edge in x[1:])}
    touching = (x for x in missing if {*x[1:]} <= edges and x[1] <= end and start <= x[2])
    added = next((x for x in touching if x not in changes.values()), None)
    for node, bracket in list(changes.items()):
        relatives = [
            *(child for child in node.children if child.children),
            *filter(None, [node.parent]),
        ]
        if any(changes.get(other, other.bracket) == bracket for other in relatives):
            changes[node] = None
    return Edit("move", source, changes, added, run, target)
