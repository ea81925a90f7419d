"""Score predicted trees, or a model, against gold trees."""

import argparse
import json
import logging
import os
from collections import Counter
from collections.abc import Sequence
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any

from parser.cli.attachments import evaluate_attachments
from parser.cli.options import add_heads_option, add_model_options, no_garbage_collection
from parser.errors import InputError
from parser.io.files import display_name, find_files, write_lines
from parser.io.storage import MODEL, bundled_names
from parser.metrics.attachment import format_attachments
from parser.metrics.error_kinds import format_errors, sentence_errors, summarise_errors
from parser.metrics.pairing import score_file
from parser.metrics.params import Params, read_params, with_punctuation
from parser.metrics.scoring import Scores
from parser.metrics.summary import format_report, summarise
from parser.metrics.unsupervised import UnsupervisedScores, is_scored
from parser.metrics.unsupervised_summary import format_unsupervised, summarise_unsupervised
from parser.trees.flat import Flat, FlatEntry, read_flat
from parser.trees.formats.conll import is_conllu
from parser.trees.formats.treebank import describe_removed
from parser.trees.punctuation import kept_by_tags, words_by_tags

if TYPE_CHECKING:
    from parser.models.base import Model

logger = logging.getLogger(__name__)

Result = tuple[dict[str, Any], str]


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("gold", metavar="GOLD", help="gold trees: a file, folder or glob")
    add("predicted", metavar="PRED", nargs="?", help="predicted trees, unless --model is given")
    add_model_options(command)
    add("--params", metavar="FILE.prm", help="EVALB parameters (default: those of COLLINS.prm)")
    add(
        "--ignore", metavar="A,B", default="", help="also delete these labels and tags, such as NML"
    )
    add("--unsupervised", action="store_true", help="unlabelled F1, as for grammar induction")
    add("--dependencies", action="store_true", help="UAS and LAS, as for CoNLL-U files")
    add_heads_option(command)
    add("--errors", action="store_true", help="also sort the errors into kinds")
    add("--compare", metavar="OTHER", help="also test the difference from another PRED or model")
    add("--report", metavar="FILE.html", help="also write all of it as a page")
    add("--json", action="store_true", help="print the figures as JSON")


def run(options: argparse.Namespace) -> None:
    if (options.predicted is None) == (options.model is None):
        raise InputError("give either a file of predicted trees or --model")
    if options.overrides and options.model is None:
        raise InputError("--set applies to a model; for scoring conventions, use --params")
    if (options.params or options.ignore) and options.unsupervised:
        raise InputError(
            "--unsupervised has conventions of its own; leave out --params and --ignore"
        )
    inputs = [find_files(path) for path in (options.gold, options.predicted) if path is not None]
    if options.report and os.path.exists(report := os.path.expanduser(options.report)):
        others = [options.params, options.heads, options.compare]
        read = [*chain(*inputs), *(os.path.expanduser(path) for path in others if path)]
        if any(os.path.exists(path) and os.path.samefile(path, report) for path in read):
            raise InputError(f"{options.report} is also an input; choose another --report")
    given = read_params(options.params) if options.params else None
    model = (
        None if options.model is None else _open(options.model, options, dict(options.overrides))
    )
    params = given or with_punctuation(model.config.score.punctuation if model else "")
    params = with_punctuation(options.ignore.replace(",", " "), params)
    has_conllu = any(all(is_conllu(file, ()) for file in own) for own in inputs)
    by_heads = options.dependencies or has_conllu or (model and model.config.has_dependencies)
    if (by_heads or options.unsupervised) and (options.errors or options.compare or options.report):
        raise InputError("--errors, --compare and --report are for labelled phrases only")
    if by_heads and options.unsupervised:
        raise InputError("--unsupervised is for phrases, not for dependencies")
    if by_heads:
        summary = evaluate_attachments(options, model, params)
        text = format_attachments(summary)
    elif options.unsupervised:
        summary, text = _unlabelled(_read_gold(options), model, options)
    else:
        summary, text = _labelled(_read_gold(options), model, params, options)
    print(json.dumps(summary, ensure_ascii=False) if options.json else text)


def _open(name: str, options: argparse.Namespace, overrides: dict[str, object]) -> "Model":
    from parser.models.folder import open_model

    model = open_model(name, options.device, overrides)
    if model.config.is_induced and not options.unsupervised:
        logger.warning("Induced labels match no gold label: you may want --unsupervised.")
    return model


def _read_gold(options: argparse.Namespace) -> list[FlatEntry]:
    removed: Counter[str] = Counter()
    with no_garbage_collection():
        gold = [entry for entry in read_flat(options.gold, removed) if entry.tree]
    if not (trees := _with_words(gold)):
        raise InputError(f"{display_name(options.gold)}: holds no tree with words")
    removed["trees with no words"] = len(gold) - len(trees)
    logger.info("Removed from the gold trees: %s.", describe_removed(+removed))
    return gold


def _with_words(gold: Sequence[FlatEntry]) -> list[Flat]:
    return [entry.tree for entry in gold if entry.tree and entry.tree.words]


def _unlabelled(
    gold: Sequence[FlatEntry], model: "Model | None", options: argparse.Namespace
) -> Result:
    trees, scores, perplexity = _with_words(gold), UnsupervisedScores(), None
    if not any(map(is_scored, trees)):
        raise InputError(f"{display_name(options.gold)}: no tree has two words besides punctuation")
    if model:
        from parser.inference.unsupervised import perplexity_of, reparse_unsupervised

        for tree, parse in zip(trees, reparse_unsupervised(model, trees), strict=True):
            scores.add(tree, Flat.of(parse))
        perplexity = perplexity_of(model, map(words_by_tags, trees))
    else:
        # The protocol of induction leaves out sentences of one word, and so may a file of trees.
        with no_garbage_collection():
            score_file(
                gold, options.predicted, scores.add, is_scored, lambda x: bool(kept_by_tags(x))
            )
    summary = summarise_unsupervised(scores, trees, perplexity)
    return summary, format_unsupervised(summary)


def _score(
    gold: Sequence[FlatEntry], system: "Model | str", params: Params
) -> tuple[Scores, list[tuple[Flat, Flat]]]:
    """The scores of a model or of a file, and each gold tree with words beside its prediction."""
    scores, pairs = Scores(params), []

    def add(tree: Flat, parse: Flat) -> None:
        scores.add(tree, parse)
        if tree.words:
            pairs.append((tree, parse))

    if isinstance(system, str):
        with no_garbage_collection():
            score_file(gold, system, add)
    else:
        from tqdm import tqdm

        from parser.inference.batches import reparse

        trees = _with_words(gold)
        parses = tqdm(reparse(system, trees), total=len(trees), leave=False, disable=None)
        for tree, parse in zip(trees, parses, strict=True):
            add(tree, Flat.of(parse))
    return scores, pairs


def _labelled(
    gold: Sequence[FlatEntry], model: "Model | None", params: Params, options: argparse.Namespace
) -> Result:
    scores, pairs = _score(gold, model or options.predicted, params)
    summary = summarise(scores)
    parts = [format_report(summary)]
    if options.errors or options.report:
        errors = [sentence_errors(*pair, params) for pair in pairs]
        summary["errors"] = summarise_errors(errors)
        parts += [format_errors(summary["errors"])] * options.errors
    if other := options.compare:
        from parser.metrics.bootstrap import compare, format_comparison

        is_bundled = other in bundled_names() and not Path(other).exists()
        is_model = is_bundled or MODEL.manifest(Path(other).expanduser()).exists()
        others, _ = _score(gold, _open(other, options, {}) if is_model else other, params)
        summary["comparison"] = {"other": other, **compare(scores.by_sentence, others.by_sentence)}
        parts.append(format_comparison(summary["comparison"]))
    if options.report:
        from parser.metrics.bootstrap import intervals
        from parser.report.page import Judged, render_report

        summary["intervals"] = intervals(scores.by_sentence)
        places = (entry.place for entry in gold if entry.tree and entry.tree.words)
        sentences = [Judged(*x, own, at) for x, own, at in zip(pairs, errors, places, strict=True)]
        names = display_name(options.gold), options.model or display_name(options.predicted)
        write_lines([render_report(names, summary, sentences, params)], options.report)
        logger.info("The report is in %s.", options.report)
    return summary, "\n\n".join(parts)
