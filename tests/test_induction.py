import itertools
import json
import math
import random
import shutil

import numpy as np
import pytest

from parser import InputError, Parser, Tree
from parser.config.reading import preset_names
from parser.datasets.corpus import Sentence, read_corpus
from parser.models.configs import load_config, usable_overrides
from parser.models.induced.focusing import ending_scores
from parser.training.tasks.induced import InductionTask, induce_grammar
from parser.training.tasks.teachers import count_votes
from parser.trees import read_trees, write_trees
from tests.support import DEV, PCFGS, SMALL_PCFG, TEST, TRAIN, small_pcfg_config

TEXT = list(read_corpus([TRAIN]))[:120]


def read_log(folder):
    return [json.loads(line) for line in (folder / "log.jsonl").read_text().splitlines()]


def induce(out, name="neural-pcfg", overrides=None, train=TEXT, dev=None):
    induce_grammar(small_pcfg_config(name, overrides), train, dev or list(read_corpus([DEV])), out)
    return out


@pytest.fixture(scope="module")
def grammar(tmp_path_factory):
    return induce(tmp_path_factory.mktemp("grammar"))


@pytest.mark.parametrize("name", [name for name in preset_names() if "-pcfg" in name])
def test_presets_train_as_the_protocol_says(name):
    train = load_config(name).train
    assert (train.beta1, train.beta2, train.precision) == (0.75, 0.999, "float32")


# Word order is all there is to learn: "the owl sees a fox", in every combination.
PHRASES = [f"(NP (DT {x}) (NN {y}))" for x in ("the", "a") for y in ("owl", "fox", "elk")]
CLAUSES = [
    Tree.from_string(f"(TOP (S {subject} (VP (VB {verb}) {other})))")
    for subject, verb, other in itertools.product(PHRASES, ("sees", "hears"), PHRASES)
]


@pytest.mark.parametrize("name", PCFGS)
def test_each_model_learns_word_order_from_text_and_is_scored(spanwise, write, tmp_path, name):
    clauses = random.Random(0).sample(CLAUSES, len(CLAUSES))
    text = write("\n".join(" ".join(tree.words) for tree in clauses[8:]), "text.txt")
    write_trees(clauses[:8], gold := tmp_path / "gold.mrg")
    rate = 0.3 if name == "scalar-pcfg" else 0.03
    flags = ["--train", text, "--dev", gold, "--test", gold]
    flags += [f"--set={key}={x}" for key, x in usable_overrides(name, SMALL_PCFG).items()]
    flags += [
        f"--set=train.{x}" for x in (f"lr={rate}", "epochs=6", "batch_sentences=6", "final_lr=1")
    ]
    result = spanwise("train", name, "--out", tmp_path / "run", *flags)
    assert "few for induction" in result.err
    # Knowing each word's frequency and the length, but no order, gives a perplexity of 4.9. The
    # language's own is 2.0.
    assert min(record["dev_perplexity"] for record in read_log(tmp_path / "run")) < 4.4
    scored = json.loads(
        spanwise("evaluate", gold, tmp_path / "run", "--unsupervised", "--json").out
    )
    assert f"test sentence F1 {scored['sentence_f1']:.2f}" in result.out
    assert f"perplexity {scored['perplexity']:.2f}" in result.out


def test_perplexity_counts_the_end_of_each_sentence(grammar):
    sentences = [s.words for s in read_corpus([DEV]) if len(s.words) > 1]
    total = sum(Parser.load(grammar).log_probabilities(sentences))
    expected = math.exp(-total / sum(len(words) + 1 for words in sentences))
    assert min(r["dev_perplexity"] for r in read_log(grammar)) == pytest.approx(expected, rel=1e-4)


def test_gold_trees_change_nothing_in_the_model(grammar, tmp_path):
    train, dev = ([Sentence(s.words) for s in split] for split in (TEXT, read_corpus([DEV])))
    induce(tmp_path, train=train, dev=dev)
    assert (tmp_path / "model.json").read_text() == (grammar / "model.json").read_text()


def test_the_curriculum_grows_by_a_word_an_epoch(tmp_path):
    config = small_pcfg_config("scalar-pcfg", {"train.curriculum": 4, "train.max_words": 6})
    task = InductionTask(config, [Sentence(["w"] * n) for n in range(2, 9)] * 20, [], tmp_path)
    for epoch, longest in enumerate([4, 5, 6, 6], 1):
        batches = task.batches(epoch, random.Random(0))
        lengths = [{len(example.ids) for example in batch} for batch in batches]
        assert all(len(each) == 1 for each in lengths)
        assert set().union(*lengths) == set(range(2, longest + 1))
        assert sum(map(len, batches)) == 20 * (longest - 1)


def test_text_with_nothing_to_learn_is_refused(tmp_path):
    with pytest.raises(InputError, match="no training sentence has from 2"):
        induce(tmp_path, train=[Sentence(["Oh"])])


def branching(words, side):
    tree = Tree("T", words[0 if side == "left" else -1])
    for word in words[1:] if side == "left" else reversed(words[:-1]):
        pair = [tree, Tree("T", word)]
        tree = Tree("X", pair if side == "left" else pair[::-1])
    return Tree("TOP", [tree])


@pytest.mark.parametrize("side", ["left", "right"])
def test_a_student_takes_on_its_teachers_bias(spanwise, tmp_path, side):
    write_trees([branching(s.words, side) for s in reversed(TEXT)], tmp_path / "teacher.mrg")
    sentences = [sentence.words for sentence in TEXT]
    votes = count_votes(f"{tmp_path}/teacher.mrg,{side}-branching", sentences, "cpu")
    assert {count for chart in votes for count in chart.flat} == {0, 2}
    focus = {"pcfg.teachers": tmp_path / "teach*.mrg", "pcfg.focus": 10, "train.epochs": 4}
    student = induce(tmp_path / "student", overrides=focus)
    (tmp_path / "teacher.mrg").unlink()
    write_trees([branching(s.words, side) for s in read_corpus([TEST])], tmp_path / "gold.mrg")
    result = spanwise(
        "evaluate", tmp_path / "gold.mrg", "--model", student, "--unsupervised", "--json"
    )
    assert json.loads(result.out)["sentence_f1"] > 90


def test_votes_come_from_models_ensembles_and_files(spanwise, grammar, tmp_path, model_folder):
    sentences = [s.tree.words for s in TEXT[:5]]
    write_trees(Parser.load(grammar).parse_many(sentences), tmp_path / "trees.mrg")
    assert spanwise("average", grammar, grammar, "--out", tmp_path / "two").code == 0
    words = [s.words for s in TEXT[:5]]
    all_votes = count_votes(f"{grammar}, {tmp_path}/t*", words, "cpu")
    for votes in all_votes:
        assert sorted(votes[votes > 0]) == [4] * (2 * len(votes) - 1)
    for teachers, message in [
        (tmp_path / "none", "no such model folder"),
        (model_folder, "trained on gold trees"),
        (DEV, "has no tree for the training sentence"),
    ]:
        with pytest.raises(InputError, match=message):
            count_votes(str(teachers), words, "cpu")


def test_words_that_never_end_a_sentence_score_lowest():
    scores = ending_scores([[0, 1], [0, 2, 0, 1], [1, 0, 2]] * 200, 4)
    assert scores[0] == -3
    assert np.array_equal(scores[1:], [0, 0, 0])


def test_an_ensemble_stands_alone_and_follows_the_majority(spanwise, grammar, tmp_path):
    other = induce(tmp_path / "other", "simple-pcfg")
    assert spanwise("average", other, grammar, grammar, "--out", tmp_path / "all").code == 0
    assert "already holds a model" in spanwise("average", other, "--out", tmp_path / "all").err
    shutil.rmtree(other)
    sentences = [*(tree.words for tree in read_trees(TEST)), ["Oh"], ["!"]]
    majority, single = (
        [[span[1:] for span in tree.spans()] for tree in Parser.load(folder).parse_many(sentences)]
        for folder in (tmp_path / "all", grammar)
    )
    assert majority == single


def test_a_branching_voter_is_saved_by_name(spanwise, grammar, tmp_path, write):
    mine = write("mine", "test.predicted.mrg")
    assert spanwise("average", grammar, *["left-branching"] * 2, "--out", tmp_path).code == 0
    assert mine.read_text() == "mine"
    spans = Parser.load(tmp_path).predict(list("abcde")).spans
    assert [span[1:3] for span in spans] == [(0, 5), (0, 4), (0, 3), (0, 2)]
    refused = spanwise("average", "left-branching", grammar, "--out", tmp_path / "other")
    assert "the first must be a model" in refused.err


def test_a_grammar_is_inspected_from_the_command_line(spanwise, grammar, write, tmp_path):
    model = Parser.load(grammar)
    drawn = spanwise("grammar", "sample", grammar, "--count", 3, "--seed", 7).out
    assert drawn.splitlines() == [" ".join(tree.words) for tree in model.random_trees(3, seed=7)]
    scores = spanwise("grammar", "score", grammar, write("the cat sleeps .\n\nOh\n"), "--json").out
    expected = [pytest.approx(model.log_probability("The cat sleeps.")), None, None]
    assert [json.loads(line)["log_total"] for line in scores.splitlines()] == expected
    for text in ([], [DEV]):
        listed = spanwise("grammar", "symbols", grammar, *text, "--json", "--top", 2).out
        rows = [json.loads(line) for line in listed.splitlines()]
        assert [len(rows[0][key]) for key in ("rules", "phrases")] + [len(rows[-1]["words"])] == [
            2
        ] * 3
    assert (
        "needs a PATH with gold trees"
        in spanwise("grammar", "symbols", grammar, "--heatmap", "a.png").err
    )
    pytest.importorskip("matplotlib")
    gold = write("(S (A$$_{ (PRP$ my) (NN cat)) (<b> sleeps))")
    assert (
        spanwise("grammar", "symbols", grammar, gold, DEV, "--heatmap", tmp_path / "a.png").code
        == 0
    )
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
