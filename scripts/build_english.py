"""Rebuild the bundled models. It takes about two hours of one core, and can resume."""

import argparse
import subprocess
import sys
from pathlib import Path

from english.text import open_text
from english.treebanks import gold_trees, training_trees
from parser import Parser
from parser.models.folder import load_model, save_model
from parser.storage import BUNDLED, MODEL
from parser.trees import write_trees

STEPS = ("base", "label", "small", "bundle")


def train(name: str, work: Path, *files: str) -> None:
    command = [sys.executable, "-m", "parser", "train", name, "--out", str(work / name), "--resume"]
    command += ["--dev", str(work / "dev.mrg"), "--train", *(str(work / file) for file in files)]
    subprocess.run(command, check=True)


def label(data: Path, work: Path) -> None:
    text = open_text(
        [tree for split in ("dev", "test") for tree in gold_trees(data, "masc", split)]
    )
    # On dev, int8 costs the teacher 0.3 F1, and it is several times as fast as float32.
    teacher = Parser.load(work / "en-base", device="cpu", overrides={"parse.precision": "int8"})
    write_trees(teacher.parse_many(text), work / "model-labelled.mrg")


def bundle(name: str, work: Path) -> None:
    """Weights in 16 bits halve the size. Loading makes them 32 again."""
    save_model(
        load_model(work / name).half(),
        BUNDLED / name,
        MODEL.read_manifest(work / name)["trained_on"],
    )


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
        train("en-base", work, "train.mrg")
    if "label" in options.steps and not (work / "model-labelled.mrg").exists():
        label(data, work)
    if "small" in options.steps:
        train("en-small", work, "train.mrg", "model-labelled.mrg")
    for name in ("en-base", "en-small") if "bundle" in options.steps else ():
        bundle(name, work)


if __name__ == "__main__":
    main()
