"""Steps that the scripts which build the bundled models share."""

import subprocess
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

import safetensors.torch

from parser.io.storage import Contents
from parser.models.folder import read_model
from parser.trees import Tree, write_trees


def once(path: Path, trees: Callable[[], Iterable[Tree]]) -> Path:
    """A run resumes only on the very trees that it began with."""
    if not path.exists():
        write_trees(trees(), path)
    return path


def train(preset: str, trees: Iterable[Path], dev: Path, out: Path, *flags: str) -> None:
    """Start or resume a run, in a process of its own, which the command tunes for training."""
    command = [sys.executable, "-m", "parser", "train", preset, f"--out={out}", "--resume"]
    subprocess.run([*command, *flags, f"--dev={dev}", "--train", *map(str, trees)], check=True)


def halved(model: Path) -> Contents:
    """A model folder's contents, with its weights in 16 bits. Loading makes them 32 again."""
    saved, weights = read_model(model)
    smaller = {name: x.half() if x.is_floating_point() else x for name, x in weights.items()}
    saved.files["weights.safetensors"] = safetensors.torch.save(smaller)
    return saved
