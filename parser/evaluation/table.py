"""`table`: any systems' scores on one test set, with their intervals and differences."""

import glob
import json
import logging
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Unpack, cast

from parser import __version__
from parser.datasets.overlap import FEW
from parser.errors import InputError
from parser.evaluation.api import evaluate
from parser.evaluation.options import Conventions, Options
from parser.evaluation.result import Evaluation
from parser.evaluation.sources import Trees
from parser.evaluation.systems import is_model
from parser.io.files import STDIN, StrPath, read_lines
from parser.io.writing import check_output, check_outside, write_together
from parser.report.estimates import (
    baselines_of,
    comparison_of,
    estimate_of,
    mean_breakdowns,
    spread,
)
from parser.report.experiment_table import shown_values, title_of
from parser.report.plots import FORMATS, check_can_plot, interval_plot
from parser.report.system_table import figure_title, system_tables
from parser.report.tables import short_names
from parser.trees.formats.treebank import Reading

logger = logging.getLogger(__name__)

Systems = Mapping[str, Any] | Iterable[Any]

_STEM = "table"


class TableOptions(Conventions, Reading, total=False):
    """As for `evaluate`."""

    text: StrPath | None
    repair: bool
    device: str


@dataclass
class Comparison:
    """What `table` returns.

    Attributes:
        table: The table with its caption, as Markdown.
        results: What `table.json` holds.
        breakdowns: For unsupervised scores, the tables `"recall-by-label"` and `"f1-by-length"`.
    """

    table: str
    results: dict[str, Any] = field(repr=False)
    breakdowns: dict[str, str] = field(default_factory=dict, repr=False)


class _Row(NamedTuple):
    name: str
    seeds: list[Any]
    is_aligned: bool


def table(
    gold: Trees,
    systems: Systems = (),
    *,
    align: Systems = (),
    baseline: str | None = None,
    out: StrPath | None = None,
    overwrite: bool = False,
    **options: Unpack[TableOptions],
) -> Comparison:
    """Score several systems on the same gold trees, each with its interval, in one table.

    Args:
        gold: A file, folder or glob; or `Tree`s.
        systems: A list, or a dict by name. A system is a model, a `Run`, or predicted trees, as for
            `evaluate`. A glob or a list of those stands for one system's seeds. An experiment, or
            its folder, gives a row for each setting. A string may begin with `NAME=`.
        align: More systems, which are scored as by `evaluate` with `align`: a model starts from
            raw text, and a file may have other tokens and broken trees.
        baseline: The name of the row that the others are compared with; by default the first.
        out: A folder for the table as Markdown, LaTeX, CSV and JSON, and for its plot.
        overwrite: Replace those files.
        options: `params`, `ignore`, `unsupervised`, `keep_punctuation`, `dependencies`, `heads`,
            `text`, `repair`, `device`, `encoding`, `drop_lemmas` and `whole_labels`, as for
            `evaluate`.

    Raises:
        InputError: As `evaluate` does; or the systems would be scored by different conventions.

    >>> from spanwise import Tree
    >>> gold = [Tree.from_string("(S (NP (NNS Owls)) (VP (VBP hunt)))")] * 30
    >>> flat = [Tree.from_string("(S (NNS Owls) (VBP hunt))")] * 10 + gold[10:]
    >>> print(table(gold, {"flat": flat, "right": gold}).table.splitlines()[3])
    | right | 100.0 | [100.0, 100.0] | +12.5 | [5.9, 20.0] | 0.003 |
    """
    if unknown := options.keys() - TableOptions.__optional_keys__:
        raise TypeError(f"table() got an unexpected keyword argument {min(unknown)!r}")
    gold, rows = gold if _is_path(gold) else list(cast(Any, gold)), _rows(systems, align)
    _check(gold, rows, baseline, options)
    if overwrite and not out:
        raise InputError("--overwrite has no effect without --out")
    if out:
        inputs = [*_paths(gold), *(x for row in rows for x in _paths(row.seeds))]
        inputs += [x for key in ("text", "params", "heads") for x in _paths(options.get(key))]
        outputs = _outputs(Path(out).expanduser(), bool(options.get("unsupervised")))
        for path in outputs.values():
            check_output(path, overwrite=overwrite, inputs=inputs)
            check_outside(path, _paths(gold))

    found = {}
    for row in rows:
        logger.info("Scoring %s.", row.name)
        found[row.name] = [_evaluate(gold, seed, row.is_aligned, options) for seed in row.seeds]
    results = _results(rows, found, baseline or rows[0].name, _paths(gold))
    tables = system_tables(results, _STEM)
    if out:
        files = {f"{_STEM}.json": f"{json.dumps(results, indent=1)}\n".encode()}
        files |= {name: x for stem, each in tables.items() for name, x in each.files(stem).items()}
        if pictures := [name for name in outputs if name not in files]:
            estimates = {each["name"]: each["estimate"] for each in results["systems"]}
            files |= zip(
                pictures, interval_plot(estimates, figure_title(results), pictures), strict=True
            )
        write_together({outputs[name]: content for name, content in files.items()})
        logger.info("The table is in %s.", out)
    main, *others = ((stem.removeprefix(f"{_STEM}-"), str(x)) for stem, x in tables.items())
    return Comparison(main[1], results, dict(others))


def _is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def _paths(value: Any) -> list[StrPath]:
    return list(filter(_is_path, value if isinstance(value, list) else [value]))


def _is_model(seed: Any) -> bool:
    return is_model(seed) or hasattr(seed, "parse_many")


def _rows(systems: Systems, align: Systems) -> list[_Row]:
    given = [(*each, group is align) for group in (systems, align) for each in _named(group)]
    unnamed = [x for name, x, _ in given if name is None]
    if not all(map(_is_path, unnamed)):
        raise InputError("systems that are no paths need names: give a dict of them")
    names, rows = iter(short_names(unnamed)), []
    for name, system, is_aligned in given:
        title = next(names) if name is None else name
        for setting, seeds in _settings(system):
            from_text = "from raw text" * (is_aligned and name is None and _is_model(seeds[0]))
            rows.append(
                _Row(", ".join(filter(None, (title, setting, from_text))), seeds, is_aligned)
            )
    return rows


def _named(systems: Systems) -> Iterator[tuple[str | None, Any]]:
    if isinstance(systems, Mapping):
        yield from ((str(name), _folder(x)) for name, x in systems.items())
        return
    is_one = _is_path(systems) or not isinstance(systems, Iterable)
    for system in map(_folder, [systems] if is_one else systems):
        # The folders of a sweep also have an equals sign.
        if isinstance(system, str) and "=" in system and not _matches(system):
            name, _, path = system.partition("=")
            yield (None, system) if os.path.isdir(os.path.dirname(name)) else (name, path)
        else:
            yield None, system


def _folder(system: Any) -> Any:
    """That of a run or an experiment."""
    return system.folder if hasattr(system, "history") or hasattr(system, "runs") else system


def _matches(path: StrPath) -> list[str]:
    name = os.path.expanduser(path)
    return [name] if os.path.exists(name) else sorted(glob.glob(name, recursive=True))


def _settings(system: Any) -> list[tuple[str, list[Any]]]:
    """The seeds of each row that a system stands for, after what tells that row from the others."""
    if not _is_path(system):
        if hasattr(system, "parse_many") or not isinstance(system, Iterable):
            return [("", [system])]
        items = list(map(_folder, system))
        are_seeds = items and all(_is_path(x) or _is_model(x) or type(x) is list for x in items)
        return [("", items if are_seeds else [items])]
    folder = Path(system).expanduser()
    # A mistyped path in a folder that exists is no hub id.
    is_named = _is_model(system) and (folder.name == str(system) or not folder.parent.is_dir())
    if _is_model(system) or not (file := folder / "results.json").is_file():
        if not (seeds := [system] if is_named else _matches(system)):
            raise InputError(f"{system}: no such model, experiment or file of trees")
        return [("", list(seeds))]
    try:
        results = json.loads("\n".join(read_lines(file)))
        return [
            (
                title_of(shown_values(each)),
                [folder / each.get("folder", "") / f"seed-{run['seed']}" for run in each["runs"]],
            )
            for each in results.get("settings", [results])
        ]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(f"{file}: does not hold the results of an experiment") from None


def _check(gold: Trees, rows: Sequence[_Row], baseline: str | None, options: TableOptions) -> None:
    names = [row.name for row in rows]
    if not rows:
        raise InputError("give at least one model, experiment or file of trees")
    if any(x == STDIN or Path(x).is_fifo() for x in _paths(gold)):
        raise InputError("the gold trees are read for each system, so they cannot be a pipe")
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"two rows are called {twice!r}; name them, as in NAME=PATH")
    if baseline is not None and baseline not in names:
        raise InputError(f"--baseline: no row is called {baseline!r}; the rows are {names}")
    used = {key for row in rows for x in row.seeds for key in _own(x, row.is_aligned, options)}
    for key, needed in {
        "text": "model after --align",
        "repair": "file after --align",
        "device": "model",
    }.items():
        if options.get(key) not in (None, False, "auto") and key not in used:
            raise InputError(f"--{key} has no effect, as there is no {needed}")


def _own(seed: Any, is_aligned: bool, options: TableOptions) -> dict[str, Any]:
    """Those of the options that apply to this system."""
    is_model, is_path = _is_model(seed), _is_path(seed)
    applies = {
        "text": is_aligned and is_model,
        "repair": is_aligned and is_path and not is_model,
        "device": is_path and is_model,
    }
    return {key: x for key, x in options.items() if applies.get(key, True)}


def _evaluate(gold: Trees, seed: Any, is_aligned: bool, options: TableOptions) -> Evaluation:
    own = cast(Options, _own(seed, is_aligned, options) | {"align": is_aligned})
    is_loaded = _is_path(seed) and _is_model(seed)
    return evaluate(gold, model=seed, **own) if is_loaded else evaluate(gold, seed, **own)


def _outputs(folder: Path, is_unsupervised: bool) -> dict[str, Path]:
    stems = ["", *["-recall-by-label", "-f1-by-length"] * is_unsupervised]
    names = [f"{_STEM}{stem}.{kind}" for stem in stems for kind in ("md", "tex", "csv")]
    try:
        check_can_plot(folder / f"{_STEM}.{FORMATS[0]}")
        names += [f"{_STEM}.{kind}" for kind in FORMATS]
    except InputError as error:
        logger.warning("%s", error)
    return {name: folder / name for name in [*names, f"{_STEM}.json"]}


def _results(
    rows: Sequence[_Row],
    found: Mapping[str, Sequence[Evaluation]],
    baseline: str,
    gold: Sequence[StrPath],
) -> dict[str, Any]:
    first = found[baseline][0]
    figure, systems = next(iter(first._ratios)), []
    others = [x._ratios[figure] for x in found[baseline]]
    for name, _, is_aligned in rows:
        seeds = [x._figures for x in found[name]]
        # A model may bring its own punctuation, or be of another kind.
        if any(_basis(x) != _basis(first) for x in found[name]):
            raise InputError(
                f"{name} and {baseline} are not scored by the same conventions; "
                "choose them with --params, or with --dependencies and --heads"
            )
        ratios = [x._ratios[figure] for x in found[name]]
        entry = {"name": name, "seeds": len(seeds), "aligned": is_aligned}
        entry |= {key: spread([x[key] for x in seeds]) for key in (*first._ratios, "failed")}
        entry["estimate"] = estimate_of(figure, ratios)
        if name != baseline:
            entry["comparison"] = comparison_of(ratios, baseline, others)
        if (share := max(x.get("trained_on", 0) for x in seeds)) > 100 * FEW:
            entry["trained_on"] = share
        systems.append(entry | (mean_breakdowns(seeds) if "baselines" in seeds[0] else {}))
    return {
        "spanwise": __version__,
        "measured_on": " and ".join(short_names(gold)) or "the gold trees",
        **{key: first._figures[key] for key in ("test_set", "sentences", "conventions")},
        "systems": systems,
        **({"baselines": baselines_of(first._figures)} if "baselines" in first._figures else {}),
    }


def _basis(result: Evaluation) -> object:
    """The kind of score, and how many gold brackets or words it counts."""
    wholes = result._ratios["recall" if "recall" in result._ratios else "las"]
    return list(result._ratios), sum(whole for _, whole in wholes)
