import itertools
import math
from collections import Counter

import pytest
import torch
from torch.testing import assert_close

from parser import InputError, Parser, Tree
from parser.chart import SentCFG
from parser.induction.symbols import distinct_symbols, warn_of_collapse
from parser.models.induced.base import Analysis, Phrase, with_punctuation
from parser.models.induced.batches import Example
from parser.models.induced.ensemble import average
from parser.models.registry import model_class
from parser.trees.kept import KeptSentence
from tests.support import ODD_SENTENCES, PCFGS, small_pcfg_config

VARIANTS = [(name, {}) for name in PCFGS]
VARIANTS += [(name, {"pcfg.rules": "composed"}) for name in ("neural-pcfg", "compound-pcfg")]


def untrained(name, overrides=None, words=("a", "b")):
    torch.manual_seed(0)
    config = small_pcfg_config(name, overrides)
    return model_class(config).for_sentences(config, [words]).eval()


@pytest.fixture(params=VARIANTS, ids=str)
def pcfg(request):
    return untrained(*request.param)


def test_every_table_is_a_distribution(pcfg):
    tables = pcfg.tables()
    for table in (tables.roots, *tables.children, tables.words):
        assert_close(table.sum(-1), torch.ones(table.shape[:-1]))


def test_every_weight_gets_a_gradient_and_both_backends_agree(pcfg):
    rules = {"pcfg.rules": "composed"} if pcfg.config.pcfg.rules == "composed" else {}
    reference = untrained(pcfg.config.model, rules | {"pcfg.backend": "torch"})
    for model in (pcfg, reference):
        torch.manual_seed(1)
        model(model.collate([Example([1, 2, 0, 1]), Example([2, 1])])).backward()
    for ours, theirs in zip(pcfg.parameters(), reference.parameters(), strict=True):
        assert_close(ours.grad, theirs.grad, atol=1e-5, rtol=1e-3)


@pytest.mark.parametrize("decode", ["mbr", "viterbi"])
def test_any_sentence_comes_back_whole(pcfg, decode):
    model = Parser(untrained(pcfg.config.model, {"pcfg.decode": decode}))
    sentences = [*ODD_SENTENCES, ["a"], [], ["?", "!"], ['"', "a", "."], ["a", "b"] * 30]
    trees = list(model.parse_many(sentences))
    assert [tree.words for tree in trees] == sentences
    assert len(trees[-1].spans()) == 59
    assert trees[-2].tags[::2] == ["PUNCT", "PUNCT"]


def test_a_sentence_scores_the_same_alone_and_in_a_batch(pcfg):
    model, sentences = Parser(pcfg), [["a", "b", "a"], ["A", ",", "zz"], ["a", "."], [], ["b"] * 5]
    together = list(model.log_probabilities(sentences))
    assert together == pytest.approx([model.log_probability(s) for s in sentences], rel=1e-5)
    assert [math.isfinite(value) for value in together] == [True, True, False, False, True]


@pytest.mark.parametrize("name", ["scalar-pcfg", "simple-pcfg"])
def test_samples_come_as_often_as_their_probability_says(name):
    model = Parser(untrained(name, {"pcfg.nonterminals": 2, "pcfg.preterminals": 8}))
    trees = list(model.random_trees(3000, seed=0))
    assert trees[:5] == list(model.random_trees(5, seed=0)) != list(model.random_trees(5, seed=1))
    counts = Counter(tuple(tree.words) for tree in trees)
    for words in (w for n in (2, 3) for w in itertools.product(["a", "b", "<unk>"], repeat=n)):
        expected = 3000 * math.exp(model.log_probability(words))
        assert abs(counts[words] - expected) < 4 * math.sqrt(expected) + 1


def test_a_grammar_that_never_stops_is_reported():
    model = untrained("scalar-pcfg")
    model.binary.data[:, 0, 0] = 100
    with pytest.raises(InputError, match="ran past 200 words"):
        next(Parser(model).random_trees())


def test_rank_space_equals_the_dense_grammar_that_it_stands_for():
    model, code = untrained("rank-pcfg"), torch.zeros(1, 0)
    to_ranks, children, roots = (each.exp() for each in model.factors(code))
    rules = torch.einsum("ar,rb,rc->abc", to_ranks, *children.chunk(2))
    terms = model.terms(code, torch.tensor([model.lexicon.ids("abbab")]))
    dense = SentCFG((terms, rules.log(), roots.log())).partition.item()
    assert Parser(model).log_probability(list("abbab")) == pytest.approx(dense)


def test_punctuation_joins_the_lowest_phrase_over_its_neighbours():
    phrases = {(0, 3): Phrase("A", 1.0), (0, 2): Phrase("B", 0.5)}
    words = ['"', "x", "-", "y", ",", "z", "."]
    tree, confidences, *_ = with_punctuation(
        Analysis(phrases, ["T"] * 3), KeptSentence(words, [1, 3, 5])
    )
    expected = '(A (PUNCT ") (B (T x) (PUNCT -) (T y)) (PUNCT ,) (T z) (PUNCT .))'
    assert (tree, confidences) == (Tree.from_string(expected), [1.0, 0.5])


def test_the_average_may_be_no_member_s_tree():
    members = [[(0, 2), (2, 4), (0, 4)], [(0, 2), (3, 5), (2, 5)], [(2, 4), (2, 5), (1, 5)]]
    analyses = [
        Analysis(dict.fromkeys([*spans, (0, 5)], Phrase(f"M{number}", 1.0)), ["T"] * 5)
        for number, spans in enumerate(members)
    ]
    (result,) = average([analyses])
    assert result.phrases == {
        (0, 5): ("M0", 1.0), (0, 2): ("M0", 2 / 3), (2, 4): ("M0", 2 / 3), (2, 5): ("X", 2 / 3),
    }  # fmt: skip


@pytest.mark.parametrize("fault", [None, "alike", "unused"])
def test_collapse_is_reported(caplog, fault):
    model = untrained(
        "scalar-pcfg", {"pcfg.nonterminals": 8}, [f"w{c}" for c in "abcdefghijklmnop"]
    )
    if fault == "alike":
        model.binary.data[:] = model.binary.data[0].clone()
    if fault == "unused":
        model.usage[1:8] = 0
    assert distinct_symbols(model)["nonterminals"] == (pytest.approx(1 if fault else 8), 8)
    warn_of_collapse(model)
    assert ("collapsed" in caplog.text) == bool(fault)


def test_only_a_grammar_gives_probabilities(model):
    with pytest.raises(InputError, match="'crf', which gives sentences no probability"):
        model.log_probability("a b")


def test_hol_scores_are_those_of_circular_convolution():
    model = untrained("hol-pcfg", {"pcfg.word_dim": 16})
    half = model.config.pcfg.dim // 2

    def signals(phases):
        """Real vectors with these phases and no constant part."""
        spectrum = torch.nn.functional.pad(torch.exp(1j * half**0.5 * phases), (1, 0))
        return torch.fft.irfft(spectrum, 2 * half + 1)

    def scores(relation, parents, children):
        relation, size = signals(relation), 2 * half + 1
        convolved = signals(parents) @ torch.stack([relation.roll(at) for at in range(size)])
        return convolved @ signals(children).T * size / (2 * half)

    parents, tags = model.symbols.split([model.nonterminals, model.preterminals])
    tables = model.tables()
    for side, table in zip(model.sides, tables.children, strict=True):
        assert_close(table, (12.7 * scores(side, parents, model.symbols)).softmax(-1))
    words = 9.2 * scores(model.emission[0], tags, model.words.table)
    assert_close(tables.words, words.softmax(-1))
