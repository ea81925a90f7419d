"""The grammar charts in batched torch, for any device: the readable twins of the CPU kernels."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from parser.chart.autodiff import KEPT_NUMBERS, State, gradients_of, over_widths
from parser.chart.semirings import SCALED_LOG, VITERBI, Semiring, chart_dtype, sampling


class Scores(NamedTuple):
    """What every backend takes, with zeros in all padding. G is B, or 1 if it is shared."""

    terms: Tensor  # [B, n, T]
    rules: Tensor  # Dense: [G, N, N + T, N + T]. Factored: [2 * N, N + T], left above right.
    roots: Tensor  # [G, N]
    spans: Tensor  # [B, n, n]; only spans of two words or more count.
    labelled: Tensor  # [B, n, n, N]: zeros, whose gradient is the marginals of labelled spans.


# From the values of the spans one word narrower, `[B, spans, symbols]`, to those of the next width.
# Beside them go the earlier children, `[B, spans, split, N]`: on the left the prefixes from short
# to long, and on the right the suffixes from long to short.
_Step = Callable[[Tensor, Tensor, Tensor], State]


def _dense_step(terms: Tensor, rules: Tensor, semiring: Semiring) -> _Step:
    symbols = rules.shape[1]
    rules = rules.permute(0, 2, 3, 1)

    def times(left: Tensor, right: Tensor) -> Tensor:
        return semiring.multiplier(right)(left)

    def with_word(block: Tensor) -> Tensor:
        return times(terms, block.flatten(2)).view(*terms.shape[:2], -1, symbols)

    def with_child(child: Tensor, by_word: Tensor) -> Tensor:
        return times(child.unsqueeze(2), by_word).squeeze(2)

    word_on_left = with_word(rules[:, symbols:])
    word_on_right = with_word(rules[:, :symbols, symbols:].transpose(1, 2))
    apply_pairs = semiring.multiplier(rules[:, :symbols, :symbols].flatten(1, 2))

    def step(narrower: Tensor, left: Tensor, right: Tensor) -> State:
        count = narrower.shape[1] - 1
        if count == terms.shape[1] - 1:
            return with_child(terms[:, 1:], word_on_left[:, :-1, symbols:]), left, right
        parts = [with_child(narrower[:, 1:], word_on_left[:, :count, :symbols])]
        if left.shape[2]:
            outer = times(left[:, :count].transpose(2, 3), right[:, -count:])
            parts.append(apply_pairs(outer.flatten(2)))
        parts.append(with_child(narrower[:, :-1], word_on_right[:, -count:]))
        left = torch.cat([left[:, : count + 1], narrower.unsqueeze(2)], 2)
        right = torch.cat([narrower.unsqueeze(2), right[:, -count - 1 :]], 2)
        return semiring.reduce(torch.stack(parts), 0), left, right

    return step


def _factored_step(terms: Tensor, rules: Tensor, semiring: Semiring) -> _Step:
    symbols = len(rules) // 2
    from_spans = semiring.multiplier(rules[:, :symbols].T)
    from_words = semiring.multiplier(rules[:, symbols:].T)

    def step(narrower: Tensor, left: Tensor, right: Tensor) -> State:
        sides = (from_spans if left.shape[2] else from_words)(narrower).unsqueeze(2)
        left = torch.cat([left, sides[..., :symbols]], 2)[:, :-1]
        right = torch.cat([sides[..., symbols:], right], 2)[:, 1:]
        return semiring.reduce(left + right, 2), left, right

    return step


def inside(scores: Scores, lengths: Tensor, semiring: Semiring) -> Tensor:
    """Reduce the scores of all derivations to `[B]`, in O(n) tensor operations."""
    dtype = chart_dtype(lengths.device)
    terms, rules, roots, spans = (tensor.to(dtype) for tensor in scores[:4])
    combine = (_factored_step if rules.dim() == 2 else _dense_step)(terms, rules, semiring)
    (batch, size, _), symbols = terms.shape, roots.shape[1]

    def step(state: State, gap: int) -> State:
        values, left, right = combine(*state[:3])
        values = values + spans.diagonal(gap, 1, 2).unsqueeze(2)
        values = values + scores.labelled.diagonal(gap, 1, 2).transpose(1, 2)
        return values, left, right, torch.where(lengths[:, None] == gap + 1, values[:, 0], state[3])

    children = terms.new_zeros(batch, size, 0, symbols)
    impossible = terms[:, 0, :1].expand(-1, symbols) - torch.inf
    state = terms, children, children, impossible
    whole = over_widths(step, state, size, per_split=2 * batch * symbols)[3]
    total = semiring.reduce(whole + roots, 1)
    # Refilling cuts the gradient of a row that has no tree.
    return total.masked_fill(total.isneginf(), -torch.inf)


def log_partition(scores: Scores, lengths: Tensor) -> Tensor:
    return inside(scores, lengths, SCALED_LOG)


def best_tree(scores: Scores, lengths: Tensor) -> Tensor:
    """The symbol over each span of the best tree, `[B, n, n]`; -1 elsewhere."""
    return marked_tree(lambda own: inside(own, lengths, VITERBI), scores)


def sample_trees(
    scores: Scores, lengths: Tensor, count: int, generator: Generator | None
) -> Tensor:
    """The same for random trees, `[count, B, n, n]`."""
    batch, size, _ = scores.terms.shape
    semiring, drawn = sampling(generator), []
    # The gradient of each product with the rules is as large as they are, for every sample.
    at_once = max(
        1,
        KEPT_NUMBERS
        // (batch * (size**2 + 4 * scores.roots.shape[1]) * scores.rules.shape[-1] ** 2),
    )
    for start in range(0, count, at_once):
        rows = torch.arange(batch, device=lengths.device).repeat(min(at_once, count - start))
        terms, spans, labelled = scores.terms[rows], scores.spans[rows], scores.labelled[rows]
        rules, roots = (each[rows] if len(each) > 1 else each for each in scores[1:3])
        copies = Scores(terms, rules, roots, spans, labelled)
        total = partial(inside, lengths=lengths[rows], semiring=semiring)
        drawn.append(marked_tree(total, copies))
    return torch.cat(drawn).view(count, batch, size, size)


def marked_tree(total: Callable[[Scores], Tensor], scores: Scores) -> Tensor:
    """The tree that the gradient of `total` marks."""

    def best(
        terms: Tensor, labelled: Tensor, rules: Tensor, roots: Tensor, spans: Tensor
    ) -> Tensor:
        return total(Scores(terms, rules, roots, spans, labelled))

    with torch.no_grad():
        terms, spans = gradients_of(best, scores.terms, scores.labelled, fixed=scores[1:4])
    return symbol_chart(terms, spans, spans.sum(-1) + terms.sum(-1).diag_embed())


def symbol_chart(terms: Tensor, spans: Tensor, chosen: Tensor) -> Tensor:
    """The weightiest symbol in each chosen cell, with preterminals numbered after nonterminals."""
    symbols = spans.argmax(-1).diagonal_scatter(spans.shape[-1] + terms.argmax(-1), 0, 1, 2)
    return symbols.masked_fill(chosen == 0, -1)
