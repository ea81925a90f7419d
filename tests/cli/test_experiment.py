import json
import statistics
from pathlib import Path

import pytest

from parser.report.plots import learning_curves
from parser.report.tables import latex_table, markdown_table
from parser.training.loop import Trainer
from tests.support import DEV, SMALL_FLAGS, SMALL_PCFG_FLAGS, TEST

DATA = ["--train", DEV, "--dev", DEV, "--test", TEST, "--seeds", 2]


def results_in(folder):
    results = json.loads((folder / "results.json").read_text())
    for record in (record for run in results["runs"] for record in run["log"]):
        del record["seconds"], record["words_per_second"]
    return results


def test_an_interrupted_experiment_ends_as_an_unbroken_one(spanwise, tmp_path, monkeypatch):
    def experiment(name):
        return spanwise(
            "experiment", "neural-pcfg", "--out", tmp_path / name, *DATA, *SMALL_PCFG_FLAGS
        )

    table, train_epoch, trained = experiment("whole").out, Trainer.train_epoch, []

    def interrupted_once(trainer, epoch):
        trained.append((trainer.config.seed, epoch))
        if len(trained) == 4:
            raise KeyboardInterrupt
        return train_epoch(trainer, epoch)

    monkeypatch.setattr(Trainer, "train_epoch", interrupted_once)
    assert experiment("broken").code == 130
    assert experiment("broken").out == table == (tmp_path / "whole" / "results.md").read_text()
    assert trained == [(1, 1), (1, 2), (2, 1), (2, 2), (2, 2)]
    results = results_in(tmp_path / "broken")
    assert results == results_in(tmp_path / "whole")

    f1 = [run["test"]["sentence_f1"] for run in results["runs"]]
    spread = {
        "mean": statistics.mean(f1),
        "std": statistics.stdev(f1),
        "min": min(f1),
        "max": max(f1),
    }
    assert results["test"]["sentence_f1"] == pytest.approx(spread)
    chosen = min(results["runs"], key=lambda run: run["dev"]["perplexity"])["seed"]
    rows = dict(line[2:].split(" | ", 1) for line in table.splitlines()[2:])
    assert rows[f"Chosen by dev perplexity (seed {chosen})"] == rows[f"Seed {chosen}"]
    assert "Maximum" not in rows
    parses = [tmp_path / "whole" / f"seed-{seed}" / "test.predicted.mrg" for seed in (1, 2)]
    between = json.loads(spanwise("evaluate", *parses, "--unsupervised", "--json").out)
    assert results["test"]["agreement"] == pytest.approx(between["sentence_f1"])
    assert r"$\pm$" in (tmp_path / "whole" / "results.tex").read_text()
    pytest.importorskip("matplotlib")
    assert (tmp_path / "whole" / "curves.png").read_bytes().startswith(b"\x89PNG")


def test_a_supervised_experiment_with_no_matplotlib(spanwise, tmp_path, monkeypatch):
    monkeypatch.setattr("parser.report.plots.find_spec", lambda name: None)
    result = spanwise("experiment", "crf", "--out", tmp_path, *DATA, *SMALL_FLAGS)
    assert result.out.startswith("| crf | Dev F1 | Test F1 |")
    assert "spanwise[matplotlib]" in result.err
    changed = spanwise(
        "experiment", "crf", "--out", tmp_path, *DATA, *SMALL_FLAGS, "--set", "train.lr=1"
    )
    assert (changed.code, "differs in train.lr" in changed.err) == (2, True)


def test_a_sweep_from_the_command_line(spanwise, tmp_path):
    sweep = ["--sweep", "grammar.horizontal=-1,0", "--sweep", "grammar.vertical=2", "--seeds", 1]
    result = spanwise("experiment", "pcfg", "--out", tmp_path, "--train", DEV, *sweep)
    assert result.out.startswith("| grammar.horizontal | grammar.vertical | Dev F1 |")
    lines = (tmp_path / "results.csv").read_text().splitlines()
    assert [line.split(",")[1:3] for line in lines[1:]] == [["-1", "2"], ["0", "2"]]


def test_the_learning_curves_show_the_baselines():
    pytest.importorskip("matplotlib")
    log = [{"epoch": 1, "loss": 2.0, "dev_sentence_f1": 30.0, "best": True}]
    picture = learning_curves({"Seed 1": log}, {"right": {"sentence_f1": 40.0}}, Path("a.svg"))
    assert b"Right-branching" in picture


def test_cells_stay_text():
    rows = [["a|b", "<i>"], ["[5%]", r"\x_$"]]
    assert markdown_table(rows).splitlines()[::2] == [r"| a\|b | \<i\> |", r"| \[5%] | \\x\_\$ |"]
    assert latex_table(rows).splitlines()[4] == r"{[}5\%] & \textbackslash{}x\_\$ \\"
