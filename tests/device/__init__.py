"""A second device, simulated on the CPU. See `simulated_device`."""

import atexit
import os
import sys

import torch

from tests.device.simulated import Device, simulated_device

# Triton reads this when it is first imported.
if not torch.cuda.is_available():
    os.environ.setdefault("TRITON_INTERPRET", "1")


@atexit.register
def _hide_leak_report():
    """Triton's bindings list their live objects as Python ends, and have no switch to stop that."""
    if "triton" in sys.modules:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)


__all__ = ["Device", "simulated_device"]
