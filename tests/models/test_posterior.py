"""Tree confidences, the k best, samples and constraints, against every derivation of four words."""

import json
import math
from collections import Counter, defaultdict
from functools import cache
from itertools import product

import numpy as np
import pytest
import torch

from parser import InputError, InputSentence, Parser, Tree
from parser.models.supervised.crf.decoding import can_pool, pooled_search
from parser.models.supervised.crf.model import CrfModel
from parser.search.request import Search
from parser.trees import read_trees
from parser.trees.constraints import constrain
from parser.trees.encodings.spans import ChainSpan, decode_spans, encode_spans
from parser.trees.formats.partial import parse_partial
from parser.trees.span_probabilities import mean
from tests.chart.support import bracketings
from tests.support import DEV, SMALL_FLAGS, TRAIN, small_config

WORDS = ["w", "x", "y", "z"]
CONSTRAINTS = [
    {},
    {"require": [(1, 3)]},
    {"require": [("A", 0, 2), ("B", 3, 4)]},
    {"forbid": [(0, 2), (1, 3), (2, 4), ("B", 0, 4)]},
    {"require": [(0, 3), (1, 2)], "forbid": [("B", 0, 3), (2, 3)]},
]
SCORED = {"scores": {("A", 1, 3): 2.5, (0, 2): -1, ("B", 0, 4): 0.7, (1, 3): 1}, "forbid": [(2, 4)]}


@cache
def enumerated(binarization):
    """A random model, and for each tree's phrases the probabilities of its derivations."""
    torch.manual_seed(1)
    trees = [Tree.from_string("(A (B (T x) (T y)) (T z))")]
    model = CrfModel.for_trees(small_config({"crf.binarization": binarization}), trees).eval()
    torch.nn.init.normal_(model.span_scorer.bilinear.weight, std=3)
    torch.nn.init.normal_(model.label_scorer.output[-1].weight, std=2)
    with torch.no_grad():
        fenceposts = model.encoder.encode([WORDS]).fenceposts
        scores, labeller = model.span_scorer(fenceposts)[0], model.label_scorer(fenceposts)
        shapes = bracketings(0, 3)
        shares = torch.stack([sum(scores[cell] for cell in cells) for cells in shapes]).softmax(0)
        derivations = defaultdict(dict)
        for cells, share in zip(shapes, shares.tolist(), strict=True):
            logits = labeller(torch.tensor([(0, *cell) for cell in cells]))
            logits[0, 0] = -torch.inf  # The sentence is a phrase.
            probs = logits.softmax(-1).tolist()
            for ids in product(range(1, 3), *[range(3)] * 6):
                spans = [
                    ChainSpan(i, j + 1, model.chains[n])
                    for (i, j), n in zip(cells, ids, strict=True)
                ]
                probability = share * math.prod(row[n] for row, n in zip(probs, ids, strict=True))
                derivations[decode_spans(spans, WORDS, "TTTT")][tuple(spans)] = probability
    return Parser(model), derivations


def obeys(tree, require=(), forbid=()):
    brackets = {*tree.spans(), *(span[1:] for span in tree.spans())}
    return brackets >= set(require) and not brackets & set(forbid)


def conditional(derivations, constraints):
    hard = dict(constraints)
    scores = hard.pop("scores", {})
    kept = {
        tree: sum(own.values()) * math.exp(sum(x for at, x in scores.items() if obeys(tree, [at])))
        for tree, own in derivations.items()
        if obeys(tree, **hard)
    }
    total = sum(kept.values())
    return {tree: probability / total for tree, probability in kept.items()}


@pytest.mark.parametrize("constraints", CONSTRAINTS, ids=str)
@pytest.mark.parametrize("binarization", ["left", "right"])
def test_the_k_best_are_distinct_and_have_their_true_probabilities(binarization, constraints):
    model, derivations = enumerated(binarization)
    truth = conditional(derivations, constraints)
    by_own = sorted(truth, key=lambda t: -derivations[t][tuple(encode_spans(t, binarization))])
    found = model.kbest(WORDS, 12, **constraints)
    assert [each.tree for each in found] == sorted(by_own[:22], key=lambda tree: -truth[tree])[:12]
    for tree, confidence, spans, *_ in [*found[:3], model.predict(WORDS, **constraints)]:
        assert confidence == pytest.approx(truth[tree], rel=1e-4)
        for span in spans:
            expected = sum(p for other, p in truth.items() if span[:3] in other.spans())
            assert span.confidence == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("constraints", [*CONSTRAINTS[::2], SCORED], ids=str)
def test_a_chart_has_the_true_probability_of_every_span_and_label(constraints):
    model, derivations = enumerated("left")
    truth, chart = conditional(derivations, constraints), model.chart(WORDS, **constraints)
    spans, labelled = np.zeros((5, 5)), np.zeros((5, 5, 2))
    for tree, probability in truth.items():
        for label, start, end in tree.spans():
            spans[start, end] += probability
            labelled[start, end, "AB".index(label)] += probability
    assert (chart.words, chart.labels) == (WORDS, ["A", "B"])
    assert chart.spans == pytest.approx(spans, abs=1e-5)
    assert chart.labelled == pytest.approx(labelled, abs=1e-5)
    scored = model.predict(WORDS, **constraints)
    assert scored.confidence == pytest.approx(truth[scored.tree], rel=1e-4)

    crf, chains = model.tree_crf([WORDS[:2], InputSentence(WORDS, **constraints)])
    for label, column in zip("AB", labelled.T, strict=True):
        found = crf.marginals[1, :, :, chains.index((label,))].numpy()
        assert found == pytest.approx(column.T[:-1, 1:], abs=1e-5)


def test_a_pool_has_the_mean_of_its_members_probabilities():
    first = enumerated("left")[0]._model
    torch.manual_seed(2)
    trees = [Tree.from_string("(B (B (T x) (T y)) (A (T z)))")]  # Its chains have another order.
    second = CrfModel.for_trees(small_config(), trees).eval()
    assert second.chains.chains != first.chains.chains
    assert can_pool([first, second])
    given = constrain(WORDS, [], SCORED["forbid"], "", SCORED["scores"])
    expected = mean([model.span_probabilities([given])[0] for model in (first, second)])
    ((found,),) = pooled_search([first, second], [given], Search(probabilities=True))
    shares = {span[:3]: span.confidence for span in expected.above(0)}
    assert found.confidences == pytest.approx([shares[x] for x in found.tree.spans()], abs=1e-5)
    assert {span[:3] for span in expected.above(0.51)} <= set(found.tree.spans())


def test_the_k_best_end_when_the_trees_do():
    found = enumerated("left")[0].kbest(["x", "y"], 100)
    assert len({each.tree for each in found}) == len(found) == 2 * 3 * 3
    assert sum(each.confidence for each in found) == pytest.approx(1)


@pytest.mark.parametrize("constraints", CONSTRAINTS[::2], ids=str)
def test_samples_come_as_often_as_their_confidence_says(constraints):
    model, derivations = enumerated("left")
    truth = conditional(derivations, constraints)
    counts = Counter(each.tree for each in model.sample(WORDS, 2000, seed=0, **constraints))
    assert set(counts) <= set(truth)
    assert all(abs(counts[t] - 2000 * p) < 4.5 * math.sqrt(2000 * p) + 2 for t, p in truth.items())
    assert (
        model.sample(WORDS, 9, seed=1) == model.sample(WORDS, 9, seed=1) != model.sample(WORDS, 9)
    )


def test_the_partial_loss_is_the_probability_of_the_brackets():
    model, derivations = enumerated("left")
    line, constraints = (
        "(? w (B x y)) (!A z)",
        {"require": [(0, 3), ("B", 1, 3)], "forbid": [("A", 3, 4)]},
    )
    crf = model._model
    crf.description.data["bare_roots"] = True
    try:
        every = model.kbest(WORDS, 10_000)
    finally:
        crf.description.data["bare_roots"] = False
    expected = sum(each.confidence for each in every if obeys(each.tree, **constraints))
    assert len(every) == len(derivations) * 3 // 2
    loss = crf(crf.collate([parse_partial(line, "")]))
    assert loss.item() == pytest.approx(-math.log(expected) / 4, rel=1e-4)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ({"require": [(0, 2), (1, 3)]}, r"\(0, 2\) and \(1, 3\) cross"),
        ({"require": [(2, 5)]}, "no span of the 4 words"),
        ({"require": [(0, 2, "A")]}, r"\(label, start, end\), not \(0, 2, 'A'\)"),
        ({"require": (0, 2)}, "a bracket is"),
        ({"require": [("NP", 0, 2)]}, "no label 'NP', only A B"),
        ({"require": [(0, 2)], "forbid": [(0, 2)]}, "cannot obey the brackets over 'w x'"),
        ({"forbid": [("a", 0, 2)]}, "no label 'a'"),
        ({"forbid": [(0, 4)]}, "cannot obey"),
        ({"scores": {("NP", 0, 2): 1}}, "no label 'NP', only A B"),
        ({"scores": {(0, 2): math.nan}}, "must be a number from -1000 to 1000, not nan"),
        ({"scores": {(0, 9): 1}}, "no span of the 4 words"),
        ({"scores": [(0, 2, 1.5)]}, "scores are a dict"),
    ],
)
def test_impossible_constraints_are_explained(constraints, message):
    with pytest.raises(InputError, match=message):
        enumerated("left")[0].parse(WORDS, **constraints)


def test_a_model_that_cannot_search_says_which_can(model_folder):
    model = Parser.load(model_folder)
    model._model.can = model._model.can - {"k_best"}
    with pytest.raises(InputError, match="a `crf` model does"):
        model.kbest(WORDS, 2)


def test_the_command_line_gives_several_trees_under_brackets(spanwise, model, model_folder, write):
    words, lines = ["the", "cat", "sees", "a", "dog"], write("the (VP cat sees) a dog\n\nthe cat\n")
    flags = ["parse", lines, "--model", model_folder, "--input", "brackets"]
    best = model.kbest(words, 3, require=[("VP", 1, 3)])
    blocks = spanwise(*flags, "--kbest", 3).out.split("\n\n")
    assert blocks[:2] == ["\n".join(str(each.tree) for each in best), "(TOP)"]
    first, empty, _ = map(
        json.loads, spanwise(*flags, "--kbest", 3, "--format", "json").out.splitlines()
    )
    assert (first["tree"], empty["words"]) == (str(best[0].tree), [])
    assert [each["confidence"] for each in first["kbest"]] == pytest.approx(
        [b.confidence for b in best], rel=1e-3
    )
    drawn = spanwise(*flags, "--samples", 4, "--seed", 5).out.split("\n\n")[0]
    assert drawn.split("\n") == [
        str(s.tree) for s in model.sample(words, 4, seed=5, require=[("VP", 1, 3)])
    ]
    result = spanwise("parse", write("a b\n(XP a b) c\n"), *flags[2:])
    assert (result.code, len(result.out.splitlines())) == (2, 2)
    assert "input.mrg, line 2: the model cannot obey" in result.err


def test_partial_trees_teach_a_new_phrase(spanwise, write, tmp_path):
    trees = write("\n".join(map(str, list(read_trees(TRAIN))[:120])))
    partial = write("we (NEW zig zag) on\nthey (NEW zig zag) off now\n\n" * 30, "partial.txt")
    data = ["--train", trees, "--partial", partial, "--dev", DEV, "--set", "train.epochs=12"]
    assert spanwise("train", "crf", "--out", tmp_path / "run", *SMALL_FLAGS, *data).code == 0
    assert ("NEW", 1, 3) in Parser.load(tmp_path / "run").parse(["we", "zig", "zag", "off"]).spans()
