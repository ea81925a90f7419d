"""Learning a latent grammar: split, fit by EM, merge and smooth (Petrov et al. 2006)."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from parser.errors import InputError
from parser.grammar.cky.kernels import NONE
from parser.grammar.limits import MAX_LATENT_WEIGHTS
from parser.grammar.treebank.binarising import rule_of
from parser.grammar.treebank.estimating import Derived
from parser.grammar.treebank.latent_kernels import (
    add_products,
    inside_pass,
    outside_pass,
    smoothed_shares,
)
from parser.grammar.treebank.refinement import Refinement, Skeleton, sum_rows
from parser.runtime.compiling import Floats, Ints
from parser.trees.formats.escaping import plain_spelling

_NOISE = 0.05
_FLOOR = 1e-30
# Trees are fitted so many at a time, so that their values stay in the processor's cache.
_TREES_AT_ONCE = 128


class DerivationBatch(NamedTuple):
    """Several derivations as one forest, leaves first. `entries` are those in the lexicon."""

    categories: Ints
    edges: Ints
    roots: Ints
    entries: Ints


def batch_derivations(treebank: Sequence[Derived], skeleton: Skeleton) -> list[DerivationBatch]:
    numbers = {rule[:2]: number for number, rule in enumerate(skeleton.grammar.productions)}
    batches = []
    for start in range(0, len(treebank), _TREES_AT_ONCE):
        derived = treebank[start : start + _TREES_AT_ONCE]
        leaves, roots = sum(len(words) for words, _ in derived), []
        edges: list[tuple[int, ...]] = []
        entries: list[int] = []
        for words, uses in derived:
            nodes = []
            for word, use in zip(words, uses, strict=False):
                nodes.append(len(entries))
                entries.append(skeleton.entries[plain_spelling(word), use.category.name])
            for use in uses[len(words) :]:
                rule, children = numbers[rule_of(uses, use)], [nodes[c] for c in use.children]
                if skeleton.is_identity[rule]:
                    nodes.append(children[0])
                else:
                    nodes.append(leaves + len(edges))
                    edges.append((nodes[-1], *[*children, NONE][:2], rule))
            roots.append(nodes[-1])
        table = np.array(edges)
        categories = np.concatenate([skeleton.entry_tags[entries], skeleton.rules[table[:, 3], 0]])
        batches.append(DerivationBatch(categories, table, np.array(roots), np.array(entries)))
    return batches


def check_expected_size(skeleton: Skeleton) -> None:
    """Refuse before training what the last split is likely to refuse."""
    config = skeleton.config
    if config.cycles:
        size = 2 * (2 - config.merge) ** (config.cycles - 1)
        _check_size(skeleton, np.full(len(skeleton.categories), size))


def _check_size(skeleton: Skeleton, sizes: Floats) -> None:
    weights = np.append(sizes, 1)[skeleton.rules[~skeleton.is_identity]].prod(1).sum()
    if (weights := weights * skeleton.config.grammars) > MAX_LATENT_WEIGHTS:
        raise InputError(
            f"the latent grammars would have about {weights:,.0f} weights, and the limit is "
            f"{MAX_LATENT_WEIGHTS:,}; lower grammar.cycles, grammar.grammars, grammar.vertical or "
            "grammar.horizontal, or raise grammar.merge"
        )


class SplitMergeTrainer:
    """One grammar in training. It is held as counts, from which splitting and merging are sums."""

    def __init__(
        self, skeleton: Skeleton, batches: Sequence[DerivationBatch], seed: Sequence[int]
    ) -> None:
        self.skeleton, self.batches, self.config = skeleton, batches, skeleton.config
        self._rng = np.random.default_rng(seed)
        used = np.concatenate([batch.edges[:, 3] for batch in batches])
        counts = np.bincount(used, minlength=len(skeleton.rules))[~skeleton.is_identity]
        words = [[skeleton.grammar.lexicon.counts[entry]] for entry in skeleton.entries]
        sizes = np.ones(len(skeleton.categories), int)
        self._counts = Refinement(skeleton, sizes, counts.astype(float), np.array(words, float))
        self.log_likelihood = -np.inf

    def grammar(self) -> Refinement:
        counts, parents = self._counts, self.skeleton.rules[:, 0].copy()
        weights = smoothed_shares(
            counts.blocks, parents, counts.word_counts.shape[1], self.config.smoothing
        )
        return Refinement(self.skeleton, counts.sizes, weights, counts.word_counts)

    def _passes(
        self, grammar: Refinement, slopes: Floats
    ) -> Iterator[tuple[DerivationBatch, Floats, Floats]]:
        ratios = grammar.entry_ratios(self.config.lexicon_smoothing)
        self.log_likelihood = 0.0
        for batch in self.batches:
            inside = np.zeros((len(batch.categories), ratios.shape[1]))
            inside[: len(batch.entries)] = ratios[batch.entries]
            scales = inside_pass(grammar.blocks, batch.edges, inside)
            outside, _, total = outside_pass(
                grammar.blocks, batch.edges, inside, scales, batch.roots, slopes
            )
            self.log_likelihood += total
            yield batch, inside, outside

    def fit(self, iterations: int) -> None:
        for _ in range(iterations):
            grammar = self.grammar()
            slopes, words = (
                np.zeros_like(grammar.blocks.weights),
                np.zeros_like(grammar.word_counts),
            )
            for batch, inside, outside in self._passes(grammar, slopes):
                add_products(words, batch.entries, inside, outside)
            self._counts = Refinement(
                self.skeleton, grammar.sizes, slopes * grammar.blocks.weights, words
            )

    def _regroup(
        self, maps: Sequence[Floats], change: Callable[[Floats], Floats] = lambda x: x
    ) -> None:
        """`maps` has, by category, each new subsymbol's share of each old one's counts."""
        skeleton, old, every = self.skeleton, self._counts, [*maps, np.ones((1, 1))]
        blocks = []
        for rule in np.flatnonzero(~skeleton.is_identity).tolist():
            parent, left, right = (every[category] for category in skeleton.rules[rule])
            blocks.append(
                (parent.T @ (left.T @ old.block(rule) @ right).reshape(len(parent), -1)).ravel()
            )
        sizes = np.array([each.shape[1] for each in maps])
        words = np.zeros((len(skeleton.entries), sizes.max()))
        for tag in skeleton.tag_categories.values():
            rows = skeleton.entry_tags == tag
            words[rows, : sizes[tag]] = old.word_counts[rows, : old.sizes[tag]] @ maps[tag]
        self._counts = Refinement(skeleton, sizes, change(np.concatenate(blocks)), change(words))

    def split(self) -> None:
        """Each subsymbol but the root becomes two, which noise sets apart."""
        _check_size(self.skeleton, 2.0 * self._counts.sizes)
        maps = [np.eye(size).repeat(2, 1) / 2 for size in self._counts.sizes]
        maps[0] = np.ones((1, 1))
        self._regroup(maps, lambda x: x * self._rng.uniform(1 - _NOISE, 1 + _NOISE, x.shape))

    def merge(self) -> None:
        """Undo the share of the last splits that gained least likelihood."""
        grammar, count = self.grammar(), len(self._counts.sizes)
        passes = [(g.categories, i, o) for g, i, o in self._passes(grammar, np.zeros(0))]
        uses = (
            sum(
                sum_rows(inside * outside, categories, count)
                for categories, inside, outside in passes
            )
            + _FLOOR
        )
        first = uses[:, ::2] / (uses[:, ::2] + uses[:, 1::2])  # type: ignore[index]
        losses = np.zeros_like(first)
        for categories, inside, outside in passes:
            apart = inside[:, ::2] * outside[:, ::2] + inside[:, 1::2] * outside[:, 1::2]
            mixed = first[categories] * inside[:, ::2] + (1 - first[categories]) * inside[:, 1::2]
            together = mixed * (outside[:, ::2] + outside[:, 1::2])
            losses -= sum_rows(np.log(np.maximum(1 - apart + together, _FLOOR)), categories, count)
        pairs = np.argwhere(np.arange(losses.shape[1]) < grammar.sizes[:, None] // 2)
        cheapest = np.argsort(losses[tuple(pairs.T)], kind="stable")[
            : int(self.config.merge * len(pairs))
        ]
        is_new = [np.ones(size, int) for size in grammar.sizes]
        for category, pair in pairs[cheapest]:
            is_new[category][2 * pair + 1] = 0
        self._regroup([np.eye(flags.sum())[flags.cumsum() - 1] for flags in is_new])

    def cycle(self) -> None:
        iterations = self.config.iterations
        self.split()
        self.fit(iterations)
        self.merge()
        self.fit(max(1, iterations // 2))
