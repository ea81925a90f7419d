"""Telling, in a user's constraints, the tag of a word from a phrase over that word."""

from collections import Counter
from collections.abc import Iterator
from itertools import filterfalse
from typing import NamedTuple

from parser.trees.constraints import PartialTree, Rule, cannot_obey
from parser.trees.transforms.cleaning import category


class Names(NamedTuple):
    """A model's phrase labels and tags, which decide what a bracket over one word stands for.

    Attributes:
        mostly_tags: Those that are both, but over one word are oftener its tag.

    >>> names = Names(frozenset({"VP"}), frozenset({"VB"}))
    >>> phrases, tags = names.split(PartialTree(["Go", "now"], {(0, 1): Rule(("VB", "VP"))}))
    >>> phrases.rules[0, 1].required, tags[0].required
    (('VP',), ('VB',))
    """

    labels: frozenset[str] = frozenset()
    tags: frozenset[str] = frozenset()
    mostly_tags: frozenset[str] = frozenset()

    def split(self, sentence: PartialTree) -> tuple[PartialTree, dict[int, Rule]]:
        """The sentence with only its rules for phrases, and those for the tag of each word.

        The sentence's own `tags` are required, as far as they are known.
        """
        if not (sentence.rules or sentence.tags):
            return sentence, {}
        rules = dict(sentence.rules)
        tags = {at: Rule((x,)) for at, x in enumerate(sentence.tags or ()) if x in self.tags}
        for start, end in sentence.rules:
            if end == start + 1:
                rules[start, end], own = self._of_word(rules[start, end], bool(sentence.tags))
                if any(own):
                    tags[start] = tags.get(start, Rule()).joined(own)
        return sentence._replace(rules={x: rule for x, rule in rules.items() if any(rule)}), tags

    def _of_word(self, rule: Rule, is_tagged: bool) -> tuple[Rule, Rule]:
        """The rule's parts for phrases and for the tag."""

        def is_tag(name: str | None) -> bool:
            if name in self.labels:
                return name in self.mostly_tags and not is_tagged
            return name in self.tags

        # A word has one tag, so beside that one a name that can be a phrase is a phrase.
        named = [*filter(is_tag, rule.required)]
        required = [name for name in named if name not in self.labels] or named[:1]
        phrases = Rule(
            tuple((Counter(rule.required) - Counter(required)).elements()),
            tuple(filterfalse(is_tag, rule.forbidden)),
            tuple(each for each in rule.scores if not is_tag(each[0])),
        )
        scores = tuple(each for each in rule.scores if is_tag(each[0]))
        return phrases, Rule(tuple(required), tuple(filter(is_tag, rule.forbidden)), scores)

    def for_training(self, sentence: PartialTree) -> PartialTree:
        """The sentence with its required tags in `tags`, where the other words have `""`."""
        phrases, rules = self.split(sentence)
        known = {at: rule.required[0] for at, rule in rules.items() if rule.required}
        tags = [known.get(at) or "" for at in range(len(sentence.words))]
        return phrases._replace(tags=sentence.tags or tags) if known else phrases

    def check(self, sentence: PartialTree, place: str) -> None:
        """Raise `InputError` for a name that is unknown or misplaced, and for tags in conflict."""
        for start, end, cause in self._faults(sentence):
            raise cannot_obey(sentence.words[start:end], cause, place)

    def _faults(self, sentence: PartialTree) -> Iterator[tuple[int, int, str]]:
        phrases, tags = self.split(sentence)
        for (start, end), rule in phrases.rules.items():
            named = (*rule.required, *rule.forbidden, *(label for label, _ in rule.scores))
            for name in (name for name in named if name and name not in self.labels):
                cause = f"it has no label {name!r}, only {' '.join(sorted(self.labels))}"
                if name in self.tags:
                    cause = f"{name!r} is a tag, which stands over one word"
                elif end == start + 1:
                    cause += f"; and no such tag, only {' '.join(sorted(self.tags))}"
                yield start, end, cause
        for at, rule in tags.items():
            given = [*dict.fromkeys([*(sentence.tags or [])[at : at + 1], *rule.required])]
            if len(given) > 1:
                yield at, at + 1, f"a word has one tag, not both {given[0]!r} and {given[1]!r}"
            if given and given[0] in rule.forbidden:
                yield at, at + 1, f"the tag {given[0]!r} is both required and forbidden"
            if self.tags.issubset(rule.forbidden):
                yield at, at + 1, "every tag is forbidden"

    def has_phrases_among(self, names: list[str]) -> bool:
        """Whether these are all the model's own names, and not all of them its tags."""
        others = set(names) - self.tags
        return bool(others) and all(x in self.labels or category(x) in self.labels for x in others)
