"""Function tags: the `SBJ` of `NP-SBJ`."""

import re
from functools import lru_cache

from parser.trees.transforms.cleaning import category

_TAG = re.compile(r"(?<=-)[^\W\d]\w*")


@lru_cache(maxsize=4096)
def function_tags(label: str) -> tuple[str, ...]:
    """The function tags of a phrase's label, without its indices.

    >>> function_tags("PP-LOC-PRD=2"), function_tags("NP-1")
    (('LOC', 'PRD'), ())
    """
    return tuple(_TAG.findall(re.split("[;{]", label[len(category(label)) :])[0]))
