"""Train the bundled models of other languages than English. Run the same command again to resume.

Steps: `train` a model, `bundle` it into the package, `score` the bundled copy, and train and score
a `baseline` that has no pretrained encoder.
"""

import argparse
import json
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory
from typing import NamedTuple

import spanwise
from bundling import halved, once, train
from cards import add_card
from parser.io.storage import BUNDLED
from parser.io.writing import write_lines
from parser.models.folder import save_contents
from parser.models.supervised.crf.function_tagger import has_function_tags
from parser.trees import Tree, read_trees
from splitter.quoting import with_quotes


class Language(NamedTuple):
    folder: str
    treebank: str
    punctuation: str
    epochs: int
    baseline_epochs: int = 0
    prepare: Callable[[Iterable[Tree]], Iterator[Tree]] = iter


LANGUAGES = {
    "fr": Language("fr-sequoia", "Sequoia", "PONCT", 4),
    "id": Language("icon", "ICON", "PUN", 3),
    "is": Language("is-greynir", "Greynir", "grm", 4, 10, with_quotes),
    "nl": Language("nl-alpino", "Alpino", "LET", 2, 5),
    "es": Language("es-ancora", "AnCora", "f", 1, 3),
}
STEPS = ("train", "bundle", "score", "baseline")
# The encoder is slow, and these need only a sample: choosing an epoch, and function tags.
_DEV_WORDS, _TAGGED_WORDS = 5_000, 50_000


def sample(trees: Iterable[Tree], words: int) -> list[Tree]:
    mixed = list(trees)
    Random(0).shuffle(mixed)
    totals = accumulate(len(tree.words) for tree in mixed)
    return [tree for tree, total in zip(mixed, totals, strict=True) if total <= words]


class Build:
    """The steps for one language."""

    def __init__(self, code: str, data: Path, work: Path, models: Path) -> None:
        self.code, self.language = code, LANGUAGES[code]
        self.data, self.work = data / self.language.folder, work / code
        self.bundled = models / f"{code}-base"
        self.work.mkdir(parents=True, exist_ok=True)
        self.tagged = once(
            self.work / "tagged.mrg",
            lambda: self.language.prepare(read_trees(self.split("train"), raw=True)),
        )
        self.trees = once(self.work / "train.mrg", lambda: read_trees(self.tagged))
        self.dev = once(
            self.work / "dev.mrg", lambda: sample(read_trees(self.split("dev")), _DEV_WORDS)
        )

    def split(self, name: str) -> Path:
        return next(self.data.glob(f"{name}.mrg*"))

    def _train(self, preset: str, epochs: int) -> Path:
        settings = {
            "train.epochs": epochs,
            "text.language": self.code,
            "score.punctuation": self.language.punctuation,
        }
        flags = [f"--set={key}={value}" for key, value in settings.items()]
        train(preset, [self.trees], self.dev, self.work / preset, *flags)
        return self.work / preset

    def train(self) -> None:
        self._train("crf-multilingual", self.language.epochs)

    def bundle(self) -> None:
        tagged = sample(read_trees(self.tagged, whole_labels=True), _TAGGED_WORDS)
        with TemporaryDirectory() as folder:
            spanwise.extend(
                self.work / "crf-multilingual",
                out=folder,
                shapes=self.trees,
                function_tags=tagged if has_function_tags(tagged) else None,
                calibrate=self.split("dev"),
            )
            saved = halved(Path(folder))
        del saved.files["tokenizer.json"]  # It comes with the encoder.
        save_contents(saved, self.bundled)

    def score(self) -> None:
        test = self.split("test")
        parser = spanwise.Parser.load(self.bundled)
        figures = spanwise.evaluate(test, parser).to_dict()
        licence = self.data / "LICENSE.upstream"
        add_card(self.bundled, figures["f1"], f"{self.language.treebank} test", licence)
        from_text = spanwise.evaluate(test, parser, align=True)  # Rebuilt from the trees.
        self._report("scores", figures | {"raw_text_f1": from_text.f1})

    def baseline(self) -> None:
        if not self.language.baseline_epochs:
            return
        model = self._train("crf", self.language.baseline_epochs)
        self._report("baseline", spanwise.evaluate(self.split("test"), model=model).to_dict())

    def _report(self, name: str, figures: dict[str, object]) -> None:
        write_lines([json.dumps(figures)], self.work / f"{name}.json", overwrite=True)
        print(self.code, name, {k: round(x, 3) for k, x in figures.items() if type(x) is float})


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    add = arguments.add_argument
    add("data", type=Path, help="has " + ", ".join(x.folder + "/" for x in LANGUAGES.values()))
    add("--work", type=Path, default=Path("runs/languages"))
    add("--models", type=Path, default=BUNDLED, help="where the finished models go")
    add("--languages", nargs="+", choices=LANGUAGES, default=list(LANGUAGES))
    add("--steps", nargs="+", choices=STEPS, default=STEPS)
    options = arguments.parse_args()
    for code in options.languages:
        build = Build(code, options.data, options.work, options.models)
        for step in filter(options.steps.__contains__, STEPS):
            getattr(build, step)()


if __name__ == "__main__":
    main()
