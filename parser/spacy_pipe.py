"""The spaCy component `spanwise`, with benepar's attributes."""

import json
import re
import tempfile
import traceback
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache
from itertools import accumulate, chain, islice, pairwise
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import msgspec
from spacy.language import Language
from spacy.tokens import Doc, Span, SpanGroup, Token
from spacy.util import raise_error
from thinc.api import get_current_ops

from parser.errors import InputError
from parser.io.files import StrPath
from parser.io.storage import MODEL, Contents
from parser.search.request import Search
from parser.text.splitting import stream_sentences, token_spans
from parser.trees.constraints import PartialTree
from parser.trees.formats.escaping import escape
from parser.trees.tree import Tree, rebuild, with_tags

if TYPE_CHECKING:
    from parser.api import Parser

__all__ = ["NonConstituentException", "SpanwiseComponent"]

ErrorHandler = Callable[[str, Any, list[Doc], Exception], Any]
_NAME = "spanwise"
_HYPHEN_TAG = "HYPH"
_BYTES_VERSION = 1


class NonConstituentException(Exception):
    """The span is no phrase and no word of a tree. The name is benepar's."""


class _SavedModel(msgspec.Struct):
    """A model folder as one message."""

    version: int
    manifest: str
    files: dict[str, bytes]


class SpanwiseComponent:
    """Parses each sentence of a `Doc`. Add it with `nlp.add_pipe("spanwise")`.

    Args:
        parser: A `Parser`; or None, to load `model` on first use unless a saved one is read first.
        disable_tagger: Keep the tokens' tags, and put them in the trees.
        name: Its name in the pipeline, for error handlers.
        model: As for `Parser.load`.
        device: A torch device. `"auto"` is the CPU, unless spaCy was told to use a GPU.
        function_tags: Give labels such as `NP-SBJ`. It is an error if the model has none.
    """

    def __init__(
        self,
        parser: "Parser | None",
        disable_tagger: bool = False,
        *,
        name: str = _NAME,
        model: str | None = None,
        device: str = "auto",
        function_tags: bool = False,
    ) -> None:
        self.function_tags = function_tags
        self.disable_tagger, self.name = disable_tagger, name
        self._model_name, self._device = model, _spacy_device() if device == "auto" else device
        self._error_handler: ErrorHandler = raise_error
        self._parser: Parser | None = None
        self._contents: Contents | None = None
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        _register()
        if parser is not None:
            self.parser = parser

    @property
    def parser(self) -> "Parser":
        """The `Parser` that it uses."""
        return self._parser or self._load(self._model_name)

    @parser.setter
    def parser(self, parser: "Parser") -> None:
        # A loaded model may be quantised, and its folder may go, so its files are kept for saving.
        self._parser = parser
        self._contents = MODEL.load(parser._folder) if parser._folder else None

    def _load(self, model: StrPath | None) -> "Parser":
        from parser.api import Parser  # spaCy imports this module whenever it makes a pipeline.

        self.parser = parser = Parser.load(model, device=self._device)
        return parser

    def __call__(self, doc: Doc) -> Doc:
        """Parse one `Doc`. A sentence past a limit raises `InputError`."""
        ((_, problem),) = self._parse([doc])
        if problem:
            raise InputError(problem)
        return doc

    def pipe(self, docs: Iterable[Doc], *, batch_size: int = 128) -> Iterator[Doc]:
        """Parse `Doc`s in batches. One that fails goes to the error handler, and is left out."""
        remaining = iter(docs)
        while batch := list(islice(remaining, batch_size)):
            for doc, problem in self._parse(batch):
                try:
                    if problem:
                        raise InputError(problem)
                except InputError as error:  # A handler may log or re-raise the active exception.
                    self._error_handler(self.name, self, [doc], error)
                else:
                    yield doc

    def _parse(self, docs: list[Doc]) -> Iterator[tuple[Doc, str]]:
        """Each `Doc` with its trees; or else without, and with the reason."""
        from parser.inference.inputs import Input
        from parser.inference.pipeline import Job, best_tree, run_job

        load, hyphens = self.parser._source()
        by_doc = [[(each, _words(each, hyphens)) for each in _sentences(doc)] for doc in docs]
        inputs = (
            Input(
                f"the Doc {sentence.doc[:5].text[:40]!r}, at character {sentence.start_char:,}",
                PartialTree(["".join(token.text for token in word) for word in words], {}),
            )
            for sentence, words in chain(*by_doc)
        )
        search = Search(function_tags=self.function_tags)
        outputs = chain.from_iterable(run_job(Job(load, search, best_tree), inputs))
        for doc, sentences in zip(docs, by_doc, strict=True):
            found = list(islice(outputs, len(sentences)))
            problem = next((each.problem for each in found if each.problem), "")
            if not problem:
                pairs = zip(sentences, found, strict=True)
                _store(doc, [(span, self._tag(each.value, words)) for (span, words), each in pairs])
            yield doc, problem

    def _tag(self, tree: Tree, words: list[list[Token]]) -> Tree:
        """The tree with spaCy's tokens as its leaves, and the same tags as they have."""
        tokens = list(chain(*words))
        if len(tokens) > len(words):
            tree = _over_tokens(tree, words)
        pairs = zip(tokens, tree.tags, strict=True)
        if self.disable_tagger:
            return with_tags(tree, (token.tag_ or tag for token, tag in pairs))
        for token, tag in pairs:
            token.tag_ = tag
        return tree

    def set_error_handler(self, error_handler: ErrorHandler) -> None:
        """Set what is called with the name, the component, the failed `Doc`s and the error."""
        self._error_handler = error_handler

    def get_error_handler(self) -> ErrorHandler:
        """By default, one that raises the error."""
        return self._error_handler

    def to_disk(self, path: StrPath, *, exclude: Iterable[str] = ()) -> None:
        """Save the model, as an ordinary model folder."""
        MODEL.save(Path(path), self._model_files())

    def from_disk(self, path: StrPath, *, exclude: Iterable[str] = ()) -> Self:
        """Load what `to_disk` saved. Release 0.1.0 saved nothing, so then the config decides."""
        self._load(path if Path(path).exists() else self._model_name)
        return self

    def to_bytes(self, *, exclude: Iterable[str] = ()) -> bytes:
        """The model's files, with no pickle in them."""
        saved = self._model_files()
        message = _SavedModel(_BYTES_VERSION, json.dumps(saved.data), saved.files)
        return msgspec.msgpack.encode(message)

    def from_bytes(self, bytes_data: bytes, *, exclude: Iterable[str] = ()) -> Self:
        """Load what `to_bytes` gave."""
        try:
            saved = msgspec.msgpack.decode(bytes_data, type=_SavedModel)
            data = dict(json.loads(saved.manifest))
        except (msgspec.DecodeError, TypeError, ValueError) as error:
            raise InputError(f"these bytes are not a saved spanwise component ({error})") from None
        if saved.version > _BYTES_VERSION:
            raise InputError("this component was saved by a newer release; upgrade spanwise")
        # The folder lasts as long as the component, since the parser's workers load from it.
        scratch = tempfile.TemporaryDirectory(prefix="spanwise-")
        MODEL.save(Path(scratch.name), Contents(data, saved.files))
        self._load(scratch.name)
        self._scratch = scratch
        return self

    def _model_files(self) -> Contents:
        if not (self.parser and self._contents):
            raise InputError("only a parser from Parser.load can be saved with a pipeline")
        return self._contents

    def __getstate__(self) -> dict[str, Any]:
        state = vars(self) | {"_parser": None, "_contents": None, "_scratch": None}
        return state | {"saved": self.to_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Release 0.1.0 pickled only `parser` and `disable_tagger`."""
        SpanwiseComponent.__init__(self, state.pop("parser", None))
        saved = state.pop("saved", None)
        vars(self).update(state)
        if saved:
            self.from_bytes(saved)


def _spacy_device() -> str:
    """`spacy.prefer_gpu` and `spacy.require_gpu` change Thinc's operations."""
    return {"cupy": "cuda", "mps": "mps"}.get(get_current_ops().name, "cpu")


def _sentences(doc: Doc) -> list[Span]:
    """Where no earlier component has found sentences, ours are used."""
    if not doc.has_annotation("SENT_START"):
        starts = {sentence.offset for sentence in stream_sentences(doc.text.splitlines(True))}
        first = min(starts, default=0)
        for token in doc[1:]:
            token.is_sent_start = token.idx in starts and token.idx != first
    return list(doc.sents)


def _words(sentence: Span, splits_hyphens: bool) -> list[list[Token]]:
    """The tokens of each word, where a hyphenated word is whole if the model learned it so."""
    tokens = [token for token in sentence if not token.is_space]
    runs = [tokens[:1]] if tokens else []
    for before, token in pairwise(tokens):
        if "-" in (before.text, token.text) and before.idx + len(before) == token.idx:
            runs[-1].append(token)
        else:
            runs.append([token])
    words: list[list[Token]] = []
    for run in runs:
        if len(run) < 3:
            words += [[token] for token in run]
            continue
        text = "".join(token.text for token in run)
        starts = {0, *(start for start, _ in token_spans(text, splits_hyphens))}
        for token in run:
            if token.idx - run[0].idx in starts:
                words.append([])
            words[-1].append(token)
    return words


def _over_tokens(tree: Tree, words: list[list[Token]]) -> Tree:
    """The parts of a hyphenated word stand side by side in its place, with its tag."""
    remaining = iter(words)

    def split(node: Tree, children: list[Tree | str]) -> list[Tree]:
        if not node.is_tag:
            return [Tree(node.label, children)]
        if len(word := next(remaining)) == 1:
            return [node]
        return [Tree(_HYPHEN_TAG if x.text == "-" else node.label, [x.text]) for x in word]

    return rebuild(tree, split)[0]


def _key(character: int) -> Any:
    """The form of a token's extension, which `Doc.from_docs` and `Span.as_doc` know to shift."""
    return "._.", _NAME, character, None


def _store(doc: Doc, trees: list[tuple[Span, Tree]]) -> None:
    """Each tree is kept as text, with its number of tokens, under its first character.

    A `DocBin` drops user data by default, so a span group's attributes have a copy. The group has
    no spans, since merging tokens would leave them out of range, and the `Doc` could not be saved.
    """
    for key in list(doc.user_data):
        is_ours = isinstance(key, tuple) and key[:2] == _key(0)[:2]
        if is_ours or (isinstance(key, str) and re.fullmatch(rf"{_NAME} \d+", key)):
            del doc.user_data[key]
    records = {span.start_char: (str(tree), len(span)) for span, tree in trees}
    doc.user_data.update({_key(start): record for start, record in records.items()})
    doc.spans[_NAME] = SpanGroup(doc, name=_NAME, attrs={str(k): v for k, v in records.items()})


def _stored(doc: Doc, position: int) -> Iterator[tuple[str, int, int]]:
    """The trees that may cover the token at `position`, with their first and last tokens."""
    copies = doc.spans[_NAME].attrs if _NAME in doc.spans else {}
    for start in range(position, -1, -1):
        character = doc[start].idx
        if record := doc.user_data.get(_key(character)) or copies.get(str(character)):
            yield record[0], start, start + record[1]
        elif record := doc.user_data.get(f"{_NAME} {start}"):  # As release 0.1.0 kept it.
            yield record[0], start, record[1]


class _Constituent(NamedTuple):
    labels: tuple[str, ...]
    tree: Tree
    parent: tuple[int, int] | None
    children: list[tuple[int, int]]


@lru_cache(maxsize=256)
def _index(
    text: str, start: int, end: int, places: tuple[int, ...]
) -> dict[tuple[int, int], _Constituent]:
    """By first and last token, parents first. The top one is the sentence, with any white space."""
    root = Tree.from_string(text)
    only = root.children[0] if len(root.children) == 1 else root
    found: dict[tuple[int, int], _Constituent] = {}
    pending: list[tuple[Any, int, tuple[int, int] | None]] = [(only, 0, None)]
    while pending:
        tree, first, parent = pending.pop()
        span = (places[first], places[first + len(tree.words) - 1] + 1) if parent else (start, end)
        labels, lowest = [], tree
        while not lowest.is_tag:
            labels += [lowest.label] * (lowest is not root)
            if len(lowest.children) != 1:
                break
            lowest = lowest.children[0]
        found[span] = _Constituent(tuple(labels), tree, parent, [])
        if parent:
            found[parent].children.append(span)
        children = () if lowest.is_tag else lowest.children
        firsts = accumulate((len(child.words) for child in children), initial=first)
        pending += [(child, at, span) for child, at in zip(children, firsts, strict=False)][::-1]
    if len(places) == 1:
        found.setdefault((places[0], places[0] + 1), found[start, end])
    return found


@lru_cache(maxsize=256)
def _escaped_words(text: str) -> list[str]:
    return list(map(escape, Tree.from_string(text).words))


def _find(part: Span | Token) -> tuple[_Constituent, dict[tuple[int, int], _Constituent]]:
    start, end = (part.i, part.i + 1) if isinstance(part, Token) else (part.start, part.end)
    if start == end:
        raise NonConstituentException("an empty span is not a constituent")
    problem = (
        "this Doc has no parse here. Run the component `spanwise` on it; to carry parses along, "
        "give Span.as_doc copy_user_data=True, and DocBin store_user_data=True"
    )
    # `Span.as_doc` also copies the trees of other sentences, so the words must match.
    for text, first, stop in _stored(part.doc, start):
        tokens = [token for token in part.doc[first:stop] if not token.is_space]
        if [escape(token.text) for token in tokens] != _escaped_words(text):
            problem = "this Doc's tokens have changed since it was parsed; parse it again"
        elif start >= stop:
            break
        else:
            index = _index(text, first, stop, tuple(token.i for token in tokens))
            if (start, end) not in index:
                raise NonConstituentException(f"{part.text!r} is not a constituent")
            return index[start, end], index
    raise InputError(problem)


def _labels(part: Span | Token) -> tuple[str, ...]:
    return _find(part)[0].labels


def _parse_string(part: Span | Token) -> str:
    return str(_find(part)[0].tree)


def _parent(part: Span | Token) -> Span | None:
    parent = _find(part)[0].parent
    return None if parent is None else part.doc[parent[0] : parent[1]]


def _children(span: Span) -> Iterator[Span]:
    return (span.doc[start:end] for start, end in _find(span)[0].children)


def _constituents(span: Span) -> Iterator[Span]:
    inside = ((a, b) for a, b in _find(span)[1] if span.start <= a and b <= span.end)
    return (span.doc[start:end] for start, end in inside)


def _register() -> None:
    """Extension names are global, so they are taken only when a component is made."""
    shared = (_labels, _parse_string, _parent)
    wanted: list[tuple[Any, Any]] = [
        (Span, getter) for getter in (*shared, _children, _constituents)
    ]
    wanted += [(Token, getter) for getter in shared]
    for kind, getter in wanted:
        taken = kind.get_extension(name := getter.__name__[1:])
        if taken and taken[2] is not getter:
            raise InputError(
                f"{kind.__name__}._.{name} is taken by another package, such as benepar; "
                "do not import it beside the component `spanwise`"
            )
    for kind, getter in wanted:
        kind.set_extension(getter.__name__[1:], getter=getter, force=True)


@Language.factory(
    _NAME,
    default_config={
        "model": None,
        "device": "auto",
        "disable_tagger": False,
        "subbatch_max_tokens": None,
        "function_tags": False,
    },
)
def make_component(
    nlp: Language,
    name: str,
    model: str | None,
    device: str,
    disable_tagger: bool,
    subbatch_max_tokens: int | None = None,
    function_tags: bool = False,
) -> SpanwiseComponent:
    """`subbatch_max_tokens` is benepar's, and has no effect: batches are sized by memory."""
    component = SpanwiseComponent(
        None, disable_tagger, name=name, model=model, device=device, function_tags=function_tags
    )
    component.set_error_handler(nlp.default_error_handler)
    # A pipeline that is rebuilt from its config is about to read its saved model, and the folder
    # that the config names may be gone. Only the call stack tells that from a user's `add_pipe`,
    # where a wrong name should fail at once.
    callers = (frame.f_code for frame, _ in traceback.walk_stack(None))
    if Language.from_config.__code__ not in callers:
        component._load(model)
    return component
