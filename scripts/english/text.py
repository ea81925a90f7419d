"""Openly licensed text from NLTK's data, which `en-base` labels for `en-small`."""

import random
import re
from collections.abc import Iterator, Sequence

import nltk

from parser.text.splitting import stream_sentences, tokenize

CORPORA = ("comparative_sentences", "product_reviews_2", "subjectivity", "gutenberg", "state_union")
_NOVELS = (
    "bryant-stories",
    "carroll-alice",
    "chesterton-brown",
    "chesterton-thursday",
    "austen-persuasion",
)
_WORDS = {
    "reviews": 110_000,
    "plots": 30_000,
    "fiction": 50_000,
    "speeches": 40_000,
}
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
        "fiction": _running(corpus.gutenberg.raw([f"{name}.txt" for name in _NOVELS])),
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
