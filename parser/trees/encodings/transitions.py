"""The arc-standard encoding: a projective dependency tree as its 2n - 1 moves."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

from parser.trees.dependencies import ROOT_RELATION, Dependencies


class Move(NamedTuple):
    """`left` makes the stack's second word a dependent of its first, and `right` the reverse."""

    kind: Literal["shift", "left", "right"]
    label: str = ""


def encode_moves(sentence: Dependencies) -> list[Move]:
    """The static oracle: attach a word as soon as it has all its own dependents."""
    heads, labels = [0, *sentence.heads], ["", *sentence.labels]
    missing, moves = Counter(sentence.heads), []
    stack: list[int] = []
    for word in range(1, len(heads)):
        moves.append(Move("shift"))
        stack.append(word)
        while len(stack) > 1:
            second, first = stack[-2:]
            if heads[second] == first and not missing[second]:
                moves.append(Move("left", labels[stack.pop(-2)]))
            elif heads[first] == second and not missing[first]:
                moves.append(Move("right", labels[stack.pop()]))
            else:
                break
            missing[stack[-1]] -= 1
    if len(stack) > 1:
        raise ValueError("the sentence is not projective, or has several roots")
    return moves


def decode_moves(
    moves: Iterable[Move], words: Sequence[str], tags: Sequence[str], root: str = ROOT_RELATION
) -> Dependencies:
    """The dependency tree that a sequence of moves builds."""
    heads, labels = [0] * len(words), [root] * len(words)
    stack: list[int] = []
    waiting = iter(range(len(words)))
    for kind, label in moves:
        if kind == "shift":
            stack.append(next(waiting))
        else:
            dependent = stack.pop(-2 if kind == "left" else -1)
            heads[dependent], labels[dependent] = stack[-1] + 1, label
    return Dependencies(list(words), list(tags), heads, labels)
