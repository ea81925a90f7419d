"""The conversions and measures behind the bundled English models."""

import random
from collections import Counter

import build_english
import pytest
import torch

from english import compare, suite, variants
from english.conventions import GUM_RULES, LATER_MASC_RULES, convert
from english.generation import verb_forms
from english.measure import appositive_subjects, describe, is_ill_formed, tag_agreement
from english.nodes import Node
from english.nodes import from_short_form as tree
from english.sizes import blocks
from english.teaching import is_like_the_suite, teaching_trees
from english.variants import join_hyphens
from english.vocabulary import with_knowledge
from parser.trees import read_trees
from tests.support import TRAIN

OUTSIDE = "(S (NP (NP Bo/NNP) ,/, (NP a/DT cook/NN)) ,/, (VP left/VBD))"
INSIDE = "(S (NP (NP Bo/NNP) ,/, (NP a/DT cook/NN) ,/,) (VP left/VBD))"
BARE = "(S (NP Bo/NNP) ,/, (NP a/DT cook/NN) ,/, (VP left/VBD))"
CHANGED = [
    (OUTSIDE, INSIDE),
    (
        "(PP (ADJP (ADJP fond/JJ) (PP of/IN (NP tea/NN))))",
        "(PP (ADJP fond/JJ (PP of/IN (NP tea/NN))))",
    ),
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
    ("(SQ do/VBP n?t/RB RSQUOs/POS)", "(SQ do/VBP n't/RB ’s/POS)"),
    ("(WHNP which/WP)", "(WHNP which/WDT)"),
    ("(NP May/NNP 4th/NN 1990/NN 8:30/NN pm/FW)", "(NP May/NNP 4th/JJ 1990/CD 8:30/CD pm/NN)"),
    ("(ADVP At/RB least/RB)", "(ADVP At/IN least/JJS)"),
    ("(NP most/RBS cats/NNS)", "(NP most/JJS cats/NNS)"),
    (
        "(NP in/IN the/DT old/JJ big/JJ High/JJ Court/NN)",
        "(NP in/IN the/DT old/JJ big/JJ High/NNP Court/NNP)",
    ),
    ("(NP a/DT (NML 7/CD %/NN) rise/NN)", "(NP a/DT (ADJP 7/CD %/NN) rise/NN)"),
    ("(NP pages/NNS (QP 2/CD and/CC 4/CD))", "(NP pages/NNS 2/CD and/CC 4/CD)"),
    ("(NP anyone/NN else/RB)", "(NP (NP anyone/NN) (ADJP else/RB))"),
    ("(NP (ADJP too/RB much/JJ))", "(NP too/RB much/JJ)"),
    ("(ADJP Too/RB dear/JJ !/.)", "(FRAG (ADJP Too/RB dear/JJ) !/.)"),
    ("(S (VP Sent/VBN (NP today/NN)))", "(FRAG (VP Sent/VBN (NP today/NN)))"),
    ("(S (VP make/VB (SINV (ADJP sure/JJ))))", "(S (VP make/VB (S (ADJP sure/JJ))))"),
    ("(S So/CC (INTJ now/UH) -/HYPH (VP go/VB))", "(S So/RB (ADVP now/RB) -/: (VP go/VB))"),
    ("(SBAR (ADVP once/RB) (S (VP fed/VBN)))", "(SBAR once/IN (S (VP fed/VBN)))"),
    (
        "(S (S-ADV (VP Based/VBN (PP on/IN (NP it/PRP)))) (VP go/VB))",
        "(S (PP Based/VBN (PP on/IN (NP it/PRP))) (VP go/VB))",
    ),
    (
        "(SBAR (PP in/IN (NP which/WDT)) (S (VP lay/VBD)))",
        "(SBAR (WHPP in/IN (WHNP which/WDT)) (S (VP lay/VBD)))",
    ),
    ("(SBARQ (NP Who/WP) (VP won/VBD))", "(SBARQ (WHNP Who/WP) (SQ (VP won/VBD)))"),
]
UNCHANGED = [
    INSIDE,
    "(S (NP (NP a/NN) ,/, (NP b/NN) and/CC (NP c/NN)) ,/, (VP fell/VBD))",
    "(FRAG (ADJP (ADJP older/JJR) (PP than/IN (NP me/PRP))))",
    "(NP the/DT most/RBS useful/JJ tool/NN)",
    "(NP in/IN the/DT old/JJ big/JJ French/JJ Alps/NNP)",
    "(NP A/DT Tale/NN)",
    "(NP (LST 1/LS) the/DT 1990s/NNS)",
    "(SBAR (NP the/DT day/NN) (S (VP came/VBD)))",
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


def test_a_parsers_brackets_must_fit_the_tags():
    assert convert(tree("(S (NP it/PRP) (VP (NP fell/VBD)))"), GUM_RULES) is None
    assert convert(tree("(S (ADVP well/UH) (VP go/VB))"), GUM_RULES) == tree(
        "(S (INTJ well/UH) (VP go/VB))"
    )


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


def test_the_comparison_puts_a_real_difference_first():
    penn = "(SBAR (WHNP which/WDT) (S (VP fell/VBD)))"
    source, reference = (
        compare.Usage([tree(x)] * 5)
        for x in (penn.replace("WDT", "WP"), penn.replace("(S ", "(X "))
    )
    assert compare.word_differences(source, [reference])[0] == "which in WHNP: WP 5 | WDT 5"
    assert "S -> VP: 20000 | 0" in compare.rule_differences(source, [reference])[:4]


def test_tags_are_counted_by_kind():
    gold = tree("(X which/WDT 1990/CD 7/CD at/IN least/JJS)")
    parse = tree("(X which/WP 1990/CD 7/NN at/IN least/RB)")
    assert tag_agreement([gold], [parse]) == (
        "fixed expressions 1 of 2, other numerals 0 of 1, which 0 of 1, years 1 of 1"
    )


def test_the_suite_judges_phrases_and_not_punctuation():
    assert suite.is_right(tree(INSIDE), tree(OUTSIDE))
    assert not suite.is_right(tree(INSIDE), tree(BARE))


@pytest.mark.parametrize(
    ("entry", "forms"),
    [
        ("carry", "carries carry carried carried carrying carry"),
        ("stop,stopped", "stops stop stopped stopped stopping stop"),
        ("take,took,taken", "takes take took taken taking take"),
        ("swim,swam,swum", "swims swim swam swum swimming swim"),
    ],
)
def test_verb_forms(entry, forms):
    assert " ".join(verb_forms(entry).values()) == forms


SHIP = "(S (NP The/DT ship/NN) (VP struck/VBD (NP a/DT rock/NN)) ./.)"


@pytest.mark.parametrize(
    ("vary", "plain", "varied"),
    [
        (
            variants.question,
            SHIP,
            "(SQ Did/VBD (NP the/DT ship/NN) (VP strike/VB (NP a/DT rock/NN)) ?/.)",
        ),
        (
            variants.question,
            "(S (NP Bo/NNP) (VP is/VBZ n't/RB (ADJP ill/JJ)) ./.)",
            "(SQ Is/VBZ n't/RB (NP Bo/NNP) (ADJP ill/JJ) ?/.)",
        ),
        (variants.headline, SHIP, "(S (NP Ship/NN) (VP strikes/VBZ (NP rock/NN)))"),
        (variants.careless, "(S (NP It/PRP) (VP 's/VBZ))", "(S (NP It/PRP) (VP s/VBZ))"),
    ],
)
def test_variants(vary, plain, varied):
    assert vary(Node.of(tree(plain)), random.Random(0)).to_tree() == tree(varied)


def test_teaching_has_no_sentence_like_the_suites():
    """The suite's own trees, as the treebank, are the hardest case."""
    own = [x for trees in suite.constructions().values() for x in trees]
    assert is_like_the_suite(tree("(X So/RB THAT/IN he/PRP lied/VBD surprised/VBD Bo/NNP)"))
    taught = teaching_trees(own + list(read_trees(TRAIN)), 300, seed=1)
    assert len(taught) > 250
    texts = [f" {' '.join(x.words).lower()} " for x in taught]
    for sentence in own:
        words = " ".join(sentence.words).lower().rstrip(" .?!")
        assert len(sentence.words) < 5 or not any(f" {words} " in text for text in texts)
    assert sum(map(is_ill_formed, taught)) < 5  # Only gapping has a phrase with no head.


def test_a_rare_words_vector_moves_towards_those_of_words_like_it():
    torch.manual_seed(0)
    known = torch.randn(15_000, 4)
    right = known @ torch.randn(4, 16)
    own = torch.cat([right[:14_000], torch.randn(1_000, 16)])
    renewed = with_knowledge(own, known, torch.ones(15_000, dtype=torch.bool))
    nearness = torch.cosine_similarity(renewed, right)
    assert nearness[:14_000].mean() > 0.9
    assert nearness[14_000:].mean() > 0.6


def test_a_build_resumes_only_with_the_flags_that_it_began_with(tmp_path, monkeypatch):
    monkeypatch.setattr(build_english, "training_trees", lambda _: [tree(SHIP)])
    for _ in range(2):
        build_english.Build(tmp_path, work := tmp_path / "work", None, 0.01)
    for start, scale in (None, 1), (tmp_path, 0.01):
        with pytest.raises(SystemExit, match=r"begun with --scale 0\.01 and no --start"):
            build_english.Build(tmp_path, work, start, scale)
