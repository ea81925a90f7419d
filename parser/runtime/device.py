"""Choosing the device and the precision, and setting up the CPU."""

import ctypes
import platform

import torch
from torch import Tensor

from parser.errors import InputError

# Parameters of glibc's `mallopt`.
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def find_device(name: str = "auto") -> torch.device:
    """The named device; for `"auto"`, a CUDA GPU if there is one, else the CPU.

    Raises:
        InputError: If torch cannot put a tensor there and read it back.
    """
    if name == "auto":
        name = "cuda" if torch.cuda.is_available() else "cpu"
    try:
        probe = torch.zeros(1, device=name)
        probe.item()
    except (RuntimeError, AssertionError, ImportError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"cannot use the device {name!r}: {cause}") from None
    return probe.device


def has_fast_bfloat16(device: torch.device) -> bool:
    """Whether the hardware multiplies bfloat16 natively. Emulated, it is slower than float32."""
    if device.type == "cuda":
        return torch.cuda.get_device_capability(device)[0] >= 8
    if device.type == "xpu":
        return torch.xpu.is_bf16_supported(including_emulation=False)
    # The probe is private to torch, so its absence must only cost speed.
    probe = getattr(torch.cpu, "_is_avx512_bf16_supported", None)
    return device.type == "cpu" and probe is not None and bool(probe())


def has_fast_int8(device: torch.device) -> bool:
    """Whether torch multiplies 8-bit matrices with the processor's instructions for that."""
    probe = getattr(torch.cpu, "_is_vnni_supported", None)
    usable = device.type == "cpu" and torch.backends.mkldnn.is_available()
    return usable and hasattr(torch, "_int_mm") and probe is not None and bool(probe())


def int8_product(left: Tensor, right: Tensor) -> Tensor:
    """The exact product of two int8 matrices on the CPU, in int32."""
    if hasattr(torch, "_int_mm"):  # Private to torch.
        return torch._int_mm(left, right)
    return left.int() @ right.int()


def tune_process_for_training() -> None:
    """Settings for the whole process, so only for a command that owns it."""
    # Adam's moments decay into denormal numbers, which are many times slower.
    torch.set_flush_denormal(True)
    if platform.libc_ver()[0] == "glibc":
        # By default each step's tensors go back to the system, and the next step faults them in.
        libc = ctypes.CDLL(None)
        libc.mallopt(_M_TRIM_THRESHOLD, 2**30)
        libc.mallopt(_M_MMAP_THRESHOLD, 2**25)
