"""Threads, forked workers, and the cache of compiled kernels."""

import shutil
import threading

import pytest
import torch

from parser.runtime import threads
from parser.trees import read_trees
from tests.support import REPOSITORY, TEST, python


@pytest.fixture
def two_threads():
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    yield
    torch.set_num_threads(before)


@pytest.mark.skipif(threads._openmp() is None, reason="this torch has no OpenMP")
def test_work_is_shared_out_and_comes_back_in_order(two_threads):
    both = threading.Barrier(2, timeout=30)

    def work(number):
        both.wait()
        return threads.in_threads(lambda x: x * number, [1, 10])

    assert threads.in_threads(work, range(4)) == [[0, 0], [1, 10], [2, 20], [3, 30]]
    with pytest.raises(ZeroDivisionError):
        threads.in_threads(lambda number: 1 / number, range(4))


def test_threads_change_no_tree(model, two_threads):
    sentences = [tree.words for tree in read_trees(TEST)] * 5
    shared = list(model.parse_many(sentences))
    torch.set_num_threads(1)
    assert shared == list(model.parse_many(sentences))


FORKING = """
import multiprocessing, sys, torch
from parser import Parser
torch.set_num_threads(2)
model, sentences = Parser.load(sys.argv[1]), [["the", "cat", "sleeps"] * 9] * 100
def parse(_):
    return list(model.parse_many(sentences))
expected = parse(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(parse, range(2)).get(60) == [expected] * 2)
"""


def test_a_worker_that_is_forked_after_parsing_parses(model_folder):
    assert python("-c", FORKING, model_folder).out == "True\n"


COMPILING = """
import sys
sys.path.insert(0, sys.argv[1])
from parser.runtime.compiling import power_of_two
print(power_of_two(3.0))
"""


@pytest.mark.parametrize("writable", [True, False])
def test_compiling_is_announced_and_needs_no_cache(tmp_path, writable):
    package = shutil.copytree(
        REPOSITORY / "parser", tmp_path / "parser", ignore=shutil.ignore_patterns("__pycache__")
    )
    # A file where a cache's folder should go stops even a user whom permissions do not.
    (blocked := package / ("blocked" if writable else "runtime/__pycache__")).touch()
    places = {"HOME": str(blocked), "XDG_CACHE_HOME": str(blocked), "NUMBA_CACHE_DIR": ""}
    first, second = (python("-c", COMPILING, tmp_path, **places) for _ in range(2))
    assert first.out == second.out == "8.0\n"
    assert ("cached for later" if writable else "set NUMBA_CACHE_DIR") in first.err
    assert ("Compiling" in second.err) != writable
