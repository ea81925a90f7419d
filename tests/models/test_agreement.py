"""Tags that agree with the tree, against a search of all tags; and tags that the user gives."""

from collections import Counter
from itertools import product

import numpy as np
import pytest
import torch

from parser import InputError, InputSentence, Parser, Tree
from parser.datasets.splits import Sources
from parser.models.configs import load_config
from parser.models.supervised.crf import scores
from parser.models.supervised.crf.agreement import Agreement
from parser.models.supervised.crf.model import CrfModel
from parser.models.supervised.crf.shapes import Shapes, count_shapes, shapes_of
from parser.models.supervised.ensemble import SupervisedEnsemble
from parser.models.supervised.tagging import IGNORED
from parser.nn.chains import ChainInventory
from parser.training.pipeline import read_data
from parser.trees.constraints import PartialTree, Rule, constrain
from parser.trees.flat import Flat
from parser.trees.formats.partial import parse_partial
from parser.trees.tree import with_tags
from tests.device import simulated_device
from tests.device.test_crf_waits import TREES, WORDS, random_model
from tests.support import SAMPLES, small_config

CHAINS, TAGS = ChainInventory([(), ("A",), ("B",), ("A", "B")]), ["x", "y", "z"]
TREEBANK = ["(A (B (x w)) (y w))", "(A (B (x w) (x w)))", "(B (A (y w) (z w)) (A (y w) (x w)))"]
COUNTS = count_shapes(map(Tree.from_string, TREEBANK * 200))
AGREEMENT = Agreement(Shapes(COUNTS, CHAINS.chains, TAGS), CHAINS, TAGS)
BOATS = ["The", "old", "man", "the", "boats", "."]


@pytest.fixture(scope="module")
def english():
    return Parser.load()


def with_shapes(trees=TREES, overrides=None):
    """A random model, which has counted these trees."""
    first = random_model(overrides) if trees is TREES else CrfModel.for_trees(small_config(), trees)
    first.description.data["shapes"] = count_shapes(trees * 50)
    model = CrfModel(first.config, first.encoder)
    model.load_state_dict(first.state_dict())
    return model.eval()


def cost_of(shape):
    """The formula of `Agreement`, from counts that are enough."""
    label, before, child = shape
    seen = sum(row[3] for row in COUNTS if row[2] == child)
    # Two labels, three tags, the edge, the root and all others.
    likelihood = anywhere = (seen + 1) / (sum(row[3] for row in COUNTS) + 8)
    for context in ([label], [label, before]):
        rows = [row for row in COUNTS if row[: len(context)] == context]
        seen = sum(row[3] for row in rows if row[2] == child)
        likelihood = (seen + 5 * likelihood) / (sum(row[3] for row in rows) + 5)
    return max(0, np.log(anywhere / likelihood) - 1)


@pytest.mark.parametrize("seed", range(4))
def test_the_chosen_tags_are_the_best_of_all(seed):
    lines = [
        "(A (x w) (x w) (x w) (x w))",
        "(A (x w) (B (A (x w) (x w))) (x w))",
        "(TOP (x w) (B (B (x w)) (A (x w))) (x w))",
        "(TOP (x w))",
        "(B (A (x w) (B (x w))) (x w))",
    ]
    trees, rows, weight = [*map(Tree.from_string, lines)], [1, 0, 0, 2, 1], 1 + seed % 2
    logits = np.random.default_rng(seed).normal(0, 1, (3, 4, 3)).astype(np.float32)
    logits[0, 1, 0] = -np.inf
    spans = [(at, *span) for at, tree in enumerate(trees) for span in Flat.of(tree).spans]
    symbols = AGREEMENT.symbols(span[1] for span in spans)
    phrases = np.hstack([[(at, start, end) for at, _, start, end in spans], symbols])
    lengths = [len(tree.words) for tree in trees]
    found = AGREEMENT.fit(logits, rows, lengths, phrases, np.full(len(spans), float(weight)))

    def value(tree, row, tags):
        shapes = shapes_of(Flat.of(with_tags(tree, [TAGS[tag] for tag in tags])).tree())
        cost = sum(cost_of(x) * (1 if x[0] == "TOP" else weight) for x in shapes)
        return logits[row, range(len(tags)), tags].sum() - cost

    for tree, row, length, tags in zip(trees, rows, lengths, found, strict=True):
        best = max(value(tree, row, each) for each in product(range(3), repeat=length))
        assert value(tree, row, tags[:length]) == pytest.approx(best, abs=1e-4)
    assert (found != logits.argmax(-1)[rows]).any()


def test_a_vote_gives_the_tag_that_fits_the_voted_tree():
    tree = Flat(["w", "w"], ["y", "y"], [("A", 0, 2), ("B", 0, 1)])
    assert AGREEMENT.among_votes(tree, [["y", "y"], ["x", "y"], ["y", "y"]]) == ["x", "y"]
    assert AGREEMENT.among_votes(tree, [["y", "y"], ["q", "y"]]) == ["y", "y"]


@pytest.mark.parametrize("text", ["The old man the boats .", "The rich table the motion ."])
def test_a_required_verb_phrase_has_a_verb_in_every_kind_of_search(english, text):
    given = InputSentence(text, require=[("VP", 2, 5)])
    found = [english.parse(given), english.kbest(given, 3)[0].tree]
    found += [Counter(x.tree for x in english.sample(given, 20, seed=0)).most_common(1)[0][0]]
    for pools in (False, True):
        found.append(Parser(SupervisedEnsemble([english._model] * 2, pools)).parse(given))
    assert {tree.tags[2][:2] for tree in found} == {"VB"}


def test_a_constraint_that_the_tree_obeys_anyway_changes_no_tag(english):
    trees = list(english.parse_many(tree.words for tree in TREES))
    given = [InputSentence(tree.words, require=tree.spans()[:2]) for tree in trees]
    assert list(english.parse_many(given)) == trees


def test_a_constraint_changes_no_tag_of_another_sentence():
    model = with_shapes(overrides={"crf.decode": "viterbi"})
    for weight in model.tag_scorer.parameters():  # So sure that the weight of the costs matters.
        weight.detach().mul_(100)
    parser, sentences = Parser(model), [tree.words for tree in TREES]
    *beside, _ = parser.parse_many([*sentences, InputSentence(WORDS, require=[(1, 3)])])
    assert beside == list(parser.parse_many(sentences))


@pytest.mark.parametrize(
    "known",
    [
        {"require": [("VBP", 2, 3)]},
        {"forbid": [("NN", 2, 3)]},
        {"scores": {("VBP", 2, 3): 20}},
        {"tags": ["DT", "JJ", "VBP", "DT", "NNS", "."]},
    ],
)
def test_a_given_tag_steers_the_tree(english, known):
    for tree in english.parse(BOATS, **known), english.kbest(BOATS, 2, **known)[0].tree:
        assert (tree.tags[2], ("VP", 2, 5) in tree.spans()) == ("VBP", True)
    assert english.chart(BOATS, **known).spans[2, 5] > 0.5


def test_a_verb_is_not_left_alone_under_a_noun_phrase(english):
    for known in {"require": [("VB", 0, 1)]}, {"tags": ["VB", "VBZ", "."]}:
        assert ("NP", 0, 1) not in english.parse("Time flies .", **known).spans()
    assert (
        english.parse("Time flies .", tags=[*"ABC"]).spans()
        == english.parse("Time flies .").spans()
    )


def test_steering_multiplies_the_odds_of_each_labelled_span():
    model, sentences = with_shapes(), [constrain(WORDS, [("DT", 2, 3)], [], "")]
    with torch.no_grad():
        found = scores.score(model, sentences)
        cells = torch.tensor([(0, i, j) for i in range(5) for j in range(i, 5)])
        own = scores.label_scores(*found.parts, is_free=True)(cells).log_softmax(-1)
        steered = scores.label_scores(*found.parts)(cells).log_softmax(-1)
    begins, ends, alone = found.parts[-1][0, 2]
    assert begins.any()
    for (_, i, j), before, after in zip(cells.tolist(), own, steered, strict=True):
        gains = begins * (i == 2) + ends * (j == 2) + alone * (i == j == 2)
        expected = found.free[0, i, j] + before + gains
        torch.testing.assert_close(found.spans[0, i, j] + after, expected, atol=1e-4, rtol=0)


def test_a_device_gives_the_cpus_tags_after_one_wait():
    model = with_shapes()
    given = [InputSentence(WORDS, require=[("DT", 2, 3), (0, 2)]), WORDS[1:]]
    given += [InputSentence(WORDS[:4], tags=["DT", "NN", "?", "NN"])] * 50
    expected = list(Parser(model).parse_many(given))
    with simulated_device() as sim:
        parser = Parser(model.to(sim.device))
        sim.reset()
        assert list(parser.parse_many(given)) == expected
        assert sim.waits.total() == 1, sim.waits


def test_a_subclass_that_chooses_its_own_tags_keeps_them():
    class Constant(CrfModel):
        def best_tags(self, encoded):
            return super().best_tags(encoded) * 0 + 3

    first = with_shapes()
    tree = Parser(Constant(first.config, first.encoder).eval()).parse(WORDS)
    assert set(tree.tags) == {first.tags[3]}


def test_brackets_in_a_file_give_tags_and_phrases(spanwise, write):
    lines = (
        "(NP The old) (VP (VBP man) the boats) .\n(NP-SBJ Time) (VBZ flies)\n(A Time) (VP flies)\n"
    )
    result = spanwise("parse", write(lines, "given.txt"), "--input", "brackets")
    boats, mixed, foreign = map(Tree.from_string, result.out.splitlines())
    assert "(VP (VBP man) (NP (DT the) (NNS boats)))" in str(boats)
    assert (("NP", 0, 1) in mixed.spans(), mixed.tags[0][:2], mixed.tags[1]) == (True, "NN", "VBZ")
    assert foreign.tags == ["A", "VP"]


@pytest.mark.parametrize(
    ("known", "message"),
    [
        ({"require": [("VERB", 2, 3)]}, "'man': it has no label 'VERB'.*no such tag, only .* VBP"),
        ({"require": [("VBP", 2, 4)]}, "'VBP' is a tag, which stands over one word"),
        ({"require": [("VBP", 2, 3), ("NN", 2, 3)]}, "one tag, not both 'VBP' and 'NN'"),
        ({"require": [("VBP", 2, 3)], "tags": [*"ABCDEF"]}, "not both 'C' and 'VBP'"),
        ({"require": [("VBP", 2, 3)], "forbid": [("VBP", 2, 3)]}, "both required and forbidden"),
    ],
)
def test_a_tag_that_cannot_be_obeyed_is_named(english, known, message):
    with pytest.raises(InputError, match=f"sentence 1: .*{message}"):
        english.parse(BOATS, **known)


@pytest.mark.parametrize(
    ("line", "phrases", "tag"),
    [
        ("(sp de) x", (), ("sp",)),
        ("(sp (sp de)) x", ("sp",), ("sp",)),
        ("(sp (n-m de)) x", ("sp",), ("n-m",)),
        ("(sn de) x", ("sn",), ()),
    ],
)
def test_a_name_of_both_kinds_is_what_it_mostly_is_over_one_word(line, phrases, tag):
    lines = ["(sp (sp de) (sn (n-m x)))"] * 3 + ["(sp (sn x) (sp de))"]
    names = with_shapes([*map(Tree.from_string, lines)])._names
    sentence, tags = names.split(parse_partial(line, "", known=names))
    assert sentence.rules.get((0, 1), Rule()).required == phrases
    assert tags.get(0, Rule()).required == tag


def test_a_tag_in_a_partial_tree_teaches_the_tagger_and_is_no_label():
    partial = [parse_partial("(NP the (NN dog)) (!NN ran)", "")]
    model = CrfModel.for_trees(small_config(), TREES, partial)
    assert "NN" not in model.chains.labels
    batch = model.collate(partial)
    assert batch.tags.tolist() == [[IGNORED, model.tags.index("NN"), IGNORED]]
    assert batch.partial == [
        PartialTree(["the", "dog", "ran"], {(0, 2): Rule(("NP",))}, ["", "NN", ""])
    ]
    assert model(batch).isfinite()


@pytest.mark.parametrize("init", ["", str(SAMPLES / "v1" / "lstm")])
def test_partial_trees_are_read_with_the_names_that_the_model_will_have(write, init):
    trees = [Tree.from_string("(S (N-N a) (N-N b))")] + [TREES[0]] * (not init)
    marked = write("(NP He) (VBD left)\n(N-N hús) brann\n(NEW He) (VBD left)")
    config = load_config("fine-tune" if init else "crf", {"train.init": init} if init else {})
    data = read_data(Sources({"train": trees, "dev": TREES[1:]}, partial=marked), config)
    mixed, hyphenated, tagged = data.partial.values()
    assert (mixed.tags, mixed.rules[0, 1].required) == (None, ("NP",))
    assert (hyphenated.rules[0, 1].required, tagged.tags) == (("N-N",), ["NEW", "VBD"])
