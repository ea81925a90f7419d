"""Inside and outside for a start's small grammar, a whole batch in one call.

`FactoredCFG` computes the same exactly, but its overhead is many times the work of so small a
grammar. Here one sentence's chart stays in the cache, and all spans of one width share a scale, so
that each split is one long loop. A span far less likely than another of its width may underflow.

A chart has a row for each span, width after width, and a column for each nonterminal. `rules` is
by side, child and parent. The numbers of symbols must be `padded`.
"""

import math
from typing import NamedTuple

import numpy as np

from parser.runtime.compiling import (
    Floats,
    Ints,
    exponentiate,
    inner_kernel,
    kernel,
    summing_kernel,
)
from parser.runtime.tiles import add_tiles, aligned_zeros, set_tiles

# A smaller sum counts as 0, so that dividing by a sum cannot overflow.
_TINY = 1e-20


class Packed(NamedTuple):
    """Sentences end to end. An array by span has each one's `[first word, last word]` in turn."""

    ids: Ints
    word_offsets: Ints
    span_offsets: Ints


class Tables(NamedTuple):
    """A grammar's probabilities, or their expected counts."""

    roots: Floats  # [NT]
    rules: Floats  # [2, NT + T, NT]
    words: Floats  # [V, T]


@inner_kernel
def _column_sums(table: Floats) -> Floats:
    sums = np.zeros(table.shape[1], np.float32)
    for row in range(len(table)):
        for column in range(len(sums)):
            sums[column] += table[row, column]
    return sums


@kernel
def softmax(scores: Floats) -> Floats:
    """Down each column, in place."""
    tops = scores[0].copy()
    for row in range(len(scores)):
        for column in range(len(tops)):
            tops[column] = max(tops[column], scores[row, column])
    for row in range(len(scores)):
        for column in range(len(tops)):
            scores[row, column] -= tops[column]
    exponentiate(scores.reshape(-1))
    sums = _column_sums(scores)
    for row in range(len(scores)):
        for column in range(len(sums)):
            scores[row, column] /= sums[column]
    return scores


@kernel
def through_softmax(counts: Floats, shares: Floats) -> Floats:
    """In place, from expected counts to the gradient of the scores whose `softmax` is `shares`."""
    sums = _column_sums(counts)
    for row in range(len(counts)):
        for column in range(len(sums)):
            counts[row, column] -= shares[row, column] * sums[column]
    return counts


@inner_kernel
def _add_products(totals: Floats, weight: np.float32, one: Floats, other: Floats) -> None:
    for at in range(len(totals)):
        totals[at] += weight * one[at] * other[at]


@summing_kernel
def _dot(one: Floats, other: Floats) -> np.float32:
    total = np.float32(0)
    for at in range(len(one)):
        total += one[at] * other[at]
    return total


@summing_kernel
def _weigh(rows: Floats, weights: Floats) -> np.float32:
    """Multiply each row by its weight, and return the sum of all."""
    total = np.float32(0)
    for row in range(len(rows)):
        weight = weights[row]
        for column in range(rows.shape[1]):
            rows[row, column] *= weight
            total += rows[row, column]
    return total


@inner_kernel
def _row(size: int, gap: int) -> int:
    """That of the first span whose last word is `gap` after its first."""
    return gap * size - gap * (gap - 1) // 2


@inner_kernel
def _inside(
    terms: Floats, rules: Floats, weights: Floats, chart: Floats, splits: Floats, work: Floats
) -> None:
    """Fill `chart` with values, and what they give as left and as right children.

    `splits[gap, split]` becomes the factor by which such children enter their parents' values.
    """
    size, symbols = len(terms), chart.shape[2]
    flat, log_scales = chart.reshape(3, -1), np.zeros(size)
    for side in range(2):
        set_tiles(chart[1 + side, :size], terms, rules[side, symbols:])
    for gap in range(1, size):
        first, count, top = _row(size, gap), size - gap, -1e30
        for split in range(gap):
            top = max(top, log_scales[split] + log_scales[gap - 1 - split])
        values, length = chart[0, first : first + count], count * symbols
        sums = values.reshape(-1)
        sums[:] = 0
        for split in range(gap):
            splits[gap, split] = math.exp(log_scales[split] + log_scales[gap - 1 - split] - top)
            left = _row(size, split) * symbols
            right = (_row(size, gap - 1 - split) + split + 1) * symbols
            children = flat[1, left : left + length], flat[2, right : right + length]
            _add_products(sums, splits[gap, split], *children)
        for word in range(count):
            work[word] = weights[word, word + gap]
        total = _weigh(values, work)
        factor = np.float32(1 / total if total > _TINY else 0)
        log_scales[gap] = top + math.log(total) if factor else -np.inf
        for at in range(length):
            sums[at] *= factor
        for split in range(gap):
            splits[gap, split] *= factor
        for side in range(2):
            set_tiles(chart[1 + side, first : first + count], values, rules[side, :symbols])


@inner_kernel
def _outside(
    by_parent: Floats, weights: Floats, chart: Floats, splits: Floats, grads: Floats, work: Floats
) -> None:
    """Pass the gradient of the whole sentence's values down. `weights` become span marginals."""
    size, symbols = len(weights), chart.shape[2]
    flat, flat_grads = chart.reshape(3, -1), grads.reshape(3, -1)
    for gap in range(size - 1, 0, -1):
        first, count = _row(size, gap), size - gap
        parents, length = grads[0, first : first + count], count * symbols
        for side in range(2):
            add_tiles(parents, grads[1 + side, first : first + count], by_parent[side, :, :symbols])
        for word in range(count):
            work[word] = weights[word, word + gap]
            weights[word, word + gap] = _dot(chart[0, first + word], parents[word])
        _weigh(parents, work)
        for split in range(gap):
            left = _row(size, split) * symbols
            right = (_row(size, gap - 1 - split) + split + 1) * symbols
            for side, own, other in ((1, left, right), (2, right, left)):
                _add_products(
                    flat_grads[side, own : own + length],
                    splits[gap, split],
                    parents.reshape(-1),
                    flat[3 - side, other : other + length],
                )


@kernel
def expect(
    text: Packed, chosen: Ints, spans: Floats, grammar: Tables, counts: Tables, counting: bool
) -> None:
    """Take expectations for the `chosen` sentences, in which `spans` multiply the trees' weights.

    With `counting`, add to `counts`. Without, replace `spans` of two or more words by marginals.
    """
    (roots, rules, words), longest = grammar, 0
    symbols, tags = len(roots), words.shape[1]
    for sentence in chosen:
        longest = max(longest, text.word_offsets[sentence + 1] - text.word_offsets[sentence])
    both = aligned_zeros(roots, (6, _row(longest, longest), symbols))
    chart, grads, by_parent = both[:3], both[3:], rules.transpose(0, 2, 1).copy()
    by_word, splits = aligned_zeros(roots, (2, longest, tags)), np.zeros((longest, longest), "f4")
    work, rule_grads = np.zeros(longest, "f4"), aligned_zeros(roots, rules.shape)
    for sentence in chosen:
        ids = text.ids[text.word_offsets[sentence] : text.word_offsets[sentence + 1]]
        size, end = len(ids), _row(len(ids), len(ids))
        given = spans[text.span_offsets[sentence] : text.span_offsets[sentence + 1]]
        weights = (given.copy() if counting else given).reshape(size, size)
        terms, term_grads = by_word[0, :size], by_word[1, :size]
        for word in range(size):
            for tag in range(tags):
                terms[word, tag] = words[ids[word], tag]
        _inside(terms, rules, weights, chart, splits, work)
        for part in range(3):
            grads[part, :end].reshape(-1)[:] = 0
        total = _dot(chart[0, end - 1], roots)
        for symbol in range(symbols if total > _TINY else 0):
            grads[0, end - 1, symbol] = roots[symbol] / total
            counts.roots[symbol] += roots[symbol] / total * chart[0, end - 1, symbol]
        _outside(by_parent, weights, chart, splits, grads, work)
        if counting:
            term_grads[:] = 0
            for side in range(2):
                of_words, of_spans = grads[1 + side, :size], grads[1 + side, size:end]
                add_tiles(rule_grads[side, :symbols], chart[0, size:end].T, of_spans)
                add_tiles(rule_grads[side, symbols:], terms.T, of_words)
                add_tiles(term_grads, of_words, by_parent[side, :, symbols:])
            for word in range(size):
                _add_products(counts.words[ids[word]], np.float32(1), terms[word], term_grads[word])
    _add_products(counts.rules.ravel(), np.float32(1), rules.ravel(), rule_grads.ravel())
