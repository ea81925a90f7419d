import subprocess
import sys
from pathlib import Path

from tests.chart.support import triton

SCRIPT = Path(__file__).parents[2] / "scripts/check_gpu.py"


@triton
def test_the_small_form_trains_through_the_kernels_and_writes_its_report(tmp_path):
    command = [sys.executable, SCRIPT, "--small"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    report = (tmp_path / "gpu-report.md").read_text()
    assert not done.returncode, report
    for part in ("Laws", "Training", "Benchmark"):
        assert f"## {part}: passed" in report
    rows = [
        line.split("|") for line in report.splitlines() if line.startswith(("| `crf", "| `neu"))
    ]
    losses = [[round(float(loss), 3) for loss in row[3].split(",")] for row in rows]
    assert [row[2].strip() for row in rows] == ["cpu", "sim"] * 2
    assert losses[::2] == losses[1::2]
