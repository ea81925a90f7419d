"""Print the seconds of one SuPar training epoch. `benchmark.py` runs this in SuPar's environment.

Usage: supar_epoch.py FOLDER ENCODER THREADS, where FOLDER holds trees.mrg.
"""

import sys
import time
from pathlib import Path
from typing import Any

import torch
import transformers
from supar import CRFConstituencyParser


def time_epoch(folder: Path, encoder: str) -> None:
    # SuPar 1.1.4 imports an optimiser that transformers no longer has.
    type(transformers).AdamW = torch.optim.AdamW
    trees = str(folder / "trees.mrg")
    settings: dict[str, Any] = {
        **dict.fromkeys(("train", "dev", "test"), trees),
        "path": str(folder / "model"), "build": True, "checkpoint": False,
        "encoder": "bert", "bert": encoder, "feat": [], "embed": None, "encoder_dropout": 0.1,
        "epochs": 1, "batch_size": 1000, "buckets": 32, "update_steps": 1, "mbr": True,
        "lr": 5e-5, "lr_rate": 20, "warmup": 0.1, "clip": 5.0, "verbose": False,
    }  # fmt: skip
    peer = CRFConstituencyParser.build(**settings)
    run_epoch = peer._train

    def timed(loader: Any) -> None:
        start = time.perf_counter()
        run_epoch(loader)
        print(time.perf_counter() - start)
        sys.exit()  # Before SuPar goes on to evaluate and save.

    peer._train = timed
    peer.train(**settings)


if __name__ == "__main__":
    torch.set_num_threads(int(sys.argv[3]))
    time_epoch(Path(sys.argv[1]), sys.argv[2])
