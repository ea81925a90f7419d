"""Running independent pieces of work on torch's own threads.

Those threads spin for a while after each torch operation, so new threads would compete with them
for the cores. Inside a piece of work, torch's operations and numba's kernels each use one thread.
If torch's OpenMP library cannot be reached, the pieces run one after another.
"""

import ctypes
import os
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import torch

Item = TypeVar("Item")
Result = TypeVar("Result")

_Task = ctypes.CFUNCTYPE(None, ctypes.c_void_p)


@cache
def survive_forks() -> None:
    """OpenMP's threads are not copied by a fork, and a child that waited for them would hang."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))


@cache
def _openmp() -> Any:
    """The OpenMP library that torch uses, if it has GCC's entry points."""
    try:
        library = ctypes.CDLL(torch._C.__file__)
        library.GOMP_parallel.argtypes = _Task, ctypes.c_void_p, ctypes.c_uint, ctypes.c_uint
        library.GOMP_parallel.restype = None
    except (OSError, AttributeError):
        return None
    return library if hasattr(library, "omp_in_parallel") else None


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Like `map`, on as many threads as torch may use.

    Modes such as `no_grad` do not carry over to those threads. The first error is raised again.

    >>> in_threads(abs, [-1, 2])
    [1, 2]
    """
    threads, openmp = torch.get_num_threads(), _openmp()
    if min(threads, len(items)) < 2 or openmp is None or openmp.omp_in_parallel():
        return list(map(function, items))
    results: dict[int, Result] = {}
    errors: list[BaseException] = []
    remaining = iter(range(len(items)))

    def work(_: object) -> None:
        try:
            for index in remaining:
                if not errors:
                    results[index] = function(items[index])
        except BaseException as error:
            errors.append(error)

    openmp.GOMP_parallel(_Task(work), None, threads, 0)
    if errors:
        raise errors[0]
    return [results[index] for index in range(len(items))]
