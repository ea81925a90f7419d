"""The best tags under given trees, where each two neighbouring children have a cost."""

import numpy as np

from parser.runtime.compiling import Floats, Ints, inner_kernel, kernel


@inner_kernel
def _retag(
    scores: Floats,
    names: Ints,
    costs: Floats,
    weight: float,
    before: int,
    after: int,
    tags: Ints,
) -> None:
    """Viterbi over words that stand side by side in one phrase, between `before` and `after`."""
    length, count = len(tags), len(names)
    bound, last = 0.0, before
    for word in range(length):
        bound, last = bound + costs[last, names[tags[word]]], names[tags[word]]
    bound += costs[last, after]
    if bound == 0:  # The usual case: the likeliest tags fit.
        return
    totals, previous = np.empty((length, count)), np.empty((length, count), np.int64)
    for word in range(length):
        for tag in range(count):
            loss, least = (scores[word, tags[word]] - scores[word, tag]) / weight, np.inf
            if loss < bound:  # Otherwise it loses more than it can save.
                if word == 0:
                    least = costs[before, names[tag]]
                for other in range(count if word else 0):
                    total = totals[word - 1, other] + costs[names[other], names[tag]]
                    if total < least:
                        least, previous[word, tag] = total, other
                least += loss + (costs[names[tag], after] if word == length - 1 else 0.0)
            totals[word, tag] = least
    best = 0
    for tag in range(count):
        if totals[length - 1, tag] < totals[length - 1, best]:
            best = tag
    if totals[length - 1, best] < bound:
        for word in range(length - 1, -1, -1):
            tags[word], best = best, previous[word, best]


@kernel
def fit_tags(
    phrases: Ints,
    weights: Floats,
    rows: Ints,
    lengths: Ints,
    scores: Floats,
    names: Ints,
    costs: Floats,
    tags: Ints,
) -> None:
    """The kernel of `Agreement.fit`. It changes `tags`, which start as the likeliest.

    Args:
        names: What each tag is as a child. 0 is the edge of a phrase.
        costs: `[parent, child, next child]`. Parent 0 is the root.
    """
    stack, at = np.empty(len(phrases) + 1, np.int64), 0
    for tree in range(len(rows)):
        depth, start, before = 0, 0, 0
        while True:  # From one bracket to the next, over the words between them.
            parent, end, weight = 0, lengths[tree], 1.0
            if depth:
                top = stack[depth]
                parent, end, weight = phrases[top, 4], phrases[top, 2], weights[top]
            opens = at < len(phrases) and phrases[at, 0] == tree and phrases[at, 1] < end
            stop, after = (phrases[at, 1], phrases[at, 3]) if opens else (end, 0)
            if start < stop:
                own = scores[rows[tree], start:stop]
                _retag(own, names, costs[parent], weight, before, after, tags[tree, start:stop])
            if opens:
                stack[depth + 1] = at
                depth, start, before, at = depth + 1, stop, 0, at + 1
            elif depth:
                depth, start, before = depth - 1, stop, phrases[stack[depth], 3]
            else:
                break
