"""A sentence on its way to a model, and how a caller in Python gives one."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import islice
from typing import TYPE_CHECKING, NamedTuple, TypedDict

from parser.datasets.formal import formal_sentences, formal_spans
from parser.errors import InputError
from parser.io.limits import MAX_SENTENCE, checked_words
from parser.text.splitting import TextSentence, read_tokens, stream_sentences
from parser.trees.constraints import GivenBracket, PartialTree, constrain
from parser.trees.scored import Source, located

if TYPE_CHECKING:
    from parser.inference.sources import ModelSource
    from parser.models.base import Model
    from parser.trees.formats.conll import ConlluSentence

Brackets = Iterable[GivenBracket] | None
# Only a string with such a mark before a word is given to the sentence splitter.
_MAY_END = re.compile(r"[.!?\n\u2026\u3002\uff01\uff1f][^\w.!?\n\u2026\u3002\uff01\uff1f]*\w")


@dataclass(frozen=True)
class InputSentence:
    """A sentence with what is already known about it. Every method of `Parser` takes one.

    Attributes:
        words: Tokens, or a string, which is tokenised.
        tags: One for each token. They are copied to the tree. Those that a `crf` model knows also
            steer its phrases.
        require: Phrases that the tree must have: `(start, end)` or `(label, start, end)`. Over
            one word, the label may be a tag.
        forbid: Phrases and tags that it must not have.
        scores: Soft constraints: a number for each of some phrases, written likewise. A tree with
            that phrase becomes `exp(number)` times as likely, beside a tree without it.

    >>> InputSentence(["She", "eats", "fish"], require=[("VP", 1, 3)]).tags is None
    True
    """

    words: "AnySentence"
    _: KW_ONLY
    tags: Sequence[str] | None = None
    require: Brackets = None
    forbid: Brackets = None
    scores: Mapping[GivenBracket, float] | None = None


AnySentence = str | Sequence[str] | InputSentence


class Known(TypedDict, total=False):
    """The keywords of `InputSentence`, which the methods for one sentence take too."""

    tags: Sequence[str] | None
    require: Brackets
    forbid: Brackets
    scores: Mapping[GivenBracket, float] | None


class Origin(NamedTuple):
    """Where in the input files a sentence is. All numbers count from 1."""

    file: str
    line: int
    sentence: int = 0  # Within the file.
    number: int = 0  # Within all the files.
    fields: str = ""  # Of a JSON Lines document, but for its text, as JSON.
    conllu: "ConlluSentence | None" = None


class Input(NamedTuple):
    """`place` names it in messages. With a `problem` it is still parsed, unless it is refused."""

    place: str
    sentence: PartialTree
    source: Source | None = None
    problem: str = ""
    is_refused: bool = False
    origin: Origin | None = None
    plain: list[str] | None = None  # The words in their usual forms, where those differ.
    brackets: str = ""  # The line, if it has brackets, to be read again with the model's names.

    def for_model(self) -> PartialTree:
        return self.sentence._replace(words=self.plain) if self.plain else self.sentence

    def refused(self, problem: str) -> "Input":
        return self._replace(problem=problem, is_refused=True)

    def characters(self) -> int:
        fields = self.origin.fields if self.origin else ""
        return sum(map(len, self.sentence.words)) + len(fields)


class Tokenizer(NamedTuple):
    """Makes inputs of raw sentences.

    Attributes:
        hyphens: Whether `well-known` is three tokens.
        offsets: Whether to record where each token is.
        is_prefix: Whether a sentence may go on, so that its last period need not end it.
        language: The code of the language whose conventions hold.
        symbols: Those of a formal language, which has a sentence to a line and no conventions.
    """

    hyphens: bool = False
    offsets: bool = True
    is_prefix: bool = False
    language: str = ""
    symbols: frozenset[str] = frozenset()

    @classmethod
    def of(
        cls, model: "Model | ModelSource", offsets: bool = True, is_prefix: bool = False
    ) -> "Tokenizer":
        """The one whose tokens are like those that a model learned from."""
        return cls(model.splits_hyphens, offsets, is_prefix, model.language, model.formal_symbols)

    def read(self, text: str, place: str, offset: int = 0) -> Input:
        """The sentence `text`, which starts at `offset` in the user's string."""
        if len(text) > MAX_SENTENCE:
            problem = f"{place}: a sentence of more than {MAX_SENTENCE:,} characters; split it"
            return Input(place, PartialTree([], {})).refused(problem)
        if self.symbols:
            spans = formal_spans(text, self.symbols)
            words = plain = [text[start:end] for start, end in spans]
        else:
            words, spans, plain = read_tokens(text, self.hyphens, self.is_prefix, self.language)
        source = located(text, spans, offset) if self.offsets else None
        return Input(place, PartialTree(words, {}), source, plain=None if plain is words else plain)

    def sentences(self, lines: Iterable[str]) -> Iterator[TextSentence]:
        """Those of running text, which comes as lines with their line ends."""
        return formal_sentences(lines) if self.symbols else stream_sentences(lines, self.language)

    def read_text(self, text: str, place: str = "") -> Iterator[Input]:
        """The sentences of running text. Messages name `place`, and then the line."""
        for each in self.sentences(io.StringIO(text, newline="")):
            yield self.read(each.text, f"{place}line {each.line}", each.offset)


def read_sentence(given: AnySentence, place: str, tokenizer: Tokenizer) -> Input:
    """Check a caller's sentence, or raise an `InputError` that names `place`."""
    if isinstance(given, Input):  # Already read, from a file.
        return given
    if not isinstance(given, InputSentence):
        if isinstance(given, str):
            return tokenizer.read(given, place)
        return Input(place, PartialTree(checked_words(given, place), {}))
    found = read_sentence(given.words, place, tokenizer)
    if found.is_refused:
        return found
    sentence = found.sentence
    words, tags = sentence.words, sentence.tags
    if given.require is not None or given.forbid is not None or given.scores is not None:
        if not isinstance(given.scores, Mapping | None):
            raise InputError(f"{place}: scores are a dict, such as {{('NP', 0, 2): 1.5}}")
        require, forbid = (_brackets(each, place) for each in (given.require, given.forbid))
        if sentence.rules:
            raise InputError(f"{place}: give constraints in the InputSentence or as arguments")
        sentence = constrain(words, require, forbid, place, given.scores)
    if given.tags is not None:
        tags = _checked_tags(given.tags, len(words), place)
    return found._replace(sentence=sentence._replace(tags=tags))


def _brackets(given: Brackets, place: str) -> Iterable[GivenBracket]:
    if given is not None and not isinstance(given, Iterable):
        raise InputError(f"{place}: expected a list of brackets, not {given!r}")
    return () if given is None else given


def _checked_tags(given: object, count: int, place: str) -> list[str]:
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise InputError(f"{place}: expected a list of tags, not {given!r}")
    tags = list(given)
    if len(tags) != count:
        raise InputError(f"{place}: {len(tags):,} tags for {count:,} tokens")
    for number, tag in enumerate(tags, 1):
        if not isinstance(tag, str) or not tag:
            raise InputError(f"{place}: tag {number} must be a non-empty string, not {tag!r}")
    return list(map(str, tags))


def read_sentences(sentences: Iterable[AnySentence], tokenizer: Tokenizer) -> Iterator[Input]:
    """`read_sentence` for each, lazily, with at most one warning of `warn_if_several`."""
    has_warned = False
    for number, given in enumerate(sentences, 1):
        has_warned = has_warned or warn_if_several(given, tokenizer, stacklevel=2)
        yield read_sentence(given, f"sentence {number}", tokenizer)


def warn_if_several(given: AnySentence, tokenizer: Tokenizer, stacklevel: int) -> bool:
    """Warn if a string that is to be parsed as one sentence holds several, and say whether."""
    while isinstance(given, InputSentence):
        given = given.words
    if not (isinstance(given, str) and len(given) <= MAX_SENTENCE and _MAY_END.search(given)):
        return False
    if not list(islice(tokenizer.sentences(given.splitlines(True)), 1, 2)):
        return False
    warnings.warn(
        "this string seems to hold several sentences, but it is parsed as one; "
        "Parser.predict_text splits text into sentences",
        stacklevel=stacklevel + 1,
    )
    return True
