"""Converting to and from NLTK's trees."""

from typing import TYPE_CHECKING, Any

from parser.trees.formats.escaping import unescape
from parser.trees.tree import Event, Tree, assemble, from_events, with_standard_root

if TYPE_CHECKING:
    import nltk


def from_nltk(tree: "nltk.Tree") -> Tree:
    """See `Tree.from_nltk`."""
    events: list[Event] = []
    pending: list[Any] = [tree]
    while pending:
        node = pending.pop()
        if node is None:
            events.append(None)
        elif isinstance(node, str):
            events.append(unescape(node))
        else:
            events.append((str(node.label()),))
            pending += [None, *reversed(node)]
    return with_standard_root(from_events(events))


def to_nltk(tree: Tree) -> "nltk.Tree":
    """See `Tree.to_nltk`."""
    import nltk

    return assemble(tree._events(), nltk.Tree)
