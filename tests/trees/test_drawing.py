import random
from xml.etree import ElementTree

import pytest
from hypothesis import given

from parser import Tree
from parser.trees.transforms.restyling import restyle
from tests.support import deep_tree, trees, wide_tree

TREE = Tree.from_string("(S (NP (PRP She)) (VP (VBZ eats) (NP (NN 魚))) (. .))")


def test_a_text_drawing():
    assert [line.rstrip() for line in TREE.to_ascii().splitlines()] == [
        "         S",
        "  +------++-----+",
        "  |      VP     |",
        "  |     +-+--+  |",
        " NP     |   NP  |",
        "  |     |    |  |",
        " PRP   VBZ  NN  .",
        "  |     |    |  |",
        " She  eats  魚  .",
    ]


def test_words_stay_text():
    tree = Tree("X&Y", [Tree("$", "</svg><script>"), Tree("a]", "\\input{x}\x00")])
    assert list(ElementTree.fromstring(tree._repr_svg_()).itertext()) == [
        "X&Y",
        "$",
        "</svg><script>",
        "a]",
        "\\input{x}-U+0000-",
    ]
    assert r"[{a]} [{\textbackslash{}input\{x\}-U+0000-}]]" in tree.to_latex()


@given(trees())
def test_any_tree_is_drawn_whole_and_made_binary(tree):
    assert len(
        list(ElementTree.fromstring(tree.to_svg()).iter("{http://www.w3.org/2000/svg}text"))
    ) >= 2 * len(tree.words)
    binary = tree.binarized()
    assert [span for span in binary.spans() if span.label[0] != "@"] == tree.spans()
    assert all(len(node) <= 2 for node in binary.to_nltk().subtrees())


@pytest.mark.parametrize("text", [deep_tree(3000), wide_tree(3000)], ids=["deep", "wide"])
def test_extreme_trees_are_drawn(text):
    tree = Tree.from_string(text).binarized()
    assert tree.to_svg().count(">w<") == tree.to_latex().count("{w}") == 3000


def test_restyling_changes_the_words_and_keeps_the_phrases():
    varied = [restyle(TREE, random.Random(seed)) for seed in range(60)]
    assert {"she eats 魚 .", "She eats 魚", "SHE EATS 魚"} <= {" ".join(x.words) for x in varied}
    assert all(tree.spans()[1:] == TREE.spans()[1:] for tree in varied)
