"""Pooled starts, the bias at the open edge, and word vectors from context."""

import itertools
import json
import logging
import pickle
import random
import shutil

import numpy as np
import pytest
import torch

from parser import InputError
from parser.datasets.corpus import Sentence, read_corpus
from parser.datasets.splits import Data
from parser.models.folder import open_model
from parser.models.induced.focusing import edge_entropies, edge_scores
from parser.nn.context_vectors import context_vectors
from parser.training.pipeline import Plan, complete_run
from parser.training.sending import dumps
from parser.training.tasks import starts
from parser.training.tasks.induced import InductionTask, induce_grammar
from tests.support import DEV, SMALL_PCFG, TRAIN, small_config, small_pcfg_config

TEXT = [s for s in read_corpus([TRAIN]) if len(s.words) > 1][:60]
WORDS = [sentence.words for sentence in TEXT]
HELD_OUT = list(read_corpus([DEV]))[:8]
SMALL = {"pcfg.starts": 2, "pcfg.students": 1, "pcfg.start_epochs": 1, "train.epochs": 1}


def config(**overrides):
    dotted = {key.replace("_", ".", 1): value for key, value in overrides.items()}
    return small_config(dotted, "pooled-pcfg", SMALL_PCFG | SMALL)


def manifest(folder):
    return (folder / "model.json").read_text()


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    induce_grammar(config(), TEXT, HELD_OUT, out := tmp_path_factory.mktemp("whole"))
    return out


def test_reversing_the_text_mirrors_the_bias(tmp_path):
    names = [f"Name{a}{b}x" for a in "abcdefgh" for b in "abcdefgh"]
    nouns = [f"noun{a}{b}y" for a in "abcdefgh" for b in "abcdefgh"]
    text = [["We", "saw", "the", x, "of", y] for x, y in zip(nouns, names, strict=True)] * 3
    settings = config(pcfg_starts=0, pcfg_students=0, pcfg_vocabulary=4)
    forwards, backwards = (
        InductionTask(settings, list(map(Sentence, each)), [], tmp_path).examples
        for each in (text, [words[::-1] for words in text])
    )
    assert min(example.focus.min() for example in forwards) < -0.3
    for one, other in zip(forwards, backwards, strict=True):
        assert np.array_equal(one.focus, other.focus[::-1, ::-1].T)


def test_only_the_edge_with_more_varied_words_is_scored():
    rows = [[0, noun] for noun in (1, 2, 3, 4)] * 100
    entropies = edge_entropies([["abcde"[word] for word in row] for row in rows])
    assert entropies == (0, 2)
    assert edge_scores(rows, 5, entropies).tolist() == [[0] * 5, [-3, 0, 0, 0, 0]]
    assert not edge_scores(rows, 5, (1.0, 1.0)).any()


def test_edges_that_are_alike_get_a_warning(tmp_path, caplog):
    text = [Sentence(list(each)) for each in itertools.permutations("abc")]
    with caplog.at_level(logging.WARNING, "parser"):
        induce_grammar(config(pcfg_starts=0, pcfg_students=0), text, text, tmp_path)
    assert "pcfg.edges may mislead" in caplog.text


def test_context_vectors_group_the_words_of_a_class_in_either_direction():
    rng, classes = random.Random(0), [(0, 1), (2, 3, 4), (5, 6)]
    rows = [[rng.choice(classes[at]) for at in (0, 1, 2, 0, 1)] for _ in range(500)]
    forwards, backwards = (
        (vectors := context_vectors(each, 7, 32)) @ vectors.T
        for each in (rows, [row[::-1] for row in rows])
    )
    same = torch.tensor(
        [[any({a, b} <= set(x) for x in classes) for a in range(7)] for b in range(7)]
    )
    assert forwards[same].min() > 0.7
    assert forwards[~same].max() < 0
    assert torch.allclose(forwards, backwards, atol=1e-3)


def test_a_grammar_with_no_word_vectors_says_so(tmp_path):
    plain = small_pcfg_config("scalar-pcfg", {"pcfg.context_vectors": True})
    with pytest.raises(InputError, match="has no `WordSoftmax`"):
        induce_grammar(plain, TEXT, HELD_OUT, tmp_path)


def test_seeds_share_no_teachers():
    plans = [starts.plan_rounds(config(train_seed=n), [4, 9, 30]) for n in range(9)]
    assert len({run.train.seed for plan in plans for x in plan.values() for run in x}) == 9 * 3
    assert [runs[0].train.max_words for runs in plans[0].values()] == [9, 30]


def test_each_round_is_taught_by_the_mean_marginals_of_the_one_before(tmp_path):
    models, taught = [], []

    def train(run, folder, pooled, watch):
        alone = config(pcfg_starts=0, pcfg_students=0, train_seed=run.train.seed)
        induce_grammar(alone, TEXT, HELD_OUT, folder)
        models.append(open_model(folder, "cpu"))
        taught.append(pooled)

    final = starts.pool_starts(config(), WORDS, tmp_path, train)
    assert taught[:2] == [[], []]
    for words, first, second in zip(WORDS[:5], taught[2], final, strict=False):
        one, other, student = (
            x.read([words])[0].span_marginals[0].sum(-1).detach() for x in models
        )
        assert len(words) == 2 or not torch.allclose(one, other, atol=1e-3)
        assert np.allclose(first, (one + other) / 2, atol=1e-4)
        assert np.allclose(second, student, atol=1e-4)


def branching(words, side):
    """The spans of the tree in which every phrase reaches that side of the sentence."""
    chart = np.eye(len(words), dtype=np.float32)
    chart[(0, ...) if side == "left" else (..., -1)] = 1
    return chart


def test_the_lean_is_the_same_for_either_side_and_ignores_short_sentences():
    left, right = (branching(range(12), side) for side in ("left", "right"))
    assert starts.lean([left]) == starts.lean([right]) == 1
    assert starts.lean([left, right, branching(range(9), "left")]) == 0.5
    assert starts.lean([]) == 0


@pytest.mark.parametrize("side", ["left", "right"])
@pytest.mark.parametrize("share", [0.75, 0.9])
def test_a_one_sided_pool_gets_a_warning(side, share, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(starts, "_marginals", lambda *_: [share * branching(range(12), side)])
    with caplog.at_level(logging.WARNING, "parser"):
        starts.pool_starts(config(), [["a"] * 12], tmp_path, lambda *_: None)
    assert ("90% of the pooled spans" in caplog.text) == (share == 0.9)
    assert ("pcfg.edges=0" in caplog.text) == (share == 0.9)


def test_the_student_is_steered_by_the_pool_alone(tmp_path):
    pooled = [np.full((len(words),) * 2, 0.25, np.float32) for words in WORDS]
    task = InductionTask(config(pcfg_focus=2), list(map(Sentence, WORDS)), [], tmp_path, "", pooled)
    assert {x for each in task.examples for x in each.focus.flat} == {0, -1.5}


def test_starts_that_are_sent_as_to_other_processes_give_the_same_grammar(
    whole, tmp_path, monkeypatch
):
    def send(pool, jobs, take):
        one_by_one(pool, [x._replace(function=pickle.loads(dumps(x.function))) for x in jobs], take)

    one_by_one = starts.Pool.run
    monkeypatch.setattr(starts.Pool, "run", send)
    induce_grammar(config(), TEXT, HELD_OUT, tmp_path)
    assert manifest(tmp_path) == manifest(whole)


def test_gold_trees_change_nothing_and_the_starts_are_cleared_away(whole, tmp_path):
    train, dev = ([Sentence(s.words) for s in split] for split in (TEXT, HELD_OUT))
    induce_grammar(config(), train, dev, tmp_path)
    assert manifest(tmp_path) == manifest(whole)
    assert not (tmp_path / "checkpoint").exists()
    assert len((tmp_path / "log.jsonl").read_text().splitlines()) == 1


def run(settings, out, resume=False, overwrite=False):
    data = Data({"train": TEXT, "dev": HELD_OUT}, {}, {"dev": "dev"})
    complete_run(settings, lambda: data, out, Plan(resume, overwrite, False, None), ())


def interrupt(out, monkeypatch, settings, **flags):
    """Stop once the first start has finished."""
    with monkeypatch.context() as patch:
        patch.setattr(starts, "_marginals", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run(settings, out, **flags)


def test_a_run_resumes_among_its_starts(whole, tmp_path, monkeypatch, caplog):
    interrupt(tmp_path, monkeypatch, config())
    with pytest.raises(InputError, match="give --resume, --overwrite"):
        run(config(), tmp_path)
    with caplog.at_level(logging.INFO, "parser"):
        run(config(), tmp_path, resume=True)
    assert caplog.text.count("has already finished") == 1
    assert manifest(tmp_path) == manifest(whole)


def test_overwriting_replaces_old_starts_and_keeps_the_users_files(whole, tmp_path, monkeypatch):
    interrupt(tmp_path, monkeypatch, config(train_seed=5))
    (notes := tmp_path / "checkpoint" / "start-1" / "notes.json").write_text("[1]")
    run(config(), tmp_path, overwrite=True)
    assert manifest(tmp_path) == manifest(whole)
    assert list(notes.parent.iterdir()) == [notes]
    assert json.loads(notes.read_text()) == [1]


def test_a_run_that_overwrote_another_resumes_among_its_starts(whole, tmp_path, monkeypatch):
    run(config(pcfg_starts=0, pcfg_students=0), tmp_path)
    old = manifest(tmp_path)
    with pytest.raises(InputError, match="no such model folder"):
        run(config(pcfg_teachers="nobody"), tmp_path, overwrite=True)
    assert manifest(tmp_path) == old
    interrupt(tmp_path, monkeypatch, config(), overwrite=True)
    with pytest.raises(InputError, match=r"differs in pcfg\.starts;"):
        run(config(pcfg_starts=3), tmp_path, resume=True)
    assert manifest(tmp_path) == old
    (start,) = tmp_path.glob("*/checkpoint/start-1")
    copy = shutil.copytree(start, tmp_path / "checkpoint/start-1.kept")
    run(config(), tmp_path, resume=True)
    assert manifest(tmp_path) == manifest(whole)
    assert open_model(copy, "cpu").config.pcfg.edges
