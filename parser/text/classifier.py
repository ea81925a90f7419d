"""A linear classifier for the sentence ends that no rule settles.

`scripts/train_splitter.py` builds its weights. Any change to the features needs new weights.
"""

import json
import re
from bisect import bisect
from collections.abc import Mapping, Set
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path
from typing import NamedTuple

from parser.text.english import is_abbreviation
from parser.text.marks import EMOTICON, PICTURES

WEIGHTS_FILE = Path(__file__).parents[1] / "data" / "splitter" / "english.json"
# How a word is used: it starts sentences, is usually in lower case, or usually has a capital.
STARTER, COMMON, NAME, UNKNOWN = "starter", "common", "name", "unknown"

_ADVERB_ENDINGS = ("ally", "ably", "fully", "kily", "pily", "rily", "ntly", "tely", "usly", "ngly")
_PARTS = re.compile(r"([\W_]*+)(.*[^\W_]|)(.*)")
_SHAPES = str.maketrans(
    "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789\u201c\u201d\u2018\u2019",
    "x" * 26 + "X" * 26 + "d" * 10 + "\"\"''",
) | {0x2026: "..."}
_REPEATS = re.compile(r"(?<=([^.]))\1+|(?<=\.\.)\.+")
_FACE = re.compile(rf"{EMOTICON}$|[{PICTURES}]")


class Gap(NamedTuple):
    """A place where a sentence may end.

    Attributes:
        before: The last few words of the sentence so far, with their marks.
        after: The next few words.
        first: The first character of the sentence.
        length: The length of the sentence so far.
        lines: At a line end, the lengths of the line before this one, of this one and of the next.
        ahead: The rest of the line on which the next word is.
        is_marked: Whether a period, a question mark or the like comes before it.
    """

    before: list[str]
    after: list[str]
    first: str
    length: int
    lines: tuple[int, int, int] | None
    ahead: str
    is_marked: bool


class Word(NamedTuple):
    """A stretch of text with no white space, taken apart."""

    opening: str
    core: str
    closing: str
    shape: str


@lru_cache(maxsize=4096)
def analyse(text: str) -> Word:
    """Split the marks from the ends of a word. Its shape is like "Xx," for "Anna,"."""
    if text.isascii() and text.isalpha() and (text.islower() or text[1:].islower()):
        return Word("", text, "", "x" if text[0].islower() else "Xx")
    if not text[:2].isalnum() and _FACE.search(text):
        return Word("", "", ":)", ":)")
    parts = _PARTS.match(text)
    assert parts
    opening, core, closing = parts.groups()
    if "://" in core or core.startswith("www."):
        shape = "url"
    elif "@" in core:
        shape = "x@x"
    else:
        shape = _shape(core)[:7]
    closing = ":)" if _FACE.search(closing) else _shape(closing if core else opening)[-3:]
    opening = _shape(opening)[:2] if core else ""
    return Word(opening, core, closing, opening + shape + closing)


def _shape(text: str) -> str:
    return _REPEATS.sub("", text.translate(_SHAPES))


def _shape_of_starts(words: list[str]) -> str:
    return "".join([word[0] for word in words]).translate(_SHAPES)


def cue(text: str) -> str:
    """The name under which a word is looked up among the cues."""
    return text if text.rstrip(",").isalpha() else analyse(text).shape


@dataclass(frozen=True)
class Classifier:
    """Logistic regression over features of the words and lines around a gap.

    Attributes:
        weights: By feature.
        usage: STARTER, COMMON or NAME, by word in lower case.
        cues_before: Words after which a sentence has been seen to end with no final mark.
        cues_after: Words before which one has. Other gaps with no mark are not worth the time.
    """

    weights: Mapping[str, float]
    usage: Mapping[str, str]
    cues_before: Set[str]
    cues_after: Set[str]

    def usage_of(self, word: str) -> str:
        """How the training text uses a word. An adverb that it lacks is taken for a starter."""
        word = word.lower().replace("\u2019", "'")
        return self.usage.get(word) or (STARTER if word.endswith(_ADVERB_ENDINGS) else UNKNOWN)

    def starts_sentences(self, word: str) -> bool:
        """Whether a word has a capital that it would have only at the start of a sentence."""
        return word[:1].isupper() and self.usage_of(word) == STARTER

    def is_cued(self, before: str, after: str) -> bool:
        """Whether a space with no final mark before it is worth classifying."""
        return cue(before) in self.cues_before or cue(after) in self.cues_after

    def is_end(self, gap: Gap, offset: int) -> bool:
        """Whether a sentence ends at the gap. Training overrides this, and needs the offset."""
        weight = self.weights.get
        return sum([weight(feature, 0.0) for feature in self.features(gap)]) > 0

    def features(self, gap: Gap) -> list[str]:
        """The names of the features that hold at the gap."""
        left, right = analyse(gap.before[-1]), analyse(gap.after[0])
        earlier = analyse(gap.before[-2]) if len(gap.before) > 1 else analyse("")
        later = analyse(gap.after[1]) if len(gap.after) > 1 else analyse("")
        mark, left_word, right_word = left.closing, left.core.lower(), right.core.lower()
        is_short = mark[:1] == "." and is_abbreviation(left.core)
        left_use = "abbreviation" if is_short else self.usage_of(left_word)
        right_use, case = self.usage_of(right_word), right.shape[:2]
        size, first = bisect((8, 16, 30, 60), gap.length), _shape(gap.first)
        pair = f"{mark} {case}"
        features = [
            "bias",
            "final mark" if gap.is_marked else "line end" if gap.lines else "space",
            f"mark {mark}",
            f"pair {pair}",
            f"left {left_word}{mark}",
            f"left, case {left_word}{pair}",
            f"right {right.opening}{right.core}",
            f"mark, right {mark} {right.core}{right.closing}",
            f"left shape {left.shape}",
            f"right shape {right.shape}",
            f"shapes {left.shape} {right.shape}",
            f"shapes before {earlier.shape} {left.shape} {case}",
            f"shapes after {mark} {right.shape} {later.shape}",
            f"left use {left_use} {left.shape[:2]} {pair}",
            f"right use {right_use} {pair}",
            f"uses {left_use} {right_use} {pair}",
            f"use after {right_use} {case} {later.shape[:1]} {self.usage_of(later.core)}",
            f"earlier {earlier.core.lower()} {left.shape}",
            f"later {case} {later.core.lower()}",
            f"size {size} {pair}",
            f"size, left {size} {left.shape}",
            f"first {first} {pair}",
            f"cases {_shape_of_starts(gap.before)} {mark} {_shape_of_starts(gap.after)}",
        ]
        if not gap.lines:
            return features
        previous, line, following = gap.lines
        # If the next word would have fitted on this line, the writer ended the line on purpose.
        filled = (line + 1 + len(gap.after[0])) / max(previous, following, line, 1)
        fill = bisect((0.4, 0.6, 0.8, 0.95), filled)
        width = bisect((12, 20, 30, 45, 60, 85, 110), line)
        is_alone = gap.length <= line
        next_line = f"{bisect((15, 30, 50), following)} {gap.ahead[-1] in '.?!'}"
        return [
            *features,
            f"line {pair}",
            f"line left {left_word}{mark}",
            f"line left use {left_use} {left.shape[:2]} {mark}",
            f"line right use {right_use} {case}",
            f"line right shape {right.shape} {later.shape[:1]}",
            f"line fill {fill} {width}",
            f"line fill, pair {fill} {pair}",
            f"line width {width} {case} {is_alone}",
            f"line next {width} {next_line}",
            f"line before {bisect((1, 20, 40), previous)} {width} {is_alone}",
        ]


@cache
def bundled_classifier() -> Classifier:
    """The classifier for English, read on first use."""
    data = json.loads(WEIGHTS_FILE.read_bytes())
    usage = {word: use for use, words in data["usage"].items() for word in words.split()}
    return Classifier(data["weights"], usage, set(data["cues_before"]), set(data["cues_after"]))
