"""Parse sentences with a trained model."""

import argparse
import json
import sys
from collections import deque
from collections.abc import Iterator, Sequence

from parser.cli.options import add_model_options
from parser.cli.sentences import READERS, read_sentences
from parser.files import STDIN
from parser.trees.tree import Tree, with_tags

_LINE_BREAKS = {code: f"\\u{code:04x}" for code in (0x85, 0x2028, 0x2029)}


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", metavar="FILE", nargs="?", default=STDIN, help="default: standard input")
    add_model_options(command)
    add(
        "--input",
        choices=READERS,
        default="text",
        help="running text (default); one sentence a line, untokenised, tokenised or as word/TAG; "
        "or a treebank's words",
    )
    add("--format", choices=("ptb", "json"), default="ptb", help="default: ptb, one tree a line")


def run(options: argparse.Namespace) -> None:
    sentences = read_sentences(options.file, options.input)
    from parser.models.folder import open_model
    from parser.models.inference import READ_AHEAD, checked_words, predict_stream

    model = open_model(options.model, options.device, dict(options.overrides))
    given_tags: deque[list[str] | None] = deque()

    def token_lists() -> Iterator[list[str]]:
        for place, sentence in sentences:
            given_tags.append(sentence.tags)
            yield checked_words(sentence.words, place)

    # Someone who types wants each answer at once.
    read_ahead = 1 if options.file == STDIN and sys.stdin.isatty() else READ_AHEAD
    for tree, confidences in predict_stream(model, token_lists(), read_ahead):
        if tags := given_tags.popleft():
            tree = with_tags(tree, tags)
        print(_as_json(tree, confidences) if options.format == "json" else tree)


def _as_json(tree: Tree, confidences: Sequence[float]) -> str:
    spans = [
        {**span._asdict(), "confidence": round(confidence, 4)}
        for span, confidence in zip(tree.spans(), confidences, strict=True)
    ]
    record = {"words": tree.words, "tags": tree.tags, "tree": str(tree), "spans": spans}
    # Unicode's own line breaks are escaped, so that every reader sees one line a record.
    return json.dumps(record, ensure_ascii=False).translate(_LINE_BREAKS)
