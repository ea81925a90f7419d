"""The one conversion between half-open spans and chart cells `(row, first word, last word)`."""

from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from parser.trees.encodings.spans import ChainSpan


def spans_to_cells(rows: Iterable[Sequence[ChainSpan]], device: torch.device) -> Tensor:
    """`[S, 3]`, in the order given."""
    cells = [(row, span.start, span.end - 1) for row, spans in enumerate(rows) for span in spans]
    return torch.tensor(cells, device=device)


def cells_to_spans(cells: Tensor) -> list[tuple[int, int, int]]:
    """`(row, start, end)` for each cell."""
    return [(row, first, last + 1) for row, first, last in cells.tolist()]
