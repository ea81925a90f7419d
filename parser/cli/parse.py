"""Parse text, with the bundled English model or another."""

import argparse
import logging
import os
import re
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING

from parser.cli.options import (
    add_encoding_option,
    add_heads_option,
    add_model_options,
    add_out_file_options,
    positive,
)
from parser.errors import InputError
from parser.inference.corpora import FileOptions, make_request, write_corpus
from parser.inference.outputs import FORMATS, Writer
from parser.inference.readers import READERS
from parser.inference.sources import ModelSource
from parser.io.files import STDIN, StrPath
from parser.runtime.garbage import no_garbage_collection

if TYPE_CHECKING:
    from parser.models.base import Model

logger = logging.getLogger(__name__)


def _shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise argparse.ArgumentTypeError(f"expected I/N with I from 1 to N, not {text!r}")
    return int(match[1]), int(match[2])


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "files", metavar="FILE", nargs="*", help="files, folders or globs (default: standard input)"
    )
    add_model_options(command)
    add(
        "--input",
        choices=READERS,
        help="running text (the default, except for .jsonl and .conllu files); one sentence per "
        "line: untokenised, tokenised, as word/TAG, or with brackets to require or forbid; JSON "
        'documents with "text"; or the words of a treebank or of CoNLL-U',
    )
    add_encoding_option(command)
    add_out_file_options(command)
    add("--format", choices=FORMATS, default="ptb", help="default: ptb, one tree per line")
    add("--binary", action="store_true", help="give no phrase more than two children")
    add("--function-tags", action="store_true", help="write labels such as NP-SBJ and PP-TMP")
    add("--labels", metavar="A,B", default="", help="for json: list only spans with these labels")
    add_heads_option(command)
    several = command.add_mutually_exclusive_group().add_argument
    several("--kbest", type=positive, metavar="K", help="the K best distinct trees")
    several("--samples", type=positive, metavar="K", help="K random trees")
    add("--seed", type=int, metavar="N", help="for --samples; by default each run differs")
    add("--workers", type=positive, default=1, metavar="N", help="parse in N processes")
    add("--shard", type=_shard, metavar="I/N", help="parse only part I of N; `cat` joins the parts")


def run(options: argparse.Namespace) -> None:
    chosen = {name: getattr(options, name) for name in FileOptions.__annotations__}
    request = make_request(options.files or [STDIN], **chosen)
    labels = options.labels.replace(",", " ").split()
    writer = Writer(options.format, options.binary, labels, options.heads)
    load = partial(_load, device=options.device, overrides=dict(options.overrides))
    model = ModelSource.saved(options.model, load, dict(options.overrides))
    if request.corpus.files == [STDIN] and os.isatty(0) and options.input in (None, "text"):
        logger.info("Type some text. A blank line parses it, and Ctrl-D ends.")
    if bad := write_corpus(model, request, writer, options.out, options.overwrite):
        raise InputError(f"bad inputs, each named above: {bad:,}. Every input has its output")


def _load(folder: StrPath, device: str, overrides: Mapping[str, object]) -> "Model":
    """A command owns its process, so it may spare the collector all of torch's objects."""
    with no_garbage_collection(for_good=True):
        from parser.models.folder import open_model

        return open_model(folder, device, overrides)
