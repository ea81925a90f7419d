"""Score predicted trees, or a model, against gold trees."""

import argparse
import json
import logging
from collections import Counter

from parser.cli.options import add_model_options
from parser.errors import InputError
from parser.files import display_name
from parser.metrics.pairing import score_file
from parser.metrics.params import COLLINS, read_params
from parser.metrics.scoring import score_trees
from parser.metrics.summary import format_report, summarise
from parser.trees.treebank import describe_removed, read_entries

logger = logging.getLogger(__name__)


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("gold", metavar="GOLD", help="gold trees: a file, folder or glob")
    add("predicted", metavar="PRED", nargs="?", help="predicted trees, unless --model is given")
    add_model_options(command)
    add("--params", metavar="FILE.prm", help="EVALB parameters (default: those of COLLINS.prm)")
    add("--json", action="store_true", help="print the figures as JSON")


def run(options: argparse.Namespace) -> None:
    if (options.predicted is None) == (options.model is None):
        raise InputError("give either a file of predicted trees or --model")
    if options.overrides and options.model is None:
        raise InputError("--set applies to a model; for scoring conventions, use --params")
    params = read_params(options.params) if options.params else COLLINS
    removed: Counter[str] = Counter()
    gold = list(read_entries([options.gold], removed=removed))
    trees = [entry.tree for entry in gold if entry.tree.children]
    if not trees:
        raise InputError(f"{display_name(options.gold)}: holds no tree with words")
    removed["trees with no words"] = len(gold) - len(trees)

    if options.model is None:
        scores = score_file(gold, options.predicted, params)
    else:
        from tqdm import tqdm

        from parser.models.folder import open_model
        from parser.models.inference import reparse

        model = open_model(options.model, options.device, dict(options.overrides))
        parses = tqdm(reparse(model, trees), total=len(trees), leave=False, disable=None)
        scores = score_trees(trees, parses, params)
    logger.info("Removed from the gold trees: %s.", describe_removed(+removed))
    summary = summarise(scores)
    print(json.dumps(summary, ensure_ascii=False) if options.json else format_report(summary))
