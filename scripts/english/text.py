"""Openly licensed text, partly from NLTK's data, which `en-base` labels for `en-small`."""

import random
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import nltk

from english.sizes import first
from parser import Parser
from parser.io.files import read_lines
from parser.text.splitting import stream_sentences, tokenize

Sentence = tuple[str, ...]

_CORPORA = (
    "comparative_sentences", "movie_reviews", "product_reviews_1", "product_reviews_2", "pros_cons",
    "subjectivity", "state_union", "wordnet",
)  # fmt: skip
# At most so many words of each source, and the share of them that a trained student needs most.
# Labelling is slow, and old novels are the least like what people parse.
_WORDS = {
    "news": (190_000, 0.7), "wikipedia": (340_000, 0.4), "wikipedia-sentences": (500_000, 0.4),
    "fiction": (330_000, 0.35), "dialogue": (120_000, 0.3), "questions": (85_000, 0.4),
    "reviews": (290_000, 0.55), "pros and cons": (60_000, 0.5), "films": (240_000, 0.4),
    "speeches": (330_000, 0.4), "examples": (180_000, 0.4),
}  # fmt: skip
_SPLIT_HYPHENS = 0.25
_LONGEST = 60
# The share of sentences, the most doubtful of all, that are mostly not English prose.
_HOPELESS = 0.02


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
    products = corpus.product_reviews_1.raw() + corpus.product_reviews_2.raw()
    reviews = [line.partition("##")[2] for line in products.splitlines()]
    reviews += [
        x for x in corpus.comparative_sentences.raw().splitlines() if not re.search("[<*_]", x)
    ]
    films = corpus.subjectivity.raw() + corpus.movie_reviews.raw(
        corpus.movie_reviews.fileids()[::8]
    )
    speeches = corpus.state_union.raw(corpus.state_union.fileids())
    found: dict[str, Iterable[list[str]]] = {
        "reviews": map(tokenize, reviews),
        "pros and cons": map(tokenize, re.findall(">(.+)</", corpus.pros_cons.raw())[::4]),
        "films": map(tokenize, films.splitlines()),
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


def _most_doubtful(student: Parser, sentences: list[Sentence], share: float) -> list[Sentence]:
    """Those with the most wrong phrases for each word, by the student's own confidences."""
    doubts = [
        sum(1 - (span.confidence or 0) for span in parse.spans) / (len(parse.tree.words) + 2)
        for parse in student.predict_many(map(list, sentences))
    ]
    ranked = [words for _, words in sorted(zip(doubts, sentences, strict=True), reverse=True)]
    return list(first(ranked[round(_HOPELESS * len(ranked)) :], share * sum(map(len, sentences))))


def all_text(folder: Path, scale: float = 1, student: Parser | None = None) -> list[Sentence]:
    """A seeded sample of the distinct sentences of `folder` and of NLTK's corpora.

    With a `student`, only the part of the sample that it is least sure of.
    """
    rng, chosen = random.Random(1), list[Sentence]()
    for name, sentences in _sources(folder, rng).items():
        (words, share), distinct = _WORDS[name], sorted({*map(tuple, filter(_is_prose, sentences))})
        sample = list(first(rng.sample(distinct, len(distinct)), scale * words))
        chosen += (sample := _most_doubtful(student, sample, share) if student else sample)
        print(f"{name}: {sum(map(len, sample)):,} words", flush=True)
    return rng.sample(chosen, len(chosen))
