"""Write docs/api/ from the docstrings of the public names. A test checks that it is up to date."""

import ast
import importlib
import inspect
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Unpack, get_args, get_origin

MODULES = ("spanwise", "spanwise.trees", "spanwise.chart", "spanwise.grammar", "spanwise.nn")
FOLDER = Path(__file__).parent.parent / "docs" / "api"
_SECTION = re.compile(r"(Args|Attributes|Returns|Yields|Raises|Examples?):\n(.*)", re.DOTALL)


def _is_ours(value: Any) -> bool:
    return str(getattr(value, "__module__", "")).startswith("parser.")


def _function(member: Any) -> Any:
    """The plain function behind a method or a property, if there is one."""
    for attribute in ("fget", "func", "__func__", "wrapped", "__wrapped__"):
        member = getattr(member, attribute, member)
    # A dataclass's `__init__` is generated, and has no source.
    is_written = inspect.isfunction(member) and member.__code__.co_filename.endswith(".py")
    return member if is_written and _is_ours(member) else None


def _signature(function: Any) -> str:
    """As it is written, which does not depend on the versions of Python and torch."""
    source = textwrap.dedent(inspect.getsource(function))
    node = ast.parse(source).body[0]
    assert isinstance(node, ast.FunctionDef)
    lines = source.splitlines()[: node.body[0].lineno - 1]
    text = "\n".join(line for line in lines if not line.lstrip().startswith("#"))
    return re.sub(r"@(\w+_property|query)", "@property", re.sub(r":(  #.*)?$", "", text))


def _keywords(function: Any) -> Iterator[str]:
    """What a `**options` that is typed by a `TypedDict` may hold."""
    for name, each in inspect.signature(function).parameters.items():
        if get_origin(each.annotation) is Unpack:
            keys = ", ".join(f"`{key}`" for key in get_args(each.annotation)[0].__annotations__)
            yield f"`**{name}` may be {keys}."


def _markdown(docstring: str) -> Iterator[str]:
    for block in re.split(r"\n\n(?=\S)", inspect.cleandoc(docstring)):
        if section := _SECTION.fullmatch(block):
            title, block = section[1], textwrap.dedent(section[2])
            yield f"**{title.replace('Args', 'Arguments')}**"
            if title in ("Args", "Attributes", "Raises"):
                block = re.sub(r"(?m)^(\S[^:\n]*):", r"- `\1`:", block)
        yield f"```python\n{block}\n```" if block.startswith(">>>") else block


def _entry(level: str, title: str, function: Any, docstring: str | None) -> Iterator[str]:
    if not docstring:
        raise ValueError(f"{title} is public, and has no docstring")
    yield f"{level} `{title}`"
    if function:
        yield f"```python\n{_signature(function)}\n```"
        yield from _keywords(function)
    yield from _markdown(docstring)


def _describe(name: str, value: Any) -> Iterator[str]:
    if not inspect.isclass(value):
        yield from _entry("##", name, _function(value), value.__doc__)
        return
    bases = [base for base in value.__mro__ if _is_ours(base)]
    members = {key: x for base in reversed(bases) for key, x in vars(base).items()}
    yield from _entry("##", name, _function(members.get("__init__")), value.__doc__)
    if hasattr(value, "_fields"):
        yield "A named tuple of " + ", ".join(f"`{field}`" for field in value._fields) + "."
    if len(bases) > 1 and bases[1].__name__ == "Pcfg":
        yield "Subclass it to keep its rules. It has the methods of [`Pcfg`](#pcfg)."
        return
    for key, member in members.items():
        if not key.startswith("_") and (function := _function(member)):
            inherited = (_function(vars(base).get(key)) for base in bases)
            docstring = next((each.__doc__ for each in inherited if each and each.__doc__), None)
            yield from _entry("###", f"{name}.{key}", function, docstring)


def pages() -> dict[Path, str]:
    found, seen = {}, dict[int, str]()
    for name in MODULES:
        module = importlib.import_module(name)
        blocks = [f"# `{name}`", "Written by `scripts/api_reference.py`, from the docstrings."]
        blocks += _markdown(module.__doc__ or "")
        for key in module.__all__:
            value = getattr(module, key)
            if (first := seen.setdefault(id(value), name)) != name:
                blocks += [f"## `{key}`", f"The same as in [`{first}`]({first}.md#{key.lower()})."]
            elif _is_ours(value):
                blocks += _describe(key, value)
        found[FOLDER / f"{name}.md"] = "\n\n".join(blocks) + "\n"
    return found


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for path, text in pages().items():
        path.write_text(text, encoding="utf-8")
