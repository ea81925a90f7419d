"""The rules that each source needs, to follow the Penn Treebank's Wall Street Journal.

`english.compare` shows where the sources differ, before the rules and after.
"""

from collections import Counter
from collections.abc import Callable, Iterator

from english import brackets, tags
from english.nodes import Node
from english.repairs import Unusable, read
from parser.trees.tree import Tree

# A rule changes a tree in place, and yields once for each change.
Rule = Callable[[Node], Iterator[None]]

_FIRST: tuple[Rule, ...] = (brackets.noun_phrase_insides, brackets.leading_commas)
_LAST: tuple[Rule, ...] = (
    brackets.parentheticals, brackets.closing_brackets, brackets.closing_commas,
    brackets.amounts_before_nouns, brackets.wh_phrases, brackets.fragments,
    brackets.doubled_phrases, brackets.participial_prepositions, brackets.lone_words,
    brackets.else_after_pronouns, tags.numerals, tags.words_in_phrases, tags.fixed_expressions,
    tags.marks,
)  # fmt: skip
RULES = (*_FIRST, *_LAST)
GUM_RULES = (*RULES, brackets.contradictions)
# The second and third parts of MASC were annotated by later guidelines than the first.
LATER_MASC_RULES = (
    brackets.speakers_and_references, *_FIRST, brackets.plain_amounts, brackets.complements,
    brackets.partitives, brackets.stacked_modifiers, brackets.conjunctions_with_adverbs,
    brackets.joined_clauses, brackets.small_clauses, *_LAST, tags.names,
)  # fmt: skip


def convert(
    tree: Tree,
    rules: tuple[Rule, ...] = RULES,
    *,
    function_tags: bool = False,
    counts: Counter[str] | None = None,
) -> Tree | None:
    """`tree` is as published. `None` if it is beyond repair. Changes are added to `counts`."""
    tally: Counter[str] = Counter() if counts is None else counts
    own: Counter[str] = Counter()
    try:
        root = read(tree, own)
        for rule in rules:
            own[rule.__name__] += sum(1 for _ in rule(root))
    except Unusable as cause:
        tally[f"left out for {cause}"] += 1
        return None
    tally.update(+own)
    return root.to_tree(function_tags)
