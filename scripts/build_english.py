"""Rebuild the bundled models. It takes about two hours of one core, and can resume."""

import argparse
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

from english.text import everyday_text, open_text
from english.treebanks import gold_trees, training_trees
from parser import Parser
from parser.io.storage import BUNDLED, MODEL
from parser.models.folder import load_model, save_model
from parser.trees import write_trees

STEPS = ("base", "small", "bundle")
# `en-small` ends with two gentler epochs, to which everyday sentences are added.
_LAST_EPOCHS = ["--set=train.epochs=2", "--set=train.lr=1.5e-3", "--set=train.seed=2"]


def train(name: str, work: Path, out: str, files: list[str], *flags: str) -> None:
    command = [sys.executable, "-m", "parser", "train", name, f"--out={work / out}", "--resume"]
    command += [*flags, f"--dev={work / 'dev.mrg'}", "--train", *(str(work / x) for x in files)]
    subprocess.run(command, check=True)


def label(work: Path, name: str, text: Callable[[], list[list[str]]]) -> None:
    if not (work / name).exists():
        # On dev, int8 costs the teacher 0.3 F1, and it is several times as fast as float32.
        teacher = Parser.load(work / "en-base", device="cpu", overrides={"parse.precision": "int8"})
        write_trees(teacher.parse_many(text()), work / name)


def teach(data: Path, work: Path) -> None:
    held_out = [tree for split in ("dev", "test") for tree in gold_trees(data, "masc", split)]
    files = ["train.mrg", "model-labelled.mrg", "model-labelled-everyday.mrg"]
    label(work, files[1], lambda: open_text(held_out))
    label(work, files[2], everyday_text)
    train("en-small", work, "first", files[:2])
    train("en-small", work, "en-small", files, f"--from={work / 'first'}", *_LAST_EPOCHS)


def bundle(name: str, work: Path) -> None:
    """Weights in 16 bits halve the size. Loading makes them 32 again."""
    model = load_model(work / name, {"train.init": ""}).half()
    save_model(model, BUNDLED / name, MODEL.read_manifest(work / name)["trained_on"])


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("data", type=Path, help="has masc/ and gum-open/, each with its splits")
    arguments.add_argument("--work", type=Path, default=Path("runs/english"))
    arguments.add_argument("--steps", nargs="+", choices=STEPS, default=STEPS)
    options = arguments.parse_args()
    data, work = options.data, options.work
    write_trees(training_trees(data), work / "train.mrg")
    write_trees(gold_trees(data, "masc", "dev"), work / "dev.mrg")
    if "base" in options.steps:
        train("en-base", work, "en-base", ["train.mrg"])
    if "small" in options.steps:
        teach(data, work)
    for name in ("en-base", "en-small") if "bundle" in options.steps else ():
        bundle(name, work)


if __name__ == "__main__":
    main()
