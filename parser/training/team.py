"""The processes that `torchrun` starts. A process on its own is a team of one."""

import logging
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, TypeVar

import torch
from torch import distributed

from parser.errors import InputError

Result = TypeVar("Result")

# The others wait this long while the first process validates.
_PATIENCE = timedelta(hours=6)


def is_launched() -> bool:
    return int(os.environ.get("WORLD_SIZE", 1)) > 1 and "RANK" in os.environ


@contextmanager
def joined() -> Iterator[None]:
    """Join the other processes, if there are any. Only the first one logs."""
    if not is_launched():
        yield
        return
    has_gpu = torch.cuda.is_available()
    if has_gpu:
        torch.cuda.set_device(int(os.environ.get("LOCAL_RANK", 0)))
    distributed.init_process_group("cpu:gloo,cuda:nccl" if has_gpu else "gloo", timeout=_PATIENCE)
    if rank():
        logging.getLogger("parser").setLevel(logging.ERROR)
    try:
        yield
    finally:
        distributed.destroy_process_group()


def _is_joined() -> bool:
    return distributed.is_available() and distributed.is_initialized()


def rank() -> int:
    return distributed.get_rank() if _is_joined() else 0


def size() -> int:
    return distributed.get_world_size() if _is_joined() else 1


def on_first(function: Callable[[], Result]) -> Result:
    """Call `function` in the first process alone, which owns the files. All get the outcome."""
    if size() == 1:
        return function()
    outcome: list[Any] = [None, None]
    if not rank():
        try:
            outcome[0] = function()
        except (InputError, OSError) as error:
            outcome[1] = str(error)
    distributed.broadcast_object_list(outcome, device=torch.device("cpu"))
    if outcome[1] is not None:
        raise InputError(outcome[1])
    result: Result = outcome[0]
    return result


def gather(values: Sequence[float]) -> list[tuple[float, ...]]:
    """For each of `values`, what it is in every process."""
    if size() == 1:
        return [(value,) for value in values]
    table = torch.zeros(len(values), size(), dtype=torch.float64)
    table[:, rank()] = torch.tensor(values, dtype=torch.float64)
    distributed.all_reduce(table)
    return list(map(tuple, table.tolist()))
