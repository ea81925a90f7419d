"""What a command does, a public function does too."""

import io
import json

import pytest

import spanwise as library
from tests.support import DEV, TRAIN


def test_treebank_stats(spanwise):
    figures = library.describe_treebank(str(TRAIN), dev=str(DEV))
    assert figures == json.loads(spanwise("treebank", "stats", TRAIN, "--dev", DEV, "--json").out)
    assert (figures["trees"], 0 < figures["dev_words_covered"] < 100) == (320, True)


def test_treebank_convert(tmp_path):
    library.convert_treebank(str(DEV), out=tmp_path / "words.txt", format="tokens")
    lines = (tmp_path / "words.txt").read_text(encoding="utf-8").splitlines()
    assert [line.split() for line in lines] == [x.words for x in library.trees.read_trees(DEV)]
    with pytest.raises(library.InputError, match="the formats are ptb"):
        library.convert_treebank(DEV, format="xml")


def test_treebank_split(tmp_path):
    sizes = library.split_treebank(str(DEV), out=tmp_path, test=0.25)
    assert list(sizes.values()) == [26, 4, 10]
    assert list(library.trees.read_trees(*sizes)) == list(library.trees.read_trees(DEV))


def test_evalb(spanwise):
    assert library.evalb(DEV, DEV, params="collins", out=(out := io.StringIO())) == 0
    assert out.getvalue() == spanwise("evalb", "-p", "collins", DEV, DEV).out
    assert "Bracketing FMeasure       = 100.00" in out.getvalue()
