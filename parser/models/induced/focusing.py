"""Scores that steer training towards some spans. Parsing and perplexity do not use them."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from parser.trees.punctuation import normal_form

# A word starts out as if it had been seen this often, ending sentences at the average rate.
_PRIOR_COUNT = 20
_LOWEST = -3.0
# The corpora tried differ by 0.8 to 5 bits between the edges of their sentences.
_CLEAR_BITS = 0.5


def vote_scores(votes: NDArray[np.uint8]) -> NDArray[np.float32]:
    """Parse-focusing (Park and Kim, 2024): from 0 if all teachers have a span to -1 if none has."""
    # Every teacher has the whole sentence.
    return np.asarray(votes / votes[0, -1] - 1, np.float32)


def ending_scores(rows: Sequence[Sequence[int]], words: int) -> NDArray[np.float32]:
    """For each word, the log of how much less often than the average word it ends a sentence.

    A word that seldom ends a sentence, such as "the" or "of", seldom ends a phrase either.
    """
    counts = np.bincount([word for row in rows for word in row], minlength=words)
    endings = np.bincount([row[-1] for row in rows], minlength=words)
    rate = endings.sum() / counts.sum()
    ratios = (endings / rate + _PRIOR_COUNT) / (counts + _PRIOR_COUNT)
    scores: NDArray[np.float32] = np.log(ratios).clip(_LOWEST, 0.0).astype(np.float32)
    return scores


def edge_entropies(sentences: Sequence[Sequence[str]]) -> tuple[float, float]:
    """How varied the sentences' first words are, and their last words, in bits."""

    def entropy(place: int) -> float:
        counts = Counter(normal_form(words[place]) for words in sentences)
        shares = np.sort(list(counts.values())) / len(sentences)
        return float(-shares @ np.log2(shares))

    return entropy(0), entropy(-1)


def open_side(first: float, last: float) -> float:
    """From `edge_entropies` to 1 if the end is the open edge, -1 if the beginning, 0 if neither.

    Function words gather at one edge of a sentence, and leave the other to words of many kinds
    (Gervain et al., 2008). Only that open edge is like the edges of most phrases.
    """
    return min(1.0, max(-1.0, (last - first) / _CLEAR_BITS))


def edge_scores(rows: Sequence[Sequence[int]], words: int, side: float) -> NDArray[np.float32]:
    """`[2, words]`: each word's score as the first of a span, and as the last.

    Only the open `side` is scored, as by `ending_scores`. Reversing the text swaps the two rows,
    and changes nothing else.
    """
    mirrored = [row[::-1] for row in rows]
    return np.stack(
        [ending_scores(mirrored, words) * max(-side, 0), ending_scores(rows, words) * max(side, 0)]
    )
