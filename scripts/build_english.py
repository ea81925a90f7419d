"""Train the bundled models further, or anew. Run the same command again to resume."""

import argparse
import subprocess
import sys
from collections.abc import Callable, Iterable
from pathlib import Path

from english.labelling import label_shards, labelled, ranked_text, shard_paths
from english.measure import measure
from english.text import everyday_text, mixed_text
from english.treebanks import first_words, gold_trees, training_trees
from parser import Parser
from parser.io.files import write_lines
from parser.io.storage import BUNDLED, MODEL
from parser.models.folder import load_model, save_model
from parser.trees import Tree, read_trees, write_trees

STEPS = ("base", "label", "small", "bundle")
# What differs from the presets when training goes on from the bundled weights.
_GOING_ON = {
    "en-base": "epochs=1 lr=6e-4 pretrained_lr=4e-4 final_lr=0.05 average=0.99 swap=0.05 seed=2",
    "en-small": "epochs=2 lr=2e-3 swap=0.1 seed=3",
}
_DEV_SETS = ("ewt", "ptb-sample")


def once(path: Path, trees: Callable[[], Iterable[Tree]]) -> Path:
    """A run resumes only on the very trees that it began with."""
    if not path.exists():
        write_trees(trees(), path)
    return path


def train(name: str, trees: Path, options: argparse.Namespace, epochs: int | None) -> None:
    out, dev = options.work / name, options.work / "dev.mrg"
    settings = [] if options.anew else _GOING_ON[name].split()
    settings += ["checkpoint_minutes=3", *([f"epochs={epochs}"] if epochs else [])]
    command = [sys.executable, "-m", "parser", "train", name, f"--out={out}", "--resume"]
    command += [f"--set=train.{each}" for each in settings] + [f"--from={name}"] * (
        not options.anew
    )
    subprocess.run([*command, f"--dev={dev}", "--train", str(trees)], check=True)
    if not (scores := options.work / f"{name}.scores.txt").exists():
        others = [options.data / corpus / "dev.mrg" for corpus in _DEV_SETS]
        write_lines(measure(out, [dev, *(file for file in others if file.exists())]), scores)
    print(scores.read_text(), end="", flush=True)


def label(options: argparse.Namespace) -> None:
    paths = shard_paths(options.work, options.label_words)
    if all(path.exists() for path in paths) and not options.anew:
        return
    if not (ranked := options.work / "open-text.txt").exists():
        write_lines(map(" ".join, ranked_text(options.data / "open-text")), ranked)
    overrides = {"parse.precision": options.precision}
    teacher = Parser.load(options.work / "en-base", overrides=overrides)
    label_shards(ranked, paths, teacher, Parser.load("en-small"))
    if options.anew:  # The bundled `en-small` has already learned from this text.
        path = options.work / "model-labelled" / "nltk.mrg"
        once(path, lambda: labelled(teacher, mixed_text() + everyday_text()))


def bundle(name: str, work: Path) -> None:
    """Weights in 16 bits halve the size. Loading makes them 32 again."""
    model = load_model(work / name, {"train.init": ""}).half()
    save_model(model, BUNDLED / name, MODEL.read_manifest(work / name)["trained_on"])


def read_options() -> argparse.Namespace:
    arguments = argparse.ArgumentParser(description=__doc__)
    add = arguments.add_argument
    add("data", type=Path, help="has masc/, masc-2and3/, gum-open/ and open-text/")
    add("--work", type=Path, default=Path("runs/english"))
    add("--steps", nargs="+", choices=STEPS, default=STEPS)
    add("--anew", action="store_true", help="do not start from the bundled weights")
    add("--base-words", type=int, default=280_000, help="of the treebanks; --anew takes all")
    add("--label-words", type=int, default=250_000, help="of the open text")
    add("--precision", default="auto", help="the teacher's parse.precision, such as int8")
    add("--base-epochs", type=int)
    add("--small-epochs", type=int)
    return arguments.parse_args()


def main() -> None:
    options = read_options()
    data, work = options.data, options.work
    gold = once(work / "train.mrg", lambda: training_trees(data))
    once(work / "dev.mrg", lambda: gold_trees(data, "masc", "dev"))
    if "base" in options.steps:
        words = sys.maxsize if options.anew else options.base_words
        trees = once(work / "train-base.mrg", lambda: first_words(read_trees(gold), words))
        train("en-base", trees, options, options.base_epochs)
    if "label" in options.steps:
        label(options)
    if "small" in options.steps:
        files = [gold, *sorted(work.glob("model-labelled/*.mrg"))]
        trees = once(work / "train-small.mrg", lambda: read_trees(*files))
        train("en-small", trees, options, options.small_epochs)
    for name in ("en-base", "en-small") if "bundle" in options.steps else ():
        bundle(name, work)


if __name__ == "__main__":
    main()
