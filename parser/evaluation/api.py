"""`evaluate`: gold trees and a parser or its predictions in, scores out."""

import hashlib
import logging
import os
from collections.abc import Sequence
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any, Unpack

from parser import __version__
from parser.datasets.overlap import FEW, share_seen
from parser.datasets.ptb import check_test_set, ptb_splits
from parser.errors import InputError
from parser.evaluation.attachments import evaluate_attachments
from parser.evaluation.labelled import evaluate_labelled
from parser.evaluation.options import Kind, Options, check_effect, check_names
from parser.evaluation.outcome import Outcome
from parser.evaluation.result import Evaluation as Evaluation
from parser.evaluation.sources import Source, Trees, with_words
from parser.evaluation.systems import System, ignored, open_systems
from parser.evaluation.unlabelled import evaluate_unlabelled
from parser.io.files import StrPath, display_name
from parser.io.writing import check_output, write_lines
from parser.metrics.summary import format_comparison
from parser.runtime.garbage import no_garbage_collection
from parser.trees.formats.treebank import Reading

if TYPE_CHECKING:
    from parser.api import Parser

logger = logging.getLogger(__name__)


def evaluate(
    gold: Trees | None = None,
    predicted: "Parser | Trees | None" = None,
    *,
    model: StrPath | None = None,
    ptb: StrPath | bool | None = None,
    **options: Unpack[Options],
) -> Evaluation:
    """Score a parser, or predicted trees, against gold trees. Only a parser needs torch.

    Both sides are cleaned alike, and no sentence is left out: a failed parse costs recall.

    Args:
        gold: A file, folder or glob; or `Tree`s.
        predicted: A `Parser` or a model folder, which parses the gold words; or its predictions,
            given like `gold`.
        model: In place of `predicted`, a model to load, as for `Parser.load`.
        ptb: In place of `gold`, section 23 of this LDC folder; True is NLTK's sample's test part.
        params: `"collins"`, `"new"`, `"nk"`, `"spmrl"`, or an EVALB parameter file. The default is
            Collins' parameters, with the punctuation tags of the gold trees.
        ignore: More labels and tags to delete, such as `["NML"]`.
        unsupervised: Score unlabelled spans, by the protocol of grammar induction.
        keep_punctuation: Whether unsupervised scores count punctuation as words. By default they
            do only for a grammar that was trained with `pcfg.keep_punctuation`.
        dependencies: Score UAS and LAS. This is the default for CoNLL-U and dependency parsers.
        heads: A file of head rules, for turning phrases into dependencies.
        align: The predictions may have other tokens, sentences and words, and lines that are no
            tree. A model starts from raw text, which is rebuilt from the gold words.
        repair: With `align`, mend the predicted lines that are nearly trees.
        text: A file with the gold trees' own raw text, for a model to parse. It implies `align`.
        function_tags: Also score the function tags of the phrases that were parsed rightly.
        errors: Also sort the errors into kinds.
        compare: Also test the difference from this parser, model or predictions.
        report: Also write the results to this file, as an HTML page.
        overwrite: Let `report` replace a file.
        device: The torch device for a model that is loaded here.
        overrides: Config values for `model`, by dotted key.
        encoding: That of the files, as for `read_trees`.
        drop_lemmas: Read the gold `(VBDI las-lesa)` as `(VBDI las)`.
        whole_labels: Compare labels such as `R-SIMPX` whole.

    Returns:
        The scores: `f1`, `precision`, `recall`, and all the others in `to_dict()`.

    Raises:
        InputError: A file is malformed, the two sides differ in their words or in their number
            of trees, or an argument has no effect.

    >>> from spanwise import Tree
    >>> gold = Tree.from_string("(S (NP (NNS Owls)) (VP (VBP hunt) (NP (NNS mice))))")
    >>> guess = Tree.from_string("(S (NP (NNS Owls)) (VP (VBP hunt) (NNS mice)))")
    >>> evaluate([gold], [guess])
    <Evaluation f1=85.71, precision=100.00, recall=75.00>
    """
    check_names(options)
    if (gold is None) == (not ptb):
        raise InputError("give either gold trees or --ptb")
    if (predicted is None) == (model is None):
        raise InputError("give either a file of predicted trees or --model")
    options["ignore"] = ignored(options)  # It may be an iterator.
    with ExitStack() as stack:
        expected = _open_gold(gold, ptb, _reading(options), stack)
        systems = open_systems(predicted, model, options, expected.reading)
        kind = _kind(expected, systems, options)
        check_effect(options, kind)
        inputs = _inputs(expected, systems, options)
        if report := options.get("report"):
            check_output(report, overwrite=options.get("overwrite", False), inputs=inputs)
        outcomes = _score(kind, expected, ptb, systems, options)
    result = _result(outcomes, systems, expected.name)
    if report:
        _write_report(result, outcomes[0], expected, systems, options, inputs)
    return result


def _reading(options: Options) -> Reading:
    return Reading(
        encoding=options.get("encoding"),
        drop_lemmas=options.get("drop_lemmas", False),
        whole_labels=bool(options.get("whole_labels") or options.get("function_tags")),
    )


def _open_gold(
    gold: Trees | None, ptb: StrPath | bool | None, reading: Reading, stack: ExitStack
) -> Source:
    if gold is not None:
        return Source.of(gold, "the gold trees", reading)
    files = stack.enter_context(ptb_splits(ptb or True, needed=["test"]))["test"]
    return Source("the Penn Treebank's test set", [*files], [], reading)


def _kind(gold: Source, systems: Sequence[System], options: Options) -> Kind:
    sides = [gold.has_dependencies(), *(system.gives_dependencies for system in systems)]
    if all(sides) and options.get("heads"):
        raise InputError("--heads has no effect, as there are no phrases to convert")
    if any(sides) or options.get("dependencies"):
        return "dependencies"
    return "unsupervised scores" if options.get("unsupervised") else "labelled phrases"


def _inputs(gold: Source, systems: Sequence[System], options: Options) -> list[StrPath | None]:
    """All that is read."""
    sources = [gold, *(x.origin for x in systems if isinstance(x.origin, Source))]
    files = [*(path for source in sources for path in source.paths), options.get("text")]
    if options.get("encoding") and not any(files):
        raise InputError("--encoding has no effect, as no file of trees is read")
    models = [os.path.join(x.name, "model.json") for x in systems if x.is_loaded]
    return [*files, *models, options.get("params"), options.get("heads")]


def _score(
    kind: Kind, gold: Source, ptb: StrPath | bool | None, systems: list[System], options: Options
) -> list[Outcome]:
    if kind == "dependencies":
        return evaluate_attachments(gold, systems, options)
    with no_garbage_collection():
        entries = gold.gold_phrases()
    check_test_set(with_words(entries), {entry.file for entry in entries}, ptb)
    if kind == "unsupervised scores":
        return evaluate_unlabelled(entries, gold.name, systems, options)
    return evaluate_labelled(entries, gold.name, systems, options)


def _result(outcomes: Sequence[Outcome], systems: Sequence[System], gold: str) -> Evaluation:
    outcome, *others = outcomes
    figures, parts = outcome.figures, [outcome.text]
    for other in others:
        figures["comparison"] = _comparison(outcome, other, systems[1].name)
        parts.append(format_comparison(figures["comparison"]))
    text = "\n".join("\t".join(words) for words in outcome.sentences)
    checksum = hashlib.sha256(text.encode(errors="surrogatepass")).hexdigest()[:12]
    figures |= {"test_set": checksum, "spanwise": __version__}
    parts.append(f"Measured on {gold} (test set {checksum}) with spanwise {__version__}.")
    for system, own in zip(systems, [figures, figures.get("comparison", {})], strict=False):
        if system.folder and (share := share_seen(system.folder, outcome.sentences)) > FEW:
            own["trained_on"] = 100 * share
            parts.append(note := f"{share:.0%} of these trees are training data of {system.name}.")
            logger.warning("%s", note)
            figures["conventions"] = [*figures["conventions"], note]
    return Evaluation(figures, "\n\n".join(parts), outcome.ratios)


def _comparison(outcome: Outcome, other: Outcome, name: str) -> dict[str, Any]:
    from parser.metrics.bootstrap import RESAMPLES, estimate_difference

    figure = next(iter(outcome.ratios))
    found = estimate_difference([outcome.ratios[figure]], [other.ratios[figure]])
    return {
        "other": name,
        "figure": figure,
        f"other_{figure}": other.figures[figure],
        "difference": found.value,
        "interval": [found.low, found.high],
        "p_value": found.p_value,
        "resamples": RESAMPLES,
    }


def _write_report(
    result: Evaluation,
    outcome: Outcome,
    gold: Source,
    systems: Sequence[System],
    options: Options,
    inputs: Sequence[StrPath | None],
) -> None:
    from parser.metrics.bootstrap import estimate_mean
    from parser.report.page import render_report

    result._figures["intervals"] = {
        name: list(estimate_mean([ratios])[1:]) for name, ratios in outcome.ratios.items()
    }
    paths = list(map(display_name, gold.paths))
    for name, origin, *_ in systems:
        paths += map(display_name, origin.paths) if isinstance(origin, Source) else [name]
    names = gold.name, systems[0].name
    page = render_report(names, result._figures, outcome.judged, outcome.params, paths)
    path = options["report"] or ""
    write_lines([page], path, overwrite=options.get("overwrite", False), inputs=inputs)
    logger.info("The report is in %s.", path)
