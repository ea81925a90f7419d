import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parser import InputError
from parser.models.supervised.crf.span_rules import uncrossed
from parser.trees.constraints import Rule
from parser.trees.formats.partial import parse_partial
from tests.support import trees


def test_labels_wildcards_and_escapes():
    words, rules, tags = parse_partial("-LRB- (NP-SBJ (? a) b) (? c d ) (!PP e)", "")
    assert (words, tags) == (["(", *"abcde"], None)
    any_label = Rule((None,))
    assert rules == {
        (1, 2): any_label,
        (1, 3): Rule(("NP",)),
        (3, 5): any_label,
        (5, 6): Rule((), ("PP",)),
    }


@given(trees(st.sampled_from(["a", "(", "b c"])))
def test_a_treebank_tree_reads_as_its_phrases_and_tags(tree):
    words, rules, tags = parse_partial(str(tree), "")
    assert (words, tags) == (tree.words, tree.tags)
    spans = [(label, *span) for span, rule in rules.items() for label in rule.required]
    assert sorted(spans) == sorted(tree.spans())
    cells = np.array([(0, start, end - 1) for start, end in rules], int).reshape(-1, 3)
    (free,) = uncrossed(cells, [len(words)], len(words) + 1)
    for i, j in ((i, j) for j in range(len(words) + 1) for i in range(len(words) + 1)):
        crosses = any(a < i < b < j + 1 or i < a < j + 1 < b for a, b in rules)
        assert free[i, j] == (i <= j < len(words) and not crosses)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("a ) b", "closes nothing"),
        ("(NP a", "never closed"),
        ("a (b) c", "no word"),
        ("a ( b ) c", "needs a label"),
        ("( a ) b", "needs a label"),
        ("(S (-NONE- *) (VB Go))", "empty elements"),
    ],
)
def test_a_bad_line_is_named(line, message):
    with pytest.raises(InputError, match=f"line 7: .*{message}"):
        parse_partial(line, "line 7")
