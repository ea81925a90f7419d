"""The fast reader for scoring, held to the reader of trees."""

from collections import Counter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parser import InputError
from parser.trees import flat, read_trees
from parser.trees.flat import Flat, read_flat
from tests.support import SHARED, needs_shared

leaves = st.sampled_from(
    ["(NN a)", "(NN -LRB-)", "(-NONE- *T*-1)", "(NP *)", "(SYM *)", "( NN\ta\xa0b )", "(TOP x)"] * 3
    + ["(ID 7)", "(CODE <T>)", "word", "(NN a b)", "(NN)", "()", ")", "(", "\n", "\n\n", "# c\n"]
    + ["(C 0)", "($( -)", "($(-X -)", "(CODE -LRB-)", "(N##a## b)", "(N 0=a)", "(N 1=b)", "(a b)"]
)
labels = st.sampled_from(
    ["S", "NP-SBJ", "VP=2", "PP"] * 3 + ["", " ", "TOP", "ROOT-1", "CODE", "ID", "META", "IP-MAT"]
)
texts = st.recursive(
    leaves,
    lambda below: st.builds(
        lambda label, gap, parts: f"({label}{gap}{gap.join(parts)})",
        labels, st.sampled_from([" ", " ", ""]), st.lists(below, min_size=1, max_size=3),
    ),
    max_leaves=6,
)  # fmt: skip


def outcome(read, path):
    removed = Counter()
    try:
        return read(path, removed), +removed
    except InputError as error:
        return str(error)


def fast(path, removed):
    return [entry.tree for entry in read_flat(path, removed) if entry.tree]


def slow(path, removed):
    return list(map(Flat.of, read_trees(path, keep_empty=True, removed=removed)))


@settings(max_examples=400)
@given(st.lists(texts, min_size=1, max_size=2), st.sampled_from(["\n", " "]))
def test_any_text_reads_as_it_does_slowly(tmp_path_factory, parts, gap):
    path = tmp_path_factory.getbasetemp() / "flat.mrg"
    path.write_text(gap.join(parts), encoding="utf-8")
    assert outcome(fast, path) == outcome(slow, path)
    path.write_text(f"(S (NP (NN a)) (VB b)){gap}(S (VB c))", encoding="utf-8")
    assert [tree.words for tree in fast(path, None)] == [["a", "b"], ["c"]]


def test_ordinary_lines_take_the_fast_path(write, monkeypatch):
    monkeypatch.delattr(flat, "entries_of")
    path = write("( (S (NP-SBJ (-NONE- *)) (VP-X (VB Go) ) ) )\n(S (VB Stop))")
    assert [tree.spans for tree in fast(path, None)] == [[("S", 0, 1), ("VP", 0, 1)], [("S", 0, 1)]]


@needs_shared
@pytest.mark.parametrize("corpus", ["ptb-sample", "masc", "icon"])
def test_real_treebanks_read_as_they_do_slowly(corpus):
    path = SHARED / "data" / corpus / "dev.mrg"
    assert outcome(fast, path) == outcome(slow, path)
