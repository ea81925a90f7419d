"""The bracket encoding (Vinyals et al. 2015): a tree as a sequence, without its words and tags."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from parser.trees.tree import ROOT, Event, Tree, from_events


class Token(NamedTuple):
    """One step of a tree written as a sequence."""

    kind: Literal["word", "open", "close"]
    label: str = ""


def encode_tokens(tree: Tree) -> list[Token]:
    """`tree` as a sequence of steps, from left to right."""
    tokens = []
    pending: list[Tree | str | Token] = [*reversed(tree.children)]
    while pending:
        node = pending.pop()
        if isinstance(node, Token):
            tokens.append(node)
        elif isinstance(node, str) or node.is_tag:
            tokens.append(Token("word"))
        else:
            tokens.append(Token("open", node.label))
            pending += [Token("close", node.label), *reversed(node.children)]
    return tokens


def decode_tokens(tokens: Iterable[Token], words: Sequence[str], tags: Sequence[str]) -> Tree:
    """Undo `encode_tokens`."""
    events: list[Event] = [(ROOT,)]
    leaves = zip(words, tags, strict=True)
    for kind, label in tokens:
        if kind == "word":
            word, tag = next(leaves)
            events += [(tag,), word, None]
        else:
            events.append((label,) if kind == "open" else None)
    return from_events([*events, None])
