"""The English models, and the README's commands."""

import json
import os
import re
import subprocess
import sys

import pytest

from english.suite import mistakes
from parser import Parser
from parser.inference.sources import ModelSource
from parser.io.storage import BUNDLED
from tests.english_cases import ENGLISH_CASES
from tests.support import DEV, ODD_SENTENCES, REPOSITORY, SHARED, TEST, TRAIN, needs_shared, python

README = (REPOSITORY / "README.md").read_text("utf-8")


@pytest.mark.parametrize(("name", "limit"), [("en-small", 14e6), ("en-base", 12e6)])
def test_a_model_is_small(name, limit):
    assert 0 < sum(path.stat().st_size for path in (BUNDLED / name).iterdir()) < limit


@pytest.mark.parametrize("name", ["en-small", "en-base"])
def test_raw_text_keeps_its_hyphens(name):
    assert not ModelSource.saved(name, Parser.load).splits_hyphens


def test_the_default_needs_no_transformers():
    code = "import sys; sys.modules['transformers'] = None; "
    code += "from parser.cli import main; main(['parse'])"
    assert (
        python("-c", code, stdin=b"Dogs bark.").out
        == "(TOP (S (NP (NNS Dogs)) (VP (VBP bark)) (. .)))\n"
    )


def test_odd_and_long_sentences_come_back_whole():
    sentences = [*ODD_SENTENCES, ["word"] * 400, []]
    assert [tree.words for tree in Parser.load().parse_many(sentences)] == sentences


def test_the_default_knows_rare_constructions_and_penns_tags():
    parser = Parser.load()
    assert list(parser.parse_many(tree.words for tree in ENGLISH_CASES)) == ENGLISH_CASES
    assert sum(map(len, mistakes(parser).values())) < 18


@needs_shared
def test_the_default_keeps_its_score(spanwise):
    result = spanwise(
        "evaluate", SHARED / "data/masc/dev.mrg", "--model=en-small", "--ignore=NML", "--json"
    )
    assert json.loads(result.out)["f1"] > 86


def test_the_readmes_commands_run(tmp_path, spanwise):
    for name, source in {"train": TRAIN, "dev": DEV, "test": TEST}.items():
        (tmp_path / f"{name}.mrg").write_text("".join(source.read_text().splitlines(True)[:20]))
    environment = os.environ | {
        "PATH": os.path.dirname(sys.executable) + os.pathsep + os.environ["PATH"]
    }
    examples = re.findall(r"^\$ (.*)\n((?:[^$`\n].*\n)*)", README, re.MULTILINE)
    assert len(examples) > 2
    for command, shown in examples:
        done = subprocess.run(
            command, shell=True, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert (done.returncode, done.stdout[: len(shown)]) == (0, shown), done.stderr


def test_the_readmes_picture_is_the_models_own(spanwise, write):
    drawn = spanwise("parse", write("The old dog sleeps by the fire."), "--format", "svg").out
    assert drawn == (REPOSITORY / "docs" / "tree.svg").read_text("utf-8")


def test_the_manuals_chart_is_the_models_own():
    drawn = Parser.load().chart("She eats fish with chopsticks").to_svg()
    shown = (REPOSITORY / "docs" / "chart.svg").read_text("utf-8")
    # The last digit of a probability may differ between processors.
    assert re.findall(r">([A-Za-z]+)<", drawn) == re.findall(r">([A-Za-z]+)<", shown) != []
