"""EVALB (Sekine and Collins, 2008 release): its rules and its output, without its buffer limits."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import zip_longest
from typing import TextIO

from parser.metrics.counts import (
    Counts,
    count_sentence,
    counted_brackets,
    match_brackets,
    percent,
)
from parser.metrics.evalb_lines import Line, read_line, repair_quotes
from parser.metrics.params import Params

_RULE = "=" * 76
_HEADER = f"""\
  Sent.                        Matched  Bracket   Cross        Correct Tag
 ID  Len.  Stat. Recal  Prec.  Bracket gold test Bracket Words  Tags Accracy
{_RULE}"""


class _Status(IntEnum):
    VALID = 0
    ERROR = 1
    SKIP = 2


@dataclass
class _Block:
    """The sentences of one block of the summary. Only valid ones add to `counts`."""

    statuses: Counter[_Status] = field(default_factory=Counter)
    counts: Counts = field(default_factory=Counts)

    def add(self, status: _Status, counts: Counts) -> None:
        self.statuses[status] += 1
        self.counts.add(counts)


def run_evalb(
    gold_lines: Iterable[str], test_lines: Iterable[str], params: Params, out: TextIO, err: TextIO
) -> int:
    """Print EVALB's report, and return its exit code: 1 after too many errors."""
    everything, short = _Block(), _Block()
    errors = 0

    def report(number: int, message: str) -> bool:
        """Whether to go on. EVALB allows one error more than MAX_ERROR."""
        nonlocal errors
        print(f"{number} : {message}", file=err)
        errors += 1
        return errors <= params.max_errors + 1

    print(_HEADER, file=out)
    for number, (gold_text, test_text) in enumerate(zip_longest(gold_lines, test_lines), 1):
        if gold_text is None or test_text is None:
            longer = "test" if gold_text is None else "gold"
            if not report(number, f"Number of lines unmatch (too many lines in {longer} file)"):
                return 1
            break
        gold, test = read_line(gold_text, params), read_line(test_text, params)
        status, message = _judge(gold, test, params)
        if message and not report(number, message):
            return 1
        counts = _count(gold, test, params) if status is _Status.VALID else Counts()
        length = sum(tag not in params.deleted_for_length for tag in gold.tags)
        everything.add(status, counts)
        if length <= params.cutoff:
            short.add(status, counts)
        print(_row(number, length, status, counts), file=out)
        if params.debug:
            print(_details("gold", gold, test, params), file=out)
            print(_details("test", test, gold, params), file=out)

    print(_RULE, _totals(everything.counts), "=== Summary ===", sep="\n", file=out)
    print("\n-- All --", _summary(everything), sep="\n", file=out)
    print(f"\n-- len<={params.cutoff} --", _summary(short), sep="\n", file=out)
    return 0


def _judge(gold: Line, test: Line, params: Params) -> tuple[_Status, str | None]:
    if gold.error or test.error:
        return _Status.ERROR, gold.error or test.error
    if not any(test.kept):
        return _Status.SKIP, None
    if sum(gold.kept) != sum(test.kept):
        repair_quotes(gold, test, params)
    if sum(gold.kept) != sum(test.kept):
        return _Status.ERROR, f"Length unmatch ({sum(gold.kept)}|{sum(test.kept)})"
    for (first, _), (second, _) in zip(gold.terminals(), test.terminals(), strict=True):
        if not params.same_word(first, second):
            return _Status.ERROR, f"Words unmatch ({first}|{second})"
    return _Status.VALID, None


def _count(gold: Line, test: Line, params: Params) -> Counts:
    first, second = (counted_brackets(line.spans, line.kept, params) for line in (gold, test))
    tags = [(a, b) for (_, a), (_, b) in zip(gold.terminals(), test.terminals(), strict=True)]
    return count_sentence(first, second, len(match_brackets(first, second, params)), tags, params)


def _details(side: str, line: Line, other: Line, params: Params) -> str:
    """The debug view: a side's kept words, and its brackets with a `*` on each unmatched one."""
    brackets, others = (counted_brackets(each.spans, each.kept, params) for each in (line, other))
    matched = Counter(match_brackets(brackets, others, params))
    marks = []
    for bracket in brackets:
        matched[bracket] -= 1
        marks.append("{}{}[{},{})".format("*" * (matched[bracket] < 0), *bracket))
    words = " ".join(f"{word}/{tag}" for word, tag in line.terminals())
    return f"      {side} words:    {words}\n      {side} brackets: {' '.join(marks)}"


def _row(number: int, length: int, status: _Status, c: Counts) -> str:
    return (
        f"{number:4d}  {length:3d}    {status:d}  {c.recall:6.2f} {c.precision:6.2f}   "
        f"{c.matched:3d}    {c.gold:3d}  {c.predicted:3d}    {c.crossing:3d}   "
        f"{c.words:4d}  {c.right_tags:4d}   {c.tagging_accuracy:6.2f}"
    )


def _totals(c: Counts) -> str:
    brackets = (
        f"{'':16}{c.recall:6.2f} {c.precision:6.2f} {c.matched:6d} {c.gold:5d} {c.predicted:5d}  "
        f"{c.crossing:5d}"
    )
    tags = f"  {c.words:5d} {c.right_tags:5d}   {c.tagging_accuracy:6.2f}"
    return brackets + tags if c.gold and c.predicted else tags


def _summary(block: _Block) -> str:
    c = block.counts
    both = c.precision + c.recall
    rows = {
        "Number of sentence": f"{block.statuses.total():d}",
        "Number of Error sentence": f"{block.statuses[_Status.ERROR]:d}",
        "Number of Skip  sentence": f"{block.statuses[_Status.SKIP]:d}",
        "Number of Valid sentence": f"{block.statuses[_Status.VALID]:d}",
        "Bracketing Recall": f"{c.recall:.2f}",
        "Bracketing Precision": f"{c.precision:.2f}",
        # From the two percentages, not the counts, so that it rounds as EVALB's does.
        "Bracketing FMeasure": f"{2 * c.precision * c.recall / both:.2f}" if both else "-nan",
        "Complete match": f"{c.exact_match:.2f}",
        "Average crossing": f"{c.average_crossing:.2f}",
        "No crossing": f"{c.no_crossing:.2f}",
        "2 or less crossing": f"{percent(c.up_to_two_crossing, c.sentences):.2f}",
        "Tagging accuracy": f"{c.tagging_accuracy:.2f}",
    }
    return "\n".join(f"{name:<26}= {value:>6}" for name, value in rows.items())
