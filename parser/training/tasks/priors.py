"""What the training text suggests about its own spans, before any grammar has been learned."""

import logging
from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from parser.config.schema import Config
from parser.datasets.corpus import Sentence
from parser.models.induced.focusing import edge_entropies, edge_scores, ending_scores, open_side
from parser.nn.emissions import Lexicon

logger = logging.getLogger(__name__)

Chart = NDArray[np.float32]

# Only so many of the commonest words are scored at the open edge.
_FUNCTION_WORDS = 100
# Beside 1 for all the starts together.
_SEGMENT_VOTE, _CLOSING_VOTE = 0.3, 0.25
# The vote for a sentence's edge shrinks to 0 as the share of spans that reach it nears this.
_MOST_REACH = 0.55


def breaks(sentence: Sentence) -> list[int]:
    """The positions of the words that have dropped punctuation between them and the word before."""
    return [at for at, (a, b) in enumerate(pairwise(sentence.kept), 1) if b > a + 1]


def segments(sentence: Sentence) -> tuple[Chart, Chart, Chart]:
    """1 if a span begins with a segment, if it ends with one, and if it has words of several.

    Segments lie between punctuation marks. Each result broadcasts to `[first word, last word]`.
    """
    borders = np.zeros(len(sentence.words) + 1, np.float32)
    borders[[0, *breaks(sentence), -1]] = 1
    numbers = borders[:-1].cumsum()
    return borders[:-1, None], borders[1:], (numbers[:, None] < numbers).astype(np.float32)


def punctuation_scores(sentence: Sentence) -> Chart:
    """1 for a span of whole segments. One that runs over a mark loses 1/2 for each that it cuts."""
    begins, ends, crosses = segments(sentence)
    scores: Chart = begins * ends - crosses * (1 - (begins + ends) / 2)
    return scores


class Priors:
    """The scores of `pcfg.punctuation`, `pcfg.endings` and `pcfg.edges`, from `text`.

    Attributes:
        side: The text's `open_side`.
    """

    def __init__(self, config: Config, lexicon: Lexicon, text: Sequence[list[str]]) -> None:
        pcfg, longest = config.pcfg, config.train.max_words
        self._config, self._lexicon, self.side = pcfg, lexicon, 0.0
        self._endings, self._edges = np.zeros(len(lexicon), "f4"), np.zeros((2, len(lexicon)), "f4")
        if pcfg.keep_punctuation:  # Or every language would seem to end with a function word.
            text = [words for x in text if (words := Sentence.of_tokens(x).words)] or text
        if pcfg.endings:
            rows = [lexicon.ids(words) for words in text if len(words) <= longest]
            self._endings = ending_scores(rows, len(lexicon))
        if pcfg.edges:
            self.side = open_side(*(entropies := edge_entropies(text)))
            logger.info("First words have %.1f bits of entropy, and last words %.1f.", *entropies)
            self._edges = edge_scores(list(map(self._plain, text)), len(lexicon), self.side)
            is_word = np.array([not x.lower().startswith("<unk") for x in lexicon.entries])
            self._edges *= is_word & (is_word.cumsum() <= _FUNCTION_WORDS)

    def _plain(self, words: Iterable[str]) -> list[int]:
        """In lower case, or no name would seem to begin a sentence, where capitals are ignored."""
        return self._lexicon.ids([word.lower() for word in words])

    def fixed(self, sentence: Sentence) -> Chart:
        """The part that does not depend on the open side."""
        scores: Chart = self._config.punctuation * punctuation_scores(sentence)
        if self._config.endings:
            scores += self._config.endings * self._endings[self._lexicon.ids(sentence.words)]
        return np.triu(scores, 1)

    def leaning(self, sentence: Sentence) -> Chart:
        """The rest: on that side, a phrase seldom has a function word or cuts a segment."""
        firsts, lasts = self._edges[:, self._plain(sentence.words)]
        begins, ends, crosses = segments(sentence)
        cuts = self._config.punctuation * self.side * crosses * (ends - begins) / 2
        scores: Chart = self._config.edges * (firsts[:, None] + lasts + cuts)
        return np.triu(scores, 1)

    def add_votes(self, pooled: Sequence[Chart], sentences: Sequence[Sentence]) -> None:
        """Add to the starts' probabilities for whole segments, and for reaching a segment's edge.

        Alone, grammars close their phrases too early. But if most spans reach the sentence's own
        edge already, more votes for it would leave nothing but a direction.
        """
        edge = (slice(1, -1), -1) if self.side > 0 else (0, slice(1, -1))
        inner = max(1, sum(len(chart) - 2 for chart in pooled))
        reach = sum(float(chart[edge].sum()) for chart in pooled) / inner
        at_edge = min(_CLOSING_VOTE, max(0, _MOST_REACH - reach))
        for chart, sentence in zip(pooled, sentences, strict=True):
            begins, ends, _ = segments(sentence)
            closing = max(self.side, 0) * ends + max(-self.side, 0) * begins
            votes = _CLOSING_VOTE * self._config.punctuation * closing
            votes[edge] = at_edge * abs(self.side)
            chart += self._config.edges * votes
            chart += _SEGMENT_VOTE * self._config.punctuation * punctuation_scores(sentence)
