"""Trees that always branch to one side. As a voter, they state which way a language leans."""

BRANCHING = ("left-branching", "right-branching")


def branching_spans(name: str, length: int) -> list[tuple[int, int]]:
    """The phrases of the tree that one of `BRANCHING` names."""
    is_left = name == "left-branching"
    return [(0, length - cut) if is_left else (cut, length) for cut in range(length - 1)]
