"""The methods of `Parser` that take running text, many documents, or files."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, Unpack

from parser.api.loaded import Loaded
from parser.errors import InputError
from parser.inference.corpora import FileOptions, make_request, parse_corpus, write_corpus
from parser.inference.documents import ParsedDocument, parse_documents
from parser.inference.inputs import Tokenizer
from parser.inference.outputs import ParseResult, Writer
from parser.io.files import StrPath
from parser.search.request import make_search
from parser.trees.scored import ScoredTree


class DocumentMethods(Loaded):
    def predict_text(
        self, text: str, *, workers: int = 1, function_tags: bool = False
    ) -> Iterator[ScoredTree]:
        """Split running text into sentences, and `predict` each one.

        Args:
            text: Any number of sentences and paragraphs.
            workers: The number of processes to parse in.

        Returns:
            An iterator with a result for each sentence, whose offsets are positions in `text`.

        >>> from spanwise import Parser
        >>> [sentence.text for sentence in Parser.load().predict_text("It rained. We left.")]
        ['It rained.', 'We left.']
        """
        if not isinstance(text, str):
            raise InputError(f"predict_text takes one string, not a {type(text).__name__}")
        inputs = Tokenizer.of(self._model).read_text(text)
        search = make_search(function_tags=function_tags)
        return (found[0] for found in self._scored(inputs, search, workers))

    def pipe(
        self,
        documents: Iterable[Any] | Mapping[Any, Any],
        *,
        workers: int = 1,
        function_tags: bool = False,
    ) -> Iterator[ParsedDocument]:
        """`predict_text` for many documents, in batches that run across them.

        A missing value or a bad document does not raise: its result has an `error`.

        Args:
            documents: Strings, whose ids are then 0, 1 and so on; or `(id, text)` tuples; or a
                dict or a pandas column, whose keys or index are the ids.
            workers: The number of processes to parse in.

        Returns:
            A lazy iterator with one result for each document, in order.

        >>> from spanwise import Parser
        >>> posts = {"a": "It rained. We left.", "b": None}
        >>> [(post.id, len(post.sentences)) for post in Parser.load().pipe(posts)]
        [('a', 2), ('b', 0)]
        """
        search = make_search(function_tags=function_tags)
        return parse_documents(self._source(), documents, search, workers)

    def parse_files(self, *paths: StrPath, **options: Unpack[FileOptions]) -> Iterator[ParseResult]:
        """A result for each sentence of some files, as `spanwise parse` reads them.

        A bad line does not raise: it is logged, and its result has an `error`.

        Args:
            paths: Files, folders and globs; `-` is standard input.
            input: What they hold: `"text"`, `"lines"`, `"tokens"`, `"tagged"`, `"brackets"`,
                `"jsonl"`, `"trees"` or `"conllu"`. By default each file is read as what it is.
            encoding: By default UTF-8. A byte-order mark wins.
            kbest: The number of best trees to give for each sentence.
            samples: In place of `kbest`, the number of random trees.
            seed: The seed for those samples.
            workers: The number of processes to parse in.
            shard: `(i, n)` cuts the sentences into `n` equal parts, and parses only part `i`.
                The first part is 1.

        Returns:
            An iterator with one result for each sentence, in order.

        Raises:
            InputError: A path names nothing, or a file is damaged.
        """
        return parse_corpus(self._source(), make_request(paths, **options))

    def write_parses(
        self,
        *paths: StrPath,
        out: StrPath,
        overwrite: bool = False,
        format: str = "ptb",
        binary: bool = False,
        labels: Sequence[str] = (),
        heads: StrPath | None = None,
        **options: Unpack[FileOptions],
    ) -> int:
        """Parse files, and write what `spanwise parse` prints.

        The arguments that are not listed here, and the errors, are those of `parse_files`.

        Args:
            out: The file to write, which appears only when it is complete. It cannot be an input.
            overwrite: Replace `out` if it exists.
            format: `"ptb"`, `"json"`, `"conllu"`, `"ascii"`, `"svg"` or `"latex"`.
            binary: Give no phrase more than two children.
            labels: For JSON: list only the spans with these labels.
            heads: For CoNLL-U: a file of head rules.

        Returns:
            The number of bad inputs. Each is logged, and has its output.
        """
        request, writer = make_request(paths, **options), Writer(format, binary, labels, heads)
        return write_corpus(self._source(), request, writer, out, overwrite)
