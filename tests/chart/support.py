import pytest
import torch

cuda = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA GPU")


def randn(*shape, seed=0, **options):
    torch.manual_seed(seed)
    return torch.randn(*shape, **options)


def bracketings(first, last):
    """Every binary tree over these words, as its cells with parents first."""
    if first == last:
        return [[(first, last)]]
    return [
        [(first, last), *left, *right]
        for middle in range(first, last)
        for left in bracketings(first, middle)
        for right in bracketings(middle + 1, last)
    ]
