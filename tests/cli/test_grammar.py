import json
import math

import pytest

from parser.grammar import Grammar
from tests.support import python

OR = "E -> E 'or' E [0.25] | 'x' [0.75]\n"


@pytest.fixture
def grammar(spanwise, write):
    return lambda action, rules, *rest: spanwise("grammar", action, write(rules, "g.pcfg"), *rest)


def test_each_line_gets_one_explicit_result(grammar, write):
    text = write("x or x or x\nx y\nx or\n\n")
    parsed, *others = map(
        json.loads, grammar("parse", OR, "--json", text, "--count").out.splitlines()
    )
    best = math.log(0.25**2 * 0.75**3)
    assert (parsed["log_best"], parsed["log_total"]) == pytest.approx((best, best + math.log(2)))
    assert parsed["parses"] == 2
    assert [(x["status"], x["tree"]) for x in others] == [
        ("unknown_words", None),
        *[("no_parse", None)] * 2,
    ]
    assert grammar("parse", OR, text).out.splitlines()[1:3] == ["# unknown words: y", "# no parse"]


def test_the_views_for_teaching(grammar, write):
    out = grammar(
        "parse", OR, write("x or x"), "--derivation", "--posteriors", "--chart", "--kbest", 2
    ).out
    for part in (
        "(E (E x) or (E x))\t0.1406",
        "# E -> E 'or' E",
        "E 0-1: inside 0.75, outside 0.1875",
        "| E 0.1406 |",
    ):
        assert part in out


def test_a_bad_line_does_not_end_the_job(grammar, write):
    result = grammar("parse", OR, write(b"\xff\n" + b"x " * 1001 + b"\nx"))
    assert (result.code, result.out.splitlines()[2]) == (2, "(E x)")
    assert "line 2: more than 1,000 words" in result.err


def test_check_reports_and_the_remedies_work(grammar, write):
    rules, text = "S -> 'a' [3] | 'b' [1]", write("a")
    assert (grammar("check", OR).code, grammar("check", rules).code) == (0, 1)
    assert "S sum to 4" in grammar("check", rules).out
    assert grammar("score", rules, text).code == 2
    assert float(grammar("score", rules, text, "--weights").out) == pytest.approx(
        math.log(3), abs=1e-4
    )
    assert float(
        grammar("score", rules, write("(S b)"), "--normalise", "--trees").out
    ) == pytest.approx(-1.3863)


def test_cnf_em_and_sample(grammar, write):
    assert Grammar.from_string(grammar("cnf", OR).out) == Grammar.from_string(OR).to_cnf()
    fitted = Grammar.from_string(grammar("em", OR, write("x\nx\nx or x\nx z\n")).out)
    assert fitted.productions[0].weight == pytest.approx(0.2)
    lines = grammar("sample", OR, "--count", 20, "--seed", 1).out.splitlines()
    assert len(lines) == 20
    assert all(fitted.chart(line).recognised for line in lines)


def test_grammars_need_no_torch(write):
    code = (
        "import sys; from parser.cli import main; main(sys.argv[1:]); print('torch' in sys.modules)"
    )
    assert python("-c", code, "grammar", "parse", write(OR), stdin=b"x").out == "(E x)\nFalse\n"
