"""One line of an EVALB input file, read by EVALB's rules."""

import re
from dataclasses import dataclass, field
from itertools import accumulate

from parser.metrics.params import Params
from parser.trees import Span
from parser.trees.formats.brackets import tokenize

_LABEL_END = re.compile("[-=]")
_SPMRL_LABEL_END = re.compile("[-=#]")
_QUOTES = ("'", '"', "/")


@dataclass
class Line:
    """All terminals, whether each is kept, and the brackets over them. `error` is EVALB's text."""

    words: list[str] = field(default_factory=list)
    tags: list[str] = field(default_factory=list)
    kept: list[bool] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    error: str | None = None

    def terminals(self) -> list[tuple[str, str]]:
        """The kept words with their tags."""
        triples = zip(self.words, self.tags, self.kept, strict=True)
        return [(word, tag) for word, tag, keep in triples if keep]

    def quote_positions(self, params: Params) -> dict[int, int]:
        """For each terminal that may be a mistagged quote, how many kept terminals precede it."""
        positions = [0, *accumulate(self.kept)]
        return {
            index: positions[index]
            for index, (word, tag) in enumerate(zip(self.words, self.tags, strict=True))
            if word in _QUOTES and tag in params.quote_tags
        }


def read_line(text: str, params: Params) -> Line:
    """Read a tree as EVALB does. Bad brackets set `error`, and raise nothing."""
    line, label_end = Line(), _SPMRL_LABEL_END if params.spmrl else _LABEL_END
    open_spans: list[int] = []
    for label, word, other in tokenize(text):
        position = len(line.words)
        if word:
            line.words.append(word)
            line.tags.append(label_end.split(label, 1)[0] if params.spmrl else label)
            line.kept.append(params.spmrl or label not in params.deleted)
        elif not other:
            open_spans.append(len(line.spans))
            line.spans.append(Span(label_end.split(label, 1)[0], position, position))
        elif other == ")" and open_spans:
            index = open_spans.pop()
            line.spans[index] = line.spans[index]._replace(end=position)
        elif other == ")":
            line.error = line.error or "Bracketing is unbalanced (too many close bracket)"
        else:
            stray = "More than two elements in a bracket" if open_spans else "Reading sentence"
            line.error = line.error or stray
    if open_spans:
        line.error = line.error or "Bracketing is unbalanced (too many open bracket)"
    return line


def repair_quotes(gold: Line, test: Line, params: Params) -> None:
    """Put back each quote that one side deleted as punctuation and the other kept as a word."""
    gold_positions, test_positions = gold.quote_positions(params), test.quote_positions(params)

    def restore(line: Line, positions: dict[int, int], index: int) -> None:
        line.kept[index] = True
        for later in positions:
            positions[later] += later >= index

    for test_index in test_positions:
        for gold_index in gold_positions:
            if gold_positions[gold_index] != test_positions[test_index]:
                continue
            gold_deleted = gold.tags[gold_index] in params.deleted
            test_deleted = test.tags[test_index] in params.deleted
            if gold_deleted and not test_deleted:
                restore(gold, gold_positions, gold_index)
            elif test_deleted and not gold_deleted:
                restore(test, test_positions, test_index)
