import gzip

import pytest

from parser import Tree
from parser.datasets.corpus import read_corpus
from parser.trees.punctuation import normal_form

TEXT = "( Sales rose 5 % , to $ 3 . )\n\nThe owls ' nests & more -- `` fine ''\n"
WORDS = [["Sales", "rose", "5", "%", "to", "3"], ["The", "owls", "'", "nests", "&", "more", "fine"]]


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.replace(" ", "\t").replace("\n", "\r\n").encode("utf-8-sig"),
        TEXT.encode("utf-16"),
        gzip.compress(TEXT.encode()),
    ],
)
def test_text_loses_its_punctuation_however_it_was_saved(write, content):
    assert [sentence.words for sentence in read_corpus([write(content)])] == WORDS


@pytest.mark.parametrize(
    "text",
    [
        "(S (NP (NN Tin) (-NONE- *)) ($ US$) (VB falls) (. .))",
        "A title\n( (S\n  (NP (NN Tin) )\n  (VB falls)\n  (. .) ))",
        "( (S\n  (NN Tin)\n  (VB falls)\n))",
        "(S (NN Tin) (VB falls) (PUN 。))",
    ],
)
def test_a_treebank_is_told_by_its_content(write, text):
    (sentence,) = read_corpus([write(text, "named.txt")])
    assert sentence.words == ["Tin", "falls"]
    assert isinstance(sentence.tree, Tree)


def test_brackets_in_text_do_not_make_it_a_treebank(write):
    lines = ["(see below) for more", "(a) first (b) second", "( NN Tin ) ( VB falls )"]
    assert [sentence.tree for sentence in read_corpus([write("\n".join(lines))])] == [None] * 3


def test_normal_forms():
    forms = {"Nov.": "nov.", "3\\/4": "N/N", "B-52s": "b-Ns", "1.5-liter": "N-liter", "N": "N"}
    assert {word: normal_form(word) for word in forms} == forms
