"""The conversions and measures behind the bundled English models."""

import random
import re
from collections import Counter

import pytest

from english.conventions import LATER_MASC_RULES, convert, join_hyphens
from english.labelling import blocks
from english.measure import appositive_subjects, describe, is_ill_formed
from parser.trees import Tree


def tree(text):
    """`dog/NN` is short for `(NN dog)`."""
    return Tree.from_string(re.sub(r"([^\s()]+)/([^\s()/]+)", r"(\2 \1)", text))


OUTSIDE = "(S (NP (NP Bo/NNP) ,/, (NP a/DT cook/NN)) ,/, (VP left/VBD))"
INSIDE = "(S (NP (NP Bo/NNP) ,/, (NP a/DT cook/NN) ,/,) (VP left/VBD))"
BARE = "(S (NP Bo/NNP) ,/, (NP a/DT cook/NN) ,/, (VP left/VBD))"
CHANGED = [
    (OUTSIDE, INSIDE),
    ("(ADJP (ADJP fond/JJ) (PP of/IN (NP tea/NN)))", "(ADJP fond/JJ (PP of/IN (NP tea/NN)))"),
    ("(NP (NP a/DT plan/NN) (S (VP go/VB)))", "(NP a/DT plan/NN (S (VP go/VB)))"),
    (
        "(NP (NP proof/NN) (SBAR 0/-NONE- (S (VP fell/VBD))))",
        "(NP proof/NN (SBAR (S (VP fell/VBD))))",
    ),
    (
        "(NP (NP stone/NN) (SBAR (WHNP 0/-NONE-) (S (VP threw/VBD))))",
        "(NP (NP stone/NN) (SBAR (S (VP threw/VBD))))",
    ),
    ("(NP (QP one/CD of/IN) the/DT cats/NNS)", "(NP (NP one/CD) (PP of/IN (NP the/DT cats/NNS)))"),
    ("(NP (QP $/$ 5/CD))", "(NP $/$ 5/CD)"),
    ("(NP (NML tea/NN cup/NN) sale/NN)", "(NP tea/NN cup/NN sale/NN)"),
    ("(PP to/TO (NP me/PRP))", "(PP to/IN (NP me/PRP))"),
    ("(NP (NP a/NN) (NP ,/, b/NN))", "(NP (NP a/NN) ,/, (NP b/NN))"),
    (
        "(NP (NP (NP a/NN) (PP of/IN (NP b/NN))) (PP in/IN (NP c/NN)))",
        "(NP (NP a/NN) (PP of/IN (NP b/NN)) (PP in/IN (NP c/NN)))",
    ),
    (
        "(S (NP Acme/NNP -LRB-/CODE (PRN (NP AC/NNP))) -RRB-/CODE (VP fell/VBD))",
        "(S (NP (NP Acme/NNP) (PRN -LRB-/-LRB- (NP AC/NNP) -RRB-/-RRB-)) (VP fell/VBD))",
    ),
    ("(INTJ (REF (NP BO/NNP)) :/: (INTJ Oh/UH) !/.)", "(INTJ Oh/UH !/.)"),
    ("(UCP (S (VP Go/VB)) ;/, (SQ (VP go/VB)))", "(S (S (VP Go/VB)) ;/: (SQ (VP go/VB)))"),
    ('(NP "/" tea/NN "/" {COM:x}/CODE)', "(NP \"/`` tea/NN \"/'')"),
    ("(VP do/VBP n?t/RB RSQUOs/POS)", "(VP do/VBP n't/RB ’s/POS)"),
]
UNCHANGED = [
    INSIDE,
    "(S (NP (NP a/NN) ,/, (NP b/NN) and/CC (NP c/NN)) ,/, (VP fell/VBD))",
    "(ADJP (ADJP older/JJR) (PP than/IN (NP me/PRP)))",
]


@pytest.mark.parametrize(("published", "expected"), CHANGED + [(x, x) for x in UNCHANGED])
def test_conversion(published, expected):
    assert convert(tree(published), LATER_MASC_RULES) == tree(expected)


@pytest.mark.parametrize(
    "text", ["(NP caf?s/NNS)", "(NP (EQUA x/NN))", "(NP a/QP)", "(X <p>/CODE)"]
)
def test_a_tree_beyond_repair_is_left_out_and_counted(text):
    counts = Counter()
    assert convert(tree(text), counts=counts) is None
    assert counts.total() == 1


def test_function_tags_are_kept_on_request_without_indices():
    published = tree(OUTSIDE.replace("(NP", "(NP-SBJ-1", 1))
    assert convert(published) == tree(INSIDE)
    assert convert(published, function_tags=True) == tree(INSIDE.replace("(NP", "(NP-SBJ", 1))


@pytest.mark.parametrize(
    ("label", "joined"), [("ADJP", "well-known/JJ"), ("ADJP-PRD", "(ADJP-PRD well-known/JJ)")]
)
def test_joined_hyphens(label, joined):
    split = tree(f"(X it/PRP ({label} well/RB -/HYPH known/VBN))")
    assert join_hyphens(split, random.Random(1), 1) == tree(f"(X it/PRP {joined})")


def test_a_subject_is_found_wherever_its_comma_hangs():
    gold, parses = [tree(INSIDE)] * 3, [tree(x) for x in (INSIDE, OUTSIDE, BARE)]
    assert [list(appositive_subjects(x)) for x in parses] == [[(0, 4)], [(0, 4)], []]
    assert "subjects 2 of 3  ill-formed 1 of 3 (gold 0)" in describe(gold, parses)


def test_a_phrase_with_no_head_is_ill_formed():
    assert is_ill_formed(tree("(S (NP it/PRP) (VP (NP tea/NN)))"))


def test_blocks():
    assert blocks([["a"], ["b", "c"], ["d"]], 2) == [[["a"], ["b", "c"]], [["d"]]]
