"""The config and the data of a training run, for `train` and `experiment`."""

import argparse
import logging
from collections import Counter
from collections.abc import Sequence

from parser.cli.options import add_ptb_option, add_set_option, read_ptb, read_split
from parser.config.reading import load_config, preset_names
from parser.config.schema import Config
from parser.datasets.corpus import Data, Sentence, read_corpus
from parser.errors import InputError
from parser.trees.constraints import read_partial
from parser.trees.dependencies import by_head_rules
from parser.trees.formats.conll import read_dependencies
from parser.trees.formats.treebank import describe_removed
from parser.trees.heads import HeadRules

logger = logging.getLogger(__name__)

_HELD_OUT_SHARE = 0.05


def add_run_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("config", metavar="CONFIG", help=f"a TOML file, or a preset: {', '.join(preset_names())}")
    for name, text in {
        "train": "files, folders or globs of trees; for a PCFG, also of tokenised lines",
        "dev": "data that chooses the best epoch (default: 5%% of the training data)",
        "test": "data to score at the end",
    }.items():
        add(f"--{name}", metavar="PATH", nargs="+", action="extend", help=text)
    text = "partly bracketed sentences, one a line, to train on beside the trees"
    add("--partial", metavar="PATH", nargs="+", action="extend", default=[], help=text)
    add("--from", dest="init", metavar="M", help="fine-tune this model; the same as train.init")
    add_ptb_option(command)
    add_set_option(command, "train.epochs=8")


def read_config(options: argparse.Namespace, seed: int | None = None) -> Config:
    overrides = dict(options.overrides) | ({} if seed is None else {"train.seed": seed})
    config = load_config(
        options.config, overrides | ({"train.init": options.init} if options.init else {})
    )
    if config.train.init and (config.is_induced or config.is_counted):
        raise InputError("only neural parsers are fine-tuned; train a grammar anew on all the data")
    if config.train.init and config.model == "recursive" and config.recursive.candidates:
        raise InputError("a reranker's grammar cannot be fine-tuned; train it anew on all the data")
    if options.config == "fine-tune" and not config.train.init:
        raise InputError("name the model to fine-tune with --from")
    if config.model == "ensemble":
        raise InputError("an ensemble is not trained; `spanwise average` makes one")
    return config


def read_text(name: str, paths: Sequence[str]) -> list[Sentence]:
    """Read the sentences of treebanks or of tokenised lines, and report their number."""
    sentences = list(read_corpus(paths))
    if not sentences:
        raise InputError(f"{', '.join(paths)}: holds no sentence")
    words = sum(len(sentence.words) for sentence in sentences)
    logger.info(
        "%s: %s sentences, %s words without punctuation.", name, f"{len(sentences):,}", f"{words:,}"
    )
    return sentences


def read_data(options: argparse.Namespace, config: Config) -> Data:
    if options.partial and config.model != "crf":
        raise InputError(
            "--partial needs a `crf` model; an induced PCFG takes trees as pcfg.teachers"
        )
    partial = dict(sentence for path in options.partial for sentence in read_partial(path))
    if options.partial:
        brackets = sum(len(tree.rules) for tree in partial.values())
        logger.info("partial: %s lines, %s bracketed spans.", f"{len(partial):,}", f"{brackets:,}")
    return Data(_read_splits(options, config), partial)


def _read_dependencies(name: str, paths: Sequence[str], heads: HeadRules) -> list[Sentence]:
    removed: Counter[str] = Counter()
    found = [each for each, _ in read_dependencies(paths, heads, removed) if each.words]
    if not found:
        raise InputError(f"{', '.join(paths)}: holds no sentence")
    crossing = sum(not each.is_projective for each in found)
    logger.info(
        "%s: %s sentences, %d non-projective. Removed %s.",
        name,
        f"{len(found):,}",
        crossing,
        describe_removed(removed),
    )
    return [Sentence(each.words, None, each) for each in found]


def _read_splits(options: argparse.Namespace, config: Config) -> dict[str, list[Sentence]]:
    paths = {name: given for name in ("train", "dev", "test") if (given := getattr(options, name))}
    if options.ptb is not None and paths:
        raise InputError("--ptb sets all three splits; leave out --train, --dev and --test")
    if options.ptb is None and not options.train:
        raise InputError("give the training trees with --train PATH, or use --ptb")
    if paths and config.is_induced:
        splits = {name: read_text(name, given) for name, given in paths.items()}
    elif paths and config.has_dependencies:
        heads = HeadRules.load(config.grammar.heads)
        splits = {name: _read_dependencies(name, given, heads) for name, given in paths.items()}
    else:
        trees = {name: read_split(name, given) for name, given in paths.items()}
        trees = trees or read_ptb(options.ptb)
        if config.has_dependencies:
            heads = HeadRules.load(config.grammar.heads)
            splits = {
                name: [Sentence(tree.words, None, by_head_rules(tree, heads)) for tree in own]
                for name, own in trees.items()
            }
        else:
            splits = {name: list(map(Sentence.of_tree, own)) for name, own in trees.items()}
    if "dev" not in splits:
        whole, kind = splits["train"], "sentences" if config.is_induced else "trees"
        if held_out := int(_HELD_OUT_SHARE * len(whole)):
            splits["train"], splits["dev"] = whole[:-held_out], whole[-held_out:]
            logger.info("No --dev: the last %d training %s are held out for it.", held_out, kind)
        else:
            splits["dev"] = whole
            logger.warning(
                "No --dev, and too few %s to hold out: dev scores are on the training %s.",
                kind,
                kind,
            )
    return splits
