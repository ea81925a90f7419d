"""Model-labelled trees for `en-small`: open text, the most useful first, parsed by `en-base`."""

import random
import re
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from english.conventions import convert
from english.measure import is_ill_formed
from parser import Parser
from parser.io.files import read_lines
from parser.text.splitting import stream_sentences, tokenize
from parser.trees import Tree, write_trees

Sentence = list[str]

SHARD_WORDS = 25_000
# A sentence's chance to come early. News and Wikipedia are rich in appositives and attachments.
_WEIGHTS = {
    "news": 6.0, "wikipedia": 2.5, "questions": 1.2, "wikipedia-sentences": 1.0, "dialogue": 0.7,
    "fiction": 0.4,
}  # fmt: skip
_TOKENISED = ("questions", "wikipedia-sentences")
_APPOSITIVE = re.compile(r"[A-Z]\S* , (an?|the|who|which|whose|one|\d\d) [^,]* , ")
_SPLIT_HYPHENS = 0.25
_LONGEST = 60


def _sentences(file: Path, tokenised: bool, rng: random.Random) -> Iterator[Sentence]:
    for line in read_lines(file):
        if tokenised:
            yield line.replace("''", '"').split()
        else:
            for sentence in stream_sentences([line.replace("_", "") + "\n"]):
                yield tokenize(sentence.text, hyphens=rng.random() < _SPLIT_HYPHENS)


def ranked_text(folder: Path) -> list[Sentence]:
    rng, ranks = random.Random(1), dict[tuple[str, ...], float]()
    for name, weight in _WEIGHTS.items():
        for words in _sentences(folder / f"{name}.txt.gz", name in _TOKENISED, rng):
            # A parser is least sure of lists and tables, from which there is little to learn.
            is_prose = 2 * sum(word[0].isalpha() for word in words) > len(words)
            if is_prose and 2 < len(words) <= _LONGEST:
                worth = 3 if _APPOSITIVE.search(" ".join(words)) else 1
                ranks.setdefault(tuple(words), rng.expovariate(weight * worth))
    return [list(words) for words in sorted(ranks, key=ranks.__getitem__)]


def blocks(sentences: Iterable[Sentence], words: int) -> list[list[Sentence]]:
    found: list[list[Sentence]] = []
    left = 0
    for sentence in sentences:
        if left <= 0:
            found.append([])
            left = words
        found[-1].append(sentence)
        left -= len(sentence)
    return found


def halves(student: Parser, sentences: list[Sentence]) -> tuple[list[Sentence], list[Sentence]]:
    """The sentences where `student` expects the most wrong phrases a word, and the others."""
    doubts = [
        sum(1 - (span.confidence or 0) for span in scored.spans) / len(words)
        for words, scored in zip(sentences, student.predict_many(sentences), strict=True)
    ]
    ordered = [words for _, words in sorted(zip(doubts, sentences, strict=True), reverse=True)]
    first, *others = blocks(ordered, sum(map(len, sentences)) // 2 + 1)
    return first, [words for block in others for words in block]


def labelled(teacher: Parser, sentences: Iterable[Sentence]) -> Iterator[Tree]:
    """The teacher's slips of convention are mended, and its ill-formed trees left out."""
    trees = map(convert, teacher.parse_many(sentences))
    return (tree for tree in trees if tree and not is_ill_formed(tree))


def shard_paths(work: Path, words: int) -> list[Path]:
    return [work / "model-labelled" / f"{at:03}.mrg" for at in range(-(-words // SHARD_WORDS))]


def label_shards(ranked: Path, paths: list[Path], teacher: Parser, student: Parser) -> None:
    """Write those that are missing. The surer halves come only after all the unsure ones."""
    candidates = blocks(map(str.split, read_lines(ranked)), 2 * SHARD_WORDS)
    for at, path in enumerate(paths[: 2 * len(candidates)]):
        if not path.exists():
            started = time.process_time()
            half, block = divmod(at, len(candidates))
            count = write_trees(labelled(teacher, halves(student, candidates[block])[half]), path)
            seconds = time.process_time() - started
            print(f"{path.name}: {count:,} trees in {seconds:.0f} s of CPU", flush=True)
