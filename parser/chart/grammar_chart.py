"""What the distributions over the derivations of a binary grammar share."""

from collections.abc import Callable, Sequence
from typing import Self

import torch
from torch import Generator, Tensor

from parser.chart.backends.interface import GrammarBackend
from parser.chart.backends.selection import grammar_backend
from parser.chart.backends.torch.grammars import sample_trees, symbol_chart
from parser.chart.distribution import Backend, Event, TreeDistribution, query
from parser.chart.lengths import Lengths
from parser.chart.precision import Precise, sum_of, weighted_sum
from parser.chart.rules import Rules, Scores
from parser.chart.semirings import without_padding
from parser.chart.tree_crf import TreeCRF


class GrammarChart(TreeDistribution[Event]):
    """The queries that do not depend on how the rules are given."""

    _label_scores: Tensor | None = None

    def __init__(
        self,
        log_potentials: Sequence[Tensor],
        lengths: Lengths = None,
        *,
        span_scores: Tensor | None = None,
        backend: Backend = "auto",
    ) -> None:
        self.log_potentials = tuple(log_potentials)
        self._check_shapes([tuple(tensor.shape) for tensor in self.log_potentials])
        terms = self.log_potentials[0]
        batch, size, _ = terms.shape
        if not batch:
            raise ValueError("terms must hold at least one sentence")
        if span_scores is not None and span_scores.shape != (batch, size, size):
            raise ValueError(
                f"span_scores must be {[batch, size, size]}, not {list(span_scores.shape)}"
            )
        self._span_scores = span_scores
        super().__init__(terms, lengths, backend)
        self._symbols = self.log_potentials[-1].shape[-1]

    @property
    def _chart(self) -> GrammarBackend:
        return grammar_backend(self._chosen_backend)

    def _check_shapes(self, shapes: list[tuple[int, ...]]) -> None:
        raise NotImplementedError

    def _rules(self) -> Rules:
        """In the dtype of the chart."""
        raise NotImplementedError

    def _from_charts(self, trees: Tensor) -> Event:
        """From charts of symbols, `[..., B, N, N]`, as in `viterbi`."""
        raise NotImplementedError

    @query
    def span_marginals(self) -> Tensor:
        """The probability of each nonterminal over words `i` to `j` inclusive, `[B, N, N, NT]`."""
        return self._posteriors[1]

    @query
    def term_marginals(self) -> Tensor:
        """The probability of each preterminal over each word, `[B, N, T]`."""
        return self._posteriors[0]

    @query
    def viterbi(self) -> Tensor:
        """The best derivation: its symbol over words `i` to `j`, or -1, as `[B, N, N]`.

        Symbols are numbered as the rules' children are, so the diagonal holds NT or more.
        """
        return self._chart.best_tree(self._scores, self.lengths)

    @query
    def mbr(self) -> Tensor:
        """Like `viterbi`: the tree with most expected right spans, and their likeliest symbols."""
        terms, spans = (tensor.detach() for tensor in self._posteriors)
        phrases = spans.sum(-1)
        # A span that cannot be is forbidden, so that constraints hold here too.
        possible = phrases + terms.sum(-1).diag_embed() > 0
        scores = phrases.masked_fill(~possible, -torch.inf).unsqueeze(-1)
        best = TreeCRF(scores, self._given_lengths, backend=self._backend).argmax
        return symbol_chart(terms, spans, best.squeeze(-1))

    @query
    def max(self) -> Tensor:
        """The score of the best derivation, `[B]`; -inf for a row with no tree."""
        best = self._score_of_charts(self.viterbi).value()
        return best.masked_fill(self.viterbi[:, 0, 0] < 0, -torch.inf).to(self._dtype)

    def _best(self, count: int) -> Event:
        from parser.chart.backends.numba.grammars import best_trees  # numba is slow to load.

        return self._from_charts(best_trees(self._scores, self.lengths, count))

    def _draw(self, count: int, generator: Generator | None) -> Event:
        return self._from_charts(sample_trees(self._scores, self.lengths, count, generator))

    def _score_of_charts(self, trees: Tensor) -> Precise:
        scores, symbols = self._scores, self._symbols
        is_phrase, *rule = rules_of(trees, symbols)
        tags, root = trees.diagonal(0, -2, -1) - symbols, self._root_of(trees).unsqueeze(-1)

        def picked(table: Tensor, index: Tensor) -> Tensor:
            index = index.clamp(0, table.shape[-1] - 1)
            return table.expand(*index.shape[:-1], -1).gather(-1, index)

        parts = [
            torch.where(tags >= 0, picked(scores.terms, tags.unsqueeze(-1)).squeeze(-1), 0.0),
            torch.where(is_phrase, scores.rules.scores_of(*rule), 0.0),
            torch.where(is_phrase, scores.spans, 0.0),
            picked(scores.roots, root),
        ]
        axes = trees.dim() - 2
        rows = [each.flatten(axes).flatten(0, -2) for each in parts]
        total = sum_of([weighted_sum(each, torch.ones_like(each)) for each in rows])
        return Precise(*(each.view(trees.shape[:axes]) for each in total if each is not None))

    def _root_of(self, trees: Tensor) -> Tensor:
        last = (self.lengths - 1).expand(trees.shape[:-2]).unsqueeze(-1)
        return trees[..., 0, :].gather(-1, last).squeeze(-1)

    def _mapped(self, change: Callable[[Tensor], Tensor]) -> Self:
        spans = None if self._span_scores is None else change(self._span_scores)
        potentials = [change(tensor) for tensor in self.log_potentials]
        backend = self._backend_for(potentials[0])
        return type(self)(potentials, self._given_lengths, span_scores=spans, backend=backend)

    def _with_scores(self, scores: Tensor) -> Self:
        """With more scores for phrases: `[B, N, N, 1]`, or `[B, N, N, NT]` for each nonterminal.

        Only the `torch` backend adds the latter: to log Z, the marginals and the best tree alone.
        """
        spans, labels = self._span_scores, self._label_scores
        if scores.shape[-1] == 1:
            spans = scores[..., 0] if spans is None else spans + scores[..., 0]
        else:
            labels = scores if labels is None else labels + scores
        backend = self._backend if labels is None else "torch"
        chart = type(self)(
            self.log_potentials, self._given_lengths, span_scores=spans, backend=backend
        )
        chart._label_scores = labels
        return chart

    @query
    def _scores(self) -> Scores:
        terms, roots = (self.log_potentials[index].to(self._dtype) for index in (0, -1))
        batch, size, _ = terms.shape
        if self._span_scores is None:
            spans = terms.new_zeros(batch, size, size)
        else:
            spans = without_padding(self._span_scores.to(self._dtype), self.lengths)
            terms = terms + spans.diagonal(0, 1, 2).unsqueeze(2)
        is_word = torch.arange(size, device=terms.device) < self.lengths[:, None]
        scores = Scores.of(
            torch.where(is_word.unsqueeze(2), terms, 0.0),
            self._rules(),
            roots.reshape(-1, self._symbols),
            spans,
        )
        labels = self._label_scores
        return scores if labels is None else scores._replace(labelled=labels.to(self._dtype))

    @query
    def _log_z(self) -> Precise:
        return self._chart.log_partition(self._scores, self.lengths)

    @query
    def _posteriors(self) -> Sequence[Tensor]:
        return self._gradients(self._scores, self.lengths, "terms", "labelled")

    def _gradients(self, scores: Scores, lengths: Tensor, *names: str) -> Sequence[Tensor]:
        """The gradient of log Z for each of the named scores, in the order of `Scores`."""
        weights, wanted = (
            torch.ones_like(lengths, dtype=self._dtype),
            [name in names for name in Scores._fields],
        )
        return self._chart.gradients(scores, lengths, weights, wanted)

    @query
    def _counts(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The expected counts of each sentence's terms, rules, roots and spans by width."""
        names = "terms", "rules", "roots", "labelled"
        terms, rules, roots, spans = self._gradients(self._scores.unshared(), self.lengths, *names)
        return terms, rules, roots, by_width(spans)


def rules_of(tree: Tensor, symbols: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """For each cell of a `viterbi` chart: whether it is a phrase, and its rule (else 0, 0, 0)."""
    size = tree.shape[-1]
    position = torch.arange(size, device=tree.device)
    is_phrase = (tree >= 0) & (tree < symbols)
    # The left child is the widest span with the same start that ends sooner.
    ends = torch.where(tree >= 0, position, 0).cummax(-1).values.roll(1, -1)
    left = tree.gather(-1, ends)
    right = tree.gather(-2, (ends + 1).clamp(max=size - 1))
    return is_phrase, tree * is_phrase, left * is_phrase, right * is_phrase


def by_width(spans: Tensor) -> Tensor:
    """From `[..., first, last, NT]` to `[..., width - 2, first, NT]`."""
    size = spans.shape[-2]
    first = torch.arange(size, device=spans.device)
    last = first[:, None] + first + 1
    return torch.where(
        (last < size).unsqueeze(-1), spans[..., first, last.clamp(max=size - 1), :], 0.0
    )


def fits(shape: tuple[int, ...], batch: int, of_one: tuple[int, ...]) -> bool:
    """Whether `shape` is `of_one`, for each sentence or for all."""
    if len(shape) == len(of_one) + 1:
        return (shape[0] == batch or shape[0] == 1) and shape[1:] == of_one
    return shape == of_one


def sizes_of(shapes: list[tuple[int, ...]]) -> tuple[int, int, int] | None:
    """B, NT and NT + T, if the terms and the roots fit each other."""
    terms, roots = shapes[0], shapes[-1]
    if len(terms) != 3 or not roots or terms[1] * terms[2] * roots[-1] == 0:
        return None
    return (
        (terms[0], roots[-1], roots[-1] + terms[2]) if fits(roots, terms[0], roots[-1:]) else None
    )
