"""Making tags and phrases agree, by the counted shapes of a treebank's phrases.

The tagger sees the words but not the tree. So a tree's tags are chosen last, from the tagger's
probabilities less a cost for each shape that seldom has such a tag. A tag that the user gives works
the other way: it shifts the odds of the phrases that begin or end at its word.
"""

from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from parser.models.supervised.crf.shapes import Shapes, likelihoods
from parser.nn.batching import to_device
from parser.nn.chains import ChainInventory
from parser.trees.flat import Flat
from parser.trees.transforms.cleaning import category

# A child is free unless its place makes it this many times less likely than it is anywhere. A rarer
# child than `_RARE` is judged as if it were that common, or it would fit everywhere.
_SELDOM, _RARE = np.e, 0.005
# A child is missed in a phrase only if there are trees enough to expect it there so many times.
_ENOUGH = 5
# The costs weigh so many times as much in a phrase that the model would not have chosen, since its
# tagger had another tree in mind.
FIRM = 3.0
# How much of the evidence of a given tag counts, and how much more for each nat of the tagger's
# surprise. One tag by itself is a correction, but a tagged text may just have other conventions.
_STEERING, _FOR_ONE_TAG, _FOR_ALL_TAGS = 0.5, 0.1, 0.02
# A smaller surprise does not steer, and a larger one steers no further.
_LEAST_SURPRISE, _MOST_SURPRISE = 0.05, 15.0
# No tag rules a phrase out: so many of each begin, and end, at any word.
_LEAST_RATE = 0.02
# In expected brackets: what each nat costs in a shape that has a given tag.
_GIVEN_COST = 0.2


class Agreement:
    """What the `shapes` say of each tag's place, in a model with these `chains` and `tags`."""

    def __init__(self, shapes: Shapes, chains: ChainInventory, tags: Sequence[str]) -> None:
        self._shapes, self._chains, counts = shapes, chains, shapes.counts
        self._tag_ids = {tag: number for number, tag in enumerate(tags)}
        self._totals = counts.sum((0, 1))  # Of each child.
        anywhere = (self._totals + 1) / (self._totals + 1).sum()
        usual = np.maximum(anywhere, _RARE) / np.float32(_SELDOM)
        # [parent, child, next child], in nats. Nothing is known of what was seldom counted.
        self.costs = np.log(np.maximum(usual / likelihoods(counts, anywhere), 1))
        self.costs *= counts.sum((1, 2), keepdims=True) * usual >= _ENOUGH
        self.costs[:, self._totals == 0] = self.costs[:, :, self._totals == 0] = 0
        self.of_brackets = self.symbols(chains.bracket_labels)

    def symbols(self, labels: Iterable[str]) -> NDArray[np.int64]:
        """`[labels, 2]`: what each is as a child, and as a parent."""
        numbers = self._shapes.numbers(labels)
        return np.array([(x, self._shapes.rows.get(x, 0)) for x in numbers], np.int64).reshape(
            -1, 2
        )

    def fit(
        self,
        scores: NDArray[np.float32],
        rows: Sequence[int],
        lengths: Sequence[int],
        phrases: NDArray[np.int64],
        weights: NDArray[np.float64],
    ) -> NDArray[np.int64]:
        """`[trees, N]`: the tags with the most score, less the costs of their shapes.

        Args:
            scores: `[B, N, tags]`: log-probabilities, but for a constant for each word.
            rows: Each tree's row of `scores`.
            lengths: Those of the trees.
            phrases: `[P, 5]`: each one's tree, start, end and two `symbols`. They come tree by
                tree, parents first.
            weights: `[P]`: that of the costs among each phrase's children.
        """
        from parser.models.supervised.crf.tag_search import fit_tags  # numba is slow to load.

        tags: NDArray[np.int64] = scores.argmax(-1)[rows]
        trees, scores = (np.array(rows), np.array(lengths)), np.ascontiguousarray(scores)
        fit_tags(phrases, weights, *trees, scores, self._shapes.tags, self.costs, tags)
        return tags

    def among_votes(self, tree: Flat, votes: Sequence[Sequence[str]]) -> list[str]:
        """`fit` for a tree that voters chose, with their votes for each tag as its probability."""
        ids, size = self._tag_ids, len(tree.words)
        if all(x == tree.tags for x in votes) or not ids.keys() >= set().union(*votes):
            return tree.tags
        shares = np.zeros((1, size, len(ids)), np.float32)
        for tags, weight in [*((x, 1.0) for x in votes), (tree.tags, 0.01)]:  # Ties stay settled.
            shares[0, np.arange(size), [ids[tag] for tag in tags]] += weight
        labels = (x if x in self._chains.labels else category(x) for x, _, _ in tree.spans)
        spans = np.array([(0, start, end) for _, start, end in tree.spans], np.int64).reshape(-1, 3)
        phrases, scores = np.hstack([spans, self.symbols(labels)]), torch.from_numpy(shares).log()
        (best,) = self.fit(scores.numpy(), [0], [size], phrases, np.ones(len(phrases)))
        return [*map([*ids].__getitem__, best)]

    def steering(self, own: Tensor, given: Tensor, is_given: Tensor, is_tagged: Tensor) -> Tensor:
        """`[B, N, 3, chains]`: what a chain gains if it begins at a word, ends there, or both.

        A label gains the log of how much oftener it does so at the given tag than at the tagger's.

        Args:
            own: `[B, N, tags]`: the tagger's scores.
            given: The same, with what the user says of the tags.
            is_given: `[B, N]`: the words that the user says anything of.
            is_tagged: `[B]`: the sentences that have all their tags.
        """
        rates, labels, alone = to_device(self._tables, own.device)
        before, after = own.log_softmax(-1), given.softmax(-1)
        surprise = (after.xlogy(after) - after * before).sum(-1, keepdim=True)
        for_surprise = torch.where(is_tagged, _FOR_ALL_TAGS, _FOR_ONE_TAG)[:, None, None]
        strength = _STEERING + for_surprise * surprise.clamp(max=_MOST_SURPRISE)
        shifts = ((after @ rates) / (before.exp() @ rates)).log() * strength
        shifts = torch.where(surprise > _LEAST_SURPRISE, shifts, 0).unflatten(-1, (2, -1)) @ labels
        gains = torch.cat([shifts, (after @ alone)[:, :, None]], 2)
        return torch.where(is_given[:, :, None, None], gains, 0)

    @cached_property
    def given_costs(self) -> NDArray[np.float32]:
        """For `Shapes.choose`. A tree gives way to a given tag, since that cannot give way."""
        size = len(self._totals)
        costs = np.tile(self._shapes.costs + np.float32(_GIVEN_COST) * self.costs, (1, 2, 2))
        costs[:, :size, :size] = self._shapes.costs
        return costs

    @cached_property
    def _tables(self) -> tuple[Tensor, ...]:
        """For `steering`.

        Returns:
            `[tags, 2 * labels]`: how many phrases of each label begin at a word with each tag, and
            then how many end there. 0/1 `[labels, chains]`. `[tags, chains]`: what each chain gains
            over that word alone.
        """
        shapes, size = self._shapes, len(self._totals)
        labels, rates = shapes.numbers(sorted(self._chains.labels)), []
        for outermost in (shapes.counts[:, 0], shapes.counts[:, :, 0]):
            # How often each child is the first, or the last, of each parent; and so on upwards.
            step = np.zeros((size, size))
            step[:, list(shapes.rows)] = outermost.T / (self._totals[:, None] + 1)
            rates.append(np.linalg.solve(np.eye(size) - step, step)[shapes.tags][:, labels])
        bottoms = self.symbols(chain[-1] if chain else "" for chain in self._chains.chains)[:, 1]
        alone = (self.costs[:, 0] + self.costs[:, :, 0])[bottoms][:, shapes.tags].T
        alone[:, 0] = 0
        tables = np.hstack(rates) + _LEAST_RATE, self._chains.label_table[:, 1:].T, -FIRM * alone
        return tuple(torch.from_numpy(np.ascontiguousarray(x, np.float32)) for x in tables)

    def is_mostly_tag(self, name: str) -> bool:
        """Whether a name that is both is oftener a word's tag than a phrase with one child."""
        (tag, _), (_, row) = self.symbols([f"({name})", name])
        own = self._shapes.counts[row]
        return bool(self._totals[tag] > own[0] @ (own[:, 0] / np.maximum(own.sum(1), 1)))
