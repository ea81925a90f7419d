"""Options and input that several subcommands share."""

import argparse
import gc
import logging
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from pathlib import Path

from parser.datasets import ptb
from parser.errors import InputError
from parser.trees import Tree, read_trees
from parser.trees.formats.treebank import describe_removed

logger = logging.getLogger(__name__)


def _assignment(text: str) -> tuple[str, str]:
    key, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, not {text!r}")
    return key.strip(), value.strip().strip("\"'")


def positive(text: str) -> int:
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
    command.add_argument("--model", metavar="M", help="a model folder, en-small or en-base")
    command.add_argument("--device", default="auto", help="a torch device (default: auto)")
    add_set_option(command, "crf.decode=viterbi")


def add_heads_option(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--heads", metavar="FILE", help="head rules for dependencies (default: Collins')"
    )


@contextmanager
def no_garbage_collection(for_good: bool = False) -> Iterator[None]:
    """For work that makes millions of objects and no garbage. `for_good` exempts them later too."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if for_good:
            gc.freeze()
        if was_enabled:
            gc.enable()


def add_out_folder_option(command: argparse.ArgumentParser, text: str) -> None:
    command.add_argument(
        "--out", metavar="DIR", type=lambda name: Path(name).expanduser(), required=True, help=text
    )


def add_ptb_option(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--ptb",
        nargs="?",
        const=True,
        metavar="DIR",
        help="sections 02-21, 22 and 23 of an LDC folder; alone, NLTK's sample",
    )


def read_split(name: str, paths: Sequence[str]) -> list[Tree]:
    """Read clean trees, and report their number and what was removed."""
    removed: Counter[str] = Counter()
    trees = list(read_trees(*paths, removed=removed))
    if not trees:
        raise InputError(f"{', '.join(paths)}: holds no tree with words")
    logger.info("%s: %s trees. Removed %s.", name, f"{len(trees):,}", describe_removed(removed))
    return trees


def read_ptb(folder: str | bool) -> dict[str, list[Tree]]:
    """The train, dev and test trees that `--ptb` stands for."""
    source = nullcontext(ptb.ldc_splits(folder)) if isinstance(folder, str) else ptb.sample_splits()
    with source as splits:
        return {name: read_split(name, files) for name, files in splits.items()}
