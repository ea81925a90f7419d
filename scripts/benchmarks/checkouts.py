"""The default model's speed, memory and start-up, beside those of another checkout."""

import json
import os
import statistics
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.measuring import seconds
from parser.report.tables import markdown_table
from parser.trees import read_trees

_ROUNDS = 7
_HERE = Path(__file__).resolve().parents[2]
# It uses only what every release has. Each line that it reads is the sentences for one round.
_WORKER = """
import json, resource, sys, time
from parser import Parser
parser = Parser.load(device="cpu")
for line in sys.stdin:
    sentences, clock = json.loads(line), time.process_time
    start, trees, middle = clock(), list(parser.parse_many(sentences)), clock()
    alone = [parser.parse(words) for words in sentences[:50]]
    figures = {"batched": middle - start, "alone": (clock() - middle) / len(alone)}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    figures["bytes"] = peak * (1 if sys.platform == "darwin" else 1024)
    print(json.dumps(figures | {"trees": list(map(str, trees))}), flush=True)
"""


def _where(checkout: Path, **variables: str) -> dict[str, Any]:
    one_thread = {"OMP_NUM_THREADS": "1", "PYTHONPATH": str(checkout)}
    return {"cwd": checkout, "env": os.environ | one_thread | variables}


@contextmanager
def _worker(checkout: Path, sentences: list[list[str]]) -> Iterator[Iterator[dict[str, Any]]]:
    """The figures of one round after another."""
    command, pipe = [sys.executable, "-c", _WORKER], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, **_where(checkout)) as peer:

        def one_round() -> Any:
            assert peer.stdout
            print(json.dumps(sentences), file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline())

        yield iter(one_round, None)


def parse_in_turns(checkouts: list[Path], treebank: str) -> list[dict[str, float]]:
    """For each checkout, the medians of warm rounds, and how many trees differ from the first's."""
    sentences = [tree.words for tree in read_trees(treebank)]
    with ExitStack() as stack:
        workers = [stack.enter_context(_worker(each, sentences)) for each in checkouts]
        _, *rounds = ([next(worker) for worker in workers] for _ in range(_ROUNDS + 1))
    return [
        {
            "rate": len(sentences) / statistics.median(each["batched"] for each in own),
            "alone": statistics.median(each["alone"] for each in own),
            "bytes": own[-1]["bytes"],
            "differ": sum(map(str.__ne__, own[0]["trees"], rounds[0][0]["trees"])),
        }
        for own in zip(*rounds, strict=True)
    ]


def _start_up(checkouts: list[Path]) -> list[tuple[float, float]]:
    """The seconds of a whole process that parses a sentence: with no kernels cached, then with."""
    with TemporaryDirectory() as caches:
        runs = [
            partial(
                subprocess.run,
                [sys.executable, "-m", "parser", "parse", "--device", "cpu"],
                input=b"She eats fish with chopsticks.",
                check=True,
                capture_output=True,
                **_where(checkout, NUMBA_CACHE_DIR=f"{caches}/{number}"),
            )
            for number, checkout in enumerate(checkouts)
        ]
        rounds = [list(map(seconds, runs)) for _ in range(_ROUNDS + 1)]
    return [(first, statistics.median(later)) for first, *later in zip(*rounds, strict=True)]


def beside(other: Path, treebank: str) -> str:
    """A section of the report. `other` is a checkout of spanwise, such as an earlier release."""
    checkouts = [other.resolve(), _HERE]
    found = parse_in_turns(checkouts, treebank)
    rows = [["Checkout", "Sentences a second", "Ratio", "One sentence, ms", "Peak MB"]]
    rows[0] += ["First start, s", "Later starts, s"]
    names = other.name, "This one"
    for name, own, starts in zip(names, found, _start_up(checkouts), strict=True):
        speed = [f"{own['rate']:,.0f}", f"{own['rate'] / found[0]['rate']:.2f}"]
        costs = [f"{own['alone'] * 1e3:.1f}", f"{own['bytes'] / 1e6:.0f}"]
        rows.append([name, *speed, *costs, *(f"{each:.2f}" for each in starts)])
    return (
        "## Beside another checkout\n\nEach one's `en-small`, from tokens to trees on one thread, "
        f"in turns and by processor time.\n{found[1]['differ']:,} of their trees differ. A first "
        f"start compiles the kernels.\n\n{markdown_table(rows)}"
    )
