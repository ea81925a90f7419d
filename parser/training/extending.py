"""What a tree CRF learns once its weights are fixed: shapes, function tags and calibration."""

import logging
import random
from collections.abc import Mapping, Sequence
from itertools import accumulate
from pathlib import Path

import torch
from torch import Tensor

from parser.config.reading import config_table
from parser.datasets.corpus import trees_of
from parser.datasets.overlap import (
    FEW,
    MOST,
    read_origin,
    seen_by,
    sentence_key,
    share_among,
    write_origin,
)
from parser.datasets.splits import Data, Source, Sources
from parser.errors import InputError
from parser.inference.batches import in_batches, search_stream
from parser.io.files import StrPath
from parser.io.limits import MAX_WORDS
from parser.io.outputs import locked
from parser.io.storage import MODEL, Contents, find_model
from parser.io.writing import check_outside
from parser.models.base import Search
from parser.models.folder import open_model, save_contents
from parser.models.supervised.crf.calibration import Scaling, outcomes
from parser.models.supervised.crf.function_tagger import FunctionTagger, has_function_tags
from parser.models.supervised.crf.model import CrfModel
from parser.models.supervised.crf.shapes import Shapes, count_shapes
from parser.training.runs import check_folder, clear_run, holds_run, keep_from_uploads
from parser.training.tasks.supervised import score_model
from parser.trees import Tree
from parser.trees.constraints import PartialTree
from parser.trees.formats.treebank import Reading
from parser.trees.transforms.cleaning import category

logger = logging.getLogger(__name__)

# More add little. The vectors of so many words take 0.8 GB for roberta-base.
_MAX_CACHED_WORDS, _MAX_CALIBRATION_WORDS = 500_000, 100_000
# In F1. Shapes from too few trees can mislead a decoder.
_MAX_COST = 0.2


def extend(
    model: StrPath,
    *,
    out: StrPath,
    shapes: Source | None = None,
    function_tags: Source | None = None,
    calibrate: Source | None = None,
    overrides: Mapping[str, object] | None = None,
    device: str = "auto",
    overwrite: bool = False,
    encoding: str | None = None,
    drop_lemmas: bool = False,
    whole_labels: bool = False,
) -> Path:
    """Copy a trained `crf` model, and give the copy what training now adds at its end.

    The weights stay as they are. Each kind of trees is given as for `train`, and replaces what the
    model had of that kind.

    Args:
        model: A folder, a bundled model or a hub id.
        out: The model folder to write. With `overwrite`, it may be that of `model`.
        shapes: Trees whose shapes the decoder is to prefer, usually the training trees.
        function_tags: Trees to learn function tags from.
        calibrate: Trees to fit the confidences to. The model must not have been trained on them.
        overrides: Config values for the copy, by dotted key, such as `parse.precision`.
        device: A torch device, for the encoder.
        overwrite: Replace any model in `out`.
        encoding: That of the files. By default UTF-8. A byte-order mark wins.
        drop_lemmas: Read `(VBDI las-lesa)` as `(VBDI las)`.
        whole_labels: Do not cut labels at a hyphen, for a model that was trained so.

    Returns:
        The folder, for `Parser.load`.

    Raises:
        InputError: If no trees are given, the model is of another kind, the trees for
            `function_tags` have none, or `out` cannot be used.

    Example:
        ```python
        spanwise.extend("runs/a", out="runs/b", function_tags="train.mrg", calibrate="dev.mrg")
        ```
    """
    if shapes is None and function_tags is None and calibrate is None and not overrides:
        raise InputError("give trees for --shapes, --function-tags or --calibrate")
    reading = Reading(encoding=encoding, drop_lemmas=drop_lemmas, whole_labels=whole_labels)
    source = find_model(model)
    given = {"shapes": shapes, "function_tags": function_tags, "calibrate": calibrate}
    sources = Sources(given, **reading)
    check_outside(out, sources.paths)
    with locked(out) as folder:
        check_folder(folder.path)
        if holds_run(folder.path) and not overwrite:
            raise InputError(f"{out} already holds a model; give --overwrite or another --out")
        saved, opened = MODEL.load(source), open_model(source, device, overrides)
        saved.data["config"] = config_table(opened.config)
        if not isinstance(opened, CrfModel):
            raise InputError(f"{model}: is a {opened.config.model!r}, not a `crf` model")
        tagged = sources.trees("function_tags", whole_labels=True)
        if tagged and not has_function_tags(tagged):
            raise InputError("no phrase of the trees for --function-tags has one, as NP-SBJ does")
        if tagged and any(category(label) != label for label in opened.chains.labels):
            raise InputError(f"{model}: was trained on whole labels, tags and all")
        trees, dev = sources.trees("shapes"), sources.trees("calibrate")
        learned = seen_by(source) | {sentence_key(tree.words) for tree in trees}
        if dev and (share := share_among(learned, (tree.words for tree in dev))) > FEW:
            dev = [tree for tree in dev if sentence_key(tree.words) not in learned]
            if share > MOST or not dev:
                raise InputError(
                    "the trees for --calibrate are largely those that the model or its shapes "
                    "learned from, so its confidences would be too high; give dev trees"
                )
            logger.warning("calibrate: %.0f%% was learned from, and is left out.", 100 * share)
        learned |= {sentence_key(tree.words) for tree in tagged}
        if trees:
            saved.data["vocabularies"].pop("shapes_only_for_tags", None)
        _add(opened, saved, count_shapes(trees), tagged, dev)
        save_contents(saved, folder.path)
        if folder.path.resolve() != source.resolve():
            clear_run(folder.path)
        write_origin(folder.path, read_origin(source).get("checksums", {}), learned)
        keep_from_uploads(folder.path)
    logger.info("The extended model is in %s.", out)
    return folder.path


def finish(folder: Path, device: str, data: Data) -> None:
    """The last step of training a tree CRF. It is done once, and not to an earlier release's."""
    saved = MODEL.load(folder)
    known = saved.data["vocabularies"]
    if saved.data["format_version"] < 2 or "calibration" in known:
        return
    model = open_model(folder, device)
    assert isinstance(model, CrfModel)
    train, dev = (trees_of(data.splits[name]) for name in ("train", "dev"))
    # A fine-tuned model keeps the shapes of its first treebank.
    counts = count_shapes(train, known.pop("shapes", ()))
    model.shapes, sample = None, _sample(dev, _MAX_CALIBRATION_WORDS)
    plain = score_model(model, sample).figures["f1"]
    model.shapes = Shapes(counts, model.chains.chains, model.tags)
    if (cost := plain - score_model(model, sample).figures["f1"]) > _MAX_COST:
        logger.info("Preferring usual shapes would cost %.2f of dev F1, so it is not done.", cost)
    known["shapes_only_for_tags"] = cost > _MAX_COST
    # Confidences that were fitted to the model's own trees would be too high.
    known["calibration"], held_out = {}, dev if data.dev_is_gold and not data.dev_is_seen else []
    _add(model, saved, counts, data.tagged if has_function_tags(data.tagged) else [], held_out)
    save_contents(saved, folder)


def _add(
    model: CrfModel,
    saved: Contents,
    shapes: list[list[object]],
    tagged: Sequence[Tree],
    dev: Sequence[Tree],
) -> None:
    """Change `saved`, the contents of the model's folder."""
    saved.data["format_version"], data = MODEL.version, saved.data["vocabularies"]
    if shapes:
        data["shapes"], model.shapes = shapes, None
        if not data.get("shapes_only_for_tags"):
            model.shapes = Shapes(shapes, model.chains.chains, model.tags)
    if tagged := _sample(tagged, _MAX_CACHED_WORDS):
        logger.info("Learning function tags from %s trees.", f"{len(tagged):,}")
        FunctionTagger.learn(tagged, _vectors(model, tagged)).save(data, saved.files)
    if dev := _sample(dev, _MAX_CALIBRATION_WORDS):
        model.calibration = {}
        sentences = (PartialTree(tree.words, {}) for tree in dev)
        found = search_stream(model, sentences, Search(probabilities=True))
        seen = outcomes(
            (gold, best.tree, best.confidences or [], best.probability or 0.0)
            for gold, (best,) in zip(dev, found, strict=True)
            if not best.is_fallback
        )
        data["calibration"] = {kind: Scaling.fit(each)._asdict() for kind, each in seen.items()}


def _sample(trees: Sequence[Tree], words: int) -> list[Tree]:
    """A seeded sample of at most so many words, of the trees that are short enough to parse."""
    mixed = [x for x in random.Random(0).sample(trees, len(trees)) if len(x.words) <= MAX_WORDS]
    totals = accumulate(len(tree.words) for tree in mixed)
    return [tree for tree, total in zip(mixed, totals, strict=True) if total <= words]


def _vectors(model: CrfModel, trees: Sequence[Tree]) -> list[Tensor]:
    """The encoder runs once over each sentence, however many epochs follow."""

    def encode(sentences: Sequence[list[str]]) -> list[Tensor]:
        padded = model.encoder.encode(sentences).words.to("cpu", torch.bfloat16)
        return [row[: len(words)] for row, words in zip(padded, sentences, strict=True)]

    return in_batches(model, encode, [tree.words for tree in trees])
