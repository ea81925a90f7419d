"""The table of model kinds, and the plug-ins that add to it.

It imports no model, and so no torch. `parser.models.registry` is its typed, public face.
"""

import hashlib
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from parser.errors import InputError

if TYPE_CHECKING:
    from importlib.metadata import EntryPoints

    from parser.models.base import Model

ENTRY_POINT_GROUP = "spanwise.models"
_FILE_PREFIX = "_spanwise_plugin_"

# Where each of our own models registers itself. A module is imported when its model is first
# named, so that a parse waits for its own model's code only.
BUILT_IN: Mapping[str, str] = {
    "crf": "parser.models.supervised.crf.model",
    "anchored-crf": "parser.models.supervised.anchored_crf",
    "recursive": "parser.models.supervised.recursive",
    "seq2seq": "parser.models.supervised.seq2seq",
    "arc-standard": "parser.models.supervised.arc_standard",
    "treebank-pcfg": "parser.models.supervised.treebank_pcfg",
    "lexicalized-pcfg": "parser.models.supervised.treebank_pcfg",
    "latent-pcfg": "parser.models.supervised.treebank_pcfg",
    "supervised-ensemble": "parser.models.supervised.ensemble",
    "scalar-pcfg": "parser.models.induced.scalar_pcfg",
    "neural-pcfg": "parser.models.induced.neural_pcfg",
    "compound-pcfg": "parser.models.induced.compound_pcfg",
    "rank-pcfg": "parser.models.induced.rank_pcfg",
    "simple-pcfg": "parser.models.induced.simple_pcfg",
    "hol-pcfg": "parser.models.induced.hol_pcfg",
    "ensemble": "parser.models.induced.ensemble",
}
REGISTERED: dict[str, type["Model"]] = {}


def find_kind(name: str) -> type["Model"] | None:
    """The class registered as `name`, or None.

    The name may come from a stranger's model folder. It only ever selects among our own models,
    the plug-ins that the user gave, and the entry points of installed packages.
    """
    if name not in REGISTERED and name in BUILT_IN:
        importlib.import_module(BUILT_IN[name])
    if name not in REGISTERED:
        for entry in _entry_points().select(name=name):
            load_plugin(entry.module)
    return REGISTERED.get(name)


def kind_names() -> list[str]:
    """Every kind of model that a config may name, ours first."""
    return list(dict.fromkeys([*BUILT_IN, *REGISTERED, *sorted(_entry_points().names)]))


def plugin_of(name: str) -> str | None:
    """The package, module or file that a registered model comes from; None for our own."""
    if name in BUILT_IN:
        return None
    for entry in _entry_points().select(name=name):
        if entry.dist:
            return entry.dist.name
    module = REGISTERED[name].__module__
    file = getattr(sys.modules.get(module), "__file__", None)
    is_script = module.startswith(("__", _FILE_PREFIX))
    return Path(file).name if file and is_script else module


def load_plugin(plugin: str | os.PathLike[str]) -> None:
    """Import a module that registers models. Importing it again does nothing.

    Args:
        plugin: A module's name, or the path of a `.py` file.

    Raises:
        InputError: If there is no such module or file, or it imports one that is missing. Any
            other error in the plug-in's code keeps its traceback, which its author needs.
    """
    name = os.fspath(plugin)
    try:
        if name.endswith(".py"):
            name = str(Path(name).expanduser().resolve())
            _import_file(Path(name))
        elif all(part.isidentifier() for part in name.split(".")):
            importlib.import_module(name)
        else:
            raise InputError(f"the plug-in {name!r} is neither a module's name nor a .py file")
    except ModuleNotFoundError as error:
        is_itself = f"{name}.".startswith(f"{error.name}.")
        advice = "; install it, or give the path of its .py file" if is_itself else ""
        raise InputError(f"cannot import the plug-in {name!r}: {error}{advice}") from None


def loaded_plugins() -> list[str]:
    """What a new process must give to `load_plugins` to know the models that this one knows."""
    names = (cls.__module__ for kind, cls in REGISTERED.items() if kind not in BUILT_IN)
    # multiprocessing imports the main module by itself.
    modules = [sys.modules[n] for n in names if n in sys.modules and not n.startswith("__")]
    return list(
        dict.fromkeys(
            str(x.__file__) if x.__name__.startswith(_FILE_PREFIX) else x.__name__ for x in modules
        )
    )


def load_plugins(plugins: Iterable[str | os.PathLike[str]]) -> None:
    """`load_plugin` for each of `plugins`."""
    for plugin in plugins:
        load_plugin(plugin)


def _import_file(path: Path) -> None:
    # Named after its whole path, so that a file called `parser.py` or `random.py` hides nothing.
    name = f"{_FILE_PREFIX}{hashlib.sha256(os.fsencode(path)).hexdigest()[:12]}"
    if name in sys.modules:
        return
    spec = importlib.util.spec_from_file_location(name, path)
    if not (path.is_file() and spec and spec.loader):
        raise InputError(f"{path}: no such plug-in file")
    # It can import the files beside it, as a script can. They come last, so they too hide nothing.
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))
    sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(sys.modules[name])
    except BaseException:
        del sys.modules[name]
        raise


def _entry_points() -> "EntryPoints":
    from importlib.metadata import entry_points  # Slow to import, and our own models do without.

    return entry_points(group=ENTRY_POINT_GROUP)
