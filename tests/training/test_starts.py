"""Pooled starts, the priors from edges and punctuation, and word vectors from context."""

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
from parser.models.configs import load_config
from parser.models.folder import open_model
from parser.models.induced.focusing import edge_entropies, edge_scores, open_side
from parser.nn.context_vectors import context_vectors, share_endings
from parser.nn.emissions import Lexicon
from parser.training.earlier import for_resuming
from parser.training.pipeline import Plan, complete_run
from parser.training.runs import saved_configs
from parser.training.sending import dumps
from parser.training.tasks import starts
from parser.training.tasks.induced import InductionTask, induce_grammar
from parser.training.tasks.priors import Priors, punctuation_scores
from tests.support import DEV, REPOSITORY, SMALL_PCFG, TRAIN, small_config, small_pcfg_config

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


def test_reversing_the_text_mirrors_the_priors(tmp_path):
    names = [f"Name{a}{b}x" for a in "abcdefgh" for b in "abcdefgh"]
    nouns = [f"noun{a}{b}y" for a in "abcdefgh" for b in "abcdefgh"]
    text = [["We", "saw", ",", "the", x, "of", y] for x, y in zip(nouns, names, strict=True)] * 3
    settings = config(pcfg_starts=0, pcfg_students=0, pcfg_vocabulary=4)
    forwards, backwards = (
        InductionTask(settings, list(map(Sentence.of_tokens, each)), [], tmp_path).examples
        for each in (text, [words[::-1] for words in text])
    )
    focus = forwards[0].focus
    assert focus[3, 4] < -0.3 < focus[2, 3]  # "noun of" and "the noun".
    assert focus[0, 3] < focus[1, 5]  # Both cut a segment, but only the first on the open side.
    for one, other in zip(forwards, backwards, strict=True):
        assert np.allclose(one.focus, other.focus[::-1, ::-1].T)


def test_only_the_edge_with_more_varied_words_is_scored_and_less_if_that_is_unclear():
    rows = [[0, noun] for noun in (1, 2, 3, 4)] * 100
    assert edge_entropies([["abcde"[word] for word in row] for row in rows]) == (0, 2)
    assert [open_side(1, last) for last in (0, 1, 1.25, 3)] == [-1, 0, 0.5, 1]
    assert edge_scores(rows, 5, 0.5).tolist() == [[0] * 5, [-1.5, 0, 0, 0, 0]]
    assert not edge_scores(rows, 5, 0).any()


def test_punctuation_favours_whole_segments():
    scores = punctuation_scores(Sentence.of_tokens('" a b , c d e - - f g .'.split()))  # noqa: SIM905
    expected = {(0, 1): 1, (2, 4): 1, (0, 4): 1, (2, 3): 0, (3, 4): 0, (0, 2): -0.5, (1, 5): -1}
    assert {span: scores[span] for span in expected} == expected


def test_a_rare_word_moves_towards_those_that_end_alike():
    words, rows = ["walked", "<UNK-ed>", "dog"], [[0] * 3000 + [1, 2]]
    vectors = share_endings(torch.eye(3), words, rows)
    assert vectors[1, 0] > 0.3 > 0.01 > vectors[0, 1] > 0
    assert torch.allclose(vectors[2], torch.eye(3)[2])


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


def test_seeds_share_no_teachers_and_jobs_or_chunks_change_nothing(monkeypatch):
    plans = [starts.plan_students(config(train_seed=n, pcfg_students=2)) for n in range(9)]
    assert len({run.train.seed for plan in plans for run in plan}) == 9 * 2

    def pool(seed, jobs):
        torch.manual_seed(0)
        return np.concatenate(starts.pool_starts(config(train_seed=seed), TEXT, jobs), None)

    first = pool(1, 1)
    monkeypatch.setattr(starts, "_CHUNK", 7)
    assert np.array_equal(first, pool(1, 2))
    assert not np.allclose(first, pool(2, 1), atol=0.01)


def test_students_have_the_seeds_of_those_in_saved_runs():
    rng = random.Random("3/starts")
    (student,) = starts.plan_students(config(train_seed=3))
    assert student.train.seed == [rng.getrandbits(32) for _ in range(3)][-1]


def test_the_pool_has_a_tree_for_each_sentence_and_the_votes_of_the_priors():
    text = [Sentence.of_tokens(["the", noun, ",", "it", "saw", noun]) for noun in "abcd"] * 2
    text.append(Sentence(["a"] * 31))
    plain = starts.pool_starts(config(pcfg_edges=0, pcfg_punctuation=0), text, 1)
    assert [np.triu(chart, 1).sum() for chart in plain] == pytest.approx([4] * 8, abs=1e-3)
    chart = starts.pool_starts(config(), text, 1)[0]
    assert min(chart[0, 1], chart[2, 4]) > 0.7 > 0.1 > chart[1, 2]


def test_a_very_strong_prior_leaves_the_pool_finite():
    pooled = starts.pool_starts(config(pcfg_punctuation=100, pcfg_starts=1), TEXT, 1)
    assert np.isfinite(np.concatenate(pooled, None)).all()


@pytest.mark.parametrize(
    ("line", "is_named"),
    [("It ran.", True), ('"Go!"', True), ("猫が 寝た。", True), ("It ran ...", False), ("", False)],
)
def test_text_that_is_not_tokenised_is_named(line, is_named, tmp_path, caplog):
    with pytest.raises(InputError, match="sentence has from 2 to"):
        induce_grammar(config(), [Sentence.of_tokens(line.split())], [], tmp_path)
    assert ("not to be tokenised" in caplog.text) == is_named


def test_starts_obey_known_brackets():
    allowed = np.ones((4, 4), bool)
    allowed[[0, 2], [1, 3]] = False
    text = [Sentence(list("abcd"), allowed=allowed)] * 80
    assert starts.pool_starts(config(pcfg_start_epochs=3), text, 1)[0][1, 2] > 0.9


def test_the_final_grammar_is_taught_by_the_mean_marginals_of_the_students(tmp_path):
    models = []

    def train(run, folder, watch):
        alone = config(pcfg_starts=0, pcfg_students=0, train_seed=run.train.seed)
        induce_grammar(alone, TEXT[:10], HELD_OUT, folder)
        models.append(open_model(folder, "cpu"))

    pooled = starts.pool_students(config(pcfg_students=2), WORDS[:5], tmp_path, train, 1)
    for words, chart in zip(WORDS[:5], pooled, strict=True):
        one, other = (x.read([words])[0].span_marginals[0].sum(-1).detach() for x in models)
        assert len(words) == 2 or not torch.allclose(one, other, atol=1e-3)
        assert np.allclose(chart, (one + other) / 2, atol=1e-4)


def test_branching_trees_have_no_forks():
    left, right, balanced = np.zeros((3, 4, 4))
    left[0], right[:, -1], balanced[[0, 2, 0], [1, 3, 3]] = 1, 1, 1
    assert starts.forks([left]) == starts.forks([right]) == 0
    assert starts.forks([balanced, left, np.ones((3, 3))]) == 0.5


def test_a_start_that_learns_only_a_direction_is_replaced(monkeypatch):
    found, forks = [], starts.forks
    monkeypatch.setattr(starts, "forks", lambda x: found.append(forks(x)) or found[-1])
    text = [Sentence([*"abcdefgh", noun]) for noun in "uvwxyz"] * 16
    pooled = starts.pool_starts(config(pcfg_starts=1, pcfg_edges=0.25), text, 1)
    assert found[0] < starts._FEWEST_FORKS <= found[-1]
    assert forks(pooled) > found[0] + 0.1


def test_the_student_is_steered_by_the_pool_alone(tmp_path):
    pooled = [np.full((len(words),) * 2, 0.25, np.float32) for words in WORDS]
    task = InductionTask(config(pcfg_focus=2), list(map(Sentence, WORDS)), [], tmp_path, "", pooled)
    assert {x for each in task.examples for x in each.focus.flat} == {0, -1.5}


def test_students_that_are_sent_as_to_other_processes_give_the_same_grammar(
    whole, tmp_path, monkeypatch
):
    def send(pool, jobs, take):
        one_by_one(pool, [x._replace(function=pickle.loads(dumps(x.function))) for x in jobs], take)

    one_by_one = starts.Pool.run
    monkeypatch.setattr(starts.Pool, "run", send)
    induce_grammar(config(), TEXT, HELD_OUT, tmp_path)
    assert manifest(tmp_path) == manifest(whole)


def test_gold_trees_change_nothing_and_the_students_are_cleared_away(whole, tmp_path):
    train, dev = ([s._replace(tree=None) for s in split] for split in (TEXT, HELD_OUT))
    induce_grammar(config(), train, dev, tmp_path)
    assert manifest(tmp_path) == manifest(whole)
    assert not (tmp_path / "checkpoint").exists()
    assert len((tmp_path / "log.jsonl").read_text().splitlines()) == 1


def run(settings, out, resume=False, overwrite=False):
    data = Data({"train": TEXT, "dev": HELD_OUT}, {}, {"dev": "dev"})
    complete_run(settings, lambda: data, out, Plan(resume, overwrite, False, None), ())


def interrupt(out, monkeypatch, settings, **flags):
    """Stop once the first student has finished."""
    with monkeypatch.context() as patch:
        patch.setattr(starts, "_marginals", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            run(settings, out, **flags)


def test_a_run_resumes_among_its_students(whole, tmp_path, monkeypatch, caplog):
    interrupt(tmp_path, monkeypatch, config())
    with pytest.raises(InputError, match="give --resume, --overwrite"):
        run(config(), tmp_path)
    with caplog.at_level(logging.INFO, "parser"):
        run(config(), tmp_path, resume=True)
    assert caplog.text.count("has already finished") == 1
    assert manifest(tmp_path) == manifest(whole)


def test_overwriting_replaces_old_students_and_keeps_the_users_files(whole, tmp_path, monkeypatch):
    interrupt(tmp_path, monkeypatch, config(train_seed=5))
    (notes := tmp_path / "checkpoint" / "student-1" / "notes.json").write_text("[1]")
    run(config(), tmp_path, overwrite=True)
    assert manifest(tmp_path) == manifest(whole)
    assert list(notes.parent.iterdir()) == [notes]
    assert json.loads(notes.read_text()) == [1]


def test_a_run_that_overwrote_another_resumes_among_its_students(whole, tmp_path, monkeypatch):
    run(config(pcfg_starts=0, pcfg_students=0), tmp_path)
    old = manifest(tmp_path)
    with pytest.raises(InputError, match="no such model folder"):
        run(config(pcfg_teachers="nobody"), tmp_path, overwrite=True)
    assert manifest(tmp_path) == old
    interrupt(tmp_path, monkeypatch, config(), overwrite=True)
    with pytest.raises(InputError, match=r"differs in pcfg\.focus;"):
        run(config(pcfg_focus=3), tmp_path, resume=True)
    assert manifest(tmp_path) == old
    (student,) = tmp_path.glob("*/checkpoint/student-1")
    copy = shutil.copytree(student, tmp_path / "checkpoint/student-1.kept")
    run(config(), tmp_path, resume=True)
    assert manifest(tmp_path) == manifest(whole)
    assert open_model(copy, "cpu").config.pcfg.edges


def test_a_run_does_not_resume_on_text_with_other_punctuation(whole):
    with pytest.raises(InputError, match="differs in the text"):
        induce_grammar(config(), list(map(Sentence, WORDS)), HELD_OUT, whole, resume=True)


@pytest.mark.parametrize("step", [1, -1])
def test_the_edge_gets_votes_only_while_few_spans_reach_it_and_full_stops_hide_no_side(step):
    text = [["the", "big", "old", noun, "."][::step] for noun in "abcd"]
    settings = config(pcfg_keep_punctuation=True)
    priors = Priors(settings, Lexicon.of_sentences(text, 9, False), text)
    assert priors.side == step
    for reach, vote in (0, 0.25), (0.45, 0.1), (0.7, 0):
        chart = np.full((5, 5), reach, np.float32)
        priors.add_votes([chart], [Sentence(text[0])])
        mirrored = chart if step > 0 else chart[::-1, ::-1].T
        assert [mirrored[2, 4], mirrored[1, 3], mirrored[0, 2]] == pytest.approx(
            [reach + vote, reach, reach]
        )


def test_a_run_of_the_earlier_preset_resumes_with_its_own_settings(whole):
    folder = REPOSITORY / "tests/samples/06fdc08/pooled-pcfg"
    given = {"pcfg.nonterminals": 3, "pcfg.preterminals": 4, "pcfg.dim": 8, "pcfg.word_dim": 4}
    given |= SMALL | {"train.epochs": 2}
    (saved,) = saved_configs(folder)
    resumed = load_config("pooled-pcfg", for_resuming("pooled-pcfg", given, folder))
    assert resumed.pcfg == saved.pcfg
    assert (resumed.model, resumed.train.lr) == ("simple-pcfg", saved.train.lr)
    assert for_resuming("pooled-pcfg", given, whole) == given
