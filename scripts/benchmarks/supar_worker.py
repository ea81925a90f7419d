"""SuPar's side of the benchmark, which runs in SuPar's own environment and prints seconds.

Usage: supar_worker.py train|parse FOLDER ENCODER THREADS, where FOLDER holds trees.mrg.
`train` times one epoch. `parse` trains one epoch, then times the parsing of FOLDER/tokens.json
once for each line on standard input.
"""

import json
import sys
import time
from pathlib import Path
from typing import Any

import torch
import transformers
from supar import CRFConstituencyParser


class _EpochOverError(Exception):
    """Stops SuPar before it goes on to evaluate and save."""


def train_epoch(folder: Path, encoder: str) -> tuple[Any, float]:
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
        raise _EpochOverError(time.perf_counter() - start)

    peer._train = timed
    try:
        peer.train(**settings)
    except _EpochOverError as over:
        return peer, over.args[0]
    raise RuntimeError("SuPar ran no epoch")


def time_parsing(peer: Any, sentences: list[list[str]]) -> float:
    start = time.perf_counter()
    trees = peer.predict([list(words) for words in sentences], mbr=True, verbose=False).trees
    taken = time.perf_counter() - start
    assert [len(tree.leaves()) for tree in trees] == list(map(len, sentences))
    return taken


if __name__ == "__main__":
    work, name, encoder_name, threads = sys.argv[1:]
    torch.set_num_threads(int(threads))
    model, seconds = train_epoch(Path(name), encoder_name)
    print("seconds", seconds, flush=True)
    for _ in sys.stdin if work == "parse" else ():
        tokens = json.loads((Path(name) / "tokens.json").read_text())
        print("seconds", time_parsing(model, tokens), flush=True)
