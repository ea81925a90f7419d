import json

import pytest

from parser import Tree
from tests.support import python


@pytest.fixture
def parse(spanwise, write, model_folder):
    return lambda text, *flags: spanwise("parse", write(text), "--model", model_folder, *flags)


def words_of(result):
    return [Tree.from_string(line).words for line in result.out.splitlines()]


@pytest.mark.parametrize(
    ("kind", "text", "words"),
    [
        ("tokens", "Go\r\n\r\n10\xa0mg\t(x)", [["Go"], [], ["10\xa0mg", "(x)"]]),
        ("lines", "Go. Now.\n\nStop!\n", [["Go.", "Now", "."], [], ["Stop", "!"]]),
        ("text", "It\nran. Go!\n\nStop", [["It", "ran", "."], ["Go", "!"], ["Stop"]]),
        ("tagged", "1/2/CD\n\nGo/VB", [["1/2"], [], ["Go"]]),
        ("trees", "( (CODE x))\n(S (-NONE- *)\n (VB Go))", [[], ["Go"]]),
        ("tokens", "", []),
    ],
)
def test_each_input_gives_one_tree_in_order(parse, kind, text, words):
    result = parse(text, "--input", kind)
    assert (result.code, words_of(result)) == (0, words)


def test_given_tags_are_kept(parse):
    assert Tree.from_string(parse("The/A dog/B", "--input", "tagged").out).tags == ["A", "B"]


def test_json_agrees_with_its_tree(parse):
    result = parse("The old dog ( a\u2028b ) ran .\n\n", "--input", "tokens", "--format", "json")
    record, empty = map(json.loads, result.out.splitlines())
    tree = Tree.from_string(record["tree"])
    assert (record["words"], record["tags"]) == (tree.words, tree.tags)
    assert [(s["label"], s["start"], s["end"]) for s in record["spans"]] == tree.spans() != []
    assert all(0 < span["confidence"] <= 1 for span in record["spans"])
    assert empty == {"words": [], "tags": [], "tree": "(TOP)", "confidence": 1, "spans": []}


@pytest.mark.parametrize(
    ("kind", "line", "message"),
    [
        ("tagged", b"plain", "expected word/TAG"),
        ("tokens", b"caf\xe9", "not UTF-8"),
        ("tokens", b"w " * 1001, "more than 1,000 words"),
    ],
    ids=["no tag", "encoding", "length"],
)
def test_a_bad_line_is_named_and_earlier_trees_are_printed(parse, kind, line, message):
    result = parse(b"Go/VB\n" + line, "--input", kind)
    assert (result.code, len(words_of(result))) == (2, 1)
    assert f"input.mrg, line 2: {message}" in result.err


def test_a_missing_file_or_model_is_named(spanwise, write, model_folder):
    assert (
        "absent.txt: no such file" in spanwise("parse", "absent.txt", "--model", model_folder).err
    )
    assert "--model" in spanwise("parse", write("Go")).err


def test_standard_input_and_output_are_utf8_under_any_locale(model_folder):
    words = ["雨", "停", "了", "，", "走", "吧", "。"]
    result = python(
        *("-m", "parser", "parse", "--model", model_folder, "--input", "tokens"),
        stdin=" ".join(words).encode(),
        **{"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"},
    )
    assert words_of(result) == [words]
