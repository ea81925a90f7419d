"""Shapes, function tags and calibration: at the end of training, and for a trained folder."""

import json

import numpy as np
import pytest

import spanwise as library
from parser import InputError, Parser, Tree
from parser.datasets.splits import Sources
from parser.io.storage import MODEL
from parser.models.folder import save_contents
from parser.models.supervised.crf.calibration import Scaling
from parser.training import extending
from parser.trees import read_trees, write_trees
from parser.trees.transforms.cleaning import clean
from parser.trees.tree import rebuild
from tests.support import DEV, SAMPLES, SMALL, TRAIN

OLD = SAMPLES / "v1" / "lstm"


def with_subjects(tree):
    def replace(node, children):
        if node.label == "S" and children[0].label == "NP":
            children[0] = Tree("NP-SBJ-1", children[0].children)
        return [Tree(node.label, children)]

    return rebuild(tree, replace)[0]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("extending")
    write_trees(map(with_subjects, read_trees(TRAIN)), folder / "train.mrg")
    settings = SMALL | {"train.epochs": 4}
    return library.train(
        "crf", train=folder / "train.mrg", dev=DEV, out=folder / "run", overrides=settings
    )


def test_training_learns_the_function_tags_that_its_treebank_has(run, spanwise, write):
    gold = list(map(with_subjects, read_trees(DEV)))
    result = library.evaluate(gold, run.parser, function_tags=True)
    assert result.f1 == run.scores["dev"]["f1"]
    scores = result.to_dict()["function_tags"]
    assert (scores["f1"] > 75, scores["gold"] > 20, list(scores["by_tag"])) == (True, True, ["SBJ"])

    sentences = [tree.words for tree in gold]
    tagged = list(run.parser.parse_many(sentences, function_tags=True))
    assert list(map(clean, tagged)) == list(run.parser.parse_many(sentences)) != tagged
    scored = run.parser.predict(sentences[0], function_tags=True)
    assert "NP-SBJ" in [phrase.label for phrase in scored.phrases("NP")]
    flags = ["--model", run.folder, "--input", "tokens", "--function-tags"]
    assert spanwise("parse", write(" ".join(sentences[0])), *flags).out == f"{tagged[0]}\n"


def test_spacy_gives_function_tags_when_asked(run):
    spacy = pytest.importorskip("spacy")
    nlp = spacy.blank("en")
    nlp.add_pipe("spanwise", config={"model": str(run.folder), "function_tags": True})
    (sentence,) = nlp("The company approved a new budget.").sents
    assert "(NP-SBJ " in sentence._.parse_string


def test_function_tags_are_scored_only_on_rightly_parsed_phrases():
    gold = "(S (NP-SBJ-1 (N a)) (VP (V b) (PP-LOC-PRD (P c) (NP (N d))) (NP-TMP (N e)) (. .)))"
    guess = "(S (NP-SBJ (N a)) (VP (V b) (PP-PRD (P c) (NP-TMP (N d))) (ADVP-TMP (N e))) (. .))"
    result = library.evaluate(*([Tree.from_string(x)] for x in (gold, guess)), function_tags=True)
    found = result.to_dict()["function_tags"]
    assert [found[key] for key in ("phrases", "gold", "predicted", "matched")] == [5, 3, 3, 2]
    assert result.f1 == pytest.approx(500 / 6)


def test_what_lacks_function_tags_says_so(spanwise, write, tmp_path):
    with pytest.raises(InputError, match="this model has no function tags"):
        Parser.load(OLD).parse("a b", function_tags=True)
    result = spanwise("parse", write("a b"), "--model", OLD, "--function-tags")
    assert (result.code, result.out, "no function tags" in result.err) == (2, "", True)
    with pytest.raises(InputError, match="no phrase"):
        library.extend(OLD, out=tmp_path / "new", function_tags=DEV)
    with pytest.raises(InputError, match="no phrase has a function tag"):
        library.evaluate(DEV, DEV, function_tags=True)


def test_calibration_changes_only_confidences(spanwise, tmp_path):
    assert spanwise("extend", OLD, "--calibrate", DEV, "--out", tmp_path).code == 0
    assert "already holds" in spanwise("extend", OLD, "--shapes", DEV, "--out", tmp_path).err
    assert MODEL.load(tmp_path).files == MODEL.load(OLD).files
    gold, errors, trees = list(read_trees(TRAIN))[:60], [], []
    for folder in (OLD, tmp_path):
        parses = list(Parser.load(folder).predict_many(tree.words for tree in gold))
        pairs = zip(gold, parses, strict=True)
        excess = [x.confidence - (x[:3] in tree.spans()) for tree, y in pairs for x in y.spans]
        errors.append(abs(np.mean(excess)))
        trees.append([each.tree for each in parses])
    assert trees[0] == trees[1]
    assert errors[1] < errors[0]


def test_shapes_that_cost_f1_serve_only_the_tags(run, monkeypatch, tmp_path):
    saved = MODEL.load(run.folder)
    del saved.data["vocabularies"]["calibration"], saved.data["vocabularies"]["shapes"]
    save_contents(saved, tmp_path / "run")
    monkeypatch.setattr(extending, "_MAX_COST", -101)
    trees = list(read_trees(DEV))
    extending.finish(tmp_path / "run", "cpu", Sources({"train": trees, "dev": trees[:3]}).read())
    library.extend(tmp_path / "run", shapes=trees, out=tmp_path / "again")
    models = [Parser.load(tmp_path / name)._model for name in ("run", "again")]
    assert [(bool(x.shapes), bool(x.agreement)) for x in models] == [(False, True), (True, True)]


def test_a_required_phrase_stays_certain(run):
    scored = run.parser.predict(["the", "dog", "saw", "a", "cat"], require=[("NP", 1, 3)])
    assert ("NP", 1, 3, pytest.approx(1)) in scored.spans


def test_the_fit_finds_a_known_line():
    rng = np.random.default_rng(0)
    given = 1 / (1 + np.exp(-rng.uniform(-2, 12, 20_000)))
    right = rng.random(len(given)) < Scaling(0.4, -0.5).apply(given)
    assert Scaling.fit([*zip(given, right, strict=True)]) == pytest.approx((0.4, -0.5), abs=0.05)
    assert Scaling.fit([]) == (1, 0)


def test_fine_tuning_drops_what_was_fitted_to_the_old_weights(run, tmp_path):
    trees, settings = list(read_trees(DEV)), {"train.epochs": 1}
    tuned = library.train(
        "fine-tune",
        init=run.folder,
        train=trees[:20],
        dev=trees[20:],
        out=tmp_path,
        overrides=settings,
    )
    assert "function_tags" not in tuned.parser._model.can
    assert tuned.parser._model.calibration not in ({}, run.parser._model.calibration)


def test_a_version_2_model_gives_its_recorded_output(spanwise):
    sample = SAMPLES / "v2" / "extended"
    flags = ["--model", sample, "--input", "tokens", "--format", "json", "--function-tags"]
    result = spanwise("parse", SAMPLES / "v1" / "sentences.txt", *flags)
    recorded = (SAMPLES / "v2" / "extended.jsonl").read_text(encoding="utf-8")
    for found, expected in zip(
        *(map(json.loads, x.splitlines()) for x in (result.out, recorded)), strict=True
    ):
        assert found["tree"] == expected["tree"]
        confidences = [[x["confidence"] for x in [y, *y["spans"]]] for y in (found, expected)]
        assert confidences[0] == pytest.approx(confidences[1], abs=1e-3)
