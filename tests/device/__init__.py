"""A second device, simulated on the CPU. See `simulated_device`."""

import os

import torch

from tests.device.simulated import Device, simulated_device

# Triton reads this when it is first imported.
if not torch.cuda.is_available():
    os.environ.setdefault("TRITON_INTERPRET", "1")

__all__ = ["Device", "simulated_device"]
