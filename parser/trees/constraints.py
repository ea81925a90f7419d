"""Brackets that a tree must have or must lack: a user's constraints, or a partial annotation."""

import operator
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import filterfalse
from numbers import Real
from typing import Any, NamedTuple

from parser.errors import InputError
from parser.io.files import StrPath, display_name, find_files, read_lines
from parser.trees.encodings.spans import Chain, parents_first
from parser.trees.formats.brackets import tokenize
from parser.trees.formats.escaping import unescape
from parser.trees.transforms.cleaning import category
from parser.trees.tree import ROOT_LABELS

# `(start, end)` for a phrase of any label, or `(label, start, end)`, as a `Span` is.
GivenBracket = tuple[int, int] | tuple[str, int, int]
ANY_LABEL = "?"
_FORBIDDEN = "!"
# Beside larger scores, float32 would lose the model's own.
MAX_SCORE = 1000


class Rule(NamedTuple):
    """The labels that one span must have, and must lack, and the scores that labels gain there.

    None stands for any label.
    """

    required: tuple[str | None, ...] = ()
    forbidden: tuple[str | None, ...] = ()
    scores: tuple[tuple[str | None, float], ...] = ()

    def joined(self, other: "Rule") -> "Rule":
        return Rule(*map(operator.add, self, other))

    def allows(self, chain: Chain) -> bool:
        if (self.required and not chain) or (chain and None in self.forbidden):
            return False
        missing = Counter(filter(None, self.required)) - Counter(chain)
        return not missing and not any(label in chain for label in self.forbidden)


class PartialTree(NamedTuple):
    """Words, with rules for some of their spans by start and end, and perhaps their tags."""

    words: list[str]
    rules: dict[tuple[int, int], Rule]
    tags: list[str] | None = None

    @property
    def required(self) -> list[tuple[int, int]]:
        """The start and end of each span that the tree must have."""
        return [span for span, rule in self.rules.items() if rule.required]


def cannot_obey(words: list[str], cause: str, place: str) -> InputError:
    """The error for the rule of the span with these words."""
    quoted = " ".join(words)[:60]
    return InputError(f"{place}: the model cannot obey the brackets over {quoted!r}: {cause}")


class Names(NamedTuple):
    """A model's phrase labels and tags, which decide what a bracket over one word stands for.

    Attributes:
        mostly_tags: Those that are both, but over one word are oftener its tag.

    >>> names = Names(frozenset({"VP"}), frozenset({"VB"}))
    >>> phrases, tags = names.split(parse_partial("(VP (VB Go)) now", "line 1"))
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


def constrain(
    words: list[str],
    require: Iterable[GivenBracket],
    forbid: Iterable[GivenBracket],
    place: str,
    scores: Mapping[GivenBracket, float] | None = None,
) -> PartialTree:
    """Check and gather the brackets of a sentence. `place` names it in errors."""
    rules: dict[tuple[int, int], Rule] = {}
    for kind, brackets in (("required", require), ("forbidden", forbid)):
        for label, start, end in (_checked(bracket, len(words), place) for bracket in brackets):
            rule = rules.get((start, end), Rule())
            rules[start, end] = rule._replace(**{kind: (*getattr(rule, kind), label)})
    for bracket, score in (scores or {}).items():
        label, start, end = _checked(bracket, len(words), place)
        if not (isinstance(score, Real) and abs(float(score)) <= MAX_SCORE):
            raise InputError(
                f"{place}: the score of {bracket} must be a number from -{MAX_SCORE} to "
                f"{MAX_SCORE}, not {score!r}; for a hard constraint, use require or forbid"
            )
        gain = Rule(scores=((label, float(score)),))
        rules[start, end] = rules.get((start, end), Rule()).joined(gain)
    result = PartialTree(words, rules)
    ancestors: list[tuple[int, int]] = []
    for start, end in sorted(result.required, key=parents_first):
        while ancestors and ancestors[-1][1] <= start:
            ancestors.pop()
        if ancestors and end > ancestors[-1][1]:
            raise InputError(f"{place}: the required spans {ancestors[-1]} and {start, end} cross")
        ancestors.append((start, end))
    return result


def _checked(bracket: Any, length: int, place: str) -> tuple[str | None, int, int]:
    try:
        *labels, start, end = bracket
        (label,) = labels or [None]
        start, end = operator.index(start), operator.index(end)
        if not (label is None or isinstance(label, str)):
            raise TypeError
    except (TypeError, ValueError):
        raise InputError(
            f"{place}: a bracket is (start, end) or (label, start, end), not {bracket!r}"
        ) from None
    if not 0 <= start < end <= length:
        raise InputError(
            f"{place}: {start, end} is no span of the {length} words; `end` is exclusive"
        )
    return label or None, start, end


def parse_partial(
    line: str, place: str, *, whole_labels: bool = False, known: Names | None = None
) -> PartialTree:
    """Read tokens with some brackets: `(NP` requires a phrase, `(?` one of any label, `(!` forbids.

    If each word has a bracket to itself, as in a treebank, those brackets are tags, unless the
    model's `known` names show that some are phrases. A known name is never cut at a hyphen.

    >>> rules = parse_partial("She (VP eats (! fish with) chopsticks)", "line 1").rules
    >>> rules[1, 5].required, rules[2, 4].forbidden
    (('VP',), (None,))
    """
    words: list[str] = []
    brackets: list[tuple[str, int, int]] = []  # Inner ones first.
    unclosed: list[tuple[str, int]] = []
    for label, word, other in tokenize(line):
        if not other:
            if not label and (words or unclosed or not line.rstrip().endswith(")")):
                raise InputError(f"{place}: a '(' needs a label, or ?; write it as a word as -LRB-")
            if label == "-NONE-":
                raise InputError(f"{place}: has empty elements; `treebank convert` removes them")
            unclosed.append((label, len(words)))
        if text := word or other.strip(")"):
            words.append(unescape(text))
        if not (word or other == ")"):
            continue
        if not unclosed:
            raise InputError(f"{place}: a ')' closes nothing; write it as a word as -RRB-")
        label, start = unclosed.pop()
        if start == len(words):
            raise InputError(f"{place}: ({label[:40]}) holds no word; a label comes first")
        if unclosed or start or label not in ROOT_LABELS:
            brackets.append((label, start, len(words)))
    if unclosed:
        raise InputError(f"{place}: a '(' is never closed; write it as a word as -LRB-")

    lowest = {
        start: at for at, (_, start, end) in reversed([*enumerate(brackets)]) if end == start + 1
    }
    tags = [brackets[lowest[position]][0] for position in sorted(lowest)]
    has_tags = len(tags) == len(words) and all(tag and tag[0] not in "?!" for tag in tags)
    known = known or Names()
    has_tags = has_tags and not known.has_phrases_among(tags)
    dropped = set(lowest.values()) if has_tags else set()
    given: dict[bool, list[GivenBracket]] = {False: [], True: []}
    for label, start, end in (b for at, b in enumerate(brackets) if at not in dropped):
        name = label.removeprefix(_FORBIDDEN)
        is_known = name in known.labels or (name in known.tags and end == start + 1)
        name = name if whole_labels or is_known else category(name)
        given[label.startswith(_FORBIDDEN)].append(("" if name == ANY_LABEL else name, start, end))
    return constrain(words, given[False], given[True], place)._replace(
        tags=tags if has_tags else None
    )


def read_partial(
    path: StrPath, *, encoding: str | None = None, whole_labels: bool = False
) -> Iterator[tuple[str, PartialTree]]:
    """Read one partial tree per line, and yield each with its file and line."""
    for file in find_files(path):
        for number, line in enumerate(read_lines(file, encoding=encoding), 1):
            place = f"{display_name(file)}, line {number}"
            yield place, parse_partial(line, place, whole_labels=whole_labels)
