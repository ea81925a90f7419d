"""How often the notice of a wrong language is given, rightly and wrongly, on dev text."""

import argparse
import random
from collections import Counter
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from parser.inference.wrong_language import other_language
from parser.report.tables import markdown_table
from parser.trees import read_trees

_CORPORA = {
    "en": ["ewt", "masc", "ptb-sample"],
    "es": ["es-ancora"],
    "fr": ["fr-sequoia"],
    "id": ["icon"],
    "is": ["is-greynir"],
    "nl": ["nl-alpino"],
}
_LENGTHS = (1, 3, 20)  # Sentences in a text.
Text = list[list[str]]


def texts(sentences: Text, length: int, count: int) -> Iterator[Text]:
    """Runs of sentences, from random places."""
    rng = random.Random(1)
    for _ in range(count):
        start = rng.randrange(len(sentences) - length)
        yield sentences[start : start + length]


def rates(dev: dict[str, Text], length: int, count: int) -> list[str]:
    """Each text goes to its own model; to English, or if it is English to Spanish; and mixed."""
    tally: Counter[str] = Counter()
    for language, sentences in dev.items():
        other = "es" if language == "en" else "en"
        samples = texts(sentences, length, count), texts(dev[other], length, count)
        for text, foreign in zip(*samples, strict=True):
            tally["false"] += bool(other_language(text, language))
            found = other_language(text, other)
            tally["hit" if found == language else "misnamed" if found else "missed"] += 1
            mixed = chain.from_iterable(zip(text, foreign, strict=True))
            tally["mixed"] += bool(other_language(mixed, language))
    return [f"{tally[x] / count / len(dev):.1%}" for x in ("hit", "misnamed", "false", "mixed")]


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("data", type=Path, help="has a folder for each treebank")
    arguments.add_argument("--texts", type=int, default=100, help="for each language and length")
    options = arguments.parse_args()
    dev = {
        language: [x.words for name in names for x in read_trees(options.data / name / "dev.mrg*")]
        for language, names in _CORPORA.items()
    }
    header = ["Sentences", "Named rightly", "Named wrongly", "False alarms", "Alarms on mixed text"]
    rows = [[str(length), *rates(dev, length, options.texts)] for length in _LENGTHS]
    print(markdown_table([header, *rows]))


if __name__ == "__main__":
    main()
