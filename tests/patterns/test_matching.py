import csv
import pickle
import random

import pytest

from parser import InputError, Tree
from parser.trees import Pattern, read_trees
from parser.trees.scored import Source, scored_tree
from tests.patterns import naive
from tests.support import SHARED, needs_shared

TREE = Tree.from_string(
    "( (S (NP-SBJ-1 (DT The) (JJ old) (NN barn) (NN owl)) (VP (VBD was) (VP (VBN seen) "
    "(NP (-NONE- *-1)) (PRN (-LRB- -LRB-) (CD 1\\/2) (-RRB- -RRB-)))) (. .)))"
)


def labels(pattern, tree=TREE):
    return [getattr(node, "label", node) for node in tree.search(pattern)]


def test_it_equals_the_naive_matcher_on_random_trees_and_patterns(write):
    rng, heads, with_matches, with_names = random.Random(1), write(naive.HEADS, "heads.txt"), 0, 0
    for _ in range(1200):
        tree, parts = naive.random_tree(rng), naive.random_node(rng, 2, [])
        if len(str(tree)) > 110 or len(text := naive.spell(parts)) > 110:
            continue
        pattern, expected = Pattern(text, heads=heads), naive.find(parts, tree)
        found, first = (
            [
                (match.position, sorted((name, x.position) for name, x in match.named.items()))
                for match in pattern.finditer(tree, distinct=distinct)
            ]
            for distinct in (False, True)
        )
        nodes = sorted({node for node, _ in expected})
        assert sorted(found) == sorted(expected), (text, tree)
        assert [node for node, _ in first] == nodes, (text, tree)
        assert all(match in expected for match in first), (text, tree)
        assert pattern.count(tree) == len(expected), (text, tree)
        assert pattern.count(tree, distinct=True) == len(tree.search(pattern)) == len(nodes)
        with_matches += bool(expected)
        with_names += any(names for _, names in expected)
    assert with_matches > 200
    assert with_names > 100


@pytest.mark.parametrize("symbol", naive.RELATIONS)
def test_each_relation_joins_the_pairs_that_its_definition_does(symbol, write):
    rng, pairs = random.Random(symbol), 0
    parts = ("node", "__", "", [(symbol, ("node", "__", "b", []))])
    pattern = Pattern(naive.spell(parts), heads=write(naive.HEADS, "heads.txt"))
    for _ in range(6):
        tree = naive.random_tree(rng)
        found = [(x.position, [("b", x.named["b"].position)]) for x in pattern.finditer(tree)]
        assert sorted(found) == naive.find(parts, tree)
        pairs += len(found)
    assert pairs


@needs_shared
def test_it_counts_what_tregex_does():
    trees = list(read_trees(SHARED / "data/ptb-sample/dev.mrg", raw=True))
    with open(SHARED / "tregex/counts.tsv") as file:
        _, *rows = csv.reader(file, delimiter="\t", quoting=csv.QUOTE_NONE)
    assert len(rows) >= 62
    for text, *expected in rows:
        pattern = Pattern(text)
        found = [[match.position for match in pattern.finditer(tree)] for tree in trees]
        counts = [sum(map(len, found)), sum(len(set(x)) for x in found), sum(map(bool, found))]
        assert counts == list(map(int, expected)), text


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        ("@NP", ["NP-SBJ-1", "NP"]),
        ("@/^N/ !< @NP", ["NP-SBJ-1", "NN", "NN", "NP"]),
        ("@-NONE-", ["-NONE-"]),
        ("__ < *-1", ["-NONE-"]),
        ("-LRB-", ["-LRB-"]),
        (r"__ < /^\($/", ["-LRB-"]),
        (r"__ < /^1\/2$/", ["CD"]),
        # A root answers to each of its usual names, and to no other description.
        ("S > ROOT", ["S"]),
        ("S > TOP|SBAR", ["S"]),
        ("S > /^(ROOT|X)$/", ["S"]),
        ("/P$/", ["VP", "VP", "NP"]),
        ("!_ROOT_ < VP", ["S", "VP"]),
        ("_ROOT_ <<# was", ["TOP"]),
        # Java's regular expressions.
        ("/^(?i)the$/", ["The"]),
        (r"/^\p{Lu}\p{Lower}+$/", ["The"]),
        (r"/^\Q*-\E(?<index>\d)/", ["*-1"]),
        (r"/^[a-z&&[^b-v]]+as$/", ["was"]),
        (r"/^\p{Punct}$/ !< __", ["(", ")", "."]),
        (r"/^\x{54}\P{Punct}e$/", ["The"]),
        (r"/^s(?<vowel>e)\k<vowel>n$/", ["seen"]),
        ("__ < 1/2|and/or", ["CD"]),
        # Spacing is free, and conjunction binds more tightly than disjunction.
        ("VP<VBN|<VBD>S", ["VP", "VP"]),
        ("VP [<VBN |<VBD] &>S", ["VP"]),
        ("VP (< VBN | < VBD) !(> S)", ["VP"]),
        ("@NP < 2 JJ", ["NP-SBJ-1"]),
        ("VP < VBD | DT", ["DT", "VP"]),
        ("(VP < VBD) > S", ["VP"]),
        ("@NP <... { DT; JJ < old; (NN); NN }", ["NP-SBJ-1"]),
        ("@NP !<... { -NONE- }", ["NP-SBJ-1"]),
        ("@NP=a .. @~a", ["NP-SBJ-1"]),
        ("@NP=a .. ~a", []),
        ("NN=a : (NN , =a)", ["NN"]),
        ("S : VBN < VP", ["S"]),
        (r"@NP == /-(\d)$/#1%i !.. /^\*-(\d)/#1%i", []),
        (r"@NP == /-(\d)$/#1%i .. /^\*-(\d)/#1%i", ["NP-SBJ-1"]),
    ],
)
def test_the_language(pattern, expected):
    assert labels(pattern) == expected


@pytest.mark.parametrize(
    ("phrase", "head"),
    [
        ("(NP-SBJ (NN cats) (CC and) (NNS dogs))", "cats"),
        ("(NP (NN cats) (, ,) (CC and) (NNS dogs))", "dogs"),
        ("(UCP (JJ big) (CC and) (NNS dogs))", "dogs"),
        ("(FRAG (NN cats) (. !))", "!"),
        ("(S (NP-SBJ (PRP It)) (VP-1 (VBD rained)))", "rained"),
    ],
)
def test_heads(phrase, head):
    assert labels("__ !< __ >># (__ > ROOT)", Tree.from_string(phrase)) == [head]


def test_a_match_has_its_words_and_named_nodes():
    (match,) = Pattern("VP < (VBN < __=verb) ?< JJ=absent").finditer(TREE)
    assert (match.node.label, match.start, match.end) == ("VP", 5, 10)
    assert match.words == TREE.words[5:10]
    assert (match["verb"], match["absent"], list(match.named)) == ("seen", None, ["verb"])
    assert (match.start_char, match.end_char) == (None, None)
    assert match.to_dict()["named"] == {
        "verb": {"node": "seen", "words": ["seen"], "start": 5, "end": 6}
    }
    with pytest.raises(KeyError):
        match["other"]


def test_a_match_in_parsed_text_has_character_offsets():
    tree = Tree.from_string("(S (NP (NNP Ann) (POS 's)) (VP (VBZ is) (ADJP (RB so) (JJ old))))")
    text = "Hm. Ann's is so\n old"
    source = Source(text[4:], [(4, 7), (7, 9), (10, 12), (13, 15), (17, 20)])
    (match,) = Pattern("NP .. ADJP=state").finditer(scored_tree(tree, None, None, False, source))
    assert (match.text, match.start_char, match.end_char) == ("Ann's", 4, 9)
    state = match.to_dict()["named"]["state"]
    assert state["text"] == text[state["start_char"] : state["end_char"]] == "so\n old"


def test_deep_trees():
    tree = Tree.from_string("(A " * 3000 + "(B x)" + ")" * 3000)
    assert len(tree.search("B >> (A > ROOT)")) == 1
    for pattern in ("A <+(A) B > ROOT", "A <<# x > ROOT", "A <<: x > ROOT", "A <<- x > ROOT"):
        assert Pattern(f"ROOT < ({pattern})").count(tree) == 1
    assert Pattern("A << A").count(tree, distinct=True) == 2999


def test_combinations_are_counted_and_not_listed():
    tree = Tree("S", [Tree("N", "x")] * 50)
    assert Pattern("S" + " << __" * 20).count(tree) == 100**20
    assert Pattern("S" + " < (N > (S" * 10 + "))" * 10).count(tree) == 50**10
    named = "S" + "".join(f" << __=n{number}" for number in range(20))
    assert len(next(Pattern(named).finditer(tree)).named) == 20
    assert len(list(Pattern(named).finditer(tree, distinct=True))) == 1
    assert list(Pattern(f"{named} < Z").finditer(tree)) == []
    assert tree.search(f"{named} < (=n7 < z)") == []


def test_variables_and_back_references_do_not_list_combinations():
    tree, down_and_up = Tree("S", [Tree("N", "x")] * 30), " < (N > (S" * 8
    assert Pattern("S" + " < /(N)/#1%i" * 12).count(tree) == 30**12
    assert tree.search("S" + " < /(N)/#1%i" * 12 + " < z") == []
    assert Pattern(f"S=s {down_and_up} == =s {'))' * 8}").count(tree) == 30**8
    assert Pattern(f"S {down_and_up} < N=n {'))' * 8} <1 =n").count(tree) == 30**8
    assert tree.search(f"S {down_and_up} < N=n {'))' * 8} < (=n < z)") == []


CLAUSE = (
    "S|SINV|SQ [> ROOT <, (VP <# VB) | <# MD|VBZ|VBP|VBD | "
    "< (VP [<# MD|VBP|VBZ|VBD | < CC < (VP <# MD|VBP|VBZ|VBD)])]"
)


@pytest.mark.parametrize(
    ("pattern", "expected"),
    [
        # Units of syntactic complexity (Lu 2010).
        ("VP > S|SINV|SQ", ["said that he left , Al , smiling", "left , Al , smiling", "smiling"]),
        (CLAUSE, ["Her old friend said that he left , Al , smiling", "he left , Al , smiling"]),
        (f"SBAR < ({CLAUSE})", ["that he left , Al , smiling"]),
        (
            "S|SBARQ|SINV|SQ > ROOT | [$-- S|SBARQ|SINV|SQ !>> SBAR|VP]",
            ["Her old friend said that he left , Al , smiling"],
        ),
        ("NP !> NP [<< JJ|POS|PP|S|VBG | << (NP $++ NP !$+ CC)]", ["Her old friend"]),
        (
            "SBAR [<# WHNP | <# (IN < That|that|For|for) | <, S] & [$+ VP | > VP]",
            ["that he left , Al , smiling"],
        ),
        # Islands for questions (Heilman and Smith 2009).
        ("VP < (S=unmv $,, /,/)", ["left , Al , smiling"]),
        ("SBAR <, IN|DT < (S < (NP=unmv !$,, VP))", ["that he left , Al , smiling"]),
    ],
    ids=lambda value: str(value)[:20],
)
def test_published_patterns(pattern, expected):
    tree = Tree.from_string(
        "(ROOT (S (NP (PRP$ Her) (JJ old) (NN friend)) (VP (VBD said) (SBAR (IN that) (S (NP "
        "(PRP he)) (VP (VBD left) (, ,) (NP (NNP Al)) (, ,) (S (VP (VBG smiling)))))))))"
    )
    assert [match.text for match in Pattern(pattern).finditer(tree, distinct=True)] == expected


def test_files_from_python(write):
    path = write("(NP (NN a) (NN b))\n\n(S (NP-1 (NN c)) (NP (NN <d>)))\n", "a.mrg")
    pattern = Pattern("NP < NN=noun")

    def found(**options):
        return [(x.line, x.named["noun"].text) for x in pattern.search_files(path, **options)]

    assert found() == [(1, "a"), (1, "b"), (3, "<d>")]
    assert found(unit="nodes", clean=True) == [(1, "a"), (3, "c"), (3, "<d>")]
    assert found(unit="trees", clean=True) == [(1, "a"), (3, "c")]
    assert pattern.count_files(path) == {str(path): {"matches": 3, "nodes": 2, "trees": 2}}
    page = pattern.to_html(pattern.search_files(path))
    assert (page.count("<svg"), page.count("<mark>")) == (2, 2)
    assert f"{path}, line 3" in page
    page = pattern.to_html(pattern.finditer(Tree("NP", [Tree("NN", "a")])))
    assert (page.count("<svg"), page.count("<h2>")) == (1, 0)
    with pytest.raises(InputError, match="unit is one of"):
        pattern.count_files(path, unit="node")


def test_a_pattern_pickles():
    assert pickle.loads(pickle.dumps(Pattern("@NP < NN"))).count(TREE) == 2


def test_a_tree_of_another_library_is_refused():
    with pytest.raises(InputError, match="from_nltk"):
        Pattern("NP").finditer(TREE.to_nltk())
