"""Choosing a backend, and checking the Triton kernels before their first use."""

import importlib
import logging
from collections.abc import Callable, Sequence
from functools import cache
from typing import TYPE_CHECKING, Literal

import torch
from torch import Tensor

from parser.chart.backends.interface import GrammarBackend, SpanBackend
from parser.runtime.transforms import in_func_transform

if TYPE_CHECKING:  # This has the type checker hold each backend to the interface.
    from parser.chart.backends.numba import grammars as numba_grammars
    from parser.chart.backends.numba import spans as numba_spans
    from parser.chart.backends.torch import grammars as torch_grammars
    from parser.chart.backends.torch import spans as torch_spans
    from parser.chart.backends.torch_struct import grammars as struct_grammars
    from parser.chart.backends.torch_struct import spans as struct_spans
    from parser.chart.backends.triton import grammars as triton_grammars
    from parser.chart.backends.triton import spans as triton_spans

    _SPANS: list[SpanBackend] = [numba_spans, torch_spans, struct_spans, triton_spans]
    _GRAMMARS: list[GrammarBackend] = [
        numba_grammars,
        torch_grammars,
        struct_grammars,
        triton_grammars,
    ]

Backend = Literal["auto", "numba", "triton", "torch", "torch-struct"]
Kind = Literal["TreeCRF", "SentCFG", "FactoredCFG"]

# The types of device on which Triton is the default.
TRITON_DEVICES: tuple[str, ...] = ("cuda",)

logger = logging.getLogger(__name__)


def choose_backend(
    asked: Backend, offered: Sequence[Backend], kind: Kind, scores: Tensor
) -> Backend:
    """The backend that will compute a chart of `scores`. It is never `"auto"`.

    Raises:
        ValueError: If the backend that was asked for is not offered, or not on this device.
    """
    device = scores.device
    if asked == "auto":
        on_gpu: Backend = "triton" if device.type in TRITON_DEVICES else "torch"
        asked = "numba" if device.type == "cpu" else on_gpu
    if asked not in offered:
        raise ValueError(f"backend must be auto, {', '.join(offered)}; not {asked!r}")
    if asked == "numba" and device.type != "cpu":
        raise ValueError(f"the numba backend runs on the CPU, but the scores are on {device}")
    if in_func_transform():
        return "torch"
    if asked == "triton" and (scores.dtype == torch.float64 or not _triton_works(kind, device)):
        return "torch"
    return asked


@cache
def span_backend(name: Backend) -> SpanBackend:
    """Imported on first use, since numba, Triton and torch-struct are slow to load."""
    backend: SpanBackend = importlib.import_module(_package(name) + ".spans")
    return backend


@cache
def grammar_backend(name: Backend) -> GrammarBackend:
    """The same, for grammars."""
    backend: GrammarBackend = importlib.import_module(_package(name) + ".grammars")
    return backend


def _package(name: Backend) -> str:
    return f"parser.chart.backends.{name.replace('-', '_')}"


@cache
def _triton_works(kind: Kind, device: torch.device) -> bool:
    if (loaded := _load_triton()) is None:
        return False
    check, is_interpreted = loaded
    if device.type == "meta":  # No kernel runs there, so there is nothing to check.
        return True
    if device.type not in TRITON_DEVICES and not is_interpreted:
        raise ValueError(
            f"the triton backend runs on a CUDA GPU, but the scores are on {device}; "
            "to run it anywhere, slowly, set TRITON_INTERPRET=1 before starting Python"
        )
    try:
        check(kind, device)
    except torch.OutOfMemoryError:  # That says nothing about the kernels.
        raise
    except Exception as error:  # A compiler or a driver can fail in any way.
        _fall_back(f"The Triton kernels for {kind} failed their check on {device}", error)
        return False
    return True


@cache
def _load_triton() -> tuple[Callable[[Kind, torch.device], None], bool] | None:
    try:
        from parser.chart.backends.triton import launching, self_check
    except Exception as error:  # A missing or broken Triton, or one that is too old.
        _fall_back("Triton cannot be loaded", error)
        return None
    return self_check.check, launching.IS_INTERPRETED


def _fall_back(problem: str, error: Exception) -> None:
    cause = " ".join(str(error).split())[-300:]
    logger.warning(
        "%s (%s: %s). Using the slower torch backend.", problem, type(error).__name__, cause
    )
