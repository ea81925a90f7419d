"""Train the bundled English models. Run the same command again to resume."""

import argparse
import shutil
import zlib
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import spanwise
from bundling import halved, once, train
from cards import add_card
from english.labelling import label_shards, load_teacher, shards
from english.measure import f1
from english.sizes import first
from english.teaching import teaching_trees
from english.text import all_text
from english.treebanks import dev_trees, training_trees
from english.variants import as_in_the_journal
from english.vocabulary import renew_words
from parser.io.catalog import CARD
from parser.io.storage import BUNDLED, MODEL
from parser.io.writing import write_lines
from parser.models.folder import save_contents
from parser.trees import Tree, read_trees

STEPS = ("base", "text", "label", "small", "bundle")


class Recipe(NamedTuple):
    """At most so many words of gold trees, so many generated sentences, and `train` settings."""

    gold: int
    generated: int
    settings: str = ""


_ALL = 1_000_000  # More words than the treebanks have.
FROM_NOTHING = {"en-base": Recipe(_ALL, 7_000), "en-small": Recipe(_ALL, 30_000)}
GOING_ON = {
    "en-base": Recipe(
        310_000, 7_000, "epochs=1 lr=5e-4 pretrained_lr=2.5e-4 final_lr=0.03 average=0.99 swap=0"
    ),
    "en-small": Recipe(420_000, 20_000, "epochs=3 lr=2e-3 average=0.997"),
}
_DOUBTFUL_WORDS = 850_000  # All that is labelled for an `en-small` that goes on.
# The large encoder is slow, and needs fewer trees for function tags and for the choice of an epoch.
_TAGGED_TREES = {"en-base": 12_000, "en-small": 40_000}
_DEV_WORDS = {"en-base": 4_000, "en-small": 20_000}


def _check_flags(work: Path, flags: str) -> None:
    """Or a full build would go on from the files of a trial, or of the other recipe."""
    if not (record := work / "flags.txt").exists():
        write_lines([flags], record)
    if (saved := record.read_text().strip()) != flags:
        raise SystemExit(f"{work} was begun with {saved}; give the same, or another --work")


class Build:
    """Each step keeps its files in `work`, and makes only those that are missing."""

    def __init__(self, data: Path, work: Path, start: Path | None, scale: float) -> None:
        self.data, self.work, self.scale = data, work, scale
        _check_flags(work, f"--scale {scale:g} and {'a' if start else 'no'} --start")
        self.recipes = GOING_ON if start else FROM_NOTHING
        self.start = work / "start" if start else None
        if start and not (work / "start").exists():  # Bundling may replace the originals.
            for name in self.recipes:
                shutil.copytree(start / name, work / "copying" / name, dirs_exist_ok=True)
            (work / "copying").rename(work / "start")
        self.gold = once(work / "gold.mrg", lambda: self._first(training_trees(data), _ALL))
        self.sentences = work / "text.txt"

    def _first(self, trees: Iterable[Tree], words: int) -> Iterator[Tree]:
        return first(trees, self.scale * words, lambda tree: len(tree.words))

    def _trees(self, name: str, labelled: Iterable[Path] = ()) -> Path:
        """All that a model learns from. Teaching takes its phrases from the other trees."""

        def trees() -> list[Tree]:
            recipe, gold = self.recipes[name], list(read_trees(self.gold))
            more = [tree for path in labelled for tree in read_trees(path)]
            taught = teaching_trees(gold + more, round(self.scale * recipe.generated), seed=1)
            return [*self._first(gold, recipe.gold), *more, *taught]

        return once(self.work / f"{name}.mrg", trees)

    def _train(self, name: str, trees: Path, start: Path | None) -> None:
        dev = once(
            self.work / f"{name}-dev.mrg",
            lambda: self._first(dev_trees(self.data, "masc"), _DEV_WORDS[name]),
        )
        flags = [f"--set=train.{x}" for x in self.recipes[name].settings.split()]
        train(name, [trees], dev, self.work / name, *flags, *([f"--from={start}"] if start else []))

    def base(self) -> None:
        self._train("en-base", self._trees("en-base"), self.start and self.start / "en-base")

    def text(self) -> None:
        if not self.sentences.exists():
            student = spanwise.Parser.load(self.start / "en-small") if self.start else None
            sentences = all_text(self.data / "open-text", self.scale, student)
            chosen = first(sentences, self.scale * _DOUBTFUL_WORDS) if student else sentences
            write_lines(map(" ".join, chosen), self.sentences)

    def label(self) -> None:
        label_shards(self.sentences, load_teacher(self.work / "en-base"))

    def small(self) -> None:
        trees, renewed = self._trees("en-small", shards(self.sentences)), self.work / "renewed"
        if self.start and not MODEL.manifest(renewed).exists():
            renew_words(self.start / "en-small", self.work / "en-base", read_trees(trees), renewed)
        self._train("en-small", trees, self.start and renewed)

    def _gold_and_taught(self) -> Iterable[Tree]:
        trees = (tree for x in (self.gold, self._trees("en-base")) for tree in read_trees(x))
        return dict.fromkeys(trees)

    def _extend(self, name: str, out: Path) -> None:
        """Function tags come from gold trees alone, and calibration from both of MASC's parts."""
        data, work = self.data, self.work
        tagged = once(work / "tagged.mrg", lambda: training_trees(data, function_tags=True))
        unseen = once(
            work / "unseen.mrg", lambda: self._first(dev_trees(data, "masc", "masc-2and3"), 100_000)
        )
        # Tags that a user gives must fit the shapes.
        shapes = once(work / "shapes.mrg", lambda: map(as_in_the_journal, self._gold_and_taught()))
        count = round(self.scale * _TAGGED_TREES[name])
        some = islice(read_trees(tagged, whole_labels=True), count)
        spanwise.extend(work / name, out=out, shapes=shapes, function_tags=some, calibrate=unseen)

    def bundle(self, name: str, out: Path) -> None:
        extended, finished = self.work / f"{name}-extended", self.work / "finished" / name
        if not MODEL.manifest(extended).exists():
            self._extend(name, extended)
        if not (finished / CARD).exists():
            pack(extended, finished)
            test = list(self._first(read_trees(self.data / "ptb-sample" / "test.mrg"), 100_000))
            parses = spanwise.Parser.load(finished).parse_many(tree.words for tree in test)
            add_card(finished, f1(test, list(parses)), "WSJ sample test")
        shutil.rmtree(out / name, ignore_errors=True)
        shutil.copytree(finished, out / name, ignore=shutil.ignore_patterns(".*"))
        print(f"The finished model is in {out / name}.", flush=True)


def pack(model: Path, out: Path) -> None:
    saved = halved(model)
    if tokenizer := saved.files.pop("tokenizer.json", None):
        saved.files["tokenizer.zlib"] = zlib.compress(tokenizer, 9)
    saved.data["config"]["train"]["init"] = ""
    # They learn both ways with hyphens, and read raw text as the Penn Treebank does.
    saved.data["vocabularies"]["splits_hyphens"] = False
    save_contents(saved, out)


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    add = arguments.add_argument
    add("data", type=Path, help="has masc/, masc-2and3/, gum-open/, open-text/ and ptb-sample/")
    add("--work", type=Path, default=Path("runs/english"))
    add("--out", type=Path, help="for the models; by default the package, or WORK/trial")
    add("--steps", nargs="+", choices=STEPS, default=STEPS)
    add("--models", nargs="+", choices=GOING_ON, default=GOING_ON, help="those to bundle")
    add("--start", type=Path, help="has an en-base/ and an en-small/ to go on from")
    add("--scale", type=float, default=1, help="the share of the data to use, for a trial")
    options = arguments.parse_args()
    if options.out and options.out.resolve() == options.work.resolve():
        arguments.error("--out must not be --work: the models would replace their runs")
    build = Build(options.data, options.work, options.start, options.scale)
    for step in STEPS[:-1]:
        if step in options.steps:
            getattr(build, step)()
    out = options.out or (BUNDLED if options.scale == 1 else options.work / "trial")
    for name in options.models if "bundle" in options.steps else ():
        build.bundle(name, out)


if __name__ == "__main__":
    main()
