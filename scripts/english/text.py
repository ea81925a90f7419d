"""Openly licensed text, partly from NLTK's data, which `en-base` labels for `en-small`."""

import random
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import nltk

from parser.io.files import read_lines
from parser.text.splitting import stream_sentences, tokenize

Sentence = tuple[str, ...]

_CORPORA = ("comparative_sentences", "product_reviews_2", "subjectivity", "state_union", "wordnet")
# At most so many words of each source. Labelling is slow, and old novels are the least like what
# people parse.
_WORDS = {
    "news": 160_000, "wikipedia": 320_000, "wikipedia-sentences": 330_000, "fiction": 280_000,
    "dialogue": 90_000, "questions": 50_000, "reviews": 220_000, "plots": 90_000,
    "speeches": 60_000, "examples": 150_000,
}  # fmt: skip
_SPLIT_HYPHENS = 0.25
_LONGEST = 60


def _running(lines: Iterable[str], rng: random.Random) -> Iterator[list[str]]:
    for line in lines:
        for sentence in stream_sentences([line.replace("_", "") + "\n"]):
            yield tokenize(sentence.text, hyphens=rng.random() < _SPLIT_HYPHENS)


def _examples() -> Iterator[list[str]]:
    """WordNet's examples of usage, which are short and have common words that the rest lacks."""
    for part, shortest in (("verb", 4), ("noun", 6), ("adj", 7), ("adv", 6)):
        for example in re.findall(r'"([^"\n]+)"', nltk.corpus.wordnet.raw(f"data.{part}")):
            if len(words := tokenize(example[0].upper() + example[1:])) >= shortest:
                yield words + ["."] * (words[-1] not in ".?!")


def _sources(folder: Path, rng: random.Random) -> dict[str, Iterable[list[str]]]:
    corpus = nltk.corpus
    for name in _CORPORA:
        try:
            getattr(corpus, name).fileids()
        except LookupError:
            nltk.download(name, raise_on_error=True)
    reviews = [line.partition("##")[2] for line in corpus.product_reviews_2.raw().splitlines()]
    reviews += [
        x for x in corpus.comparative_sentences.raw().splitlines() if not re.search("[<*_]", x)
    ]
    speeches = corpus.state_union.raw(corpus.state_union.fileids()[-25:])
    found: dict[str, Iterable[list[str]]] = {
        "reviews": map(tokenize, reviews),
        "plots": map(tokenize, corpus.subjectivity.raw().splitlines()),
        "speeches": _running(speeches.splitlines(), rng),
        "examples": _examples(),
    }
    for name in ("questions", "wikipedia-sentences"):
        found[name] = [x.replace("''", '"').split() for x in read_lines(folder / f"{name}.txt.gz")]
    for name in ("news", "wikipedia", "dialogue", "fiction"):
        found[name] = _running(read_lines(folder / f"{name}.txt.gz"), rng)
    return found


def _is_prose(words: Sequence[str]) -> bool:
    """A parser is least sure of lists and tables, from which there is little to learn."""
    return 1 < len(words) <= _LONGEST and 2 * sum(word[0].isalpha() for word in words) > len(words)


def all_text(folder: Path) -> list[Sentence]:
    """A seeded sample of the distinct sentences of `folder` and of NLTK's corpora."""
    rng, chosen = random.Random(1), list[Sentence]()
    for name, sentences in _sources(folder, rng).items():
        distinct, left = list(dict.fromkeys(map(tuple, filter(_is_prose, sentences)))), _WORDS[name]
        for words in rng.sample(distinct, len(distinct)):
            if left > 0:
                chosen.append(words)
                left -= len(words)
        print(f"{name}: {_WORDS[name] - left:,} words", flush=True)
    return rng.sample(chosen, len(chosen))
