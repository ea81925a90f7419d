"""A line of tokens with only some of its brackets."""

from parser.errors import InputError
from parser.trees.constraints import GivenBracket, PartialTree, constrain
from parser.trees.formats.brackets import tokenize
from parser.trees.formats.escaping import unescape
from parser.trees.names import Names
from parser.trees.transforms.cleaning import category
from parser.trees.tree import ROOT_LABELS

_ANY_LABEL, _FORBIDDEN = "?", "!"


def parse_partial(
    line: str, place: str, *, whole_labels: bool = False, known: Names | None = None
) -> PartialTree:
    """Read tokens with some brackets: `(NP` requires a phrase, `(?` one of any label, `(!` forbids.

    If each word has a bracket to itself, as in a treebank, those brackets are tags, unless the
    model's `known` names show that some are phrases. A known name is never cut at a hyphen.

    >>> rules = parse_partial("She (VP eats (! fish with) chopsticks)", "line 1").rules
    >>> rules[1, 5].required, rules[2, 4].forbidden
    (('VP',), (None,))
    """
    words: list[str] = []
    brackets: list[tuple[str, int, int]] = []  # Inner ones first.
    unclosed: list[tuple[str, int]] = []
    for label, word, other in tokenize(line):
        if not other:
            if not label and (words or unclosed or not line.rstrip().endswith(")")):
                raise InputError(f"{place}: a '(' needs a label, or ?; write it as a word as -LRB-")
            if label == "-NONE-":
                raise InputError(f"{place}: has empty elements; `treebank convert` removes them")
            unclosed.append((label, len(words)))
        if text := word or other.strip(")"):
            words.append(unescape(text))
        if not (word or other == ")"):
            continue
        if not unclosed:
            raise InputError(f"{place}: a ')' closes nothing; write it as a word as -RRB-")
        label, start = unclosed.pop()
        if start == len(words):
            raise InputError(f"{place}: ({label[:40]}) holds no word; a label comes first")
        if unclosed or start or label not in ROOT_LABELS:
            brackets.append((label, start, len(words)))
    if unclosed:
        raise InputError(f"{place}: a '(' is never closed; write it as a word as -LRB-")

    lowest = {
        start: at for at, (_, start, end) in reversed([*enumerate(brackets)]) if end == start + 1
    }
    tags = [brackets[lowest[position]][0] for position in sorted(lowest)]
    has_tags = len(tags) == len(words) and all(tag and tag[0] not in "?!" for tag in tags)
    known = known or Names()
    has_tags = has_tags and not known.has_phrases_among(tags)
    dropped = set(lowest.values()) if has_tags else set()
    given: dict[bool, list[GivenBracket]] = {False: [], True: []}
    for label, start, end in (b for at, b in enumerate(brackets) if at not in dropped):
        name = label.removeprefix(_FORBIDDEN)
        is_known = name in known.labels or (name in known.tags and end == start + 1)
        name = name if whole_labels or is_known else category(name)
        given[label.startswith(_FORBIDDEN)].append(("" if name == _ANY_LABEL else name, start, end))
    return constrain(words, given[False], given[True], place)._replace(
        tags=tags if has_tags else None
    )
