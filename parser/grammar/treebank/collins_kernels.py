"""The counts and the search of the head-driven model.

An event is a row of what happens and of its contexts, from the widest to the narrowest. Counts are
kept in a hash table, under hashes of each context and of each context with its outcome.
"""

import math

import numpy as np

from parser.grammar.cky.kernels import NONE
from parser.runtime.compiling import Floats, Ints, kernel

# The columns of an event: its outcome, whether that is a modifier, and its contexts.
OUTCOME, IS_MODIFIER, CONTEXTS = 0, 1, 2
# Witten-Bell smoothing trusts a context by count / (count + this * its distinct outcomes).
_DIVERSITY = 5.0
_UNSEEN = 1e-7


@kernel
def _mix(first: int, second: int) -> int:
    value = (np.uint64(first) ^ np.uint64(second + 1)) * np.uint64(0x9E3779B97F4A7C15)
    value = (value ^ (value >> np.uint64(31))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.int64(value ^ (value >> np.uint64(29))) | 1  # type: ignore[return-value]


@kernel
def _slot(table: Ints, key: int) -> int:
    """Rows are a key, a count and a number of distinct outcomes. A free row is all zeros."""
    slot = (key >> 1) & (len(table) - 1)
    while table[slot, 0] != 0 and table[slot, 0] != key:
        slot = (slot + 1) & (len(table) - 1)
    return slot


@kernel
def _estimate(table: Ints, context: int, outcome: int, backed_off: float, add: int) -> float:
    """The smoothed probability of an outcome; or, if `add`, count it so many times."""
    # The extra round keeps an outcome apart from the same tag or word as a narrower context.
    seen, key = _slot(table, context), _mix(_mix(context, 0), outcome)
    if add:
        table[seen, 0] = context
        both = _slot(table, key)
        table[seen, 1], table[seen, 2] = (
            table[seen, 1] + add,
            table[seen, 2] + (table[both, 1] == 0),
        )
        table[both, 0], table[both, 1] = key, table[both, 1] + add
    if table[seen, 1] == 0:
        return backed_off
    spare = _DIVERSITY * table[seen, 2]
    return float((table[_slot(table, key), 1] + spare * backed_off) / (table[seen, 1] + spare))


@kernel
def score_rule(table: Ints, events: Ints, head: Ints, other: Ints, guess: float, add: int) -> float:
    """The log-probability of a rule's events. `head` and the `other` child are a tag and a word.

    `guess` is the probability of the other word given only its tag.
    """
    total = 1.0
    for event in events:
        outcome, plain = event[OUTCOME], event[CONTEXTS + 1]
        if event[IS_MODIFIER]:
            outcome = _mix(_mix(0, outcome), other[0])
        tagged = _mix(plain, head[0])
        value = _UNSEEN
        for context in (event[CONTEXTS], plain, tagged, _mix(tagged, head[1])):
            value = _estimate(table, context, outcome, value, add)
        total *= value
        if event[IS_MODIFIER]:
            wide, value = _mix(event[CONTEXTS + 2], outcome), guess
            tagged = _mix(_mix(event[CONTEXTS + 3], outcome), head[0])
            for context in (wide, tagged, _mix(tagged, head[1])):
                value = _estimate(table, context, other[1], value, add)
            total *= value
    return math.log(total)


@kernel
def count_rules(table: Ints, events: Ints, starts: Ints, rows: Ints) -> None:
    """`rows` are a rule, its head's tag and word, its other child's, and a count."""
    for row in rows:
        score_rule(
            table, events[starts[row[0]] : starts[row[0] + 1]], row[1:3], row[3:5], 1.0, row[5]
        )


@kernel
def search(
    table: Ints,
    events: Ints,
    starts: Ints,
    head_is_right: Ints,
    edges: Ints,
    leaves: Ints,
    guesses: Floats,
    beam: float,
) -> tuple[float, Ints]:
    """The best parse's log-probability and its edges, parents first.

    An item is a node with one of the leaves as its head. `leaves` has a tag and a word for each
    node, and `guesses` that word's probability; both count for leaves only, which have no edges.
    """
    bounds = np.zeros((len(leaves), 2), np.int64)
    heads, values, backs = [0][:0], [0.0][:0], [(0, 0, 0)][:0]
    item_of, first = np.full(len(leaves), NONE), 0
    for node in range(len(leaves)):
        bounds[node, 0] = len(heads)
        if guesses[node] > 0:
            heads.append(node)
            values.append(0.0)
            backs.append((NONE, NONE, NONE))
        best = -np.inf
        while first < len(edges) and edges[first, 0] == node:
            _, main, side, rule = edges[first]
            if head_is_right[rule]:
                main, side = side, main
            draws = events[starts[rule] : starts[rule + 1]]
            for item in range(bounds[main, 0], bounds[main, 1]):
                head = heads[item]
                for other in range(
                    NONE if side == NONE else bounds[side, 0],
                    0 if side == NONE else bounds[side, 1],
                ):
                    word = head if other == NONE else heads[other]
                    value = values[item] + (0.0 if other == NONE else values[other])
                    known = item_of[head] if item_of[head] >= bounds[node, 0] else NONE
                    # No rule raises the value, so one that is already behind is not scored.
                    if value == -np.inf or (known != NONE and value <= values[known]):
                        continue
                    value += score_rule(table, draws, leaves[head], leaves[word], guesses[word], 0)
                    best = max(best, value + math.log(guesses[head]))
                    if known == NONE:
                        item_of[head] = len(heads)
                        heads.append(head)
                        values.append(value)
                        backs.append((first, item, other))
                    elif value > values[known]:
                        values[known], backs[known] = value, (first, item, other)
            first += 1
        bounds[node, 1] = len(heads)
        for item in range(bounds[node, 0], bounds[node, 1]):
            if values[item] + math.log(guesses[heads[item]]) < best - beam:
                values[item] = -np.inf

    chosen = bounds[-1, 0]
    for item in range(bounds[-1, 0], bounds[-1, 1]):
        if values[item] > values[chosen]:
            chosen = item
    items, found = [chosen], [0][:0]
    while items:
        edge, item, other = backs[items.pop()]
        if edge != NONE:
            found.append(edge)
            items.append(item)
            if other != NONE:
                items.append(other)
    return values[chosen], np.array(found)
