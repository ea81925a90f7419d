"""A start: a small simple PCFG over fixed word vectors, which trains in about a second.

It has three linear maps and no other network. Its gradient is written out, since autograd would
take longer than the step.
"""

from collections.abc import Sequence
from itertools import chain

import numpy as np
import torch

from parser.chart import FactoredCFG
from parser.induction.start_kernels import Packed, Tables, expect, softmax, through_softmax
from parser.runtime.compiling import Floats, Ints
from parser.runtime.tiles import set_product

NONTERMINALS, PRETERMINALS, DIM = 32, 64, 64
_BATCH = 8
_RATE, _FINAL_RATE, _BETAS = 0.022, 0.3, (0.75, 0.999)
# The length of the word vectors.
_SHARPNESS = 3.0
# How far a sentence's marginals may sum from its number of phrases.
_TOLERANCE = 0.05


def pack(rows: Sequence[Sequence[int]]) -> Packed:
    """From each sentence's word numbers."""
    lengths = np.array([0, *map(len, rows)], np.int64)
    return Packed(np.fromiter(chain(*rows), np.int64), lengths.cumsum(), (lengths**2).cumsum())


def unpack(text: Packed, spans: Floats) -> list[Floats]:
    """A view by first and last word, for each sentence that `spans` reaches."""
    places = zip(text.span_offsets, np.diff(text.word_offsets), strict=False)
    return [spans[at : at + n * n].reshape(n, n) for at, n in places if at < len(spans)]


def _times(left: Floats, right: Floats) -> Floats:
    """Unlike `@`, this takes one thread, so starts can go side by side."""
    result = np.empty((len(left), right.shape[1]), np.float32)
    set_product(result, np.ascontiguousarray(left), np.ascontiguousarray(right))
    return result


def _parts(weights: Floats) -> tuple[Floats, Floats, Floats]:
    """The symbols' vectors; the maps for left children, right children and words; root scores."""
    rows, symbols = weights[:-NONTERMINALS].reshape(-1, DIM), NONTERMINALS + PRETERMINALS
    return rows[:symbols], rows[symbols:].reshape(3, DIM, DIM), weights[-NONTERMINALS:]


def _exact_marginals(grammar: Tables, ids: Ints) -> Floats:
    tables = grammar.words[None, ids], *grammar.rules.transpose(0, 2, 1), grammar.roots
    cfg = FactoredCFG(tuple(torch.from_numpy(table).log() for table in tables))
    found: Floats = cfg.span_marginals[0].sum(-1).numpy()
    return found


class Start:
    """An untrained grammar for words with these `features`, a row each.

    It sees a random projection of them, so that starts make different mistakes.
    """

    # The symbols that each map is for.
    _PARENTS = (slice(NONTERMINALS), slice(NONTERMINALS), slice(NONTERMINALS, None))

    def __init__(self, features: Floats, rng: np.random.Generator) -> None:
        axes = np.linalg.qr(rng.standard_normal((features.shape[1], DIM), np.float32))[0]
        vectors = _times(features, axes)
        lengths = np.linalg.norm(vectors, axis=1, keepdims=True)
        self._vectors, self._rng = _SHARPNESS * vectors / lengths.clip(1e-9), rng
        self._by_feature = self._vectors.T.copy()
        size = (NONTERMINALS + PRETERMINALS + 3 * DIM) * DIM + NONTERMINALS
        self.weights: Floats = rng.standard_normal(size, np.float32) / DIM**0.5

    def _queries(self) -> list[Floats]:
        symbols, maps, _ = _parts(self.weights)
        return [_times(symbols[rows], x) for rows, x in zip(self._PARENTS, maps, strict=True)]

    def tables(self) -> Tables:
        (symbols, _, roots), (*sides, words) = _parts(self.weights), self._queries()
        rules = np.stack([softmax(_times(symbols, side.T)) for side in sides])
        emissions = softmax(_times(self._vectors, words.T))
        return Tables(softmax(roots[:, None].copy()).ravel(), rules, emissions)

    def gradient(self, text: Packed, chosen: Ints, spans: Floats) -> Floats:
        """That of the `chosen` sentences' log-likelihood, where `spans` multiply trees' weights."""
        grammar, gradient = self.tables(), np.zeros_like(self.weights)
        counts = Tables(*map(np.zeros_like, grammar))
        expect(text, chosen, spans, grammar, counts, True)
        (symbols, maps, _), (of_symbols, of_maps, of_roots) = map(_parts, (self.weights, gradient))
        of_roots += counts.roots - grammar.roots * counts.roots.sum()
        sides = list(map(through_softmax, counts.rules, grammar.rules))
        words = through_softmax(counts.words, grammar.words)
        of_queries = [*(_times(x.T, symbols) for x in sides), _times(self._by_feature, words).T]
        for side, queries in zip(sides, self._queries(), strict=False):
            of_symbols += _times(side, queries)
        for at, rows in enumerate(self._PARENTS):
            of_maps[at] = _times(symbols[rows].T, of_queries[at])
            of_symbols[rows] += _times(of_queries[at], maps[at].T)
        return gradient

    def fit(self, text: Packed, spans: Floats, sentences: int) -> None:
        """Learn from so many sentences of `text`, by Adam on gradients of length 1."""
        count, (first, second) = len(text.word_offsets) - 1, _BETAS
        order = np.concatenate([self._rng.permutation(count) for _ in range(0, sentences, count)])
        batches = np.split(order[:sentences], range(_BATCH, sentences, _BATCH))
        means, squares = np.zeros_like(self.weights), np.zeros_like(self.weights)
        for step, batch in enumerate(batches, 1):
            gradient = self.gradient(text, batch, spans)
            if not np.isfinite(length := np.sqrt(np.square(gradient).sum())):
                continue  # A very long sentence can overflow.
            gradient /= length + 1e-9
            means += (1 - first) * (gradient - means)
            squares += (1 - second) * (np.square(gradient) - squares)
            rate = _RATE * (1 - (1 - _FINAL_RATE) * step / len(batches))
            rate *= (1 - second**step) ** 0.5 / (1 - first**step)
            self.weights += rate * means / (np.sqrt(squares) + 1e-8)

    def marginals(self, text: Packed, count: int | None = None) -> Floats:
        """The probability of each span of two or more words, in the first `count` sentences."""
        chosen, grammar = np.arange(len(text.word_offsets) - 1)[:count], self.tables()
        spans = np.ones(text.span_offsets[len(chosen)], np.float32)
        expect(text, chosen, spans, grammar, Tables(*map(np.zeros_like, grammar)), False)
        for at, chart in zip(text.word_offsets, unpack(text, spans), strict=False):
            # A tree's phrases, and the ones that stay on the diagonal and below it.
            whole = len(chart) - 1 + len(chart) * (len(chart) + 1) // 2
            if not abs(chart.sum() - whole) < _TOLERANCE:  # It underflowed.
                chart[:] = _exact_marginals(grammar, text.ids[at : at + len(chart)])
        return spans
