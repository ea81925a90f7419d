"""Telling the user, once, that a text is plainly in another language than the model's."""

import logging
import random
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import chain, pairwise
from typing import Any

import regex

from parser.inference.inputs import Input
from parser.io.languages import LANGUAGES
from parser.io.storage import bundled_for

logger = logging.getLogger(__name__)

# A sample is up to so many pieces of so many tokens, spread evenly over the text.
_PIECES, _PIECE_TOKENS, _TOKEN_CHARACTERS = 16, 12, 100
# Of its words, in UTF-8, which counts scripts with no spaces fairly too.
_FEWEST_BYTES = 50
# The share of a sample that must be words, the share of its pieces that must agree, and the
# probability of their language.
_WORDS, _AGREEING, _SURE = 0.4, 0.9, 0.8
# A piece may hide a short sentence in the model's language, so up to so many are judged alone.
_SENTENCES, _ODDS = 32, 3
# After the start of a text, fewer sentences than this may be a quotation.
_FEWEST_LATER = 100
# No capital at the start, as names say little about the language around them.
_WORD = regex.compile(r"[\p{Ll}\p{Lo}][\p{L}\p{M}'\u2019\u3001\uff0c-]*")
# In code, over this share of the tokens have one of these signs.
_CODE, _CODE_SHARE = regex.compile(r"[=_{}\[\]<>\\|#]"), 0.03
# These are too alike to be told apart. The first of each group stands for it.
_ALIKE = (("id", "ms"), ("no", "nb", "nn"), ("hr", "bs", "sr"))
_GROUP = {code: group for group in _ALIKE for code in group}
_NO_LANGUAGE = "zxx"
# The detector takes most of a second to load, which the default model must not wait for. So a text
# for an English model is let through if so many of its tokens are these words, which
# are rare in other languages.
_ENGLISH_SHARE = 0.05
_ENGLISH = frozenset(
    "the and of to that with you this it its have has are were not be been they from she his "  # noqa: SIM905
    "which would can what there their about but or your our who when how some other out up if "
    "than them him just like get n't 's".split()
)


class LanguageWatch:
    """For a model of `language`. One that states none is never warned about."""

    def __init__(self, language: str) -> None:
        self.language, self._is_silent = language, not language

    def watched(self, chunks: Iterable[list[Input]]) -> Iterator[list[Input]]:
        """The same chunks, of one job. Each is sampled, since a later file may differ."""
        tokens = 0
        for chunk in chunks:
            if not self._is_silent and (tokens < _PIECE_TOKENS or len(chunk) >= _FEWEST_LATER):
                sentences = [given.sentence.words for given in chunk]
                tokens += sum(map(len, sentences))
                self.look_at(sentences)
            yield chunk

    def look_at(self, sentences: Iterable[Sequence[str]]) -> None:
        """Log a warning if these are in another language, unless that has been done."""
        if self._is_silent or not (found := other_language(sentences, self.language)):
            return
        self._is_silent = True
        name = bundled_for(found)
        logger.warning(
            "This text looks like %s, but the model is for %s, so its trees will be wrong. %s",
            language_name(found),
            LANGUAGES[self.language],
            f'Use --model {name}, or in Python Parser.load("{name}").'
            if name
            else "No bundled model fits it; `spanwise models` lists them.",
        )


def language_name(code: str) -> str:
    """The name of what `other_language` found."""
    return " or ".join(LANGUAGES[x] for x in _GROUP.get(code, [code]) if x not in ("nb", "nn"))


def other_language(sentences: Iterable[Sequence[str]], expected: str) -> str:
    """The code of the language that these tokens are plainly in, unless that is `expected`.

    It is empty, too, for a short or mixed text, and for code, numbers and names.
    """
    every = list(filter(None, sentences))
    pieces = _sample(list(chain.from_iterable(every)))
    tokens = list(chain(*pieces))
    english = sum(token.lower() in _ENGLISH for token in tokens)
    if expected == "en" and english >= _ENGLISH_SHARE * len(tokens):
        return ""
    if sum(bool(_CODE.search(token)) for token in tokens) > _CODE_SHARE * len(tokens):
        return ""
    texts = [*map(_prose, pieces)]
    whole = " ".join(texts)
    is_prose = len(whole.encode()) >= _FEWEST_BYTES and len(whole) >= _WORDS * len(" ".join(tokens))
    if not (is_prose and _detector()):
        return ""
    chances, own = _chances(whole), _GROUP.get(expected, [expected])[0]
    ((found, chance),) = chances.most_common(1)
    # A language that the detector lacks would be taken for its nearest relative.
    if found in (own, _NO_LANGUAGE) or chance < _SURE or own not in chances:
        return ""
    # A piece is too short to tell close relatives apart, so it only chooses between the two.
    agree = [x[found] > x[own] for x in map(_chances, filter(None, texts))]
    if sum(agree) < _AGREEING * len(agree):
        return ""
    some = random.Random(0).sample(every, min(len(every), _SENTENCES))
    alone = (_chances(x) for x in map(_prose, map(_start, some)) if " " in x)
    agreeing = len(some) - sum(x[own] > _ODDS * x[found] for x in alone)
    return found if agreeing >= _AGREEING * len(some) else ""


def _prose(tokens: Sequence[str]) -> str:
    return " ".join(filter(_WORD.fullmatch, tokens))


def _start(tokens: Sequence[str]) -> list[str]:
    return [token[:_TOKEN_CHARACTERS] for token in tokens[: 2 * _PIECE_TOKENS]]


def _sample(tokens: Sequence[str]) -> list[list[str]]:
    count = max(1, min(_PIECES, len(tokens) // _PIECE_TOKENS))
    starts = [len(tokens) * number // count for number in range(count + 1)]
    return [_start(tokens[start:end]) for start, end in pairwise(starts)]


def _chances(text: str) -> Counter[str]:
    chances: Counter[str] = Counter()
    for code, chance in _detector().rank(text):
        chances[_GROUP.get(code, [code])[0]] += chance
    return chances


@cache
def _detector() -> Any:
    """Our own, since a user's program may have restricted the languages of the shared one."""
    from py3langid.langid import MODEL_FILE, LanguageIdentifier

    try:
        detector = LanguageIdentifier.from_model_file(MODEL_FILE, norm_probs=True)
    except OSError:  # It is unpacked in a temporary file, and parsing must not depend on one.
        return None
    detector.set_languages([x for x in detector.labels if x in LANGUAGES or x == _NO_LANGUAGE])
    return detector
