"""Convert, count and split treebanks."""

import argparse
import json
import logging
import random
from collections import Counter
from collections.abc import Callable
from pathlib import Path

from parser.cli.formats import TREE_FORMATS
from parser.cli.options import (
    add_action,
    add_heads_option,
    add_out_folder_option,
    add_ptb_option,
    read_ptb,
    read_split,
)
from parser.errors import InputError
from parser.io.files import find_files, write_lines
from parser.metrics.summary import format_table
from parser.trees import Tree, read_trees, write_trees
from parser.trees.dependencies import by_head_rules
from parser.trees.formats.conll import format_conllu, is_conllu, read_dependencies
from parser.trees.formats.escaping import escape_spaces
from parser.trees.formats.treebank import describe_removed
from parser.trees.heads import HeadRules
from parser.trees.statistics import dependency_statistics, treebank_statistics
from parser.trees.tree import tagged_words

logger = logging.getLogger(__name__)

_FORMATS: dict[str, Callable[[Tree], str]] = {
    **TREE_FORMATS,
    "tokens": lambda tree: " ".join(map(escape_spaces, tree.words)),
    "tagged": lambda tree: " ".join(escape_spaces(f"{w}/{t}") for w, t in tagged_words(tree)),
}
_PATH_HELP = "files, folders or globs; - is standard input"


def add_arguments(command: argparse.ArgumentParser) -> None:
    actions = command.add_subparsers(dest="action", required=True)

    convert = add_action(actions, _convert)
    add = convert.add_argument
    add("paths", metavar="PATH", nargs="+", help=_PATH_HELP)
    add("--out", metavar="FILE", help="write here, compressed if the name ends in .gz")
    add(
        "--format",
        choices=[*_FORMATS, "conllu"],
        default="ptb",
        help="default: ptb, one tree a line",
    )
    add("--binary", action="store_true", help="give no phrase more than two children")
    add_heads_option(convert)
    add("--raw", action="store_true", help="remove nothing; only standardise the root")
    add("--keep-empty", action="store_true", help="write a tree with no words as (TOP)")

    add = add_action(actions, _stats).add_argument
    add("paths", metavar="PATH", nargs="+", help=_PATH_HELP)
    add(
        "--dev",
        metavar="PATH",
        nargs="+",
        help="also say how much of these trees PATH's rules cover",
    )
    add("--json", action="store_true", help="print the figures as JSON")

    split = add_action(actions, _split)
    add = split.add_argument
    add("paths", metavar="PATH", nargs="*", help=_PATH_HELP)
    add_ptb_option(split)
    add_out_folder_option(split, "the folder to write to")
    add("--dev", type=float, default=0.1, metavar="SHARE", help="default: 0.1")
    add("--test", type=float, default=0.1, metavar="SHARE", help="default: 0.1")
    add("--seed", type=int, metavar="N", help="shuffle first; by default the order is kept")


def run(options: argparse.Namespace) -> None:
    options.function(options)


def _convert(options: argparse.Namespace) -> None:
    """Print the cleaned trees, one a line."""
    removed: Counter[str] = Counter()
    trees = read_trees(
        *options.paths,
        raw=options.raw,
        keep_empty=options.keep_empty or options.raw,
        removed=removed,
    )
    if options.format == "conllu":
        if options.raw:
            raise InputError("dependencies are made from clean trees; leave out --raw")
        heads = HeadRules.load(options.heads)
        texts = (format_conllu(by_head_rules(tree, heads)) for tree in trees)
    else:
        texts = (_FORMATS[options.format](x.binarized() if options.binary else x) for x in trees)
    count = write_lines(texts, options.out or "-")
    logger.info("Wrote %s trees. Removed %s.", f"{count:,}", describe_removed(removed))


def _stats(options: argparse.Namespace) -> None:
    """Count trees, words, labels, tags and rules, and what cleaning removed."""
    removed: Counter[str] = Counter()
    if all(is_conllu(file, ()) for path in options.paths for file in find_files(path)):
        found = read_dependencies(options.paths, HeadRules.load(), removed)
        figures = dependency_statistics(entry.sentence for entry in found)
    else:
        dev = read_trees(*options.dev) if options.dev else None
        figures = treebank_statistics(read_trees(*options.paths, removed=removed), dev)
    figures["removed"] = dict(removed.most_common())
    if options.json:
        print(json.dumps(figures, ensure_ascii=False))
        return
    tables = {key: figures.pop(key, {}) for key in ("removed", "labels", "tags", "commonest_rules")}
    print(
        format_table([[key.replace("_", " ").capitalize(), str(n)] for key, n in figures.items()])
    )
    for title, counts in tables.items():
        if counts:
            rows = [[name, str(count)] for name, count in counts.items()]
            print(
                "", format_table([[title.replace("_", " ").capitalize(), "Count"], *rows]), sep="\n"
            )


def _split(options: argparse.Namespace) -> None:
    """Write cleaned train.mrg, dev.mrg and test.mrg."""
    if bool(options.paths) == (options.ptb is not None):
        raise InputError("give either PATH or --ptb")
    targets = {name: options.out / f"{name}.mrg" for name in ("train", "dev", "test")}
    sources = {Path(file).resolve() for path in options.paths for file in find_files(path)}
    for target in targets.values():
        if target.resolve() in sources:
            raise InputError(f"{target} is also an input; choose another --out")
    splits = _split_by_share(options) if options.paths else read_ptb(options.ptb)
    for name, trees in splits.items():
        print(f"{targets[name]}: {write_trees(trees, targets[name])} trees")


def _split_by_share(options: argparse.Namespace) -> dict[str, list[Tree]]:
    if not (options.dev >= 0 and options.test >= 0 and options.dev + options.test < 1):
        raise InputError(
            "--dev and --test are shares, from 0 to 1, that must leave some to train on"
        )
    trees = read_split("input", options.paths)
    if options.seed is not None:
        random.Random(options.seed).shuffle(trees)
    dev, test = (max(round(share * len(trees)), share > 0) for share in (options.dev, options.test))
    train = len(trees) - dev - test
    if train < 1:
        raise InputError(f"{len(trees)} trees are too few for this split")
    return {"train": trees[:train], "dev": trees[train : train + dev], "test": trees[train + dev :]}
