from pathlib import Path

import pytest

from tests.support import SHARED, deep_tree, needs_shared, wide_tree

EVALB = SHARED / "evalb"
MALFORMED = ("unclosed", "space-before-close")
CASES = sorted(p.name for p in EVALB.glob("cases/*.out") if not p.name.startswith(MALFORMED))
TREE = "(S (NP (DT a) (NN b)) (VP (VB c)))\n"


def rows(result):
    return [line.split() for line in result.out.split("=" * 76)[1].strip().splitlines()]


@needs_shared
@pytest.mark.parametrize("case", CASES)
def test_output_equals_the_real_program(spanwise, case):
    name, params, _ = case.split(".")
    files = [EVALB / "cases" / f"{name}.{side}" for side in ("gld", "tst")]
    result = spanwise("evalb", "-p", EVALB / f"{params}.prm", *files)
    assert result.out == (EVALB / "cases" / case).read_text()
    errors = (EVALB / "cases" / case).with_suffix(".err").read_text()
    theirs, advice, _ = result.err.partition("The two files have different roots")
    assert f"{theirs}exit={result.code}\n" == errors
    assert bool(advice) == (name == "root-unlabelled")


@needs_shared
def test_output_equals_the_real_program_on_its_sample(spanwise):
    files = [EVALB / "sample" / f"sample.{suffix}" for suffix in ("prm", "gld", "tst")]
    assert spanwise("evalb", "-p", *files).out == (EVALB / "sample" / "sample.out").read_text()


@pytest.mark.parametrize(
    ("test", "status", "message"),
    [
        (TREE.replace("(DT a)", "(DT a )"), "0", ""),
        (TREE[:-2], "1", "1 : Bracketing is unbalanced (too many open bracket)\n"),
        (TREE[:-1] + ")", "1", "1 : Bracketing is unbalanced (too many close bracket)\n"),
        (TREE.replace("(DT a)", "(DT a x)"), "1", "1 : More than two elements in a bracket\n"),
        (TREE.replace("(DT a) ", ""), "1", "1 : Length unmatch (3|2)\n"),
        ("(())", "2", ""),
    ],
)
def test_a_bad_line_costs_one_sentence(spanwise, write, test, status, message):
    result = spanwise("evalb", write(TREE * 2, "gold"), write(f"{test.strip()}\n{TREE}", "test"))
    assert [row[2] for row in rows(result)] == [status, "0"]
    assert (result.code, result.err) == (0, message)


@pytest.mark.parametrize(
    ("text", "brackets"), [(deep_tree(3000), 3001), (wide_tree(3000), 2)], ids=["deep", "wide"]
)
def test_there_are_no_buffer_limits(spanwise, write, text, brackets):
    path = write(text.replace(" w)", f" {'w' * 200})"))
    assert rows(spanwise("evalb", path, path))[0][1:8] == [
        "3000",
        "0",
        "100.00",
        "100.00",
        *[str(brackets)] * 3,
    ]


def test_options_apply_from_left_to_right(spanwise, write):
    params, path = write("CUTOFF_LEN 7\n", "p.prm"), write(TREE)
    assert "len<=7 " in spanwise("evalb", "-c", 2, "-p", params, path, path).out
    assert "len<=2 " in spanwise("evalb", "-p", params, "-c2", path, path).out


def test_it_stops_on_the_second_error_past_the_limit(spanwise, write):
    gold, test = write(TREE * 3, "gold"), write(TREE.replace("c", "x") * 3, "test")
    assert spanwise("evalb", "-e", 2, gold, test).code == 0
    assert spanwise("evalb", "-e", 1, gold, test).code == 1


def test_debug_marks_unmatched_brackets(spanwise, write):
    result = spanwise("evalb", "-d", write(TREE, "gold"), write(TREE.replace("VP", "PP"), "test"))
    assert "test brackets: S[0,3) NP[0,2) *PP[2,3)" in result.out


@pytest.mark.parametrize("side", [0, 1])
def test_a_mistagged_quote_is_put_back_on_either_side(spanwise, write, side):
    params = write("DELETE_LABEL ''\nQUOTE_LABEL ''\nQUOTE_LABEL POS\n", "p.prm")
    files = [write(f"(S (NP (N a) ({tag} ')) (V b))", tag) for tag in ("POS", "''")]
    row = rows(spanwise("evalb", "-p", params, files[side], files[1 - side]))[0]
    assert row[2:] == ["0", "100.00", "100.00", "2", "2", "2", "0", "3", "2", "66.67"]


@pytest.mark.parametrize("name", ["collins", "new", "none"])
def test_output_equals_the_real_program_on_our_own_trees(spanwise, name):
    folder, flags = Path(__file__).with_name("evalb"), ["-p", name] * (name != "none")
    result = spanwise("evalb", *flags, folder / "gold.mrg", folder / "test.mrg")
    assert result.out + result.err == (folder / f"{name}.txt").read_text()


def test_spmrl_scores_punctuation_and_cuts_features(spanwise, write):
    gold = write("(VROOT (S##a## (NP (N-SB##lem=a## a) ($( -)) (V b)))", "gold")
    row = rows(spanwise("evalb", "-p", "spmrl", gold, write("(TOP (S (NP (N a)) ($( -) (V b)))")))
    assert row[0][2:] == ["0", "50.00", "50.00", "1", "2", "2", "0", "3", "3", "100.00"]


@pytest.mark.parametrize(
    ("gold", "name"),
    [
        (f"( {TREE.strip()})\n", "parses"),
        (f"(ROOT {TREE.strip()})\n", "parses"),
        (TREE.replace("DT", ","), "parses"),
        (TREE.replace(" (VP", "\n(VP"), "parses"),
        (TREE, "test.predicted.mrg"),
    ],
)
def test_a_misleading_score_comes_with_the_right_command(spanwise, write, gold, name):
    files = write(gold * 20, "gold"), write(f"(TOP {TREE.strip()})\n" * 20, name)
    assert (
        f"spanwise evaluate {files[0]} {files[1]}" in spanwise("evalb", "-p", "collins", *files).err
    )
    assert '"f1": 100.0' in spanwise("evaluate", *files, "--json").out[:12]
