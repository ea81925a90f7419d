"""Reading word vectors in the text format of GloVe, word2vec and fastText."""

import re

import numpy as np
from numpy.typing import NDArray

from parser.errors import InputError
from parser.io.files import StrPath, read_lines, split_fields
from parser.trees.formats.escaping import plain_spelling

_NUMBER = re.compile(r"-?\d+(\.\d+)?(e-?\d+)?")


def read_vectors(path: StrPath, limit: int) -> tuple[list[str], NDArray[np.float32]]:
    """The first `limit` distinct words, and their vectors as rows."""
    vectors: dict[str, NDArray[np.float32]] = {}
    dim = 0
    for number, line in enumerate(read_lines(path), 1):
        fields = split_fields(line)
        is_header = not dim and len(fields) == 2 and all(map(str.isdigit, fields))
        if not fields or is_header:
            continue
        dim = dim or len(fields) - 1
        try:
            # Counted from the right: a few of GloVe's words contain spaces, but end in no number.
            vector = np.array(fields[-dim:], dtype=np.float32)
            too_long = len(fields) > dim + 1 and _NUMBER.fullmatch(fields[-dim - 1])
            if len(fields) <= dim or too_long or not np.isfinite(vector).all():
                raise ValueError
        except ValueError:
            raise InputError(
                f"{path}, line {number}: expected a word and {dim or 'its'} finite numbers"
            ) from None
        vectors.setdefault(plain_spelling(" ".join(fields[:-dim])), vector)
        if len(vectors) == limit:
            break
    if not vectors:
        raise InputError(f"{path}: holds no word vectors")
    return list(vectors), np.stack(list(vectors.values()))
