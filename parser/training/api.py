"""Training from Python: `train` and `experiment`. Each command is one of these calls."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from numbers import Integral
from pathlib import Path
from typing import Any

from parser.config.reading import config_values
from parser.config.schema import Config
from parser.datasets.splits import Paths, Side, Source, Sources, listed
from parser.errors import InputError
from parser.io.files import StrPath
from parser.models.configs import load_config
from parser.models.registry import model_class
from parser.training import distributed
from parser.training.earlier import for_resuming
from parser.training.experiment import Experiment, run_experiment
from parser.training.jobs import check_jobs
from parser.training.loop import Callback
from parser.training.pipeline import Plan, Run, check_inputs, complete_run, read_data, with_extras
from parser.training.sweep import MAX_RUNS, TRAIN, plan_settings
from parser.training.tensorboard import check_tensorboard

__all__ = ["Experiment", "Run", "experiment", "train"]

logger = logging.getLogger(__name__)


def train(
    config: StrPath,
    *,
    out: StrPath,
    train: Source | None = None,
    dev: Source | None = None,
    test: Source | None = None,
    ptb: StrPath | bool | None = None,
    partial: Paths = (),
    side: Side = (),
    init: StrPath | None = None,
    overrides: Mapping[str, object] | None = None,
    seed: int | None = None,
    device: str | None = None,
    jobs: int | None = None,
    callbacks: Iterable[Callback] = (),
    tensorboard: bool = False,
    resume: bool = False,
    overwrite: bool = False,
    encoding: str | None = None,
    drop_lemmas: bool = False,
    whole_labels: bool = False,
) -> Run:
    """Train a parser or induce a grammar, save it, and score it.

    Args:
        config: The name of a preset, such as `"crf"`, or the path of a TOML file.
        out: The model folder to write. It is locked while the run has it.
        train: A file, folder or glob; a list of those; or an iterable of `Tree`s. A model that
            needs no trees also takes lists of tokens, and a dependency parser `Dependencies`.
        dev: The same, for choosing the best epoch. By default, the last 5% of `train`.
        test: The same, for scoring at the end.
        ptb: In place of those three: an LDC folder of the Penn Treebank, or True for NLTK's sample.
        partial: Files of partly bracketed sentences, to train on beside the trees. With `init`,
            or for an induced grammar, they need no `train`.
        side: Side data about the training sentences, for a plug-in: JSON Lines or `.npy` files, or
            a dict in place of each line. See `docs/adding-a-model.md`.
        init: A model to fine-tune: a folder, a bundled model or a hub id.
        overrides: Config values by dotted key, such as `{"train.epochs": 3}`.
        seed: The same as overriding `train.seed`.
        device: The same as overriding `train.device`: a torch device, or `"auto"`.
        jobs: How many of a pooled grammar's starts go at once. By default, as many as the cores,
            the GPUs and the memory allow. The model is the same for any number.
        callbacks: Functions that get each new log record, once its epoch is saved. One that raises
            `StopTraining` ends the run in order.
        tensorboard: Also write the log for TensorBoard, into `out/tensorboard`.
        resume: Go on with any run in `out`. It must have the same config and data.
        overwrite: Replace any run in `out`, once the new one is whole. Files that no run wrote
            are never changed.
        encoding: That of the data files. By default UTF-8. A byte-order mark wins.
        drop_lemmas: Read `(VBDI las-lesa)` as `(VBDI las)`.
        whole_labels: Do not cut labels, such as `R-SIMPX`, at a hyphen.

    Returns:
        The run: its `parser`, `history`, `scores` and `folder`.

    Raises:
        InputError: If the config or the data is bad, the test set is largely training data, or
            `out` cannot be used.

    Example:
        ```python
        run = spanwise.train("crf", train="train.mrg", test="test.mrg", out="runs/a")
        print(run.scores["test"]["f1"], run.parser.parse("The dog slept ."))
        ```
    """
    given, folder = _merged(overrides, seed, device, init), Path(out).expanduser()
    settings = load_config(config, for_resuming(config, given, folder) if resume else given)
    _check_config(config, settings, bool(partial))
    side = _checked_side(side, [settings])
    watchers = _checked(callbacks, tensorboard, jobs)
    has_starts = config_values(settings).get("pcfg.starts") and not settings.train.init
    if jobs and (distributed.is_launched() or not has_starts):
        raise InputError("--jobs has no effect: it is for pcfg.starts, outside torchrun")
    sources = Sources(
        {"train": train, "dev": dev, "test": test}, ptb, partial, side,
        encoding=encoding, drop_lemmas=drop_lemmas, whole_labels=whole_labels,
    )  # fmt: skip
    check_inputs(settings, sources, folder)
    return complete_run(
        settings, lambda: with_extras(read_data(sources, settings), sources, settings), folder,
        Plan(resume, overwrite, tensorboard, jobs), watchers,
    ).run  # fmt: skip


def experiment(
    config: StrPath | Sequence[StrPath],
    *,
    out: StrPath,
    seeds: int | Iterable[int] = 3,
    sweep: Mapping[str, Iterable[object]] | None = None,
    sizes: Iterable[int | str] | None = None,
    train: Source | None = None,
    dev: Source | None = None,
    test: Source | None = None,
    ptb: StrPath | bool | None = None,
    partial: Paths = (),
    side: Side = (),
    init: StrPath | None = None,
    overrides: Mapping[str, object] | None = None,
    seed: int | None = None,
    device: str | None = None,
    jobs: int | None = None,
    callbacks: Iterable[Callback] = (),
    tensorboard: bool = False,
    resume: bool = True,
    overwrite: bool = False,
    encoding: str | None = None,
    drop_lemmas: bool = False,
    whole_labels: bool = False,
) -> Experiment:
    """Train several seeds of one or more settings, and write their table and plots.

    The other arguments are those of `train`. Callbacks run in this process, and a record's `"run"`
    is its run's subfolder. `StopTraining` ends only that run.

    Args:
        config: A preset or a TOML file, or a list of them. An override or a swept key applies to
            those that use it.
        out: The folder for the results. Each run gets a subfolder.
        seeds: How many seeds, counting up from `seed` or `train.seed`; or the seeds themselves.
        sweep: Values to try, by dotted key. Every combination is run with every seed. The key
            `"train"` takes training sets: a list of paths, or a dict by name.
        sizes: Numbers of training sentences to try, or `"all"`. Each is a random sample, which is
            the same for every seed, and lies within the larger ones.
        jobs: How many runs go at once. The models are the same for any number.
        resume: Go on with the runs in `out`, so that the same call finishes an experiment that was
            interrupted. `overwrite` trains them anew.

    Returns:
        The experiment: its `table`, `results`, `runs` and `folder`.

    Raises:
        InputError: As `train` does. All the configs and data are checked before the first run.

    Example:
        ```python
        done = spanwise.experiment(
            ["pcfg", "crf"], train="train.mrg", dev="dev.mrg", sizes=[500, "all"], out="runs/sizes"
        )
        print(done.table)
        ```
    """
    if distributed.is_launched():
        raise InputError("an experiment runs in one process; with torchrun, use `train --seed N`")
    settings = plan_settings(config, _merged(overrides, seed, device, init), sweep or {}, sizes)
    for setting in settings:
        _check_config(setting.source, setting.config, bool(partial))
    numbers = _seeds(seeds, settings[0].config.train.seed, MAX_RUNS // len(settings))
    if seed is not None and not isinstance(seeds, Integral):
        raise InputError("seed has no effect beside a list of seeds")
    watchers = _checked(callbacks, tensorboard, jobs)
    if TRAIN in (sweep or {}) and (train is not None or dev is None):
        raise InputError("a sweep over training sets takes the place of --train, and needs --dev")
    given = {"train": train, "dev": dev, "test": test}
    splits = {name: listed(name, x) for name, x in given.items() if x is not None}
    marked = listed("partial", partial)
    side = _checked_side(side, [setting.config for setting in settings])

    def open_sources(own: Source | None) -> Sources:
        return Sources(
            {"train": own, **splits}, ptb, marked, side,
            encoding=encoding, drop_lemmas=drop_lemmas, whole_labels=whole_labels,
        )  # fmt: skip

    plan = Plan(resume and not overwrite, overwrite, tensorboard, jobs)
    return run_experiment(settings, numbers, open_sources, Path(out).expanduser(), plan, watchers)


def _merged(
    overrides: Mapping[str, object] | None,
    seed: int | None,
    device: str | None,
    init: StrPath | None,
) -> dict[str, object]:
    named = {"train.seed": seed, "train.device": device and str(device), "train.init": init}
    return dict(overrides or {}) | {key: x for key, x in named.items() if x is not None}


def _check_config(source: StrPath, config: Config, has_partial: bool) -> None:
    kind = model_class(config)
    if source == "fine-tune" and not config.train.init:
        raise InputError("name the model to fine-tune with --from")
    if kind.task is None:
        raise InputError(
            f"{config.model!r} is not trained; `spanwise average` makes an ensemble, and a model "
            "of your own must subclass CrfModel, TaggingModel or Pcfg"
        )
    if has_partial and "partial_trees" not in kind.can:
        raise InputError("--partial needs a `crf` model or an induced grammar")


def _checked_side(side: Side, configs: Iterable[Config]) -> list[Any]:
    given = listed("side", side)
    if given and not any(getattr(model_class(config), "side_data", ()) for config in configs):
        raise InputError("--side has no effect: it is for a `Pcfg` plug-in that has `side_data`")
    return given


def _checked(callbacks: Iterable[Callback], tensorboard: bool, jobs: object) -> list[Callback]:
    """A bad callback would otherwise show only after the first epoch."""
    check_jobs(jobs)
    if tensorboard:
        check_tensorboard()
    found = list(callbacks) if isinstance(callbacks, Iterable) else [None]
    if not all(map(callable, found)):
        raise InputError(f"callbacks must be a list of functions, not {callbacks!r}")
    return found


def _seeds(seeds: int | Iterable[int], first: int, most: int) -> Sequence[int]:
    given = range(first, first + int(seeds)) if isinstance(seeds, Integral) else seeds
    found = list(islice(given, most + 1)) if isinstance(given, Iterable) else []
    if len(found) > most:
        raise InputError(f"an experiment has at most {MAX_RUNS:,} runs")
    valid = {int(x) for x in found if isinstance(x, Integral) and 0 <= int(x) < 2**32}
    if not found or len(valid) < len(found):
        raise InputError(
            f"seeds must be a count above 0, or different whole numbers below 2**32, not {seeds!r}"
        )
    return list(map(int, found))
