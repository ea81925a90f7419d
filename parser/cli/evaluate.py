"""Score predicted trees, or a model, against gold trees."""

import argparse
import json
import logging
from collections import Counter
from typing import Any

from parser.cli.options import add_model_options
from parser.errors import InputError
from parser.files import display_name
from parser.metrics.pairing import score_file
from parser.metrics.params import COLLINS, read_params
from parser.metrics.scoring import Scores, score_trees
from parser.metrics.summary import format_report, summarise
from parser.metrics.unsupervised import UnsupervisedScores, is_scored, score_unsupervised
from parser.metrics.unsupervised_summary import format_unsupervised, summarise_unsupervised
from parser.trees import Tree
from parser.trees.corpus import Sentence
from parser.trees.punctuation import kept_by_tags
from parser.trees.treebank import Entry, describe_removed, read_entries

logger = logging.getLogger(__name__)


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("gold", metavar="GOLD", help="gold trees: a file, folder or glob")
    add("predicted", metavar="PRED", nargs="?", help="predicted trees, unless --model is given")
    add_model_options(command)
    add("--params", metavar="FILE.prm", help="EVALB parameters (default: those of COLLINS.prm)")
    add("--unsupervised", action="store_true", help="unlabelled F1, as for grammar induction")
    add("--json", action="store_true", help="print the figures as JSON")


def run(options: argparse.Namespace) -> None:
    if (options.predicted is None) == (options.model is None):
        raise InputError("give either a file of predicted trees or --model")
    if options.overrides and options.model is None:
        raise InputError("--set applies to a model; for scoring conventions, use --params")
    if options.params and options.unsupervised:
        raise InputError("--unsupervised has conventions of its own; leave out --params")
    removed: Counter[str] = Counter()
    gold = list(read_entries([options.gold], removed=removed))
    trees = [entry.tree for entry in gold if entry.tree.children]
    if not trees:
        raise InputError(f"{display_name(options.gold)}: holds no tree with words")
    removed["trees with no words"] = len(gold) - len(trees)

    score = _unsupervised if options.unsupervised else _labelled
    summary = score(options, gold, trees)
    logger.info("Removed from the gold trees: %s.", describe_removed(+removed))
    report = format_unsupervised if options.unsupervised else format_report
    print(json.dumps(summary, ensure_ascii=False) if options.json else report(summary))


def _labelled(options: argparse.Namespace, gold: list[Entry], trees: list[Tree]) -> dict[str, Any]:
    params = read_params(options.params) if options.params else COLLINS
    if options.model is None:
        scores = Scores(params)
        score_file(gold, options.predicted, scores.add)
        return summarise(scores)
    from tqdm import tqdm

    from parser.models.folder import open_model
    from parser.models.inference import reparse

    model = open_model(options.model, options.device, dict(options.overrides))
    if model.config.is_induced:
        logger.warning("Induced labels match no gold label: you may want --unsupervised.")
    parses = tqdm(reparse(model, trees), total=len(trees), leave=False, disable=None)
    return summarise(score_trees(trees, parses, params))


def _unsupervised(
    options: argparse.Namespace, gold: list[Entry], trees: list[Tree]
) -> dict[str, Any]:
    if options.model is None:
        scores = UnsupervisedScores()
        score_file(gold, options.predicted, scores.add, is_scored, lambda t: bool(kept_by_tags(t)))
        return summarise_unsupervised(scores, trees)
    from parser.models.folder import open_model
    from parser.models.protocol import perplexity_of, reparse_unsupervised

    model = open_model(options.model, options.device, dict(options.overrides))
    scores = score_unsupervised(trees, reparse_unsupervised(model, trees))
    perplexity = perplexity_of(model, (Sentence.of_tree(tree).words for tree in trees))
    return summarise_unsupervised(scores, trees, perplexity)
