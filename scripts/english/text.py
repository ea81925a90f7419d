"""Openly licensed text, partly from NLTK's data, which `en-base` labels for `en-small`."""

import random
import re
from collections.abc import Iterator, Sequence
from pathlib import Path

import nltk

from parser.io.files import read_lines
from parser.text.splitting import stream_sentences, tokenize

CORPORA = ("comparative_sentences", "product_reviews_2", "subjectivity", "state_union")
_WORDS = {"reviews": 250_000, "plots": 150_000, "speeches": 80_000}
_RUNNING = ("news", "wikipedia", "dialogue", "fiction")
_TOKENISED = ("questions", "wikipedia-sentences")
_SPLIT_HYPHENS = 0.25
_LONGEST = 60


def _letters(words: Sequence[str]) -> str:
    return re.sub("[^a-z]", "", "".join(words).lower())


def _running(text: str) -> Iterator[list[str]]:
    for number, sentence in enumerate(stream_sentences(text.replace("_", "").splitlines(True))):
        yield tokenize(sentence.text, hyphens=number % 2 == 0)


def _fetch(*names: str) -> None:
    for name in names:
        try:
            getattr(nltk.corpus, name).fileids()
        except LookupError:
            nltk.download(name, raise_on_error=True)


def everyday_text() -> list[list[str]]:
    """WordNet's examples of usage, which are short and have common words that the rest lacks."""
    _fetch("wordnet")
    found = []
    for part, shortest in (("verb", 4), ("noun", 6), ("adj", 7), ("adv", 6)):
        for example in re.findall(r'"([^"\n]+)"', nltk.corpus.wordnet.raw(f"data.{part}")):
            words = tokenize(example[0].upper() + example[1:])
            if shortest <= len(words) <= _LONGEST:
                found.append(words + ["."] * (words[-1] not in ".?!"))
    return found


def mixed_text() -> list[list[str]]:
    _fetch(*CORPORA)
    corpus, rng = nltk.corpus, random.Random(1)
    reviews = [line.partition("##")[2] for line in corpus.product_reviews_2.raw().splitlines()]
    reviews += [
        x for x in corpus.comparative_sentences.raw().splitlines() if not re.search("[<*_]", x)
    ]
    sources = {
        "reviews": map(tokenize, reviews),
        "plots": map(tokenize, corpus.subjectivity.raw().splitlines()),
        "speeches": _running(corpus.state_union.raw(corpus.state_union.fileids()[-25:])),
    }
    chosen = []
    for name, sentences in sources.items():
        distinct = list(dict.fromkeys(tuple(filter(None, words)) for words in sentences))
        left = _WORDS[name]
        for words in rng.sample(distinct, len(distinct)):
            if left > 0 and 1 < len(words) <= _LONGEST and _letters(words):
                chosen.append(list(words))
                left -= len(words)
        print(f"{name}: {_WORDS[name] - left:,} words", flush=True)
    return chosen


def _open_text(folder: Path, rng: random.Random) -> Iterator[list[str]]:
    for name in _TOKENISED:
        yield from (x.replace("''", '"').split() for x in read_lines(folder / f"{name}.txt.gz"))
    for name in _RUNNING:
        for line in read_lines(folder / f"{name}.txt.gz"):
            for sentence in stream_sentences([line.replace("_", "") + "\n"]):
                yield tokenize(sentence.text, hyphens=rng.random() < _SPLIT_HYPHENS)


def _is_prose(words: Sequence[str]) -> bool:
    """A parser is least sure of lists and tables, from which there is little to learn."""
    return 2 < len(words) <= _LONGEST and 2 * sum(word[0].isalpha() for word in words) > len(words)


def all_text(folder: Path) -> list[tuple[str, ...]]:
    """The distinct sentences of `folder` and of NLTK's corpora, shuffled."""
    rng = random.Random(1)
    sentences = [*filter(_is_prose, _open_text(folder, rng)), *mixed_text(), *everyday_text()]
    distinct = list(dict.fromkeys(map(tuple, sentences)))
    return rng.sample(distinct, len(distinct))
