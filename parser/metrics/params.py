"""Scoring conventions, and EVALB's `.prm` files that state them."""

import logging
from dataclasses import dataclass, replace
from typing import Any

from parser.errors import InputError
from parser.io.files import StrPath, read_lines, split_fields

logger = logging.getLogger(__name__)

Pairs = frozenset[tuple[str, str]]

_NUMBERS = {
    "DEBUG": "debug",
    "MAX_ERROR": "max_errors",
    "CUTOFF_LEN": "cutoff",
    "LABELED": "labelled",
}
_LISTS = {
    "DELETE_LABEL": "deleted",
    "DELETE_LABEL_FOR_LENGTH": "deleted_for_length",
    "QUOTE_LABEL": "quote_tags",
}
_PAIRS = {"EQ_LABEL": "equal_labels", "EQ_WORD": "equal_words"}


@dataclass(frozen=True)
class Params:
    """The defaults are EVALB's. Pairs hold both orders; they are not transitive."""

    debug: int = 0
    max_errors: int = 10
    cutoff: int = 40
    labelled: int = 1
    deleted: frozenset[str] = frozenset()
    deleted_for_length: frozenset[str] = frozenset()
    quote_tags: frozenset[str] = frozenset()
    equal_labels: Pairs = frozenset()
    equal_words: Pairs = frozenset()

    def same_label(self, first: str, second: str) -> bool:
        return first == second or (first, second) in self.equal_labels

    def common_label(self, label: str) -> str:
        """One name for labels that count as equal."""
        return (
            min([label, *(b for a, b in self.equal_labels if a == label)]) if self.labelled else ""
        )

    def same_word(self, first: str, second: str) -> bool:
        return first == second or (first, second) in self.equal_words

    def deleted_phrases(self) -> frozenset[str]:
        """A phrase label is also deleted through an equal label; a tag is not."""
        return self.deleted | {a for a, b in self.equal_labels if b in self.deleted}


COLLINS = Params(
    deleted=frozenset({"TOP", "-NONE-", ",", ":", "``", "''", "."}),
    deleted_for_length=frozenset({"-NONE-"}),
    equal_labels=frozenset({("ADVP", "PRT"), ("PRT", "ADVP")}),
)


def with_punctuation(tags: str, params: Params = COLLINS) -> Params:
    """`params` with more tags or labels to delete, which spaces separate."""
    return replace(params, deleted=params.deleted | set(tags.split()))


def read_params(path: StrPath, params: Params | None = None) -> Params:
    """Apply a `.prm` file on top of `params`. As in EVALB, an unknown keyword only warns."""
    params = params or Params()
    changes: dict[str, Any] = {}
    unknown = False
    for number, line in enumerate(read_lines(path, strict=False), 1):
        fields = split_fields(line)
        if not fields or fields[0].startswith("#") or len(line.rstrip()) < 3:
            continue
        place, (keyword, *values) = f"{path}, line {number}", fields
        if keyword in _NUMBERS:
            try:
                changes[_NUMBERS[keyword]] = int(values[0])
            except (IndexError, ValueError):
                raise InputError(f"{place}: {keyword} needs a whole number") from None
        elif keyword in _LISTS and values:
            name = _LISTS[keyword]
            changes[name] = changes.get(name, getattr(params, name)) | {" ".join(values)}
        elif keyword in _PAIRS and len(values) == 2:
            name, (a, b) = _PAIRS[keyword], values
            changes[name] = changes.get(name, getattr(params, name)) | {(a, b), (b, a)}
        elif keyword in _LISTS or keyword in _PAIRS:
            wanted = "a value" if keyword in _LISTS else "two values"
            logger.warning("%s: %s needs %s; the line is ignored", place, keyword, wanted)
        else:
            unknown = True
            logger.warning("%s: unknown keyword %r; the line is ignored", place, keyword[:40])
    if unknown and not changes:
        raise InputError(f"{path}: not a parameter file: it has none of EVALB's keywords")
    return replace(params, **changes)
