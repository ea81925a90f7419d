"""Log Z and its gradients, beside torch-struct."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import torch
import torch_struct
from torch import Tensor

from benchmarks.measuring import in_turns, peak_megabytes, seconds
from parser.chart import SentCFG, TreeCRF
from parser.report.plots import drawing
from parser.report.tables import markdown_table

PEER = "torch-struct"
NONTERMINALS, PRETERMINALS = 30, 60
LENGTHS = (10, 20, 40, 70, 100, 200, 400)
# In the plot, a backend goes no further once a pass takes so much.
_SECONDS, _MEGABYTES = 4.0, 2500.0

Call = Callable[[], list[Tensor]]


class Work(NamedTuple):
    batch: int
    words: int
    labels: int = 0  # 0 for a grammar.
    expanded: bool = False  # Whether our chart too gets the rules expanded over the batch.

    def calls(self, device: torch.device) -> dict[str, Call]:
        """For each backend, from making the chart to the gradients."""
        total = NONTERMINALS + PRETERMINALS
        shapes = (
            [(self.batch, self.words, self.words, self.labels)]
            if self.labels
            else [
                (self.batch, self.words, PRETERMINALS),
                (NONTERMINALS, total, total),
                (NONTERMINALS,),
            ]
        )
        inputs = [torch.randn(shape, device=device, requires_grad=True) for shape in shapes]
        lengths = torch.full((self.batch,), self.words)

        def run(chart: Callable[..., Any], expand: bool) -> list[Tensor]:
            first, *shared = inputs
            rest = [each.expand(self.batch, *each.shape) if expand else each for each in shared]
            log_z = chart((first, *rest) if rest else first, lengths).partition
            return [log_z, *torch.autograd.grad(log_z.sum(), inputs)]

        ours, peer = (
            (TreeCRF, torch_struct.TreeCRF) if self.labels else (SentCFG, torch_struct.SentCFG)
        )
        backends = ("numba", "torch") if device.type == "cpu" else ("torch",)
        charts: dict[str, Any] = {name: partial(ours, backend=name) for name in backends}  # type: ignore[arg-type]
        return {PEER: partial(run, peer, True)} | {
            name: partial(run, chart, self.expanded) for name, chart in charts.items()
        }

    def operations(self) -> int:
        """The multiplications and additions that a grammar's inside and outside need."""
        n, symbols, tags = self.words, NONTERMINALS, PRETERMINALS
        by_word = n * tags * symbols * (2 * symbols + tags)
        spans, splits = (n - 2) * (n - 3) // 2, (n - 1) * (n - 2) * (n - 3) // 6
        forward = by_word + spans * symbols**3 + (splits + (n - 1) * (n - 2)) * symbols**2
        return self.batch * 3 * 2 * forward


def _compare(work: Work, device: torch.device) -> dict[str, float]:
    calls = work.calls(device)
    answers = {name: call() for name, call in calls.items()}
    for answer in answers.values():
        torch.testing.assert_close(answer, answers[PEER], atol=1e-3, rtol=1e-3)
    return in_turns(calls)


def _table(names: list[str], rows: list[tuple[list[str], dict[str, float]]]) -> list[list[str]]:
    ours = [backend for backend in rows[0][1] if backend != PEER]
    table = [[*names, PEER, *(title for backend in ours for title in (backend, "Ratio"))]]
    for cells, times in rows:
        own = ((f"{1000 * times[b]:.2f} ms", f"{times[PEER] / times[b]:.1f}") for b in ours)
        table.append([*cells, f"{1000 * times[PEER]:,.1f} ms", *(c for pair in own for c in pair)])
    return table


def tree_crf(device: torch.device) -> str:
    works = [Work(32, words, labels) for labels in (1, 100) for words in (25, 40)]
    rows = [([str(work.labels), str(work.words)], _compare(work, device)) for work in works]
    table = markdown_table(_table(["Labels", "Words"], rows))
    return f"## TreeCRF\n\nLog Z and its gradient, for 32 sentences.\n\n{table}"


def sent_cfg(device: torch.device) -> str:
    works = [Work(4, 20), Work(16, 20), Work(8, 30), Work(4, 40)]
    works += [Work(4, 20, expanded=True), Work(4, 40, expanded=True)]
    rows = [
        (
            [f"{w.batch} of {w.words} words", "expanded" if w.expanded else "shared"],
            _compare(w, device),
        )
        for w in works
    ]
    square = torch.randn(1024, 1024, device=device)
    rate = 2 * 1024**3 / in_turns({"": lambda: square @ square})[""]
    table = _table(["Sentences", "Our rules"], rows)
    table[0].append("Share of the matmul rate")
    for row, work, (_, times) in zip(table[1:], works, rows, strict=True):
        row.append(f"{work.operations() / min(times.values()) / rate:.0%}")
    return (
        f"## SentCFG\n\nLog Z and its gradients, with {NONTERMINALS} nonterminals and "
        f"{PRETERMINALS} preterminals. torch-struct needs the\nrules expanded over the batch. "
        "The last column sets the faster backend's useful arithmetic against\ntorch's float32 "
        f"matrix product on all threads, {rate / 1e9:,.0f} GFLOPS.\n\n{markdown_table(table)}"
    )


def by_length(device: torch.device, picture: Path) -> str:
    charts = {"TreeCRF, 8 sentences, one label": Work(8, 0, 1), "SentCFG, one sentence": Work(1, 0)}
    with drawing(picture, 8.5, 6) as figure:
        grid = figure.subplots(2, 2, sharex=True)
        for (time_axes, memory_axes), (title, work) in zip(grid.T, charts.items(), strict=True):
            for backend, points in _curves(work, device).items():
                words, times, megabytes = zip(*points, strict=True)
                time_axes.loglog(words, times, ".-", label=backend)
                memory_axes.loglog(words, megabytes, ".-")
            time_axes.set(title=title, ylabel="Milliseconds")
            memory_axes.set(xlabel="Words", ylabel="Peak memory, MB")
            memory_axes.set_xticks(LENGTHS, list(map(str, LENGTHS)))
        for axes in grid.flat:
            axes.minorticks_off()
            axes.yaxis.set_major_formatter("{x:,g}")
            axes.grid(alpha=0.3)
        grid[0, 0].legend()
    return (
        f"## By sentence length\n\nLog Z and its gradients. A line ends once a pass takes "
        f"{_SECONDS:.0f} seconds or {_MEGABYTES:,.0f} MB. Memory below 0.1 MB\nis drawn as that."
        f"\n\n![Time and memory against sentence length]({picture.name})"
    )


def _curves(work: Work, device: torch.device) -> dict[str, list[tuple[int, float, float]]]:
    curves: dict[str, list[tuple[int, float, float]]] = {}
    for words in LENGTHS:
        for backend, call in work._replace(words=words).calls(device).items():
            points = curves.setdefault(backend, [])
            if not points:
                call()
            elif points[-1][1] > 1000 * _SECONDS or points[-1][2] > _MEGABYTES:
                continue
            megabytes, taken = peak_megabytes(call, device), seconds(call)
            if taken < 0.2:
                taken = min(seconds(call) for _ in range(5))
            points.append((words, 1000 * taken, max(megabytes, 0.1)))
    return curves
