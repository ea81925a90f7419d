import importlib
import json
import random

import pytest

from parser.text.english_scanner import EnglishScanner
from tests.support import REPOSITORY, SHARED

EWT = SHARED / "data" / "ewt" / "dev.conllu"


@pytest.fixture
def script(monkeypatch):
    monkeypatch.syspath_prepend(REPOSITORY / "scripts")
    return importlib.import_module


def conllu(*paragraphs):
    """Sentences are given as their tokens, with a space before each but a period."""
    lines = []
    for number, paragraph in enumerate(paragraphs):
        lines += [f"# newdoc id = mail-{number}"]
        for sentence in paragraph:
            lines += [f"# text = {sentence.replace(' .', '.')}"]
            lines += [f"{at}\t{word}" + "\t_" * 8 for at, word in enumerate(sentence.split(), 1)]
            lines += [""]
    return "\n".join(lines) + "\n"


def test_a_missed_end_costs_both_sentences(script, tmp_path, capsys):
    path = tmp_path / "gold.conllu"
    path.write_text(conllu(["It rained .", "We left", "it was late ."], ["Go home ."]))
    script("score_splitter").main([str(path), "--by-genre"])
    # Two of the three sentences found are among the four gold ones.
    assert "| mail | 57.1 | 57.1 | 100.0 |" in capsys.readouterr().out


def test_trees_become_text_as_it_was_written(script):
    words, tags = (
        ["``", "Do", "n't", ",", "''", "said", "Acme", "Inc.", "."],
        ["``", "VB", "RB", ",", "''", "VBD", "NNP", "NNP", "."],
    )
    assert script("splitter.gold").detokenize(words, tags).text == '"Don\'t," said Acme Inc.'


def test_training_learns_an_end_that_has_no_mark(script, tmp_path):
    path = tmp_path / "gold.conllu"
    path.write_text(conllu(*[["Sent at 5 ZZ", "Bring the map", "It is in room 5 QQ West ."]] * 30))
    training, paragraphs = script("splitter.training"), script("splitter.gold").read_gold(str(path))
    classifier = training.train(paragraphs)
    found = [
        text for text, _, _ in EnglishScanner(classifier).split(["Read at 6 ZZ Take a QQ West."])
    ]
    assert found == ["Read at 6 ZZ", "Take a QQ West."]
    assert json.loads(training.to_json(classifier))["weights"] == classifier.weights
    text, ends = training.lay_out(paragraphs, random.Random(1))
    assert {text[end - 2 : end] for end in ends} == {"ZZ", "ap", "t."}


@pytest.mark.skipif(not EWT.exists(), reason="needs the English Web Treebank")
def test_the_bundled_splitter_on_web_text(script):
    scores = script("splitter.scoring").score(script("splitter.gold").read_gold(str(EWT)))
    assert scores.sentences > 87
    assert scores.tokens > 98
