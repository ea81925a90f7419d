"""Model-labelled trees for `en-small`: open text, parsed by `en-base`."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, cast

from filelock import FileLock, Timeout

from english.conventions import convert
from english.measure import is_ill_formed
from english.sizes import blocks
from parser import Parser
from parser.io.files import read_lines
from parser.models.folder import open_model
from parser.runtime.device import has_fast_int8
from parser.trees import Tree, write_trees

Sentence = list[str]

_SHARD_WORDS = 50_000


def load_teacher(folder: Path) -> Parser:
    """In the 8 bits of training, where those are fast. Those of parsing are too coarse for it."""
    model = open_model(folder, overrides={"parse.precision": "float32"})
    if has_fast_int8(next(model.parameters()).device):
        cast(Any, model.get_submodule("encoder.inputs.pretrained")).use_int8()
    return Parser(model)


def labelled(teacher: Parser, sentences: Iterable[Sentence]) -> Iterator[Tree]:
    """The teacher's slips of convention are mended, and its ill-formed trees left out."""
    trees = map(convert, teacher.parse_many(sentences))
    return (tree for tree in trees if tree and not is_ill_formed(tree))


def shards(text: Path) -> dict[Path, list[Sentence]]:
    """The sentences of `text`, by the file that their trees go into."""
    found = blocks(map(str.split, read_lines(text)), _SHARD_WORDS)
    return {text.parent / "model-labelled" / f"{at:03}.mrg": x for at, x in enumerate(found)}


def label_shards(text: Path, teacher: Parser) -> None:
    """Write the shards that are missing. Several processes may share the work."""
    for path, block in shards(text).items():
        path.parent.mkdir(exist_ok=True)
        try:
            with FileLock(path.with_suffix(".lock"), blocking=False):
                if not path.exists():
                    count = write_trees(labelled(teacher, block), path)
                    print(f"{path.name}: {count:,} trees of {len(block):,} sentences", flush=True)
        except Timeout:
            continue
