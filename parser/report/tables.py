"""One table as Markdown, LaTeX or CSV. The first row is the header."""

import csv
import io
import re
from collections.abc import Sequence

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


def csv_table(rows: Sequence[Sequence[object]]) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe in front. Numbers do not."""

    def cell(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and _FORMULA.match(value) else value

    lines = []
    for row in rows:
        csv.writer(line := io.StringIO()).writerow(map(cell, row))
        lines.append(line.getvalue().removesuffix("\r\n"))
    return "\n".join(lines)
