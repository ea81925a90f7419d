"""Train `crf` on a tenth of a treebank and on all of it, and print F1, time and peak memory."""

import argparse
import os
import subprocess
import sys
import time
from pathlib import Path

from parser.report.tables import markdown_table
from parser.trees import read_trees, write_trees

EPOCHS = 6


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("data", type=Path, help="a folder of train.mrg, dev.mrg and test.mrg")
    arguments.add_argument("--out", type=Path, default=Path("runs/scale"))
    options = arguments.parse_args()
    trees = list(read_trees(options.data / "train.mrg"))
    rows = [["Trees", "Dev F1", "Test F1", "Minutes", "Processor minutes", "Peak memory"]]
    for own in (trees[::10], trees):
        write_trees(own, train := options.out / f"{len(own)}.mrg")
        command = [sys.executable, "-m", "parser", "train", "crf", "--train", str(train)]
        command += [f"--{name}={options.data / name}.mrg" for name in ("dev", "test")]
        command += [f"--out={train.with_suffix('')}", f"--set=train.epochs={EPOCHS}", "--overwrite"]
        started = time.perf_counter()
        run = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
        assert run.stdout
        scores = [line.split()[2] for line in run.stdout]
        _, status, used = os.wait4(run.pid, 0)
        if status:
            sys.exit("Training failed.")
        seconds = time.perf_counter() - started, used.ru_utime + used.ru_stime
        minutes = [f"{each / 60:.1f}" for each in seconds]
        rows.append([f"{len(own):,}", *scores, *minutes, f"{used.ru_maxrss / 1e6:.2f} GB"])
    print(markdown_table(rows))


if __name__ == "__main__":
    main()
