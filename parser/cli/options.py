"""Options that several subcommands share."""

import argparse
from collections.abc import Callable
from pathlib import Path

from parser.errors import InputError
from parser.io.files import STDIN, checked_encoding
from parser.trees.formats.treebank import Reading

PATH_HELP = "files, folders or globs; - is standard input"


def _assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, not {text!r}")
    return key.strip(), value.strip().strip("\"'")


def positive(text: str) -> int:
    """The type of an option that takes a whole number above 0."""
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"expected a whole number above 0, not {text!r}")
    return int(text)


def add_action(
    actions: "argparse._SubParsersAction[argparse.ArgumentParser]",
    function: Callable[[argparse.Namespace], int | None],
) -> argparse.ArgumentParser:
    """A subcommand's own subcommand, named and described as `function` is."""
    name, text = function.__name__.lstrip("_"), function.__doc__
    action = actions.add_parser(name, help=text, description=text, allow_abbrev=False)
    action.set_defaults(function=function)
    return action


def add_set_option(command: argparse.ArgumentParser, example: str) -> None:
    """`--set KEY=VALUE`, gathered in `overrides`."""
    command.add_argument(
        "--set",
        dest="overrides",
        action="append",
        default=[],
        type=_assignment,
        metavar="KEY=VALUE",
        help=f"override a config value, such as {example}",
    )


def add_model_options(command: argparse.ArgumentParser) -> None:
    """`--model`, `--device` and `--set`."""
    text = "a model folder, a hub id, or a name that `spanwise models` lists"
    command.add_argument("--model", metavar="M", help=text)
    command.add_argument("--device", default="auto", help="a torch device (default: auto)")
    add_set_option(command, "crf.decode=viterbi")


def add_unsupervised_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("--unsupervised", action="store_true", help="unlabelled F1, as for grammar induction")
    add(
        "--keep-punctuation",
        action=argparse.BooleanOptionalAction,
        help="with --unsupervised, score it as words (default: if the grammar keeps it)",
    )


def add_heads_option(command: argparse.ArgumentParser) -> None:
    """`--heads`, a file of head rules."""
    command.add_argument(
        "--heads", metavar="FILE", help="head rules for dependencies (default: Collins')"
    )


def add_out_folder_option(command: argparse.ArgumentParser, text: str) -> None:
    """`--out`, a folder that must be given."""
    command.add_argument(
        "--out", metavar="DIR", type=lambda name: Path(name).expanduser(), required=True, help=text
    )


def add_overwrite_option(command: argparse.ArgumentParser) -> None:
    """`--overwrite`, for every command that writes a file."""
    command.add_argument(
        "--overwrite", action="store_true", help="replace an output that exists; never an input"
    )


def add_out_file_options(
    command: argparse.ArgumentParser, text: str = "write here, not to standard output"
) -> None:
    """`--out`, a file, and `--overwrite`."""
    command.add_argument("--out", metavar="FILE", default=STDIN, help=text)
    add_overwrite_option(command)


def add_ptb_option(
    command: argparse.ArgumentParser,
    text: str = "sections 02-21, 22 and 23 of an LDC folder; alone, NLTK's sample",
) -> None:
    """`--ptb`, whose value is a folder, or True if it stands alone."""
    command.add_argument("--ptb", nargs="?", const=True, metavar="DIR", help=text)


def _encoding(name: str) -> str:
    try:
        return checked_encoding(name)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def add_encoding_option(command: argparse.ArgumentParser) -> None:
    """`--encoding`, for a command that reads text."""
    command.add_argument(
        "--encoding",
        metavar="NAME",
        type=_encoding,
        help="the input's encoding, such as cp1252 (default: UTF-8); a byte-order mark wins",
    )


def add_reading_options(command: argparse.ArgumentParser) -> None:
    """For a command that reads treebanks. `reading` gives their values."""
    add_encoding_option(command)
    add = command.add_argument
    add("--drop-lemmas", action="store_true", help="read (VBDI las-lesa) as (VBDI las)")
    add(
        "--whole-labels",
        action="store_true",
        help="do not cut labels, such as R-SIMPX, at a hyphen",
    )


def reading(options: argparse.Namespace) -> Reading:
    """The keyword arguments for a reader of trees."""
    return Reading(
        encoding=options.encoding,
        drop_lemmas=options.drop_lemmas,
        whole_labels=options.whole_labels,
    )
