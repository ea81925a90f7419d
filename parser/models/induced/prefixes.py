"""Exact prefix probabilities under an induced grammar, for a batch of sentences at once.

The inside pass is followed by a forward pass of quadratic cost (Stolcke 1995). Both run on the CPU.
Each span and each position has a vector whose largest value is 1, and the log of its scale, so no
length of sentence underflows. The vectors are float32, like the model, unless a step shrinks one so
much that the values lost to underflow might matter. Then the batch is done again in float64.
"""

import math
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import torch
from torch import Tensor

from parser.errors import InputError
from parser.grammar.surprisal import Status, Surprisal, next_word_distribution, surprisal_rows
from parser.models.induced.pcfg import Pcfg
from parser.nn.batching import plan_batches
from parser.runtime.arrays import flushing_denormals
from parser.runtime.threads import in_threads

# A sentence's words, squared, times the nonterminals. Each takes up to 16 bytes.
MAX_CHART_VALUES = 250_000_000
_BATCH_TOKENS, _BATCH_VALUES = 400, 2**23
_NEWTON_STEPS = 100
_SMALLEST_SAFE_STEP = math.log(1e-15)


class _DenseRules:
    """p(B, C | A). A span shows its parent its own inside values; a word is handled apart."""

    def __init__(self, pairs: Tensor) -> None:
        count, symbols = len(pairs), math.isqrt(pairs.shape[1])
        self._count, self._rules = count, pairs.view(count, symbols, symbols)
        rules = self._rules
        self._phrases = rules[:, :count, :count].flatten(1).T.contiguous()
        self._after_phrase = rules[:, :count].flatten(0, 1)
        self._word_first = rules[:, count:].permute(1, 0, 2).flatten(1)
        self._word_last = rules[:, :count, count:].permute(2, 0, 1).flatten(1)

    def children(self, masses: Tensor) -> tuple[Tensor, Tensor]:
        """`[NT, S]` twice: each left and each right child, with its sibling summed out."""
        return self._rules @ masses, masses @ self._rules

    def words(self, terms: Tensor) -> tuple[Tensor, Tensor]:
        """By parent and sibling, the weight with each word as the left and as the right child."""
        first, last = terms @ self._word_first, terms @ self._word_last
        return first.unflatten(2, (self._count, -1)), last.unflatten(2, (self._count, -1))

    def inside(self, terms: Tensor, words: tuple[Tensor, Tensor], chart: "_Chart") -> None:
        (first, last), count = words, self._count
        for width in range(2, terms.shape[1] + 1):
            left, right, shares, scale = chart.splits(width)
            if width == 2:
                values = _apply(first[:, :-1, :, count:], terms[:, 1:]) * shares
            else:
                values = _apply(first[:, : 1 - width, :, :count], right[:, :, 0] * shares[..., :1])
                values += _apply(last[:, width - 1 :], left[:, :, -1] * shares[..., -1:])
            if width > 3:
                pairs = (left[:, :, 1:-1] * shares[..., 1:-1, None]).mT @ right[:, :, 1:-1]
                values += pairs.flatten(2) @ self._phrases
            chart.put(width, values, scale)

    def right_siblings(
        self, parents: Tensor, lefts: Tensor, words: tuple[Tensor, Tensor]
    ) -> Tensor:
        """`[B, S]`, from the parent and the left child at each start, both `[B, end, NT]`."""
        after_word = (parents[:, -1:] @ words[0][:, parents.shape[1] - 1]).squeeze(1)
        return after_word + (parents.mT @ lefts).flatten(1) @ self._after_phrase


class _FactoredRules:
    """p(B | A) p(C | A). A span shows each parent its weight as that parent's child."""

    def __init__(self, left: Tensor, right: Tensor) -> None:
        self._count, self._left, self._right = len(left), left, right
        self._sides = torch.cat([left, right]).T.contiguous()

    def children(self, masses: Tensor) -> tuple[Tensor, Tensor]:
        left, right = self._left, self._right
        return left * (right @ masses)[:, None], right * (left @ masses)[:, None]

    def words(self, terms: Tensor) -> tuple[Tensor, Tensor]:
        first, last = (terms @ self._sides[self._count :]).chunk(2, -1)
        return first, last

    def inside(self, terms: Tensor, words: tuple[Tensor, Tensor], chart: "_Chart") -> None:
        chart.right = torch.empty_like(chart.left)
        _band(chart.left, 1)[:], _band(chart.right, 1)[:] = words
        for width in range(2, terms.shape[1] + 1):
            left, right, shares, scale = chart.splits(width)
            values = chart.put(width, (shares.unsqueeze(2) @ (left * right)).squeeze(2), scale)
            sides = (values @ self._sides[: self._count]).chunk(2, -1)
            _band(chart.left, width)[:], _band(chart.right, width)[:] = sides

    def right_siblings(
        self, parents: Tensor, lefts: Tensor, words: tuple[Tensor, Tensor]
    ) -> Tensor:
        return (parents * lefts).sum(1) @ self._right


class _Chart:
    """Indexed by sentence, first word and last word. `whole` has the spans from the first word."""

    def __init__(self, terms: Tensor, word_scales: Tensor, count: int) -> None:
        batch, size, _ = terms.shape
        self.left = self.right = terms.new_empty(batch, size, size, count)
        self.scales = word_scales.new_empty(batch, size, size, 1)
        self.whole = terms.new_zeros(batch, size, count)
        self.steps: list[Tensor] = []  # The logs of the factors by which vectors were rescaled.
        _band(self.left, 1)[:], _band(self.scales, 1)[:] = 0, word_scales

    def splits(self, width: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """By sentence, span and split: both children, and their share of the span's scale."""
        scales = _children(self.scales, width, False) + _children(self.scales, width, True)
        shares, scale = _exp_shares(scales.squeeze(3))
        shares = shares.to(self.left.dtype)
        return _children(self.left, width, False), _children(self.right, width, True), shares, scale

    def put(self, width: int, values: Tensor, scale: Tensor) -> Tensor:
        values, extra = _rescaled(values)
        _band(self.left, width)[:], _band(self.scales, width)[:] = values, scale + extra
        self.whole[:, width - 1] = values[:, 0]
        self.steps.append(extra.squeeze(2))
        return values


def _band(chart: Tensor, width: int) -> Tensor:
    """A view of all spans of one width, `[B, spans, D]`."""
    return chart.diagonal(width - 1, 1, 2).mT


def _children(chart: Tensor, width: int, is_right: bool) -> Tensor:
    """A view of their left or right children at each split, `[B, spans, width - 1, D]`."""
    (batch, size, _, depth), (by_row, by_first, by_last, _) = chart.shape, chart.stride()
    return chart.as_strided(
        (batch, size - width + 1, width - 1, depth),
        (by_row, by_first + by_last, by_first if is_right else by_last, 1),
        by_first + (width - 1) * by_last if is_right else 0,
    )


def _apply(matrices: Tensor, vectors: Tensor) -> Tensor:
    return (matrices * vectors.unsqueeze(-2)).sum(-1)


def _rescaled(values: Tensor) -> tuple[Tensor, Tensor]:
    top = values.amax(-1, keepdim=True)
    return values / top.clamp_min(torch.finfo(top.dtype).tiny), top.double().log()


def _exp_shares(logs: Tensor) -> tuple[Tensor, Tensor]:
    top = logs.amax(-1, keepdim=True).clamp_min(-1e300)
    return (logs - top).exp(), top


def _exactly_normalised(table: Tensor) -> Tensor:
    """In float64, without the rounding error of float32 in rows that are meant to sum to 1."""
    sums = table.sum(-1, keepdim=True, dtype=torch.float64)
    return table / sums.where((sums - 1).abs() < 1e-3, 1.0)


class _Weights(NamedTuple):
    """A grammar in one precision."""

    rules: _DenseRules | _FactoredRules
    roots: Tensor  # [NT]
    left_corners: Tensor  # [NT, S]: the weight with which each symbol can begin a nonterminal.


def _rules(tables: Sequence[Tensor]) -> _DenseRules | _FactoredRules:
    return _DenseRules(*tables) if len(tables) == 1 else _FactoredRules(*tables)


class _Forward(NamedTuple):
    """For one sentence, as logs. Position 0 is the empty prefix."""

    prefixes: list[float]
    total: float
    next_preterminals: Tensor  # [T]


class InducedLanguageModel:
    """An induced grammar with one set of rules for all sentences. It does not see punctuation."""

    def __init__(self, model: Pcfg) -> None:
        roots, children, words = model.tables()
        self._lexicon, self._count = model.lexicon, len(roots)
        self._roots, self._words = (
            _exactly_normalised(roots),
            _exactly_normalised(words).T.contiguous(),
        )
        tables = list(map(_exactly_normalised, children))
        self._rules = _rules(tables)
        masses = self._masses()
        self._log_mass = float((self._roots @ masses[: self._count]).log())
        corners = self._rules.children(masses)[0]
        identity = torch.eye(self._count, dtype=torch.float64)
        paths = torch.linalg.inv(identity - corners[:, : self._count]).clamp_min(0)
        corners = torch.cat([paths, paths @ corners[:, self._count :]], 1)
        self._wide = _Weights(self._rules, self._roots, corners)
        narrow = [table.float() for table in tables]
        self._narrow = _Weights(_rules(narrow), self._roots.float(), corners.float())

    def _masses(self) -> Tensor:
        """The probability that each symbol's derivation ends, by Newton's method from zero."""
        count = self._count
        masses = torch.cat([torch.zeros_like(self._roots), self._words.sum(0)])
        for _ in range(_NEWTON_STEPS):
            left, right = self._rules.children(masses)
            gaps = left @ masses - masses[:count]
            if (gaps.abs() <= 1e-13 * masses[:count]).all():
                return masses
            slopes = torch.eye(count, dtype=torch.float64) - (left + right)[:, :count]
            step = torch.linalg.solve_ex(slopes, gaps).result
            if not step.min() > -1e-6:
                break
            masses[:count] += step
        raise InputError(
            "the grammar's sentences have no finite total weight; its rules are not probabilities"
        )

    def _forward(self, rows: Sequence[Sequence[int]]) -> list[_Forward]:
        with flushing_denormals(), torch.autocast("cpu", enabled=False):
            results, is_safe = self._passes(rows, self._narrow)
            return results if is_safe else self._passes(rows, self._wide)[0]

    def _passes(
        self, rows: Sequence[Sequence[int]], weights: _Weights
    ) -> tuple[list[_Forward], bool]:
        """The results, and whether every step stayed far from float32's underflow."""
        (rules, roots, left_corners), count = weights, self._count
        size = max(1, *map(len, rows))
        ids = torch.tensor([[*row, *[0] * (size - len(row))] for row in rows])
        terms, word_scales = _rescaled(self._words[ids])
        terms = terms.to(roots.dtype)
        chart, words = _Chart(terms, word_scales, count), rules.words(terms)
        rules.inside(terms, words, chart)

        # By position, the weight of the contexts in which each symbol begins there.
        forward = terms.new_empty(len(rows), size + 1, left_corners.shape[1])
        scales = word_scales.new_zeros(len(rows), size + 1, 1)
        forward[:, 0] = roots @ left_corners
        for end in range(1, size + 1):
            shares, scale = _exp_shares((scales[:, :end] + chart.scales[:, :end, end - 1])[..., 0])
            parents = forward[:, :end, :count] * shares.to(roots.dtype).unsqueeze(2)
            siblings = rules.right_siblings(parents, chart.left[:, :end, end - 1], words)
            begun = siblings[:, :count] @ left_corners
            begun[:, count:] += siblings[:, count:]
            forward[:, end], extra = _rescaled(begun)
            scales[:, end] = scale + extra
            chart.steps.append(extra)

        by_word = (forward[:, :-1, count:] * terms).sum(2).double().log()
        by_root = (chart.whole @ roots).double().log()
        smallest = torch.cat([*chart.steps, by_word, by_root[:, 1:]], 1).min()
        prefixes = (by_word + (scales[:, :-1] + word_scales).squeeze(2)).tolist()
        totals = (by_root + chart.scales[:, 0, :, 0]).tolist()
        following = forward[..., count:].log() + scales
        results = [
            _Forward(
                [self._log_mass, *prefixes[at][: len(row)]],
                totals[at][len(row) - 1] if row else -math.inf,
                following[at, len(row)],
            )
            for at, row in enumerate(rows)
        ]
        return results, bool(smallest > _SMALLEST_SAFE_STEP)

    def _run(self, rows: Sequence[Sequence[int]]) -> list[_Forward]:
        batches = []
        for batch in plan_batches([max(1, len(row)) for row in rows], _BATCH_TOKENS)[::-1]:
            longest = max(len(rows[at]) for at in batch)
            if (values := max(1, longest) ** 2 * self._count) > MAX_CHART_VALUES:
                raise InputError(
                    f"surprisal under {self._count:,} nonterminals is limited to sentences of "
                    f"{math.isqrt(MAX_CHART_VALUES // self._count):,} words, not {longest:,}"
                )
            step = max(1, _BATCH_VALUES // values)
            batches += [batch[at : at + step] for at in range(0, len(batch), step)]
        found = in_threads(lambda batch: self._forward([rows[at] for at in batch]), batches)
        results = dict(zip(chain(*batches), chain(*found), strict=True))
        return [results[at] for at in range(len(rows))]

    def _ids(self, words: Sequence[str]) -> dict[int, int]:
        """By position, the entries of the words that the grammar sees."""
        kept = self._lexicon.keep.by_spelling(words)
        return dict(zip(kept, self._lexicon.ids([words[at] for at in kept]), strict=True))

    def surprisals(self, sentences: Sequence[Sequence[str]]) -> list[list[Surprisal]]:
        seen, results = list(map(self._ids, sentences)), []
        found = self._run([list(ids.values()) for ids in seen])
        for words, ids, (prefixes, total, _) in zip(sentences, seen, found, strict=True):
            tokens: list[tuple[str | None, Status]] = [(None, "skipped")] * len(words)
            for at, id_ in ids.items():
                entry = self._lexicon.entries[id_]
                is_known = entry in (self._lexicon.keep.form(words[at]), words[at]) and id_
                tokens[at] = entry, "known" if is_known else "unknown"
            results.append(surprisal_rows(words, tokens, prefixes, total))
        return results

    def next_words(self, words: Sequence[str]) -> dict[str | None, float]:
        ((_, total, preterminals),) = self._run([list(self._ids(words).values())])
        shares, scale = _exp_shares(preterminals)
        logs = (self._words @ shares).log() + scale
        return next_word_distribution(self._lexicon.entries, logs.numpy(), total)
