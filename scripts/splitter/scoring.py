"""F1 of sentences and tokens, as in the CoNLL 2018 shared task: both ends must be right."""

from collections.abc import Iterable, Sequence
from itertools import accumulate, pairwise
from typing import NamedTuple

from parser.text.classifier import Classifier
from parser.text.english_scanner import EnglishScanner
from parser.text.splitting import splits_hyphens, stream_sentences, tokenize
from splitter.gold import Paragraph, as_text


class Scores(NamedTuple):
    sentences: float
    tokens: float


def f1(gold: Iterable[str], found: Iterable[str]) -> float:
    """F1 in percent between two ways to cut one text. White space is not counted."""
    ours, theirs = (
        set(pairwise(accumulate((len("".join(piece.split())) for piece in pieces), initial=0)))
        for pieces in (found, gold)
    )
    return 200 * len(ours & theirs) / (len(ours) + len(theirs))


def sentence_f1(
    paragraphs: Sequence[Paragraph], width: int | None, classifier: Classifier
) -> float:
    """Sentence F1 with a classifier that is not the bundled one."""
    found = EnglishScanner(classifier).split([as_text(paragraphs, width)])
    gold = (sentence.text for paragraph in paragraphs for sentence in paragraph.sentences)
    return f1(gold, (text for text, _, _ in found))


def score(
    paragraphs: Sequence[Paragraph], width: int | None = None, language: str = "en"
) -> Scores:
    """Split the paragraphs' text and score the result. Hyphens follow the gold tokens' custom."""
    gold = [sentence for paragraph in paragraphs for sentence in paragraph.sentences]
    hyphens = splits_hyphens(sentence.tokens for sentence in gold)
    lines = as_text(paragraphs, width).splitlines(True)
    found = [x.text for x in stream_sentences(lines, language)]
    return Scores(
        f1((sentence.text for sentence in gold), found),
        f1(
            (token for sentence in gold for token in sentence.tokens),
            (token for text in found for token in tokenize(text, hyphens, language)),
        ),
    )
