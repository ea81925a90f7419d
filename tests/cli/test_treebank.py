import json
import subprocess
import sys

import pytest

from parser.trees import read_trees
from tests.support import REPOSITORY, TRAIN

ANNOTATED = "( (CODE x))\n( (S (NP-SBJ (-NONE- *))\n  (VP (VB Go) (NN -LRB-))) )\n"


@pytest.mark.parametrize(
    ("flags", "out"),
    [
        ([], "(TOP (S (VP (VB Go) (NN -LRB-))))\n"),
        (["--format", "tokens", "--keep-empty"], "\nGo (\n"),
        (["--format", "tagged"], "Go/VB (/NN\n"),
        (["--raw"], "(TOP (CODE x))\n(TOP (S (NP-SBJ (-NONE- *)) (VP (VB Go) (NN -LRB-))))\n"),
    ],
)
def test_convert(spanwise, write, flags, out):
    assert spanwise("treebank", "convert", write(ANNOTATED), *flags).out == out


def test_convert_reports_what_it_removed(spanwise, write):
    assert "trees with no words: 1" in spanwise("treebank", "convert", write(ANNOTATED)).err


def test_stats(spanwise, write):
    figures = json.loads(spanwise("treebank", "stats", write(ANNOTATED), "--json").out)
    assert (figures["trees"], figures["words"], figures["labels"]) == (1, 2, {"S": 1, "VP": 1})
    assert figures["removed"]["empty elements"] == 1
    text = spanwise("treebank", "stats", write(ANNOTATED)).out
    assert ["Max", "length", "2"] in [line.split() for line in text.splitlines()]


@pytest.mark.parametrize("flags", [[], ["--seed", 1]])
def test_split_loses_nothing(spanwise, tmp_path, flags):
    spanwise("treebank", "split", TRAIN, "--out", tmp_path, "--dev", 0.2, *flags)
    parts = [list(read_trees(tmp_path / f"{name}.mrg")) for name in ("train", "dev", "test")]
    joined, original = [tree for part in parts for tree in part], list(read_trees(TRAIN))
    assert [len(part) for part in parts] == [224, 64, 32]
    assert set(joined) == set(original)
    assert (joined == original) == (not flags)


@pytest.mark.parametrize("as_home", [False, True])
def test_split_does_not_replace_its_input(spanwise, write, tmp_path, monkeypatch, as_home):
    monkeypatch.setenv("HOME", str(tmp_path))
    out = "~" if as_home else tmp_path
    path = write(ANNOTATED * 9, "train.mrg")
    assert "is also an input" in spanwise("treebank", "split", path, "--out", out).err
    assert path.read_text() == ANNOTATED * 9


def test_a_closed_pipe_ends_quietly():
    command = [sys.executable, "-m", "parser", "treebank", "convert", *[TRAIN] * 20]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=REPOSITORY, **pipes) as process:
        assert process.stdout.readline().startswith(b"(TOP")
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_split_replaces_only_what_a_split_wrote(spanwise, write, tmp_path):
    command, mine = ["treebank", "split", TRAIN, "--out", tmp_path], write("mine", "test.mrg")
    assert "--overwrite" in spanwise(*command).err
    assert ([*tmp_path.iterdir()], mine.read_text()) == ([mine], "mine")
    assert spanwise(*command, "--overwrite").code == spanwise(*command, "--test", 0.2).code == 0
    assert len(list(read_trees(mine))) == 64
    mine.write_text("edited")
    assert (spanwise(*command).code, mine.read_text()) == (2, "edited")
