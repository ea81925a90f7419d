"""The CRF's distribution over the trees of a batch, under any constraints, and its decoders.

The model draws a binary tree, and then a chain of labels for each span. A span with the empty chain
is no phrase, so one tree of phrases has as many derivations as it has binarisations.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Generator, Tensor

from parser.chart import TreeCRF
from parser.chart.distribution import Backend
from parser.chart.precision import chart_dtype
from parser.chart.semirings import draw
from parser.nn.cells import cells_to_spans
from parser.nn.chains import LIKELIER_THAN_NOT, ChainInventory
from parser.search.derivations import best_span_trees
from parser.trees.constraints import PartialTree, Rule
from parser.trees.encodings.spans import parents_first

_CELLS_AT_ONCE = 2**15


class Phrases(NamedTuple):
    """The tree of one row: `(start, end, chain number)`, parents first, with no empty chain."""

    row: int
    spans: list[tuple[int, int, int]]


def uncrossed(spans: Iterable[tuple[int, int]], length: int, size: int) -> NDArray[np.bool_]:
    """`[size, size]`, by first and last word: the sentence's spans that cross none of `spans`."""
    # The first word of a span that starts inside a phrase limits its last word, and the reverse.
    latest, earliest = np.full(size, length - 1), np.zeros(size, int)
    for start, end in spans:
        np.minimum(latest[start + 1 : end], end - 1, out=latest[start + 1 : end])
        np.maximum(earliest[start : end - 1], start, out=earliest[start : end - 1])
    position = np.arange(size)
    return np.triu((position <= latest[:, None]) & (position[:, None] >= earliest))


class Posterior:
    """
    Args:
        scores: `[B, N, N]`, of spans.
        label_scores: From cells, `[S, 3]`, to the scores of their chains, `[S, chains]`.
        root: What every sentence's own chain must satisfy.
    """

    def __init__(
        self,
        scores: Tensor,
        label_scores: Callable[[Tensor], Tensor],
        sentences: Sequence[PartialTree],
        chains: ChainInventory,
        root: Rule,
        backend: Backend,
    ) -> None:
        self._label_scores, self._chains, self._backend = label_scores, chains, backend
        self._lengths = [len(sentence.words) for sentence in sentences]
        self._device, self._size = scores.device, scores.shape[1]
        # A root's rule is part of the model, so it does not weigh on the scores as the others do.
        self._rules = [Rule(), root]
        self._rule_at = np.zeros(scores.shape, int)
        self._rule_at[np.arange(len(sentences)), 0, np.array(self._lengths) - 1] = 1
        self.scores = self._constrain(scores, sentences, root)
        self.chart = self._chart(self.scores, self._lengths)

    def _chart(self, scores: Tensor, lengths: Sequence[int]) -> TreeCRF:
        return TreeCRF(scores.unsqueeze(-1), lengths, backend=self._backend)

    def _constrain(self, scores: Tensor, sentences: Sequence[PartialTree], root: Rule) -> Tensor:
        """A span with a rule scores the probability of obeying it, and a crossing one -inf."""
        rules = {
            (row, start, end - 1): rule
            for row, sentence in enumerate(sentences)
            for (start, end), rule in sentence.rules.items()
        }
        if not rules:
            return scores
        cells = torch.tensor(list(rules), device=self._device)
        obeys = self._chains.allowed(list(rules.values()))
        costs = self.labels(cells).masked_fill(~obeys, -torch.inf).logsumexp(-1)
        for cell, rule in rules.items():
            self._rules.append(rule.joined(root) if self._rule_at[cell] else rule)
            self._rule_at[cell] = len(self._rules) - 1
        free = np.stack([uncrossed(s.required, len(s.words), self._size) for s in sentences])
        scores = scores.index_put(cells.unbind(1), costs, accumulate=True)
        return scores.masked_fill(~torch.from_numpy(free).to(self._device), -torch.inf)

    def _allowed(self, cells: Tensor) -> Tensor:
        numbers, places = np.unique(
            self._rule_at[tuple(cells.cpu().numpy().T)], return_inverse=True
        )
        return self._chains.allowed([self._rules[number] for number in numbers])[places]

    def labels(self, cells: Tensor) -> Tensor:
        """The log-probability of each chain over each cell, given that the tree has the cell."""
        return (
            self._label_scores(cells).masked_fill(~self._allowed(cells), -torch.inf).log_softmax(-1)
        )

    @cached_property
    def _marginals(self) -> Tensor:
        return self.chart.marginals.squeeze(-1)

    def _bracket_probabilities(self, cells: Tensor, labels: Tensor) -> Tensor:
        """`[S, brackets]`: the probability that the tree has each bracket over each cell."""
        return self._marginals[cells.unbind(1)][:, None] * (labels.exp() @ self._chains.has_bracket)

    def _gather(self, rows: Sequence[int], cells: Tensor, chains: Tensor) -> list[Phrases]:
        """One tree for each of `rows`, by which the first column of `cells` is numbered."""
        trees = [Phrases(row, []) for row in rows]
        for (number, start, end), chain in zip(cells_to_spans(cells), chains.tolist(), strict=True):
            if chain:
                trees[number].spans.append((start, end, chain))
        for tree in trees:
            tree.spans.sort(key=lambda span: parents_first(span[:2]))
        return trees

    def viterbi(self) -> list[Phrases]:
        """The likeliest binary tree, with the likeliest chain over each span."""
        cells = self.chart.argmax.squeeze(-1).nonzero()
        return self._gather(range(len(self._lengths)), cells, self.labels(cells).argmax(-1))

    def least_risk(self) -> list[Phrases]:
        """The tree with the fewest expected wrong and missing brackets."""
        # No bracket is likelier than its span, so only O(n) spans need labels.
        cells = (self._marginals > LIKELIER_THAN_NOT).nonzero()
        labels = self.labels(cells)
        gains = (
            self._bracket_probabilities(cells, labels) - LIKELIER_THAN_NOT
        ) @ self._chains.has_bracket.T
        chains = gains.masked_fill(labels.isneginf(), -torch.inf).argmax(-1)
        # The sentence keeps its likeliest chain, however unsure that is.
        row, first, last = cells.unbind(1)
        is_root = last - first + 1 == self.chart.lengths[row]
        chains = torch.where(is_root, labels.argmax(-1), chains)
        return self._gather(range(len(self._lengths)), cells, chains)

    def samples(self, row: int, count: int, generator: Generator) -> list[Phrases]:
        """Trees drawn on the CPU, so that a seed means the same whatever the model's device."""
        length, trees = self._lengths[row], []
        scores = self.scores[row : row + 1, :length, :length, None]
        chart = TreeCRF(scores.cpu(), [length], backend=self._backend if scores.is_cpu else "auto")
        at_once = max(1, _CELLS_AT_ONCE // length**2)
        for start in range(0, count, at_once):
            number = min(at_once, count - start)
            cells = chart.sample((number,), generator=generator)[:, 0, :, :, 0].nonzero()
            labels = self.labels(
                cells.index_fill(1, cells.new_zeros(1), row).to(self._device)
            ).cpu()
            trees += self._gather([row] * number, cells, draw(labels, -1, generator).squeeze(1))
        return trees

    def k_best(self, row: int, count: int, left_binarised: bool) -> list[Phrases]:
        """The `count` distinct trees that are likeliest when binarised as in training."""
        length = self._lengths[row]
        scores = self.scores[row].cpu().double().numpy()
        # In that binarisation, only children on one side are spans that are no phrase.
        bare_side = 0 if left_binarised else 1

        def by_side(cells: Tensor) -> NDArray[np.float64]:
            _, first, last = cells.numpy().T
            totals = (
                self.labels(cells.to(self._device)).cpu().double().numpy()
                + scores[first, last, None]
            )
            both: NDArray[np.float64] = np.stack([totals, totals])
            both[1 - bare_side, (first < last) & (last - first + 1 < length), 0] = -np.inf
            return both

        tops = np.full((2, length, length), -np.inf)
        every = torch.triu_indices(length, length, device="cpu").T
        for cells in torch.nn.functional.pad(every, (1, 0), value=row).split(_CELLS_AT_ONCE):
            tops[:, cells[:, 1].numpy(), cells[:, 2].numpy()] = by_side(cells).max(-1)

        def labels(side: int, first: int, last: int) -> NDArray[np.float64]:
            totals: NDArray[np.float64] = by_side(torch.tensor([[row, first, last]], device="cpu"))[
                side, 0
            ]
            return totals

        return [
            Phrases(row, [(first, last + 1, chain) for first, last, chain in nodes if chain])
            for nodes in best_span_trees(tops, labels, count)
        ]

    def confidences(self, trees: Sequence[Phrases]) -> list[list[float]]:
        """For each tree, the probability of each of its brackets, outermost first."""
        cells = [(row, start, end - 1) for row, spans in trees for start, end, _ in spans]
        found = torch.tensor(cells, dtype=torch.long, device=self._device).view(-1, 3)
        rows = iter(
            self._bracket_probabilities(found, self.labels(found)).clamp(max=1).cpu().numpy()
        )
        return [
            [
                float(brackets[b])
                for (*_, chain), brackets in zip(spans, rows, strict=False)
                for b in self._chains.brackets[chain]
            ]
            for _, spans in trees
        ]

    def probabilities(self, trees: Sequence[Phrases]) -> list[float]:
        """The probability of each whole tree: the sum over all its binarisations."""
        at_once, results = max(1, 32 * _CELLS_AT_ONCE // self._size**2), []
        for start in range(0, len(trees), at_once):
            results += self._probabilities(trees[start : start + at_once])
        return results

    def _probabilities(self, trees: Sequence[Phrases]) -> list[float]:
        rows = torch.tensor([tree.row for tree in trees], device=self._device)
        lengths = [self._lengths[tree.row] for tree in trees]
        chains = np.full((len(trees), self._size, self._size), -1)
        for table, length, (_, spans) in zip(chains, lengths, trees, strict=True):
            table[uncrossed((span[:2] for span in spans), length, self._size)] = 0
            for start, end, chain in spans:
                table[start, end - 1] = chain
        chosen = torch.from_numpy(chains).to(self._device)
        scores = self.scores[rows].to(chart_dtype(self._device)).masked_fill(chosen < 0, -torch.inf)
        for places in (chosen >= 0).nonzero().split(_CELLS_AT_ONCE):
            at = places.unbind(1)
            labels = self.labels(torch.cat([rows[places[:, :1]], places[:, 1:]], 1))
            scores[at] += labels.gather(1, chosen[at][:, None]).squeeze(1)
        shares = self._chart(scores, lengths).partition - self._log_z[rows]
        return shares.exp().clamp(max=1).tolist()

    @cached_property
    def _log_z(self) -> Tensor:
        return self._chart(self.scores.to(chart_dtype(self._device)), self._lengths).partition
