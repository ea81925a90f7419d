"""How much memory a device has left, and how it says that it has run out."""

import os

import torch

# For a device that does not tell. If that is too much, batches are split as they fail.
_ASSUMED = 4 * 2**30


def free_memory(device: torch.device) -> int:
    """The bytes that a batch may take on `device`.

    For the CPU this is all the machine's memory, so that batches, and with them the last digits
    of results, do not depend on what else is running.
    """
    if device.type == "cpu":
        if not hasattr(os, "sysconf"):
            return 2**63
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if device.type == "mps":
        return torch.mps.recommended_max_memory() - torch.mps.current_allocated_memory()
    module = getattr(torch, device.type, None)
    if module is None or not hasattr(module, "mem_get_info"):
        return _ASSUMED
    free: int = module.mem_get_info(device)[0]
    if hasattr(module, "memory_reserved"):  # The driver counts torch's cache as used.
        free += module.memory_reserved(device) - module.memory_allocated(device)
    return free


def is_out_of_memory(error: BaseException) -> bool:
    """Whether `error` is a failed allocation. The CPU, MPS and cuBLAS have no class for one."""
    signs = "out of memory", "can't allocate memory", "not enough memory", "_ALLOC_FAILED"
    return isinstance(error, MemoryError | torch.OutOfMemoryError) or (
        isinstance(error, RuntimeError) and any(sign in str(error) for sign in signs)
    )
