"""One whole run: training a config on its task, then scoring and describing the model."""

import logging
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import torch

from parser.api import Parser
from parser.config.reading import config_values
from parser.config.schema import Config
from parser.datasets.corpus import Sentence, dependencies_of, trees_of
from parser.datasets.induction import for_induction
from parser.datasets.overlap import ORIGIN, write_origin
from parser.datasets.separation import learned_keys, separate, with_function_tags
from parser.datasets.splits import Data, Sources
from parser.errors import InputError
from parser.induction.symbols import warn_of_collapse
from parser.inference.wrong_language import language_name, other_language
from parser.io.outputs import OutputFolder, locked
from parser.io.storage import MODEL, find_model
from parser.io.writing import check_outside
from parser.metrics.params import Params, with_punctuation
from parser.models.base import Model
from parser.models.folder import open_model
from parser.models.induced.pcfg import Pcfg
from parser.models.registry import model_class
from parser.models.supervised.crf.model import CrfModel
from parser.training import distributed
from parser.training.card import write_card
from parser.training.checkpoint import Record
from parser.training.extending import finish
from parser.training.loop import Callback
from parser.training.origin import check_origin, checksums, inherited_keys
from parser.training.runs import (
    LOG,
    STAGING,
    RunOptions,
    adopt_old_log,
    check_folder,
    data_checksum,
    has_progress,
    keep_from_uploads,
    read_log,
    remove_run,
    replace_run,
)
from parser.training.signals import uninterrupted
from parser.training.tasks.induced import induce_grammar, score_induced
from parser.training.tasks.scored import Scored
from parser.training.tasks.supervised import (
    complete_trees,
    known_names,
    projective_trees,
    score_model,
    train_parser,
)
from parser.training.tensorboard import write_events
from parser.trees.flat import Flat

logger = logging.getLogger(__name__)

Figures = dict[str, float]

# With no gold dev trees, the log shows how well so many of the training trees are learned.
_SHOWN = 200


@dataclass
class Run:
    """A finished run. Under `torchrun`, only the first process has its results.

    Attributes:
        folder: The model folder.
        history: The log records, one for each epoch, as in `log.jsonl`.
        scores: The saved model's figures by split, such as `scores["test"]["f1"]`.
        measured_on: Which trees each split of `scores` had. For `"dev"`, that is
            `"the training data"` if there were none apart from that.
    """

    folder: Path
    history: list[Record] = field(default_factory=list, repr=False)
    scores: dict[str, Figures] = field(default_factory=dict)
    measured_on: dict[str, str] = field(default_factory=dict)
    _files: dict[str, str] = field(default_factory=dict, repr=False)
    _device: str = field(default="auto", repr=False)
    _parser: Parser | None = field(default=None, repr=False, compare=False)

    @property
    def parser(self) -> Parser:
        """The model of the best epoch, ready to parse."""
        if self._parser is None:
            if self._files and self._files != MODEL.saved_files(self.folder):
                raise InputError(f"{self.folder} now holds another model than this run's")
            self._parser = Parser.load(self.folder, device=self._device)
        return self._parser


class Outcome(NamedTuple):
    """A run, with all that was found in scoring each split."""

    run: Run
    scored: dict[str, Scored]


class Plan(NamedTuple):
    """How to go about a run. With `same_version`, no run of another version is resumed."""

    resume: bool
    overwrite: bool
    tensorboard: bool
    jobs: int | None
    same_version: bool = False


def check_inputs(config: Config, sources: Sources, out: Path) -> None:
    """Raise `InputError` if a run in `out` would replace its input, or later read its output."""
    if config.train.init and find_model(config.train.init).resolve() == out.resolve():
        raise InputError(f"{out} holds the model that is being fine-tuned; choose another --out")
    teachers = [x.strip() for x in config_values(config).get("pcfg.teachers", "").split(",")]
    check_outside(out, [*sources.paths, *teachers])


def read_data(sources: Sources, config: Config) -> Data:
    """The data in the form that this config's model learns from, with the splits kept apart."""
    kind = model_class(config)
    heads = config_values(config).get("grammar.heads", "") if "dependencies" in kind.can else None
    data = sources.read(kind.task == "induced", heads)
    is_induced = issubclass(kind, Pcfg)
    if not (sources.has_training_set or (data.partial and (is_induced or config.train.init))):
        raise InputError(
            "give the training trees with --train PATH, or use --ptb"
            + "; --partial alone needs a model to fine-tune, with --from" * bool(data.partial)
        )
    if issubclass(kind, Pcfg):
        data = for_induction(data, sources, config.pcfg.keep, kind.side_data)
    elif data.partial:
        known = known_names(config, trees_of(data.splits.get("train", ())))
        data = data._replace(partial=sources.partial(known))
    if not (is_induced or sources.has_training_set):
        logger.info("No --train: the first model completes the partial trees.")
        trees = list(map(Sentence.of_tree, complete_trees(config, data.partial)))
        source = "the partial trees, as the first model completed them"
        data = Data(
            {"train": trees, "dev": trees[:_SHOWN]} | data.splits, {},
            {"train": source, "dev": source} | data.sources,
            dev_is_gold="dev" in data.splits,
        )  # fmt: skip
    _check_punctuation(config, data)
    _check_language(config.text.language, data)
    keep = data.keep if is_induced else None
    return separate(data, sources.are_the_same, inherited_keys(config), keep)


def _check_punctuation(config: Config, data: Data) -> None:
    """A model to fine-tune brings its own setting, which need not suit the new trees."""
    if (names := config.score.punctuation) and not config.train.init:
        every = [sentence for split in data.splits.values() for sentence in split]
        present = {tag for each in dependencies_of(every) for tag in each.tags}
        for flat in map(Flat.of, trees_of(every)):
            present.update(flat.tags, (span[0] for span in flat.spans))
        if not present & with_punctuation(names, Params()).deleted:
            raise InputError(f"score.punctuation has no effect: no tree has any of {names}")


def _check_language(stated: str, data: Data) -> None:
    """Fine-tuning inherits a language, which need not be that of the new trees."""
    if stated and (found := other_language((x.words for x in data.splits["train"]), stated)):
        logger.warning(
            "The training data looks like %s, but the model will say that it is for %s. If that "
            "is wrong, give --set text.language=%s.",
            language_name(found),
            language_name(stated),
            found,
        )


def with_extras(data: Data, sources: Sources, config: Config) -> Data:
    """With what the last step of training a tree CRF needs."""
    is_crf = issubclass(model_class(config), CrfModel)
    return with_function_tags(data, sources.whole_training_trees) if is_crf else data


def complete_run(
    config: Config, read: Callable[[], Data], out: Path, plan: Plan, callbacks: Sequence[Callback]
) -> Outcome:
    """Lock `out`, and train and score a model in it."""
    with ExitStack() as stack:
        stack.enter_context(distributed.joined(config.train.device))
        distributed.on_first(lambda: stack.enter_context(locked(out)).path)
        data, device = read(), str(distributed.local_device(config.train.device))
        place = distributed.on_first(lambda: stack.enter_context(_place(config, data, out, plan)))
        events = [lambda _: write_events(place, read_log(place))] * plan.tensorboard
        options = RunOptions(
            resume=plan.resume, overwrite=plan.overwrite, callbacks=[*events, *callbacks],
            jobs=plan.jobs, dev_is_seen=data.dev_is_seen, keeps_last=not data.dev_is_gold,
        )  # fmt: skip
        # Training seeds torch, which must not change the caller's random numbers.
        gpus = range(torch.cuda.device_count()) if torch.cuda.is_initialized() else ()
        with torch.random.fork_rng(gpus), torch.enable_grad():
            _train(config, data, place, options)
        run = Run(out.absolute(), _device=device)
        if distributed.rank():
            return Outcome(run, {})
        run.history = read_log(place)
        if plan.tensorboard:
            write_events(place, run.history)
        if issubclass(model_class(config), CrfModel):
            finish(place, device, data)
        scored = _score(open_model(place, device), data)
        run.scores = {name: each.figures for name, each in scored.items()}
        run.measured_on = {name: data.sources[name] for name in scored}
        keep_from_uploads(out)
        origin = f"Trained on {len(data.splits['train']):,} sentences"
        write_card(place, config, origin, run.scores, run.measured_on)
        if place != out:
            with uninterrupted():
                replace_run(out)
        run._files = MODEL.saved_files(out)
        return Outcome(run, scored)


@contextmanager
def _place(config: Config, data: Data, out: Path, plan: Plan) -> Iterator[Path]:
    """The folder to train in: `out`, unless that has a run to replace. Its origin is in order."""
    check_folder(place := out)
    is_staged = OutputFolder(out / STAGING).owns(ORIGIN)
    if is_staged if plan.resume else plan.overwrite and has_progress(out):
        adopt_old_log(out)
        OutputFolder(out).check(LOG)
        place = out / STAGING
        if not plan.resume:
            remove_run(place)
    made_from = checksums(config)
    if data.tagged:
        made_from["the trees"] = data_checksum(data.tagged, ())
    if not has_progress(place):
        write_origin(place, made_from, learned_keys(data) | inherited_keys(config))
    elif plan.resume:
        check_origin(place, made_from, plan.same_version)
    try:
        yield place
    finally:
        if not has_progress(place):
            OutputFolder(place).remove(ORIGIN)
            if place != out:
                remove_run(place)


def _train(config: Config, data: Data, out: Path, options: RunOptions) -> None:
    train, dev = data.splits["train"], data.splits["dev"]
    kind = model_class(config)
    if kind.task == "induced":
        induce_grammar(config, train, dev, out, **options)
    elif "dependencies" in kind.can:
        trees = projective_trees(dependencies_of(train))
        train_parser(config, trees, dependencies_of(dev), out, **options)
    else:
        train_parser(config, trees_of(train), trees_of(dev), out, partial=data.partial, **options)


def _score(model: Model, data: Data) -> dict[str, Scored]:
    """Score the model as it loads from its folder, so that users get the same figures."""
    found: dict[str, Scored] = {}
    if isinstance(model, Pcfg):
        warn_of_collapse(model)
    for name in (name for name in ("dev", "test") if name in data.splits):
        split = data.splits[name]
        found[name] = (
            score_induced(model, split, data.keep)
            if model.task == "induced"
            else score_model(model, dependencies_of(split) or trees_of(split))
        )
        if (fallbacks := found[name].figures.get("fallbacks")) is not None:
            logger.log(
                logging.WARNING if fallbacks else logging.INFO,
                "%s: %d of %d sentences had no parse, and got a fallback tree.",
                *(name, fallbacks, len(split)),
            )
    return found
