"""Print the table of `pooled-pcfg` by language in docs/results.md.

Each grammar gets only the tokens of its training file, as plain text. The runs go seed by seed,
and the same command goes on after an interruption.
"""

import argparse
from pathlib import Path
from statistics import mean, stdev

import spanwise
from parser.datasets.corpus import read_corpus, trees_of
from parser.io.writing import write_lines
from parser.metrics.unsupervised import score_baselines
from parser.report.tables import markdown_table
from parser.runtime.device import tune_process_for_training
from parser.trees.flat import Flat


def row(name: str, test: str, scores: list[float]) -> list[str]:
    baselines = score_baselines(list(map(Flat.of, trees_of(read_corpus([test])))))
    left, right = (baselines[side].overall.sentence_f1 for side in ("left", "right"))
    spread = f" ± {stdev(scores):.1f}" if len(scores) > 1 else ""
    gain = mean(scores) - max(left, right)
    return [name, f"{left:.1f}", f"{right:.1f}", f"{mean(scores):.1f}{spread}", f"{gain:+.1f}"]


def main() -> None:
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument(
        "--language", nargs=3, action="append", required=True, metavar=("NAME", "TRAIN", "TEST")
    )
    arguments.add_argument("--seeds", nargs="+", type=int, default=[401, 402, 403])
    arguments.add_argument("--out", type=Path, default=Path("runs/languages"))
    options = arguments.parse_args()
    tune_process_for_training()
    scores: dict[str, list[float]] = {name: [] for name, _, _ in options.language}
    for name, train, _ in options.language:
        (options.out / name).mkdir(parents=True, exist_ok=True)
        lines = (" ".join(sentence.tokens) for sentence in read_corpus([train]))
        if not (text := options.out / name / "text.txt").exists():
            write_lines(lines, text)
    for seed in options.seeds:
        for name, _, test in options.language:
            text, out = options.out / name / "text.txt", options.out / name / f"seed-{seed}"
            run = spanwise.train(
                "pooled-pcfg", train=text, test=test, out=out, seed=seed, resume=True
            )
            scores[name].append(run.scores["test"]["sentence_f1"])
            print(f"{name}, seed {seed}: {scores[name][-1]:.2f}", flush=True)
    header = ["Language", "Left-branching", "Right-branching", "Induced ± s.d.", "Gain"]
    print(markdown_table([header, *(row(x, test, scores[x]) for x, _, test in options.language)]))


if __name__ == "__main__":
    main()
