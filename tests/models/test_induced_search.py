"""An induced grammar's k best, samples, constraints and partial brackets, against enumeration."""

import itertools
import math
from collections import Counter
from functools import cache

import numpy as np
import pytest
import torch

from parser import InputError, InputSentence, Parser
from parser.datasets.corpus import Sentence
from parser.datasets.induction import for_induction
from parser.datasets.splits import Sources
from parser.models.induced import bracketings
from parser.models.induced.batches import Example
from parser.models.induced.simple_pcfg import SimplePcfg
from parser.models.registry import model_class
from parser.training.tasks.induced import InductionTask
from tests.support import PCFGS, small_pcfg_config

WORDS = list("abbab")
TINY = {"pcfg.nonterminals": 2, "pcfg.preterminals": 3, "pcfg.endings": 0}
CONSTRAINTS = [
    {},
    {"require": [(1, 3)], "forbid": [(0, 3)], "scores": {(3, 5): 1.5}},
    {"require": [("N1", 2, 5)], "forbid": [("N0", 0, 2)], "scores": {("N0", 3, 5): -2.0}},
]


@cache
def grammar(name, decode="mbr"):
    torch.manual_seed(0)
    sizes = TINY | ({"pcfg.rank": 2} if name == "rank-pcfg" else {})
    config = small_pcfg_config(name, sizes | {"pcfg.decode": decode})
    return model_class(config).for_sentences(config, [WORDS]).eval()


def binary_trees(start, end):
    """Each as its phrases: start, split and end."""
    if end - start == 1:
        yield ()
    for split in range(start + 1, end):
        for left, right in itertools.product(binary_trees(start, split), binary_trees(split, end)):
            yield (start, split, end), *left, *right


@cache
def labelled_trees(model):
    """The probability of the sentence with each tree, as a set of (label, start, end)."""
    chart, _ = model.chart([model.lexicon.ids(WORDS)], torch.zeros(1, model.latent))
    terms, *tables, roots = (
        each.detach().double().exp().squeeze().numpy() for each in chart.log_potentials
    )
    rules = tables[0] if len(tables) == 1 else tables[0][:, :, None] * tables[1][:, None]
    found = {}
    for tree in binary_trees(0, len(WORDS)):
        for symbols in itertools.product(range(2), repeat=len(tree)):
            labels = {(start, end): x for (start, _, end), x in zip(tree, symbols, strict=True)}
            nodes = {span: np.eye(5)[symbol] for span, symbol in labels.items()}
            nodes |= {(at, at + 1): np.r_[0, 0, row] for at, row in enumerate(terms)}
            weights = (nodes[i, k] @ rules[labels[i, j]] @ nodes[k, j] for i, k, j in tree)
            spans = frozenset((f"N{symbol}", *span) for span, symbol in labels.items())
            found[spans] = roots[symbols[0]] * math.prod(weights)
    return found


def posterior(model, require=(), forbid=(), scores=None):
    """The probability of each bracketing, and of each span with a label and without."""
    weights = {}
    for spans, weight in labelled_trees(model).items():
        both = spans | {span[1:] for span in spans}
        if both.issuperset(require) and both.isdisjoint(forbid):
            weights[both] = weight * math.exp(sum((scores or {}).get(x, 0) for x in both))
    trees, marginals, total = Counter(), Counter(), sum(weights.values())
    for both, weight in weights.items():
        trees[frozenset(x for x in both if len(x) == 2)] += weight / total
        marginals.update(dict.fromkeys(both, weight / total))
    return trees, marginals


def brackets(scored):
    return frozenset(span[1:3] for span in scored.spans)


@pytest.mark.parametrize("known", CONSTRAINTS, ids=["free", "spans", "labels"])
@pytest.mark.parametrize("name", PCFGS)
def test_trees_and_spans_have_their_exact_probabilities(name, known):
    model, (trees, marginals) = Parser(grammar(name)), posterior(grammar(name), **known)
    # In a batch with others, since those may have other lengths, constraints and grammars.
    batch = [InputSentence(list("bbaaba"), require=[(0, 2)]), InputSentence(WORDS, **known), ["a"]]
    _, every, (lone,) = model.kbest_many(batch, 20)
    assert {brackets(x): x.confidence for x in every} == pytest.approx(trees, rel=1e-4)
    assert [x.confidence for x in every] == pytest.approx(sorted(trees.values())[::-1], rel=1e-4)
    assert (lone.confidence, lone.spans) == (1, [])
    assert [x.tree for x in model.kbest(WORDS, 2, **known)] == [x.tree for x in every[:2]]
    for label, start, end, confidence in (span for each in every for span in each.spans):
        assert confidence == pytest.approx(marginals[start, end], abs=1e-5)
        assert label == max(("N0", "N1"), key=lambda x: marginals[x, start, end])
    _, best, _ = model.predict_many(batch)
    assert best.tree in [each.tree for each in every]
    assert best.confidence == pytest.approx(trees[brackets(best)], rel=1e-4)
    expected = max(sum(map(marginals.get, tree)) for tree in trees)
    assert sum(map(marginals.get, brackets(best))) == pytest.approx(expected)
    found = {span[:3]: span.confidence for span in model.chart(WORDS, **known).above(0)}
    assert found == pytest.approx({x: p for x, p in marginals.items() if len(x) == 3}, abs=1e-5)


@pytest.mark.parametrize("known", CONSTRAINTS, ids=["free", "spans", "labels"])
@pytest.mark.parametrize("name", ["scalar-pcfg", "simple-pcfg"])
def test_samples_come_as_often_as_their_confidence_says(name, known):
    model, (trees, _) = Parser(grammar(name)), posterior(grammar(name), **known)
    drawn = model.sample(WORDS, 600, seed=1, **known)
    counts = Counter(map(brackets, drawn))
    assert {brackets(x): x.confidence for x in drawn} == pytest.approx(
        {tree: trees[tree] for tree in counts}, rel=1e-4
    )
    for tree, share in trees.items():
        assert abs(counts[tree] - 600 * share) < 4 * math.sqrt(600 * share * (1 - share)) + 1
    _, again = model.sample_many([["b", "a"], InputSentence(WORDS, **known)], 9, seed=1)
    assert [x.tree for x in again] == [x.tree for x in drawn[:9]]


def test_the_search_stops_early_only_where_that_changes_nothing(monkeypatch):
    model, words, scored = Parser(grammar("scalar-pcfg")), list("abbabaa"), []
    every = model.kbest(words, 200)
    assert (len(every), sum(x.confidence for x in every)) == (132, pytest.approx(1))
    score = bracketings.Bracketings.log_probability
    monkeypatch.setattr(
        bracketings.Bracketings, "log_probability", lambda *x: scored.append(x) or score(*x)
    )
    assert model.kbest(words, 3) == every[:3]
    assert len(scored) < 132


@pytest.mark.parametrize("decode", ["mbr", "viterbi"])
def test_constraints_count_punctuation_and_hold_to_the_token(decode):
    model, tokens = Parser(grammar("simple-pcfg", decode)), ['"', "a", "b", ",", "b", "a", "b", "."]
    for require in [
        [(0, 4), (5, 8)],
        [(1, 3), (1, 4), (1, 7)],
        [("N1", 3, 6), ("N0", 0, 8)],
        [(0, 2), (3, 4), (6, 7)],
        [("NP", 1, 2), ("VP", 2, 7), ("S", 2, 7)],
    ]:
        several = model.kbest(tokens, 3, require=require) + model.sample(tokens, 3, require=require)
        chart = model.chart(tokens, require=require)
        for each in [model.predict(tokens, require=require), *several]:
            shares = {x: span[3] for span in each.spans for x in (span[:3], span[1:3])}
            assert each.tree.words == tokens
            assert [shares[x] for x in require] == pytest.approx([1] * len(require), abs=1e-5)
            assert [chart.spans[x[1:3]] for x in each.spans] == pytest.approx(
                [span.confidence for span in each.spans], abs=1e-5
            )
    without = model.kbest(tokens, 20, forbid=[(0, 4)])
    assert len(without) == 9
    assert not any((1, 3) in brackets(each) for each in without)
    assert len(model.kbest(tokens, 20, require=[(1, 3)], forbid=[(1, 4), (1, 7)])) == 5
    for score in (1000, -1000):
        first = model.kbest(WORDS, 1, scores={(1, 3): score})[0]
        assert ((1, 3) in brackets(first)) == (score > 0)
        assert first.confidence > 0.07
    assert [len(model.sample(each, 3)) for each in (["!"], ["a", "."], [])] == [3, 3, 3]


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"forbid": [("NP", 0, 2)]}, "no label 'NP', only N0 to N1"),
        ({"require": [("N2", 0, 2)]}, "no label 'N2'"),
        ({"require": [("N0", 2, 4)]}, "two words or more"),
        ({"require": [("N0", 0, 2), ("N1", 0, 2)]}, "one label, and none fits"),
        ({"require": [(0, 1)], "forbid": [(0, 1)]}, "both required and forbidden"),
        ({"forbid": [(0, 2), (1, 3)]}, "only binary trees"),
        ({"forbid": [(0, 4)]}, "only binary trees"),
    ],
)
def test_constraints_that_cannot_hold_are_refused(known, message):
    with pytest.raises(InputError, match=f"sentence 1: .*{message}"):
        Parser(grammar("scalar-pcfg")).parse(["a", "b", "a", "."], **known)


def test_a_subclass_keeps_its_decoder_and_its_divergence():
    class Own(SimplePcfg):
        def analyse(self, sentences):
            return [x._replace(tags=["own"] * len(x.tags)) for x in super().analyse(sentences)]

        def encode(self, ids, lengths, noise):
            return super().encode(ids, lengths, noise)[0], lengths * torch.ones(1).requires_grad_()

        def text_loss(self, chart, batch):
            return {"text": -chart.partition}

    model = Own.for_sentences(grammar("simple-pcfg").config, [WORDS]).eval()
    given = InputSentence(WORDS, require=[(1, 3)])
    free, constrained = Parser(model).predict_many([WORDS, given])
    assert (free.tree.tags[0], (1, 3) in brackets(constrained)) == ("own", True)
    assert model(model.collate([Example([1, 2])]))["divergence"] == 1


@pytest.mark.parametrize("name", sorted({*PCFGS} - {"compound-pcfg"}))  # That one draws a code.
def test_a_partial_tree_has_the_probability_of_the_trees_that_obey_it(write, name):
    model = grammar(name)
    sources = Sources({}, partial=write("(! a (NP b , b)) (!PP a b) .\n"))
    (marked,) = for_induction(sources.read(True), sources, model.keep, ()).splits["train"]
    task = InductionTask(model.config, [marked, Sentence(WORDS)], [], None)
    trees, _ = posterior(model)
    obeying = sum(share for x, share in trees.items() if (1, 3) in x and (0, 3) not in x)
    expected = -2 * math.log(sum(labelled_trees(model).values())) - math.log(obeying)
    assert 10 * model(task.encode(task.examples)).item() == pytest.approx(expected, rel=1e-5)
