"""The one conversion between half-open spans and chart cells `(row, first word, last word)`."""

from collections.abc import Iterable, Sequence

from torch import Tensor

from parser.nn.batching import id_tensor
from parser.trees.encodings.spans import ChainSpan


def spans_to_cells(rows: Iterable[Sequence[ChainSpan]]) -> Tensor:
    """`[S, 3]` on the CPU, in the order given."""
    cells = [(row, span.start, span.end - 1) for row, spans in enumerate(rows) for span in spans]
    return id_tensor(cells)


def cells_to_spans(cells: Tensor) -> list[tuple[int, int, int]]:
    """`(row, start, end)` for each cell."""
    return [(row, first, last + 1) for row, first, last in cells.tolist()]
