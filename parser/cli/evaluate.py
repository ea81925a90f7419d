"""Score predicted trees, or a model, against gold trees."""

import argparse
import gc
import json
import logging
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from parser.cli.options import add_model_options
from parser.errors import InputError
from parser.files import display_name
from parser.metrics.pairing import score_file
from parser.metrics.params import COLLINS, read_params
from parser.metrics.scoring import Scores
from parser.metrics.summary import format_report, summarise
from parser.metrics.unsupervised import UnsupervisedScores, is_scored
from parser.metrics.unsupervised_summary import format_unsupervised, summarise_unsupervised
from parser.trees.flat import Flat, read_flat
from parser.trees.punctuation import kept_by_tags, words_by_tags
from parser.trees.treebank import describe_removed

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
    params = read_params(options.params) if options.params else COLLINS
    removed: Counter[str] = Counter()
    with _no_garbage_collection():
        gold = [entry for entry in read_flat(options.gold, removed) if entry.tree]
    trees = [entry.tree for entry in gold if entry.tree and entry.tree.words]
    if not trees:
        raise InputError(f"{display_name(options.gold)}: holds no tree with words")
    if options.unsupervised and not any(map(is_scored, trees)):
        raise InputError(f"{display_name(options.gold)}: no tree has two words besides punctuation")
    removed["trees with no words"] = len(gold) - len(trees)

    scores = UnsupervisedScores() if options.unsupervised else Scores(params)
    perplexity = None
    if options.model is not None:
        perplexity = _score_model(options, trees, scores.add)
    else:
        # The protocol of induction leaves out sentences of one word, and so may a file of trees.
        subsets = (is_scored, lambda tree: bool(kept_by_tags(tree))) if options.unsupervised else ()
        with _no_garbage_collection():
            score_file(gold, options.predicted, scores.add, *subsets)
    logger.info("Removed from the gold trees: %s.", describe_removed(+removed))
    if isinstance(scores, Scores):
        summary, report = summarise(scores), format_report
    else:
        summary, report = summarise_unsupervised(scores, trees, perplexity), format_unsupervised
    print(json.dumps(summary, ensure_ascii=False) if options.json else report(summary))


@contextmanager
def _no_garbage_collection() -> Iterator[None]:
    """Reading makes millions of objects and no cycles, so looking for cycles only costs time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _score_model(
    options: argparse.Namespace, gold: list[Flat], add: Callable[[Flat, Flat], None]
) -> float | None:
    """Call `add` with each gold tree and the model's tree. Return any perplexity."""
    from tqdm import tqdm

    from parser.models.folder import open_model
    from parser.models.inference import reparse
    from parser.models.protocol import perplexity_of, reparse_unsupervised

    model = open_model(options.model, options.device, dict(options.overrides))
    if model.config.is_induced and not options.unsupervised:
        logger.warning("Induced labels match no gold label: you may want --unsupervised.")
    parses = reparse_unsupervised(model, gold) if options.unsupervised else reparse(model, gold)
    for tree, parse in zip(
        gold, tqdm(parses, total=len(gold), leave=False, disable=None), strict=True
    ):
        add(tree, Flat.of(parse))
    return perplexity_of(model, map(words_by_tags, gold)) if options.unsupervised else None
