"""Distributions over the derivations of a sentence under a binary grammar."""

from collections.abc import Sequence

import torch
from torch import Tensor

from parser.chart.distribution import Backend, Lengths, TreeDistribution, query
from parser.chart.grammar_torch import Scores, symbol_chart
from parser.chart.semirings import chart_dtype, gradients_of, without_padding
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
        if span_scores is not None and span_scores.shape != (batch, size, size):
            raise ValueError(
                f"span_scores must be {[batch, size, size]}, not {list(span_scores.shape)}"
            )
        self._span_scores = span_scores
        super().__init__(terms, lengths, backend)
        self._symbols = self.log_potentials[-1].shape[-1]

    def _check_shapes(self, shapes: list[tuple[int, ...]]) -> None:
        raise NotImplementedError

    def _rules(self) -> Tensor:
        """The rules as `Scores` holds them."""
        raise NotImplementedError

    def _rule_scores(self, parent: Tensor, left: Tensor, right: Tensor) -> Tensor:
        """The score of each rule in three `[B, ...]` tensors of symbols."""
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
        tree: Tensor = self._chart.best_tree(self._scores, self.lengths)
        return tree

    @query
    def mbr(self) -> Tensor:
        """Like `viterbi`: the tree with most expected right spans, and their likeliest symbols."""
        terms, spans = (tensor.detach() for tensor in self._posteriors)
        phrases = spans.sum(-1)
        # A span that cannot be is forbidden, so that constraints hold here too.
        possible = phrases + terms.sum(-1).diag_embed() > 0
        scores = phrases.masked_fill(~possible, -torch.inf).unsqueeze(-1)
        return symbol_chart(terms, spans, TreeCRF(scores, self.lengths).argmax.squeeze(-1))

    @query
    def max(self) -> Tensor:
        """The score of the best derivation, `[B]`; -inf for a row with no tree."""
        tree, scores, symbols = self.viterbi, self._scores, self._symbols
        is_phrase, *rule = _rules_of(tree, symbols)
        tags = tree.diagonal(0, 1, 2) - symbols
        words = scores.terms.gather(2, tags.clamp(min=0).unsqueeze(2)).squeeze(2)
        phrases = self._rule_scores(*rule).to(self._dtype) + scores.spans
        root = self._root_of(tree)
        roots = scores.roots.expand(len(tree), -1).gather(1, root.clamp(min=0)[:, None])
        parts = [torch.where(tags >= 0, words, 0.0), torch.where(is_phrase, phrases, 0.0), roots]
        total = torch.cat([part.flatten(1) for part in parts], 1)
        best = total.sum(1, dtype=chart_dtype(tree.device))
        return best.masked_fill(root < 0, -torch.inf).to(self._dtype)

    def _root_of(self, tree: Tensor) -> Tensor:
        return tree[:, 0].gather(1, self.lengths[:, None] - 1).squeeze(1)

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
            self._rules().to(self._dtype),
            roots.reshape(-1, self._symbols),
            spans,
            terms.new_zeros(()).expand(batch, size, size, self._symbols),
        )

    @query
    def _log_z(self) -> Tensor:
        log_z: Tensor = self._chart.log_partition(self._scores, self.lengths)
        return log_z

    @query
    def _posteriors(self) -> tuple[Tensor, ...]:
        return self._gradients(self._scores, "terms", "labelled")

    def _gradients(self, scores: Scores, *names: str) -> tuple[Tensor, ...]:
        """The gradient of log Z for each of the named scores."""
        order = [*names, *(name for name in Scores._fields if name not in names)]

        def log_z(*tensors: Tensor) -> Tensor:
            named = Scores(**dict(zip(order, tensors, strict=True)))
            result: Tensor = self._chart.log_partition(named, self.lengths)
            return result

        tensors = [getattr(scores, name) for name in order]
        return gradients_of(log_z, *tensors[: len(names)], fixed=tensors[len(names) :])


def _rules_of(tree: Tensor, symbols: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """For each cell of a `viterbi` chart: whether it is a phrase, and its rule (else 0, 0, 0)."""
    size = tree.shape[1]
    position = torch.arange(size, device=tree.device)
    is_phrase = (tree >= 0) & (tree < symbols)
    # The left child is the widest span with the same start that ends sooner.
    ends = torch.where(tree >= 0, position, 0).cummax(2).values.roll(1, 2)
    left = tree.gather(2, ends)
    right = tree.gather(1, (ends + 1).clamp(max=size - 1))
    return is_phrase, tree * is_phrase, left * is_phrase, right * is_phrase


class SentCFG(GrammarChart):
    """A binary grammar with dense rules, as in Kim et al. (2019), with torch-struct's interface.

    Preterminals cover one word, and nonterminals two or more, so one word alone has no tree.

    Args:
        log_potentials: `(terms, rules, roots)`, in which -inf forbids. Nothing is normalised.
            `terms` is `[B, N, T]`: each preterminal's score for the word at each position.
            `rules` is `[B, NT, NT + T, NT + T]`: parent, left and right, nonterminals first.
            `roots` is `[B, NT]`. Shared rules or roots are faster without the batch axis.
        lengths: `[B]`, each from 1 to N. By default all are N.
        span_scores: `[B, N, N]`, added for each span of a tree, by first and last word.
        backend: `"auto"` is `"numba"` on the CPU and `"torch"` on any other device.

    >>> cfg = SentCFG((torch.zeros(1, 4, 1), torch.zeros(1, 2, 2), torch.zeros(1)))
    >>> round(cfg.partition.exp().item())  # The binary trees over four words.
    5
    """

    _BACKENDS = {  # noqa: RUF012
        "numba": "grammar_numba",
        "torch": "grammar_torch",
        "torch-struct": "grammar_struct",
    }

    def _check_shapes(self, shapes: list[tuple[int, ...]]) -> None:
        if len(shapes) == 3 and (sizes := _sizes(shapes)):
            batch, symbols, total = sizes
            rules = (symbols, total, total)
            if shapes[1] in (rules, (1, *rules), (batch, *rules)):
                return
        raise ValueError(
            "log_potentials must be terms [B, N, T], rules [B, NT, NT + T, NT + T] and roots "
            f"[B, NT], the last two with or without B; not {', '.join(map(str, shapes))}"
        )

    def _rules(self) -> Tensor:
        rules = self.log_potentials[1]
        return rules if rules.dim() == 4 else rules.unsqueeze(0)

    def _rule_scores(self, parent: Tensor, left: Tensor, right: Tensor) -> Tensor:
        rules = self._rules()
        rows = torch.arange(len(rules), device=rules.device)
        return rules[rows[:, None, None], parent, left, right]

    @query
    def marginals(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The expected counts of terms, rules and roots, each with a batch axis; and of spans.

        As in torch-struct, the spans are `[B, N, N, NT]` by **width less two**, then first word.
        """
        scores, batch = self._scores, len(self.lengths)
        each = scores._replace(
            rules=scores.rules.expand(batch, -1, -1, -1), roots=scores.roots.expand(batch, -1)
        )
        terms, rules, roots, spans = self._gradients(each, "terms", "rules", "roots", "labelled")
        return terms, rules, roots, _by_width(spans)

    @query
    def argmax(self) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The counts of the best derivation, shaped as `marginals`."""
        tree, symbols = self.viterbi, self._symbols
        total = self.log_potentials[1].shape[-1]
        is_phrase, parent, left, right = _rules_of(tree, symbols)
        cells = ((parent * total + left) * total + right).flatten(1)
        rules = self._scores.terms.new_zeros(len(tree), symbols * total * total)
        rules = rules.scatter_add(1, cells, is_phrase.flatten(1).to(self._dtype))

        def marked(chosen: Tensor, start: int, stop: int) -> Tensor:
            return (chosen.unsqueeze(-1) == torch.arange(start, stop, device=tree.device)).to(rules)

        return (
            marked(tree.diagonal(0, 1, 2), symbols, total),
            rules.unflatten(1, (symbols, total, total)),
            marked(self._root_of(tree), 0, symbols),
            _by_width(marked(tree, 0, symbols)),
        )


class FactoredCFG(GrammarChart):
    """A binary grammar whose children are independent given the parent (Liu et al., 2023).

    It equals a `SentCFG` with `rules[A, B, C] = left[A, B] + right[A, C]`, but its cost is
    quadratic in the number of symbols, not cubic. A grammar whose rules are a sum of rank-one
    tensors takes this form with its ranks as the nonterminals (Yang et al., 2022).

    Args:
        log_potentials: `(terms, left, right, roots)`. `left` and `right` are `[NT, NT + T]`, for
            the whole batch. These and the other arguments are otherwise those of `SentCFG`.

    >>> sides = torch.zeros(1, 2)
    >>> cfg = FactoredCFG((torch.zeros(1, 4, 1), sides, sides, torch.zeros(1)))
    >>> round(cfg.partition.exp().item())
    5
    """

    _BACKENDS = {"numba": "grammar_numba", "torch": "grammar_torch"}  # noqa: RUF012

    def _check_shapes(self, shapes: list[tuple[int, ...]]) -> None:
        if len(shapes) == 4 and (sizes := _sizes(shapes)) and shapes[1] == shapes[2] == sizes[1:]:
            return
        raise ValueError(
            "log_potentials must be terms [B, N, T], left and right [NT, NT + T], and roots "
            f"[B, NT] or [NT]; not {', '.join(map(str, shapes))}"
        )

    def _rules(self) -> Tensor:
        return torch.cat(self.log_potentials[1:3])

    def _rule_scores(self, parent: Tensor, left: Tensor, right: Tensor) -> Tensor:
        rules = self._scores.rules
        return rules[parent, left] + rules[self._symbols + parent, right]


def _sizes(shapes: list[tuple[int, ...]]) -> tuple[int, int, int] | None:
    """B, NT and NT + T, if the terms and the roots fit each other."""
    terms, roots = shapes[0], shapes[-1]
    if len(terms) != 3 or not roots or 0 in (*terms[1:], roots[-1]):
        return None
    fits = roots[:-1] in ((), (1,), terms[:1])
    return (terms[0], roots[-1], roots[-1] + terms[2]) if fits else None


def _by_width(spans: Tensor) -> Tensor:
    """From `[B, first, last, NT]` to `[B, width - 2, first, NT]`."""
    size = spans.shape[1]
    first = torch.arange(size, device=spans.device)
    last = first[:, None] + first + 1
    return spans[:, first, last.clamp(max=size - 1)] * (last < size).unsqueeze(-1)
