"""One table as Markdown or LaTeX. The first row is the header, and the first column holds names."""

import re
from collections.abc import Sequence

from parser.trees.formats.escaping import escape_latex

Rows = Sequence[Sequence[str]]


def markdown_table(rows: Rows) -> str:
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
