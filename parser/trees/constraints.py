"""Brackets that a tree must have or must lack: a user's constraints, or a partial annotation."""

import operator
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, NamedTuple

from parser.errors import InputError
from parser.trees.encodings.spans import Chain, parents_first

# `(start, end)` for a phrase of any label, or `(label, start, end)`, as a `Span` is.
GivenBracket = tuple[int, int] | tuple[str, int, int]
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
