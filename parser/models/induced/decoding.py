"""Parsing with an induced grammar, under any constraints.

The symbols are latent, so a tree is its bracketing, and its probability is the sum over all the
symbols that it can have.
"""

import math
import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from parser.chart.grammar_chart import GrammarChart
from parser.models.induced.base import Analysis, Phrase
from parser.models.induced.batches import stacked
from parser.models.induced.bracketings import Bracketing, Bracketings, Dense, Factored
from parser.nn.batching import to_device, to_host
from parser.nn.cells import cells_to_spans
from parser.search.request import Search, seed_for
from parser.trees.constraints import PartialTree, Rule, cannot_obey
from parser.trees.kept import KeptSentence
from parser.trees.span_probabilities import SpanProbabilities

if TYPE_CHECKING:
    from parser.models.induced.pcfg import Pcfg

Result = TypeVar("Result")
_SYMBOL = re.compile(r"[NT]\d+")


def check_constraints(model: "Pcfg", sentence: PartialTree, place: str) -> None:
    """Raise `InputError` if the grammar cannot obey the sentence's constraints."""
    seen, labels = model._sees(sentence), model.span_labels()
    for (start, end), rule in sentence.rules.items():
        names = seen.names[start, end]
        unknown = [x for x in _labels(rule._replace(required=())) if x not in labels]
        if unknown := unknown or list(filter(_SYMBOL.fullmatch, names)):
            cause = f"it has no label {unknown[0]!r}, only N0 to {labels[-1]}; leave the label out"
        elif set(rule.required) & set(labels) and (names or (start, end) in seen.short_brackets()):
            cause = "a label of its own stands alone, over two words or more"
        elif rule.required and None in rule.forbidden:
            cause = "they are both required and forbidden"
        else:
            continue
        raise cannot_obey(sentence.words[start:end], cause, place)
    for (start, end), rule in seen.rules.items():
        if np.isneginf(_by_label(rule, labels)).all():
            raise cannot_obey(seen.words[start:end], "a phrase has one label, and none fits", place)
    seen.check(place)


def _labels(rule: Rule) -> list[str]:
    return list(filter(None, (*rule.required, *rule.forbidden, *(x for x, _ in rule.scores))))


def _has_labels(sentence: KeptSentence) -> bool:
    return any(map(_labels, sentence.rules.values()))


def _by_label(rule: Rule, labels: Sequence[str]) -> NDArray[np.float32]:
    """What a phrase gains from the part of `rule` that names labels."""
    names, scores = np.array(labels), np.zeros(len(labels), np.float32)
    for label, score in rule.scores:
        scores[names == label] += score
    for label in filter(None, rule.required):
        scores[names != label] = -np.inf
    scores[np.isin(names, list(filter(None, rule.forbidden)))] = -np.inf
    return scores


def _scores(model: "Pcfg", sentence: KeptSentence) -> NDArray[np.float32]:
    """`[n, n, NT]`: what each phrase gains. If no rule names a label, the last axis has size 1."""
    scores = np.where(sentence.allowed(), 0, -np.inf).astype(np.float32)[..., None]
    if has_labels := _has_labels(sentence):
        scores = scores.repeat(model.nonterminals, 2)
    for (start, end), rule in sentence.rules.items():
        scores[start, end - 1] += sum(score for label, score in rule.scores if label is None)
        if has_labels:
            scores[start, end - 1] += _by_label(rule, model.span_labels())
    return scores


def _with_charts(
    model: "Pcfg",
    sentences: Sequence[KeptSentence],
    work: Callable[[Sequence[KeptSentence], GrammarChart[Any]], Sequence[Result]],
) -> list[Result]:
    """`work` on groups of the sentences and their chart. A label's score takes a slower chart."""
    alone = [[at] for at, each in enumerate(sentences) if _has_labels(each)]
    together = [at for at, each in enumerate(sentences) if not _has_labels(each)]
    found: dict[int, Result] = {}
    for rows in filter(None, [together, *alone]):
        group = [sentences[at] for at in rows]
        chart, _ = model._read([x.words for x in group], torch.zeros(len(group), model.latent))
        if any(each.rules for each in group):
            scores = stacked([_scores(model, each) for each in group])
            chart = chart._with_scores(to_device(scores, chart.lengths.device))
        found.update(zip(rows, work(group, chart), strict=True))
    return [found[at] for at in range(len(sentences))]


def analyses(
    model: "Pcfg", sentences: Sequence[KeptSentence], search: Search
) -> list[list[Analysis]]:
    """The trees of each sentence that `search` asks for. Each has at least one kept word."""

    def work(group: Sequence[KeptSentence], chart: GrammarChart[Any]) -> list[list[Analysis]]:
        if search.several:
            with np.errstate(divide="ignore"):
                return _several(model, group, chart, search)
        return [[best] for best in _best(model, group, chart, search.probabilities)]

    return _with_charts(model, sentences, work)


def _tags_alone(model: "Pcfg", chart: GrammarChart[Any]) -> Tensor:
    """No rule derives a lone word, so it gets the preterminal that is likeliest for it."""
    priors = model.usage[model.nonterminals :].log()
    return (chart.log_potentials[0][:, 0] + priors).argmax(-1) + model.nonterminals


def _best(
    model: "Pcfg", sentences: Sequence[KeptSentence], chart: GrammarChart[Any], whole: bool
) -> list[Analysis]:
    """With `whole`, each has the probability of its bracketing, which takes one more pass."""
    trees = chart.mbr if model.config.pcfg.decode == "mbr" else chart.viterbi
    wanted = [trees, chart.span_marginals.sum(-1), _tags_alone(model, chart)]
    if whole:
        others = torch.zeros_like(wanted[1]).masked_fill(trees < 0, -torch.inf).triu(1)
        share = chart._with_scores(others.unsqueeze(-1))._log_z.minus(chart._log_z)
        wanted.append(share.exp().nan_to_num(1.0).clamp(max=1))  # A lone word has NaN.
    trees, shares, alone, *rest = to_host(*wanted)
    cells = (trees >= 0).nonzero()
    symbols, confidences = (each[cells.unbind(1)].tolist() for each in (trees, shares))
    probabilities = rest[0].tolist() if whole else [None] * len(sentences)
    found = [
        Analysis({}, [model.names[tag]] * len(sentence.kept), probability)
        for tag, sentence, probability in zip(alone.tolist(), sentences, probabilities, strict=True)
    ]
    for (row, start, end), symbol, confidence in zip(
        cells_to_spans(cells), symbols, confidences, strict=True
    ):
        if end - start == 1:
            found[row].tags[start] = model.names[symbol]
        else:
            found[row].phrases[start, end] = Phrase(model.names[symbol], confidence)
    return found


def _several(
    model: "Pcfg", sentences: Sequence[KeptSentence], chart: GrammarChart[Any], search: Search
) -> list[list[Analysis]]:
    wanted = chart.span_marginals, chart.term_marginals.argmax(-1), _tags_alone(model, chart)
    has_tree, marginals, tags, alone, terms, *tables, roots = (
        each.detach().numpy() for each in to_host(chart.has_tree, *wanted, *chart.log_potentials)
    )
    kind, axes = (Dense, 3) if len(tables) == 1 else (Factored, 2)
    tables = [table.reshape(-1, *table.shape[-axes:]) for table in tables]
    roots, results = roots.reshape(-1, model.nonterminals).astype(float), []
    for row, sentence in enumerate(sentences):
        if not row or max(map(len, tables)) > 1:  # Or else all the sentences have the same rules.
            rules = kind(*(table[row % len(table)].astype(float) for table in tables))
        size = len(sentence.kept)
        if not has_tree[row]:
            flat = Analysis({}, [model.names[alone[row]]] * size, 1.0)
            results.append([flat] * (search.samples or 1))
            continue
        scores, shares = _scores(model, sentence).astype(float), marginals[row, :size, :size]
        trees = Bracketings(terms[row, :size].astype(float), rules, roots[row % len(roots)], scores)
        if search.k_best:
            found = trees.best(search.k_best, shares)
        else:
            rng = np.random.default_rng(seed_for(search, sentence.tokens))
            found = trees.samples(search.samples, rng)
        names = [model.names[model.nonterminals + tag] for tag in tags[row, :size]]
        results.append(_labelled(model, found, shares, scores > -np.inf, names))
    return results


def _labelled(
    model: "Pcfg",
    found: Sequence[tuple[Bracketing, float]],
    marginals: NDArray[np.float32],
    allowed: NDArray[np.bool_],
    tags: list[str],
) -> list[Analysis]:
    """Each span has its likeliest symbol over all trees, so trees differ only in their brackets."""
    symbols, totals = np.where(allowed, marginals, -1).argmax(-1), marginals.sum(-1)
    phrases = {
        cell: Phrase(model.names[symbols[cell]], float(totals[cell]))
        for cell in {span[:2] for tree, _ in found for span in tree}
    }
    return [
        Analysis({(i, j + 1): phrases[i, j] for i, j, _ in tree}, tags, math.exp(value))
        for tree, value in found
    ]


def span_probabilities(model: "Pcfg", sentences: Sequence[PartialTree]) -> list[SpanProbabilities]:
    """See `Pcfg.span_probabilities`."""

    def marginals(_: Sequence[KeptSentence], chart: GrammarChart[Any]) -> list[NDArray[np.float32]]:
        return list(chart.span_marginals.cpu().numpy())

    seen, results = list(map(model._sees, sentences)), []
    tables = iter(_with_charts(model, [each for each in seen if len(each.kept) > 1], marginals))
    for sentence in seen:
        results.append(result := SpanProbabilities.zeros(sentence.tokens, model.span_labels()))
        for bracket in sentence.short_brackets():
            result.spans[bracket] = 1
        if (size := len(sentence.kept)) > 1:
            cells = (
                (first, last, *bracket)
                for first in range(size)
                for last in range(first + 1, size)
                for bracket in sentence.brackets(first, last + 1)
            )
            first, last, starts, ends = np.fromiter(cells, (int, 4)).T
            shares = next(tables)[first, last]
            result.with_spans(starts, ends, shares, shares.sum(1))
    return results
