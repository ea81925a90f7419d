"""Time and memory, on the CPU or a CUDA GPU."""

import ctypes
import gc
import math
import re
import statistics
import time
from collections.abc import Callable, Mapping
from pathlib import Path

import torch

_ROUNDS = 9
_SECONDS_A_TURN = 0.1
_SECONDS_IN_ALL = 6.0


def seconds(call: Callable[[], object], repeats: int = 1) -> float:
    wait: Callable[[], None] = (
        torch.cuda.synchronize if torch.cuda.is_initialized() else lambda: None
    )
    wait()
    start = time.perf_counter()
    for _ in range(repeats):
        call()
    wait()
    return (time.perf_counter() - start) / repeats


def in_turns(calls: Mapping[str, Callable[[], object]]) -> dict[str, float]:
    """The median seconds of calls that are warm. Taking turns spreads any drift over them all."""
    times = {name: [seconds(call)] for name, call in calls.items()}
    for _ in range(_ROUNDS):
        for name, call in calls.items():
            if sum(times[name]) < _SECONDS_IN_ALL:
                times[name].append(seconds(call, math.ceil(_SECONDS_A_TURN / times[name][-1])))
    return {name: statistics.median(each) for name, each in times.items()}


def peak_megabytes(call: Callable[[], object], device: torch.device) -> float:
    """How far a call raises the memory in use. On the CPU, this needs Linux; else it is NaN."""
    gc.collect()
    if device.type == "cuda":
        torch.cuda.reset_peak_memory_stats(device)
        before = torch.cuda.memory_allocated(device)
        call()
        return (torch.cuda.max_memory_allocated(device) - before) / 1e6

    def peak() -> float:
        return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1e3

    try:
        ctypes.CDLL(None).malloc_trim(0)
        Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    except (OSError, AttributeError, TypeError):
        return math.nan
    start = peak()
    call()
    return peak() - start
