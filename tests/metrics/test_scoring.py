import io
import json
import random
from collections import Counter
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from parser import Tree
from parser.metrics.evalb import run_evalb
from parser.metrics.params import COLLINS
from parser.metrics.scoring import score_trees
from parser.trees.encodings.spans import ChainSpan, decode_spans, encode_spans
from tests.support import deep_tree, trees, wide_tree

OWLS = "(TOP (S (NP (NP (NNS owls) (POS ')) (NNS nests)) (VP (VBD fell))))\n"


@pytest.fixture
def evaluate(spanwise, write):
    def run(gold, predicted, *flags):
        result = spanwise(
            "evaluate", write(gold, "gold"), "--json", write(predicted, "pred"), *flags
        )
        return json.loads(result.out) if result.code == 0 else result

    return run


def brackets(figures):
    return figures["matched"], figures["gold"], figures["predicted"]


def test_precision_recall_and_f1(evaluate):
    shared = "(A (N a)) " * 10
    figures = evaluate(f"({shared} (B (N b)) (N c))", f"({shared} (C (N b)) (D (V c)))")
    rates = [round(figures[key], 2) for key in ("recall", "precision", "f1", "tagging_accuracy")]
    assert rates == [90.91, 83.33, 86.96, 91.67]
    assert brackets(figures["by_label"]["A"]) == (10, 10, 10)
    assert brackets(figures["by_label"]["C"]) == (0, 0, 1)
    assert list(figures["by_length"]) == ["11-20", "<=40"]


@pytest.mark.parametrize(
    ("text", "count"),
    [
        ("(TOP (NP (NP (NN tin))))", 2),
        ("(TOP " + "(S (NN w) " * 249 + "(NN w)" + ")" * 250, 249),
        ("(TOP (UH Oh))", 0),
        (deep_tree(3000), 3000),
        (wide_tree(3000), 1),
    ],
    ids=["duplicates", "long", "no brackets", "deep", "wide"],
)
def test_a_tree_matches_itself(evaluate, text, count):
    figures = evaluate(text, text)
    assert brackets(figures) == (count, count, count)
    assert (figures["f1"], figures["exact_match"]) == (100 if count else 0, 100)


def test_punctuation_goes_by_gold_tags(evaluate, spanwise, write):
    predicted = OWLS.replace("POS", "''")
    assert brackets(evaluate(OWLS, predicted)) == (4, 4, 4)
    files = write("DELETE_LABEL ''", "p.prm"), write(OWLS, "a"), write(predicted, "b")
    assert "Length unmatch" in spanwise("evalb", "-p", *files).err


def test_both_sides_are_cleaned_alike(evaluate):
    gold = "( (S (NP-SBJ (-NONE- *)) (VP (VB go) (PRT (RP -LCB-)) (. .))) (ID 1))"
    figures = evaluate(gold, "(ROOT (S-1 (VP (VB go) (ADVP (RP {))) (NN .)))")
    assert brackets(figures) == (3, 3, 3)
    assert brackets(figures["by_label"]["ADVP=PRT"]) == (1, 1, 1)


@pytest.mark.parametrize("failure", ["(())\n", "(TOP)\n", "\n"])
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_failed_parse_counts_against_recall(evaluate, failure, place):
    gold = [OWLS.replace("fell", verb) for verb in ("fell", "rose", "sank")]
    predicted = [failure if index == place else line for index, line in enumerate(gold)]
    figures = evaluate("".join(gold), "".join(predicted))
    assert brackets(figures) == (8, 12, 8)
    assert (figures["sentences"], figures["failed"]) == (3, 1)


@pytest.mark.parametrize("placeholder", ["", "(TOP)\n"])
def test_gold_trees_with_no_words_need_no_partner(evaluate, placeholder):
    figures = evaluate(f"( (CODE <TURN>))\n{OWLS}", placeholder + OWLS)
    assert (figures["f1"], figures["sentences"], figures["failed"]) == (100, 1, 0)


def test_different_numbers_of_trees_are_an_error(evaluate):
    result = evaluate(OWLS * 5, OWLS * 3)
    assert result.code == 2
    assert "5 gold, 3 in" in result.err


def test_different_words_are_an_error_with_both_lines(evaluate):
    result = evaluate(OWLS * 2, "\n" + OWLS + OWLS.replace("nests", "eggs"))
    assert result.code == 2
    assert all(part in result.err for part in ("pred, line 3", "gold, line 2", "'eggs'"))


def test_params_change_the_conventions_and_the_report_says_so(evaluate, write):
    params = write("LABELED 0\nDELETE_LABEL PUN\n", "p.prm")
    figures = evaluate("(A (B (N a) (PUN .)))", "(C (D (N a)) (PUN .))", "--params", params)
    assert figures["f1"] == 100
    assert "Unlabelled" in figures["conventions"][0]
    assert "PUN (1 words" in figures["conventions"][2]


def test_the_text_report_has_its_tables(spanwise, write):
    lines = [
        line.split() for line in spanwise("evaluate", write(OWLS), write(OWLS)).out.splitlines()
    ]
    assert ["F1", "100.00"] in lines
    assert ["NP", "2", "2", "2", "100.00", "100.00", "100.00"] in lines
    assert ["1-10", "1", "4", "4", "4", "100.00", "100.00", "100.00"] in lines
    assert ["Conventions"] in lines


@given(trees(st.just("w")), st.integers(0, 100))
def test_counts_equal_their_definitions_and_evalb(gold, seed):
    rng = random.Random(seed)
    flat = Tree("TOP", [Tree("NN", [word]) for word in gold.words])
    spans = encode_spans(rng.choice([gold, flat]), "right")
    noisy = [ChainSpan(*span[:2], rng.choice([span.chain, (), ("NP",)])) for span in spans]
    predicted = decode_spans(noisy, gold.words, gold.tags)

    params = replace(COLLINS, deleted=frozenset({"TOP"}))
    counts = score_trees([gold], [predicted], params).overall
    assert counts.matched == (Counter(gold.spans()) & Counter(predicted.spans())).total()
    extents = [[set(range(*span[1:])) for span in tree.spans()] for tree in (predicted, gold)]
    crossing = sum(any(a & b and a - b and b - a for b in extents[1]) for a in extents[0])
    assert counts.crossing == crossing

    out = io.StringIO()
    run_evalb([str(gold)], [str(predicted)], COLLINS, out, io.StringIO())
    c = score_trees([gold], [predicted]).overall
    row = [int(field) for field in out.getvalue().splitlines()[3].split()[5:11]]
    assert row == [c.matched, c.gold, c.predicted, c.crossing, c.words, c.right_tags]
