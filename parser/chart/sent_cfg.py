"""The distribution over the derivations of a sentence under dense binary rules."""

from collections.abc import Callable, Sequence

import torch
from torch import Generator, Tensor

from parser.chart.backends.torch import grammars as grammar_torch
from parser.chart.distribution import query
from parser.chart.grammar_chart import GrammarChart, rules_of, sizes_of
from parser.chart.log_linear import LogLinear, Parts
from parser.chart.rules import DenseRules, Scores
from parser.chart.semirings import Semiring, relaxed_sample

Counts = tuple[Tensor, Tensor, Tensor, Tensor]


class SentCFG(GrammarChart, LogLinear[Counts]):
    """A binary grammar with dense rules, as in Kim et al. (2019), with torch-struct's interface.

    Preterminals cover one word, and nonterminals two or more, so one word alone has no tree.

    Args:
        log_potentials: `(terms, rules, roots)`, in which -inf forbids. Nothing is normalised.
            `terms` is `[B, N, T]`: each preterminal's score for the word at each position.
            `rules` is `[B, NT, NT + T, NT + T]`: parent, left and right, nonterminals first.
            `roots` is `[B, NT]`. Shared rules or roots are faster without the batch axis.
        lengths: `[B]`, each from 1 to N. By default all are N.
        span_scores: `[B, N, N]`, added for each span of a tree, by first and last word.
        backend: `"auto"` is `"numba"` on the CPU, `"triton"` on CUDA and `"torch"` elsewhere.

    Raises:
        ValueError: If the shapes, the lengths or the backend are wrong.

    >>> cfg = SentCFG((torch.zeros(1, 4, 1), torch.zeros(1, 2, 2), torch.zeros(1)))
    >>> round(cfg.partition.exp().item())  # The binary trees over four words.
    5
    """

    _KIND = "SentCFG"

    def _check_shapes(self, shapes: list[tuple[int, ...]]) -> None:
        if len(shapes) == 3 and (sizes := sizes_of(shapes)):
            batch, symbols, total = sizes
            rules = (symbols, total, total)
            if shapes[1] in (rules, (1, *rules), (batch, *rules)):
                return
        raise ValueError(
            "log_potentials must be terms [B, N, T], rules [B, NT, NT + T, NT + T] and roots "
            f"[B, NT], the last two with or without B; not {', '.join(map(str, shapes))}"
        )

    def _rules(self) -> DenseRules:
        table = self.log_potentials[1].to(self._dtype)
        return DenseRules(table.view(-1, *table.shape[-3:]))

    @query
    def marginals(self) -> Counts:
        """The expected counts of terms, rules and roots, each with a batch axis; and of spans.

        As in torch-struct, the spans are `[B, N, N, NT]` by **width less two**, then first word.
        """
        names = "terms", "rules", "roots", "labelled"
        terms, rules, roots, spans = self._gradients(_unshared(self._scores), self.lengths, *names)
        return terms, rules, roots, _by_width(spans)

    @query
    def argmax(self) -> Counts:
        """The counts of the best derivation, shaped as `marginals`."""
        return self._counts(self.viterbi)

    def _best(self, count: int) -> Counts:
        from parser.chart.backends.numba.grammars import best_trees  # numba is slow to load.

        return self._counts(best_trees(self._scores, self.lengths, count))

    def _draw(self, count: int, generator: Generator | None) -> Counts:
        return self._counts(
            grammar_torch.sample_trees(self._scores, self.lengths, count, generator)
        )

    def _relax(self, count: int, temperature: float, generator: Generator | None) -> Counts:
        rows = torch.arange(len(self.lengths), device=self.lengths.device).repeat(count)
        copies = _unshared(self._scores.for_rows(rows))

        def total(semiring: Semiring, *tensors: Tensor) -> Tensor:
            scores = copies.with_tensors(*tensors)
            return grammar_torch.inside(scores, self.lengths[rows], semiring).rest

        *parts, _, spans = relaxed_sample(total, copies.tensors(), temperature, generator)
        return self._event([each.unflatten(0, (count, -1)) for each in (*parts, _by_width(spans))])

    def _counts(self, trees: Tensor) -> Counts:
        """From charts of symbols, `[..., B, N, N]`."""
        symbols, total = self._symbols, self.log_potentials[1].shape[-1]
        is_phrase, parent, left, right = rules_of(trees, symbols)
        cells = ((parent * total + left) * total + right).flatten(-2)
        rules = trees.new_zeros(*cells.shape[:-1], symbols * total * total, dtype=self._dtype)
        rules = rules.scatter_add(-1, cells, is_phrase.flatten(-2).to(self._dtype))

        def marked(chosen: Tensor, start: int, stop: int) -> Tensor:
            numbers = torch.arange(start, stop, device=trees.device)
            return (chosen.unsqueeze(-1) == numbers).to(self._dtype)

        return (
            marked(trees.diagonal(0, -2, -1), symbols, total),
            rules.unflatten(-1, (symbols, total, total)),
            marked(self._root_of(trees), 0, symbols),
            _by_width(marked(trees, 0, symbols)),
        )

    @query
    def _part_scores(self) -> Parts:
        terms, rules, roots, spans, _ = _unshared(self._scores).tensors()
        by_width = _by_width(spans.unsqueeze(-1)).expand(-1, -1, -1, self._symbols)
        return terms, rules, roots, by_width

    def _parts(self, event: Counts) -> Sequence[Tensor]:
        return event

    def _event(self, parts: Sequence[Tensor]) -> Counts:
        terms, rules, roots, spans = parts
        return terms, rules, roots, spans

    def _mapped(self, change: Callable[[Tensor], Tensor]) -> "SentCFG":
        spans = None if self._span_scores is None else change(self._span_scores)
        potentials = [change(tensor) for tensor in self.log_potentials]
        backend = self._backend_for(potentials[0])
        return SentCFG(potentials, self._given_lengths, span_scores=spans, backend=backend)


def _unshared(scores: Scores) -> Scores:
    """With rules and roots for each sentence, so that each has gradients of its own."""
    batch = len(scores.terms)
    rules = DenseRules(scores.rules.table.expand(batch, -1, -1, -1))
    return scores._replace(rules=rules, roots=scores.roots.expand(batch, -1))


def _by_width(spans: Tensor) -> Tensor:
    """From `[..., first, last, NT]` to `[..., width - 2, first, NT]`."""
    size = spans.shape[-2]
    first = torch.arange(size, device=spans.device)
    last = first[:, None] + first + 1
    return torch.where(
        (last < size).unsqueeze(-1), spans[..., first, last.clamp(max=size - 1), :], 0.0
    )
