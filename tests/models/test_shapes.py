"""The decoder that prefers a treebank's shapes, against a search of all trees."""

from itertools import combinations

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from parser import Parser, Tree
from parser.models.supervised.crf import choices, decoding
from parser.models.supervised.crf import shapes as module
from parser.models.supervised.crf.posterior import Posterior
from parser.models.supervised.crf.shapes import Shapes, count_shapes, shapes_of
from parser.nn.scorers import LabelScorer
from parser.trees import read_trees
from parser.trees.constraints import constrain
from parser.trees.encodings.spans import decode_spans
from tests.device.test_crf_waits import TREES, random_model
from tests.support import DEV

CHAINS, TAGS = [(), ("A",), ("B",), ("A", "B")], ["x", "y"]
TREEBANK = ["(A (B (x w)) (y w))", "(A (B (x w) (x w)))", "(B (A (y w)) (A (y w) (x w)))"]


def cost_of(shape, counts):
    """The formula of `Shapes`, from the counts."""
    label, before, child = shape
    likelihood = 1 / 7  # Two labels, two tags, the edge, the root and all others.
    for context in ([label], [label, before]):
        rows = [row for row in counts if row[: len(context)] == context]
        seen = sum(row[3] for row in rows if row[2] == child)
        likelihood = (seen + 5 * likelihood) / (sum(row[3] for row in rows) + 5)
    return module._COST * max(0, np.log(module._USUAL / likelihood))


@pytest.mark.parametrize("seed", range(8))
def test_the_chosen_phrases_are_the_best_of_all_subsets(seed):
    rng, counts = np.random.default_rng(seed), count_shapes(map(Tree.from_string, TREEBANK * 9))
    lengths, tags = [4, 1, 3], rng.integers(2, size=(3, 4))
    rows = np.repeat([0, 1, 2], [7, 2, 5])
    cells = np.array([(row, *sorted(rng.integers(lengths[row], size=2))) for row in rows])
    chains, gains = rng.integers(1, 4, len(rows)), rng.normal(0, 0.4, len(rows))
    kept = Shapes(counts, CHAINS, TAGS).choose(cells, chains, gains, tags, lengths)

    def value(row, subset):
        spans = [(cells[i, 1], cells[i, 2] + 1, CHAINS[chains[i]]) for i in subset]
        pairs = combinations(sorted(span[:2] for span in spans), 2)
        if any(a == b or a[0] < b[0] < a[1] < b[1] for a, b in pairs):
            return -np.inf
        tree = decode_spans(spans, "w" * lengths[row], [TAGS[t] for t in tags[row, : lengths[row]]])
        return gains[list(subset)].sum() - sum(cost_of(x, counts) for x in shapes_of(tree))

    for row in range(3):
        own = np.flatnonzero(rows == row)
        best = max(value(row, x) for size in range(8) for x in combinations(own, size))
        assert value(row, own[kept[own]]) == pytest.approx(best, abs=1e-5)


def test_the_kernel_finds_the_candidates_of_its_reference():
    model = random_model().eval()
    torch.nn.init.normal_(model.label_scorer.output[-1].weight)
    sentences = [constrain(tree.words, [], [], "") for tree in TREES]
    sentences.append(constrain(TREES[0].words, [(1, 3)], [(0, 1)], "", {("NP", 2, 3): 3}))
    with torch.no_grad():
        _, rules, scores, parts, *_ = decoding.score(model, sentences)
        marginals = model._chart(scores, rules.lengths).marginals.squeeze(-1)
        posterior = Posterior(scores, marginals, LabelScorer.from_parts(*parts), rules)
        found, expected = choices.cpu_candidates(posterior), choices.candidates(posterior, None)
    assert len(found.chains) > 20
    assert all(map(torch.equal, found[:2], expected[:2]))
    assert_close(found.gains.float(), expected.gains)


def test_a_poor_model_gets_fewer_unusual_shapes_and_still_obeys_constraints():
    model, counts = random_model().eval(), count_shapes(TREES * 50)
    seen, sentences = {tuple(x[:3]) for x in counts}, [tree.words for tree in read_trees(DEV)]

    def unusual():
        trees = Parser(model).parse_many(sentences)
        return sum(shape not in seen for tree in trees for shape in shapes_of(tree))

    before, model.shapes = unusual(), Shapes(counts, model.chains.chains, model.tags)
    assert unusual() < before
    spans = (
        Parser(model).parse(sentences[0], require=[("PP", 0, 1), (2, 4)], forbid=[(1, 4)]).spans()
    )
    extents = [span[1:] for span in spans]
    assert ("PP", 0, 1) in spans
    assert {(2, 4), (0, len(sentences[0]))} <= set(extents) - {(1, 4)} == set(extents)
