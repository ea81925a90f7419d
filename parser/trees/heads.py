"""Head rules: which child of a phrase holds its head word."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from parser.errors import InputError
from parser.io.files import StrPath, display_name, read_lines, split_fields
from parser.trees.english_only import EnglishOnly

_COLLINS = Path(__file__).parent.parent / "data" / "heads" / "collins.txt"
_SIDES = ("left", "right", "left-any", "right-any")
_OTHER_LABELS = "*"
COLLINS_RULES = EnglishOnly(
    "Collins' head rules",
    "give your own with --heads FILE (in Python, heads=; in training, grammar.heads)",
)


class _Search(NamedTuple):
    from_right: bool
    wanted: list[frozenset[str]]  # In order of preference.


class HeadRules:
    """The rules in the `lines` of a head-rule file. `docs/dependencies.md` gives the format.

    `are_default` says that they are Collins', and that nobody chose them.
    """

    def __init__(self, lines: Iterable[str], source: str, are_default: bool = False) -> None:
        self.lines, self.are_default = list(lines), are_default
        self._lists: dict[str, set[str]] = {"%punctuation": set(), "%coordination": set()}
        self._searches: dict[str, list[_Search]] = {}
        for number, line in enumerate(self.lines, 1):
            label, *fields = split_fields(line) or ["#"]
            if label in self._lists:
                self._lists[label].update(fields)
            elif not label.startswith("#"):
                for side, *labels in (
                    x.split() or [""] for x in f" {' '.join(fields)} ".split(" ; ")
                ):
                    if side not in _SIDES:
                        raise InputError(
                            f"{source}, line {number}: after a label, expected one of "
                            f"{', '.join(_SIDES)}, not {side[:40]!r}; a comment starts with #"
                        )
                    groups = [labels] if side.endswith("any") else [[each] for each in labels]
                    search = _Search(side.startswith("right"), list(map(frozenset, groups)))
                    self._searches.setdefault(label, []).append(search)
        if not self._searches:
            raise InputError(f"{source}: holds no head rule")

    @staticmethod
    def load(path: StrPath | None = None, *, encoding: str | None = None) -> "HeadRules":
        """A file's rules; by default, Collins'."""
        return HeadRules(
            read_lines(path or _COLLINS, encoding=encoding if path else None),
            display_name(path or _COLLINS),
            are_default=not path,
        )

    def find(self, label: str, children: Sequence[str]) -> int:
        """The place of the head among the children's labels."""
        searches = self._searches.get(label) or self._searches.get(_OTHER_LABELS)
        searches = searches or [_Search(False, [])]
        places, marks = range(len(children)), self._lists["%punctuation"]
        words = [place for place in places if children[place] not in marks] or list(places)
        matches = (
            place
            for from_right, wanted in searches
            for labels in wanted
            for place in (reversed(places) if from_right else places)
            if children[place] in labels
        )
        head = next(matches, words[-1 if searches[0].from_right else 0])
        if head and children[head - 1] in self._lists["%coordination"]:
            return max((place for place in words if place < head - 1), default=head)
        return head
