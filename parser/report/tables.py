"""One table as Markdown, LaTeX or CSV. The first row is the header."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence

from parser.trees.formats.escaping import escape_latex

Rows = Sequence[Sequence[str]]

_FORMULA = re.compile(r"\s*[-=+@]|[\t\r]")


def markdown_table(rows: Rows) -> str:
    """The first column is aligned left, and the others right."""

    def line(cells: Sequence[str]) -> str:
        return (
            "| " + " | ".join(re.sub(r"([\\|<>*_`\[&$])", r"\\\1", cell) for cell in cells) + " |"
        )

    return "\n".join(
        [line(rows[0]), "|---" + "|---:" * (len(rows[0]) - 1) + "|", *map(line, rows[1:])]
    )


def latex_table(rows: Rows) -> str:
    """A `tabular` that needs no package."""
    head, *body = (" & ".join(map(escape_latex, cells)) + r" \\" for cells in rows)
    begin = r"\begin{tabular}{l" + "r" * (len(rows[0]) - 1) + "}"
    return "\n".join([begin, r"\hline", head, r"\hline", *body, r"\hline", r"\end{tabular}"])


def csv_lines(rows: Iterable[Iterable[object]]) -> Iterator[str]:
    """Each row as CSV. Text that a spreadsheet would run as a formula gets an apostrophe first.

    >>> list(csv_lines([["=1+1", "a,b", -1.5, None]]))
    ['\\'=1+1,"a,b",-1.5,']
    """
    for row in rows:
        cells = (f"'{x}" if isinstance(x, str) and _FORMULA.match(x) else x for x in row)
        csv.writer(line := io.StringIO()).writerow(cells)
        yield line.getvalue().removesuffix("\r\n")
