"""What the distributions over the derivations of a binary grammar share."""

from collections.abc import Sequence

import torch
from torch import Tensor

from parser.chart.autodiff import gradients_of
from parser.chart.backends.selection import grammar_backend
from parser.chart.backends.torch.grammars import symbol_chart
from parser.chart.distribution import Backend, Lengths, TreeDistribution, query
from parser.chart.precision import Precise, chart_dtype
from parser.chart.rules import Rules, Scores
from parser.chart.semirings import without_padding
from parser.chart.tree_crf import TreeCRF


class GrammarChart(TreeDistribution):
    """The queries that do not depend on how the rules are given."""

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
        self._chart = grammar_backend(self._chosen_backend)
        self._symbols = self.log_potentials[-1].shape[-1]

    def _check_shapes(self, shapes: list[tuple[int, ...]]) -> None:
        raise NotImplementedError

    def _rules(self) -> Rules:
        """In the dtype of the chart."""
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
        tree, scores, symbols = self.viterbi, self._scores, self._symbols
        is_phrase, *rule = rules_of(tree, symbols)
        tags = tree.diagonal(0, 1, 2) - symbols
        words = scores.terms.gather(2, tags.clamp(min=0).unsqueeze(2)).squeeze(2)
        phrases = scores.rules.scores_of(*rule) + scores.spans
        root = self._root_of(tree)
        roots = scores.roots.expand(len(tree), -1).gather(1, root.clamp(min=0)[:, None])
        parts = [torch.where(tags >= 0, words, 0.0), torch.where(is_phrase, phrases, 0.0), roots]
        total = torch.cat([part.flatten(1) for part in parts], 1)
        best = total.sum(1, dtype=chart_dtype(tree.device, self._dtype))
        return best.masked_fill(root < 0, -torch.inf).to(self._dtype)

    def _root_of(self, tree: Tensor) -> Tensor:
        return tree[..., torch.arange(len(self.lengths), device=tree.device), 0, self.lengths - 1]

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
        return Scores(
            torch.where(is_word.unsqueeze(2), terms, 0.0),
            self._rules(),
            roots.reshape(-1, self._symbols),
            spans,
            terms.new_zeros(()).expand(batch, size, size, self._symbols),
        )

    @query
    def _log_z(self) -> Precise:
        return self._chart.log_partition(self._scores, self.lengths)

    @query
    def _posteriors(self) -> tuple[Tensor, ...]:
        return self._gradients(self._scores, self.lengths, "terms", "labelled")

    def _gradients(self, scores: Scores, lengths: Tensor, *names: str) -> tuple[Tensor, ...]:
        """The gradient of log Z for each of the named scores."""
        order = [*names, *(name for name in Scores._fields if name not in names)]

        def log_z(*tensors: Tensor) -> Tensor:
            named = dict(zip(order, tensors, strict=True))
            probes = scores.with_tensors(*(named[name] for name in Scores._fields))
            return self._chart.log_partition(probes, lengths).rest

        tensors = [scores.tensors()[Scores._fields.index(name)] for name in order]
        return gradients_of(log_z, *tensors[: len(names)], fixed=tensors[len(names) :])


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


def sizes_of(shapes: list[tuple[int, ...]]) -> tuple[int, int, int] | None:
    """B, NT and NT + T, if the terms and the roots fit each other."""
    terms, roots = shapes[0], shapes[-1]
    if len(terms) != 3 or not roots or 0 in (*terms[1:], roots[-1]):
        return None
    fits = roots[:-1] in ((), (1,), terms[:1])
    return (terms[0], roots[-1], roots[-1] + terms[2]) if fits else None
