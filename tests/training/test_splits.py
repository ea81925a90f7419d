"""No score is inflated by training data, and every score says which trees it was measured on."""

import hashlib
import json
import logging
import os
import shutil
from itertools import permutations

import pytest

from parser import InputError, Tree, evaluate, extend
from parser.datasets.overlap import TRAINING_DATA, sentence_key, share_among
from parser.datasets.separation import learned_keys, of_size, separate
from parser.datasets.splits import Sources
from parser.training.api import train
from parser.trees import read_trees, write_trees
from parser.trees.punctuation import Keep
from tests.support import DEV, SHARED, TEST, TRAIN, needs_shared
from tests.training.support import OTHERS, TREES, quick_run, snapshot

ALL = list(read_trees(TRAIN))
SHORT = [Tree.from_string(f"(S (VB Thank) (PRP {word}) (. .))") for word in ("you", "him", "her")]


def apart(is_text=False, **splits):
    sources = Sources(splits)
    return separate(sources.read(is_text), sources.are_the_same, (), Keep() if is_text else None)


@pytest.fixture
def data(tmp_path):
    return shutil.copytree(TRAIN.parent, tmp_path / "data", ignore=shutil.ignore_patterns("*.md"))


@pytest.mark.parametrize("name", [".", "*.mrg", "../data/**/*"])
def test_dev_and_test_files_are_left_out_of_a_folder_or_glob(data, name, caplog):
    os.link(data / "test.mrg", link := data.parent / "held.mrg")
    found = apart(train=data / name, dev=data / "dev.mrg", test=link)
    assert [x.tree for x in found.splits["train"]] == ALL
    assert found.sources == {"train": "train.mrg", "dev": "dev.mrg", "test": "held.mrg"}
    assert "dev.mrg, given as dev" in caplog.text
    assert "test.mrg, given as test" in caplog.text


def test_a_folder_with_all_three_gives_the_honest_score(spanwise, data, tmp_path):
    held = ["--dev", data / "dev.mrg", "--test", data / "test.mrg"]
    honest, mixed = (
        spanwise("train", "pcfg", "--train", x, *held, "--out", tmp_path / name).out
        for name, x in (("a", TRAIN), ("b", data))
    )
    assert honest == mixed
    assert mixed.endswith("on test.mrg\n")


def relabelled(tree):
    return Tree.from_string(str(tree).lower().replace("(top", "(TOP").replace("(np", "(NX"))


@pytest.mark.parametrize(
    "splits",
    [
        {"train": TRAIN, "test": TRAIN},
        {"train": ALL, "test": ALL[:30] + OTHERS},
        {"train": ALL, "test": list(map(relabelled, ALL[50:90]))},
        {"train": ALL[:20], "test": ALL},
        {"train": [x.words for x in ALL], "test": ALL[:20], "is_text": True},
    ],
    ids=["same file", "mostly", "other labels and capitals", "train within test", "as text"],
)
def test_a_test_set_that_is_largely_training_data_is_refused(splits):
    with pytest.raises(InputError, match="largely the same as the training data"):
        apart(dev=DEV, **splits)


def test_a_smaller_overlap_is_left_out_of_training(caplog):
    found = apart(train=ALL, dev=DEV, test=[*read_trees(TEST), *ALL[:10]])
    assert [x.tree for x in found.splits["train"]] == ALL[10:]
    assert "10 training sentences are also in test" in caplog.text


def test_a_few_short_sentences_in_common_change_nothing(caplog):
    found = apart(train=ALL + SHORT, dev=OTHERS[:2] + SHORT, test=OTHERS[2:4] + SHORT * 5)
    assert len(found.splits["train"]) == len(ALL + SHORT)
    assert not [x for x in caplog.records if x.levelno >= logging.WARNING]
    assert share_among([], []) == 0


@needs_shared
def test_a_real_treebank_is_taken_whole():
    folder = SHARED / "data" / "ptb-sample"
    found = apart(**{name: folder / f"{name}.mrg" for name in ("train", "dev", "test")})
    assert [len(x) for x in found.splits.values()] == [3068, 328, 518]


def test_a_score_on_training_trees_is_called_that_everywhere(spanwise, tmp_path):
    write_trees(ALL[:15], few := tmp_path / "few.mrg")
    result = spanwise("train", "pcfg", "--train", few, "--out", out := tmp_path / "run")
    assert result.out.startswith("training F1")
    card = (out / "README.md").read_text()
    assert ("| training | 15 |" in card, "dev" in card) == (True, False)
    assert "100% of these trees are training data" in str(evaluate(few, out))
    assert "trained_on" not in evaluate(TEST, out).to_dict()
    done = spanwise("experiment", "pcfg", "--train", few, "--out", tmp_path / "e", "--seeds", 2)
    assert ("| Training F1 |" in done.out, "dev" in done.out.lower()) == (True, False)
    assert "training_f1" in (tmp_path / "e" / "results.csv").read_text()


def test_what_the_first_model_learned_is_no_test_set_for_its_successors(tmp_path):
    first = quick_run(tmp_path / "a", {"train.epochs": 1})
    assert (first.measured_on, first.history[0]["measured_on"]) == (
        {"dev": TRAINING_DATA}, "training trees"
    )  # fmt: skip
    with pytest.raises(InputError, match="what an earlier model of this run learned"):
        train("fine-tune", init=first.folder, train=OTHERS, test=TREES, out=tmp_path / "b")
    with pytest.raises(InputError, match="--calibrate are largely those"):
        extend(first.folder, out=tmp_path / "b", calibrate=TREES)


def test_a_model_folder_has_no_sentence_and_no_path(data, tmp_path):
    out = tmp_path / "run"
    quick_run(out, {"train.epochs": 1}, dev=data / "dev.mrg", test=data / "test.mrg")
    held = next(iter(read_trees(TEST))).words
    for path, content in snapshot(out).items():
        assert os.fsencode(tmp_path.name) not in content, path
        assert not all(word.encode() in content for word in held), path
    assert (
        json.loads((out / "model.json").read_text())["spanwise"] in (out / "README.md").read_text()
    )


def test_a_run_may_not_write_into_its_input(data):
    with pytest.raises(InputError, match="lies in the input"):
        train("pcfg", train=data, out=data / "run")


def test_smaller_samples_lie_within_larger_ones():
    whole = apart(train=ALL, dev=DEV)
    small, large = ([x.tree for x in of_size(whole, n).splits["train"]] for n in (10, 100))
    assert (len(small), len(large), set(small) < set(large)) == (10, 100, True)
    assert small != ALL[:10]


def test_a_text_of_single_letters_is_known_in_its_trees():
    text = [[*letters, "."] for letters in permutations("abcd")]
    trees = [Tree("S", [Tree("T", word) for word in words]) for words in text]
    for given in (text, [words[:-1] for words in text]):
        with pytest.raises(InputError, match="largely the same"):
            apart(True, train=given, dev=SHORT, test=trees)
    assert learned_keys(Sources({"train": text}).read(True)) == set(map(sentence_key, text))
    # Model folders hold these keys.
    assert sentence_key(["It", "is", "."]) == hashlib.blake2b(b"itis", digest_size=6).hexdigest()


def test_partial_trees_alone_fine_tune_a_model(model_folder, write, tmp_path):
    marked = write("She opened (THING the door) .\nHe closed (THING the window) .\n" * 4, "m.txt")
    with pytest.raises(InputError, match="--partial alone needs a model"):
        train("crf", partial=marked, out=tmp_path / "run")
    settings = {"train.lr": 0.02, "train.epochs": 12, "train.average": 0}
    run = train(
        "fine-tune", init=model_folder, partial=marked, out=tmp_path / "run", overrides=settings
    )
    assert (all(x["best"] for x in run.history), run.measured_on) == (True, {"dev": TRAINING_DATA})
    assert "(THING (DT the) (NN door))" in str(run.parser.parse("She opened the door ."))
