"""Training the classifier of sentence ends."""

import json
import random
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from parser.text.classifier import COMMON, NAME, STARTER, Classifier, Gap, analyse, cue
from parser.text.english_scanner import EnglishScanner
from parser.text.rules import FINAL_MARKS
from parser.text.scanner import GAP
from splitter.gold import Paragraph, wrap

# These were chosen on held-out documents of the training data.
_LAYOUTS = 2
_RAREST_WORD = 2
_RAREST_FEATURE = 4
_CUE_RATE = 0.25
_PENALTY = 1.0
_STEPS = 300
_SMALLEST_WEIGHT = 0.08
# A missed end costs a user less than a sentence cut in two, so close calls are not ends.
_MARGINS = {"space": 0.75, "line end": 0.75}


@dataclass(frozen=True)
class _Recorder(Classifier):
    """Gives the gold answer to each question that the splitter asks, and keeps it as an example."""

    ends: set[int] = field(default_factory=set)
    examples: list[tuple[list[str], bool]] = field(default_factory=list)
    only_line_ends: bool = False

    def is_end(self, gap: Gap, offset: int) -> bool:
        if gap.lines or not self.only_line_ends:
            self.examples.append((self.features(gap), offset in self.ends))
        return offset in self.ends


def train(paragraphs: Sequence[Paragraph]) -> Classifier:
    """Fit the classifier to the paragraphs as they are, and to line ends in random layouts."""
    before, after = _cues(paragraphs)
    recorder = _Recorder({}, _usage(paragraphs), before, after)
    rng = random.Random(0)
    for layout in range(1 + _LAYOUTS):
        text, ends = lay_out(paragraphs, rng if layout else None)
        scanner = EnglishScanner(replace(recorder, ends=ends, only_line_ends=layout > 0))
        for _ in scanner.split([text]):
            pass
    return Classifier(_fit(recorder.examples), recorder.usage, before, after)


def lay_out(paragraphs: Iterable[Paragraph], rng: random.Random | None) -> tuple[str, set[int]]:
    """A text and the offsets of its sentence ends.

    The corpus has no line ends inside paragraphs, so with `rng` they are put in as writers put
    them: after most sentences that have no final mark, between some paragraphs, and by wrapping.
    """
    text, ends, width = "", set(), 0
    for number, paragraph in enumerate(paragraphs):
        if rng and number % 4 == 0:
            width = rng.choice([0, rng.randint(15, 60), rng.randint(60, 100)])
        block = ""
        for sentence in paragraph.sentences:
            block += " ".join(sentence.text.split())
            ends.add(len(text) + len(block))
            chance = 0.1 if FINAL_MARKS.search(sentence.text[-9:]) else 0.9
            block += "\n" if rng and rng.random() < chance else " "
        lines = block[:-1].split("\n")
        text += "\n".join(_wrap(line, width, rng) if rng and width else line for line in lines)
        text += "\n" if rng and rng.random() < 0.5 else "\n\n"
    return text, ends


def _wrap(line: str, width: int, rng: random.Random) -> str:
    """As an editor would, or now and then as unevenly as a person who presses Enter."""
    if rng.random() < 0.7:
        return wrap(line, width)
    wrapped, *words = line.split()
    room = rng.uniform(0.3, 1) * width - len(wrapped)
    for word in words:
        room -= len(word) + 1
        wrapped += (" " if room >= 0 else "\n") + word
        if room < 0:
            room = rng.uniform(0.3, 1) * width - len(word)
    return wrapped


def _usage(paragraphs: Iterable[Paragraph]) -> dict[str, str]:
    first, capital, lower = Counter[str](), Counter[str](), Counter[str]()
    for paragraph in paragraphs:
        for sentence in paragraph.sentences:
            words = [analyse(x).core.replace("\u2019", "'") for x in sentence.text.split()]
            first[words[0].lower()] += words[0][:1].isupper()
            lower.update(word for word in words if word.islower())
            # Headlines, and words after a mark, say nothing of how a word is capitalised.
            if sum(map(str.islower, words)) > len(words) / 2:
                capital.update(
                    word.lower()
                    for (previous, written), word in zip(
                        pairwise(sentence.text.split()), words[1:], strict=True
                    )
                    if word.istitle() and previous[-1].isalpha() and written[0].isalpha()
                )
    usage = {}
    for word, count in (first + capital + lower).items():
        if count >= _RAREST_WORD and word.replace("'", "").isalpha():
            starts = first[word] > max(1, 2 * capital[word]) and lower[word] > 1
            if capital[word] > lower[word] or not lower[word]:
                usage[word] = NAME
            else:
                usage[word] = STARTER if starts else COMMON
    return usage | dict.fromkeys(["i", "i'm", "i've", "i'll", "i'd"], STARTER)


def _gaps(paragraph: Paragraph) -> Iterator[tuple[str, str, bool]]:
    words = [
        (word, index == 0)
        for sentence in paragraph.sentences
        for index, word in enumerate(sentence.text.split())
    ]
    return ((before, after, is_end) for (before, _), (after, is_end) in pairwise(words))


def _cues(paragraphs: Iterable[Paragraph]) -> tuple[set[str], set[str]]:
    """The words, and shapes of words, at which sentences with no final mark often end."""
    seen, ends = Counter[tuple[int, str]](), Counter[tuple[int, str]]()
    documents: defaultdict[tuple[int, str], set[str]] = defaultdict(set)
    for paragraph in paragraphs:
        for before, after, is_end in _gaps(paragraph):
            if GAP.match(f"{before} {after}", len(before)) and not FINAL_MARKS.search(before):
                for key in enumerate((cue(before), cue(after))):
                    seen[key] += 1
                    if is_end:
                        ends[key] += 1
                        documents[key].add(paragraph.document)
    cues = [x for x in ends if ends[x] >= _CUE_RATE * seen[x] and len(documents[x]) >= 3]
    before_ends = {word for side, word in cues if not side} | {":)"}  # The rules act on any emoji.
    return before_ends, {word for side, word in cues if side}


def _fit(examples: Sequence[tuple[list[str], bool]]) -> dict[str, float]:
    """Logistic regression with an L2 penalty, by AdaGrad on all examples at once."""
    counts = Counter(feature for features, _ in examples for feature in features)
    names = sorted(name for name, count in counts.items() if count >= _RAREST_FEATURE)
    index = {name: column for column, name in enumerate(names)}
    rows, columns = np.array(
        [(row, index[x]) for row, (xs, _) in enumerate(examples) for x in xs if x in index]
    ).T.copy()
    labels = np.array([label for _, label in examples])
    weights, squares = np.zeros(len(names)), np.full(len(names), 1e-8)
    for _ in range(_STEPS):
        scores = np.bincount(rows, weights[columns], len(examples))
        errors = 1 / (1 + np.exp(-scores)) - labels
        gradient = np.bincount(columns, errors[rows], len(names)) + _PENALTY * weights
        squares += gradient**2
        weights -= 0.5 * gradient / np.sqrt(squares)
    for name, margin in _MARGINS.items():
        weights[index[name]] -= margin
    return {
        name: round(float(weight), 2)
        for name, weight in zip(names, weights, strict=True)
        if abs(weight) >= _SMALLEST_WEIGHT
    }


def to_json(classifier: Classifier) -> str:
    """The form that `bundled_classifier` reads."""
    usage = {
        use: " ".join(sorted(word for word, its in classifier.usage.items() if its == use))
        for use in (STARTER, COMMON, NAME)
    }
    data = {
        "cues_before": sorted(classifier.cues_before),
        "cues_after": sorted(classifier.cues_after),
        "usage": usage,
        "weights": classifier.weights,
    }
    return json.dumps(data, indent=0, ensure_ascii=False)
