"""The Triton kernels become machine code for real GPUs. This needs no GPU."""

import json
import os
import subprocess
import sys
from pathlib import Path

from tests.chart.support import triton

ROOT = Path(__file__).parents[2]
# The number of symbols for each compute capability. Few symbols compile sooner.
TARGETS = {80: 2, 90: 30}


@triton
def test_every_kernel_compiles_once_for_all_lengths():
    targets = [f"{capability}:{symbols}" for capability, symbols in TARGETS.items()]
    command = [sys.executable, "-m", "tests.chart.compile_kernels", *targets]
    environment = os.environ | {"TRITON_INTERPRET": "0", "TRITON_DISABLE_LINE_INFO": "1"}
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    sources = (ROOT / "parser/chart/backends/triton").glob("*.py")
    entry_points = sum(path.read_text().count("@triton.jit(") for path in sources)
    for capability, report in zip(TARGETS, json.loads(done.stdout), strict=True):
        assert report["recompiled"] == 0
        assert len({(each["file"], each["name"]) for each in report["kernels"]}) == entry_points
        for kernel in report["kernels"]:
            assert kernel["target"] == str(capability)
            assert not kernel["float64"], kernel
            assert kernel["spilled"] <= 32, kernel  # In bytes, for each thread.
            assert kernel["shared"] <= 48 * 1024, kernel
