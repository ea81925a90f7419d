"""A sentence's constraints, moved to the words that an induced grammar keeps, and back again."""

from bisect import bisect_left
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from parser.errors import InputError
from parser.trees.constraints import PartialTree, Rule

Bracket = tuple[int, int]


class KeptSentence(NamedTuple):
    """Brackets that differ only in the dropped marks at their edges are one span to the grammar.

    Attributes:
        tokens: The whole sentence.
        kept: The positions of the words that the grammar sees.
        rules: For spans of two or more kept words, by start and end among those.
        required: Each required bracket over tokens, with its start and end among the kept words.
        names: The required labels that are not the grammar's, outermost first. They only name
            their bracket.
    """

    tokens: Sequence[str]
    kept: Sequence[int]
    rules: Mapping[Bracket, Rule] = {}
    required: Mapping[Bracket, Bracket] = {}
    names: Mapping[Bracket, tuple[str, ...]] = {}

    @classmethod
    def of(cls, sentence: PartialTree, kept: Sequence[int], labels: Collection[str] = ()) -> Self:
        """`labels` are the grammar's own."""
        moved = {x: (bisect_left(kept, x[0]), bisect_left(kept, x[1])) for x in sentence.rules}
        required = {bracket: moved[bracket] for bracket in sentence.required}
        certain = required | {(0, len(sentence.words)): (0, len(kept))}
        rules: dict[Bracket, Rule] = {}
        names = {}
        for bracket, rule in sentence.rules.items():
            start, end = span = moved[bracket]
            # Inner brackets are read first.
            names[bracket] = tuple(x for x in reversed(rule.required) if x and x not in labels)
            rule = rule._replace(required=tuple(x if x in labels else None for x in rule.required))
            if bracket not in certain and span in certain.values():  # The phrase has other edges.
                rule = rule._replace(forbidden=tuple(filter(None, rule.forbidden)))
            if end - start > 1:
                rules[span] = rules.get(span, Rule()).joined(rule)
        return cls(sentence.words, kept, rules, required, names)

    @property
    def words(self) -> list[str]:
        return [self.tokens[position] for position in self.kept]

    def allowed(self) -> NDArray[np.bool_]:
        """`[n, n]`, by first and last word: the spans that the rules leave, whatever the label."""
        allowed = np.ones((len(self.kept),) * 2, bool)
        for (start, end), rule in self.rules.items():
            if rule.required:
                allowed[:start, start : end - 1] = allowed[start + 1 : end, end:] = False
            if None in rule.forbidden:
                allowed[start, end - 1] = False
        return allowed

    def check(self, place: str) -> None:
        """Raise `InputError` if no binary tree has only `allowed` spans."""
        if not any(None in rule.forbidden for rule in self.rules.values()):
            return
        possible, size = self.allowed(), len(self.kept)
        for gap in range(1, size):
            first = np.arange(size - gap)[:, None]
            middle = first + np.arange(gap)
            splits = possible[first, middle] & possible[middle + 1, first + gap]
            possible[first, first + gap] &= splits.any(1, keepdims=True)
        if not possible[0, -1]:
            raise InputError(
                f"{place}: an induced grammar has only binary trees, and none obeys these brackets"
            )

    def brackets(self, start: int, end: int) -> list[Bracket]:
        """The tokens of the phrase over these kept words: once, or as each bracket requires.

        Otherwise a mark joins the lowest phrase over both its neighbours, or at an edge the whole.
        """
        narrowest, is_whole = (
            (self.kept[start], self.kept[end - 1] + 1),
            end - start == len(self.kept),
        )
        if not (self.required or is_whole):
            return [narrowest]
        inner = [x for x, span in self.required.items() if start <= span[0] < span[1] <= end]
        own = [x for x in inner if self.required[x] == (start, end)]
        if is_whole:
            return list({(0, len(self.tokens)), *own})
        starts, ends = zip(narrowest, *inner, strict=True)
        return own or [(min(starts), max(ends))]

    def short_brackets(self) -> list[Bracket]:
        """The required brackets over fewer than two kept words, which every tree can have."""
        return [bracket for bracket, (start, end) in self.required.items() if end - start < 2]
