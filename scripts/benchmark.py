"""Measure spanwise beside its peers in one run, and print Markdown tables. Use a quiet machine.

python scripts/benchmark.py chart
python scripts/benchmark.py training --train TREES --supar-python PEERS/bin/python
"""

import argparse
import statistics
import subprocess
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch
import torch_struct

from parser.chart import TreeCRF
from parser.config import load_config
from parser.models.crf import CrfModel
from parser.nn.device import has_fast_bfloat16, tune_process_for_training
from parser.supervised import TreebankTask
from parser.training.loop import Trainer
from parser.trees import read_trees, write_trees

BATCH = 32
ROUNDS = 15
CALLS_A_ROUND = 10
CHARTS: dict[str, Callable[..., Any]] = {
    "torch-struct": torch_struct.TreeCRF,
    "numba": partial(TreeCRF, backend="numba"),
    "torch": partial(TreeCRF, backend="torch"),
}
TRAINING_SETUPS: dict[str, dict[str, object]] = {
    "crf-minilm": {},
    # SuPar has nothing between its encoder and its scorers.
    "the same without its characters and BiLSTM": {
        "encoder.context": "none",
        "encoder.char_dim": 0,
    },
}


def log_z_and_gradient(
    chart: Callable[..., Any], scores: torch.Tensor, lengths: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor]:
    log_z = chart(scores, lengths).partition
    return log_z, torch.autograd.grad(log_z.sum(), scores)[0]


def benchmark_chart() -> None:
    warnings.filterwarnings("ignore", message=".*arg_constraints")
    print("| Words | torch-struct | numba | Ratio | torch path | Ratio |\n" + "|---" * 6 + "|")
    for words in (25, 40):
        scores = torch.randn(BATCH, words, words, 1, requires_grad=True)
        lengths = torch.full((BATCH,), words)
        calls = {n: partial(log_z_and_gradient, c, scores, lengths) for n, c in CHARTS.items()}
        for call in calls.values():
            torch.testing.assert_close(call(), calls["torch-struct"](), atol=1e-4, rtol=1e-4)
        # Taking turns spreads any drift of the machine over all of them.
        times: dict[str, list[float]] = {name: [] for name in calls}
        for _ in range(ROUNDS):
            for name, call in calls.items():
                start = time.perf_counter()
                for _ in range(CALLS_A_ROUND):
                    call()
                times[name].append(1000 * (time.perf_counter() - start) / CALLS_A_ROUND)
        peer, *ours = (statistics.median(each) for each in times.values())
        cells = "".join(f" {ms:.2f} ms | {peer / ms:.1f} |" for ms in ours)
        print(f"| {words} | {peer:.2f} ms |{cells}")


def benchmark_training(treebank: str, supar_python: str, threads: int) -> None:
    """One epoch each over the same trees, with no start-up, validation or saving in the time."""
    # SuPar takes only trees with a single phrase under the root.
    trees = [tree for tree in read_trees(treebank) if len(tree.children) == 1 and tree.spans()]
    words = sum(len(tree.words) for tree in trees)
    configs = {
        name: load_config("crf-minilm", {"train.swap": 0, "train.device": "cpu", **overrides})
        for name, overrides in TRAINING_SETUPS.items()
    }
    with TemporaryDirectory() as folder:
        write_trees(trees, Path(folder) / "trees.mrg")
        worker = str(Path(__file__).with_name("supar_epoch.py"))
        encoder = configs["crf-minilm"].encoder.pretrained
        command = [supar_python, worker, folder, encoder, str(threads)]
        seconds = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    peer = words / float(seconds.split()[-1])
    print("| Parser | Words a second | Ratio |\n" + "|---" * 3 + "|")
    print(f"| SuPar | {peer:,.0f} | |")

    tune_process_for_training()
    for name, config in configs.items():
        model = CrfModel.for_trees(config, trees)
        trainer = Trainer(model, TreebankTask(model, trees, [], Path()), config.train)
        ours = trainer.train_epoch(1)["words_per_second"]
        print(f"| {name} | {ours:,.0f} | {ours / peer:.2f} |")


def main() -> None:
    arguments = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    arguments.add_argument("work", choices=["chart", "training"])
    arguments.add_argument("--threads", type=int, default=torch.get_num_threads())
    arguments.add_argument("--train", metavar="TREES", help="a treebank")
    arguments.add_argument("--supar-python", metavar="PYTHON", help="one that has SuPar 1.1.4")
    options = arguments.parse_args()
    if options.work == "training" and not (options.train and options.supar_python):
        arguments.error("training needs --train and --supar-python")

    torch.set_num_threads(options.threads)
    torch.manual_seed(0)
    bfloat16 = "with" if has_fast_bfloat16(torch.device("cpu")) else "without"
    print(f"torch {torch.__version__}, threads: {options.threads}, CPU {bfloat16} bfloat16\n")
    if options.work == "chart":
        benchmark_chart()
    else:
        benchmark_training(options.train, options.supar_python, options.threads)


if __name__ == "__main__":
    main()
