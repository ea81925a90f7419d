"""The code lives in the package `parser`, a name that users' own files often have."""

from importlib.util import find_spec
from pathlib import Path

_found = find_spec("parser")
_ours = Path(__file__).parent.parent / "parser" / "__init__.py"
if _found and _found.origin and Path(_found.origin).resolve() != _ours.resolve():
    raise ImportError(
        f"{_found.origin} hides the package `parser`, which holds spanwise's code; "
        "rename it, or run Python from another folder"
    )
