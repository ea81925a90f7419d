import random

import pytest

from parser import InputError, Tree
from parser.trees import Pattern
from parser.trees.patterns import labels
from parser.trees.patterns.syntax import MAX_NESTING, MAX_NODES

TREE = Tree.from_string("(S (NP-1 (DT the) (NN owl)) (VP (VBD flew)))")


@pytest.mark.parametrize(
    ("text", "place", "cause"),
    [
        ("", 1, "expected a node"),
        ("NP <", 5, "the pattern ends"),
        ("NP NN", 4, "expected a relation"),
        ("NP < (NN", 6, "never closed"),
        ("NP [< NN )", 10, "or ]"),
        ("NP < NN)", 8, r"not '\)'"),
        ("NP < PRP$", 10, "as a regular expression"),
        ("NP < ,", 6, "as a regular expression"),
        ("S < @NP|@VP", 8, "only plain labels"),
        ("S < NP|/^VP/", 7, "only plain labels"),
        ("NP < /NN", 6, "no closing /"),
        ("NP < /(NN/", 6, "bad regular expression"),
        ("NP < /(a{999}){999}/", 6, "multiply"),
        ("NP <0 NN", 4, "count from 1"),
        ("NP <+ NN", 7, "chain"),
        ("NP <... NN", 9, "the children"),
        ("NP < =x", 7, "no earlier node is named 'x'"),
        ("NP [< A=x | < ~x]", 16, "no earlier node"),
        ("NP=x < NN=x", 11, "already names"),
        ("NP !< NN=x", 10, "negated"),
        ("/N(P)/#2%x", 7, "group 2"),
        ("NP#1%x", 3, "no regular expression"),
        ("(" * 1000, MAX_NESTING + 1, "nested at most"),
        ("A" + "!" * 1000 + "<A", MAX_NESTING + 2, "nested at most"),
        ("A" + "<A" * 1000, 2 * MAX_NODES + 1, "at most 300 nodes"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_an_error_points_at_the_place(text, place, cause):
    with pytest.raises(InputError, match=f"at character {place}: .*{cause}") as error:
        Pattern(text)
    _, shown, pointer = str(error.value).split("\n")
    assert shown[pointer.index("^") :][:1] == text[place - 1 : place]


def test_a_huge_pattern_is_refused():
    with pytest.raises(InputError, match="20,000 characters"):
        Pattern("A|" * 10**6)


def test_the_largest_patterns_work():
    depth, width = MAX_NESTING - 1, MAX_NODES // MAX_NESTING
    levels = (
        "".join(f" == __=n{i}x{j}" for j in range(width - 2)) + f" == =n{i}x0 == (__"
        for i in range(depth)
    )
    pattern = Pattern("S" + "".join(levels) + ")" * depth)
    assert pattern.count(TREE) == len(list(pattern.finditer(TREE))) == 1


def test_the_deepest_patterns_leave_room_on_the_stack():
    levels = (
        f" == S | {'== S ' * 5} == S=a{i} == =a{i} == (S=b{i}" for i in range(MAX_NESTING - 1)
    )
    text = "S" + "".join(levels) + ")" * (MAX_NESTING - 1)

    def count(calls):
        return count(calls - 1) if calls else len(list(Pattern(text).finditer(TREE)))

    assert count(150) == MAX_NESTING


def test_a_regular_expression_that_backtracks_is_stopped(monkeypatch):
    monkeypatch.setattr(labels, "MAX_SECONDS", 0.05)
    with pytest.raises(InputError, match="takes over"):
        Tree("NN", "a" * 60 + "!").search("/^(a|aa|aaa)+$/")


def test_any_text_is_a_pattern_or_gets_a_message():
    pieces = [*"<<>$.,:#%|&!?@=~()()[]{};/\\-+12 ", " < ", " NP ", "NN", "__", "/(V)/", "<...", "é"]
    valid = ["NP < NN=x $+ (VP , =x)", "/(N)/#1%i [< DT | !<+(@NP) NN]", "S <... { @NP ; VP }"]
    rng, accepted = random.Random(1), 0
    for _ in range(3000):
        text = list(rng.choice(valid))
        for _ in range(rng.choice([1, 1, 2, 10])):
            at = rng.randrange(len(text) + 1)
            text[at : at + rng.randrange(3)] = [rng.choice(pieces)]
        try:
            pattern = Pattern("".join(text))
        except InputError as error:
            assert "at character" in str(error)  # noqa: PT017
        else:
            assert pattern.count(TREE) == len(list(pattern.finditer(TREE)))
            accepted += 1
    assert 200 < accepted < 2800
