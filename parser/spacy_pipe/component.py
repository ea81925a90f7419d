"""The component: parsing `Doc`s, and saving its model with a pipeline."""

import json
import tempfile
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any, Self

import msgspec
from spacy.tokens import Doc, Token
from spacy.util import raise_error
from thinc.api import get_current_ops

from parser.api import Parser
from parser.errors import InputError
from parser.inference.inputs import Input
from parser.inference.pipeline import Job, run_job, scored_trees
from parser.io.files import StrPath
from parser.io.languages import LANGUAGES
from parser.io.storage import MODEL, Contents, bundled_for
from parser.models.sharing import shared_contents
from parser.search.request import make_search
from parser.spacy_pipe.attributes import register
from parser.spacy_pipe.records import NAME, Record, store
from parser.spacy_pipe.tokens import hyphen_tag, over_tokens, sentences, words_of
from parser.trees.constraints import PartialTree
from parser.trees.tree import Tree, with_tags

ErrorHandler = Callable[[str, Any, list[Doc], Exception], Any]
_BYTES_VERSION = 1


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
        model: As for `Parser.load`. The default is the bundled model for `language`.
        language: The pipeline's language.
        device: A torch device. `"auto"` is the CPU, unless spaCy was told to use a GPU.
        function_tags: Give labels such as `NP-SBJ`. It is an error if the model has none.
        subbatch_max_tokens: Parse no more words at a time, but for one longer sentence.
    """

    def __init__(
        self,
        parser: Parser | None,
        disable_tagger: bool = False,
        *,
        name: str = NAME,
        model: str | None = None,
        language: str = "en",
        device: str = "auto",
        function_tags: bool = False,
        subbatch_max_tokens: int | None = None,
    ) -> None:
        self.function_tags, self.subbatch_max_tokens = function_tags, subbatch_max_tokens
        self.disable_tagger, self.name, self._language = disable_tagger, name, language
        self._model_name, self._device = model, _spacy_device() if device == "auto" else device
        self._error_handler: ErrorHandler = raise_error
        self._parser: Parser | None = None
        self._contents: Contents | None = None
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        register()
        if parser is not None:
            self.parser = parser

    @property
    def parser(self) -> Parser:
        """The `Parser` that it uses."""
        return self._parser or self._load(self._model_name)

    @parser.setter
    def parser(self, parser: Parser) -> None:
        # A loaded model may be quantised, and its folder may go, so its files are kept for saving.
        self._parser = parser
        self._contents = shared_contents(MODEL.load(parser._folder)) if parser._folder else None

    def _load(self, model: StrPath | None) -> Parser:
        model = model or _fitting_model(self._language)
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
        source = self.parser._source()
        hyphens, language = source.splits_hyphens, source.language
        by_doc = [
            [(each, words_of(each, hyphens, language)) for each in sentences(doc, language)]
            for doc in docs
        ]
        inputs = [
            Input(
                f"the Doc {sentence.doc[:5].text[:40]!r}, at character {sentence.start_char:,}",
                PartialTree(["".join(token.text for token in word) for word in words], {}),
            )
            for sentence, words in chain(*by_doc)
        ]
        source.watch.look_at(given.sentence.words for given in inputs)
        job = Job(source.load, make_search(function_tags=self.function_tags), scored_trees)
        limit = self.subbatch_max_tokens
        chunks = map(job.run, _subbatches(inputs, limit)) if limit else run_job(job, inputs)
        outputs = chain.from_iterable(chunks)
        for doc, parts in zip(docs, by_doc, strict=True):
            found = list(islice(outputs, len(parts)))
            problem = next((each.problem for each in found if each.problem), "")
            if not problem:
                records = {}
                for (sentence, words), ((best,), _, _) in zip(parts, found, strict=True):
                    tree, phrases = self._tag(best.tree, words), [x.confidence for x in best.spans]
                    record = Record(str(tree), len(sentence), best.confidence, phrases)
                    records[sentence.start_char] = record
                store(doc, records)
            yield doc, problem

    def _tag(self, tree: Tree, words: list[list[Token]]) -> Tree:
        """The tree with spaCy's tokens as its leaves, and the same tags as they have."""
        tokens = list(chain(*words))
        if len(tokens) > len(words):
            tree = over_tokens(tree, words, hyphen_tag(self.parser._model.config))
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
        """Load what `to_disk` saved. If the pipeline holds no model, its config decides."""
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
        saved = state.pop("saved")
        SpanwiseComponent.__init__(self, None)
        vars(self).update(state)
        self.from_bytes(saved)


def _fitting_model(language: str) -> str | None:
    """A pipeline of no one language, such as `xx`, gets the default."""
    if not (name := bundled_for(language)) and language in LANGUAGES:
        raise InputError(
            f"no bundled model is for {LANGUAGES[language]}; name a model, as in "
            'nlp.add_pipe("spanwise", config={"model": "runs/mine"})'
        )
    return name


def _subbatches(inputs: Iterable[Input], most_words: int) -> Iterator[list[Input]]:
    batch: list[Input] = []
    words = 0
    for given in inputs:
        words += (length := len(given.sentence.words))
        if batch and words > most_words:
            yield batch
            batch, words = [], length
        batch.append(given)
    yield batch


def _spacy_device() -> str:
    """`spacy.prefer_gpu` and `spacy.require_gpu` change Thinc's operations."""
    return {"cupy": "cuda", "mps": "mps"}.get(get_current_ops().name, "cpu")
