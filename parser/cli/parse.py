"""Parse text, with the bundled English model or another."""

import argparse
import logging
import re
import secrets
import sys
from collections.abc import Iterator

from parser.cli.bulk import Job, Output, in_chunks, in_workers
from parser.cli.formats import FORMATS, Style
from parser.cli.options import add_heads_option, add_model_options, positive
from parser.cli.sentences import READERS, read_shard
from parser.errors import InputError
from parser.io.files import STDIN, find_files
from parser.io.storage import MODEL, find_model

logger = logging.getLogger(__name__)

# So many trees are made at a time, from sentences that are sorted by length.
_CHUNK = 1000


def _shard(text: str) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", text)
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise argparse.ArgumentTypeError(f"expected I/N with I from 1 to N, not {text!r}")
    return int(match[1]), int(match[2])


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("file", metavar="FILE", nargs="?", default=STDIN, help="default: standard input")
    add_model_options(command)
    add(
        "--input",
        choices=READERS,
        default="text",
        help="running text (default); one sentence a line, untokenised, tokenised or as word/TAG; "
        "a treebank's words; or tokenised lines with brackets to require or forbid",
    )
    add("--format", choices=FORMATS, default="ptb", help="default: ptb, one tree a line")
    add("--binary", action="store_true", help="give no phrase more than two children")
    add(
        "--labels",
        metavar="A,B",
        default="",
        help="for json: list only the spans with these labels",
    )
    add_heads_option(command)
    several = command.add_mutually_exclusive_group().add_argument
    several("--kbest", type=positive, default=0, metavar="K", help="the K best distinct trees")
    several("--samples", type=positive, default=0, metavar="K", help="K random trees")
    add("--seed", type=int, metavar="N", help="for --samples; by default each run differs")
    add("--workers", type=positive, default=1, metavar="N", help="parse in so many processes")
    add(
        "--shard",
        type=_shard,
        metavar="I/N",
        help="parse only the Ith of N parts; `cat` joins them",
    )


def run(options: argparse.Namespace) -> None:
    find_files(options.file)
    if options.labels and options.format != "json":
        raise InputError("--labels selects among the spans of --format json")
    several = "kbest" if options.kbest else "samples" if options.samples else None
    style = Style(options.format, several, options.binary, options.labels.replace(",", " ").split())
    seed = secrets.randbits(32) if options.seed is None else options.seed
    job = Job(
        options.model, options.device, dict(options.overrides), options.kbest, options.samples,
        seed, style, options.heads,
    )  # fmt: skip
    vocabularies = MODEL.read_manifest(find_model(options.model)).get("vocabularies")
    hyphens = isinstance(vocabularies, dict) and bool(vocabularies.get("splits_hyphens"))
    # Someone who types wants each answer at once.
    is_typed = options.file == STDIN and sys.stdin.isatty()
    if is_typed and options.input == "text":
        logger.info("Type some text. A blank line parses it, and Ctrl-D ends.")
    inputs = read_shard(options.file, options.input, hyphens, options.shard)
    chunks = in_chunks(inputs, 1 if is_typed else _CHUNK // max(1, options.kbest, options.samples))
    results: Iterator[list[Output]]
    if options.workers == 1 or is_typed:
        job.run([])  # Any fault of the model shows before the input is waited for.
        results = map(job.run, chunks)
    else:
        results = in_workers(job, chunks, options.workers)

    problems = 0
    for outputs in results:
        for text, problem, fallback_at in outputs:
            print(text)
            problems += bool(problem)
            if problem or fallback_at:
                logger.warning(
                    "%s", problem or f"{fallback_at}: no parse, so its tree is a fallback"
                )
        sys.stdout.flush()
    if problems:
        raise InputError(f"bad inputs, each named above: {problems:,}. Every input has its output")
