"""The names of a treebank grammar's symbols.

`NP^S` is an NP with the mark S. `@NP^S~NN~left~JJ` is an unfinished one: its head is an NN, and it
last grew on the left, by a JJ. `=NP` is an NP that does not have a phrase as its only child. These
signs are percent-encoded in a treebank's own labels, so no label can be taken for one.
"""

import re
from collections.abc import Iterable
from functools import lru_cache
from urllib.parse import unquote

UNFINISHED, BRANCHING, MARK, FIELD = "@", "=", "^", "~"
_SIGNS = re.compile(r"[%@=^~\s]")


def quoted(label: str) -> str:
    return _SIGNS.sub(lambda sign: "".join(f"%{byte:02X}" for byte in sign[0].encode()), label)


def marked(label: str, marks: Iterable[str]) -> str:
    return MARK.join(map(quoted, (label, *marks)))


@lru_cache(maxsize=2**16)
def unmarked(name: str) -> str:
    """The symbol that stands for this one in the coarsest grammar."""
    return name.partition(FIELD)[0].partition(MARK)[0]


@lru_cache(maxsize=2**16)
def label_of(name: str) -> str:
    return unquote(unmarked(name).lstrip(UNFINISHED + BRANCHING))
