"""What an induced grammar can be given: side data, formal languages, brackets and a first model."""

import json
import random
import runpy

import numpy as np
import pytest
import torch

import spanwise as library
from parser.datasets.corpus import Sentence, read_corpus
from parser.datasets.side import with_side_data
from parser.datasets.splits import Sources
from parser.models import plugins
from parser.models.configs import usable_overrides
from parser.training.experiment import _read_all
from parser.training.sweep import plan_settings
from parser.training.tasks import induced
from spanwise import InputError, Parser, Tree, nn
from tests.support import REPOSITORY, SMALL_PCFG

RNG = random.Random(0)
# No order of words shows any structure, so whatever is learned came from what was given.
NOISE = [[RNG.choice(["ab", "cd", "ef", "gh"]) for _ in range(4)] for _ in range(40)]
SENTENCES = [Sentence.of_tokens(x.split()) for x in ('" Go , go on ! "', "Stop it", "Stop it")]


@pytest.fixture(autouse=True)
def _no_plugins_stay():
    before = set(plugins.REGISTERED) | set(plugins.BUILT_IN)
    yield
    for kind in set(plugins.REGISTERED) - before:
        del plugins.REGISTERED[kind]


def settings(preset="simple-pcfg", **overrides):
    own = {key.replace("_", ".", 1): value for key, value in overrides.items()}
    return usable_overrides(preset, SMALL_PCFG) | {"pcfg.endings": 0} | own


def train(out, preset="simple-pcfg", overrides=None, **data):
    data = {"train": NOISE, "dev": NOISE[:4]} | data
    return library.train(preset, out=out, overrides=overrides or settings(preset), **data)


def test_side_data_is_moved_to_the_words_that_are_kept(write, tmp_path):
    spans = [[0, 4, 9], [1.0, 4.0, 2.5], [3, 7], [2, 3, 7]]
    lines = [
        {"words": "Stop it", "spans": {"gain": []}, "boxes": [], "said": ["Halt"]},
        {"words": "Not trained on"},
        {"words": '`` Go , go on ! "', "spans": {"gain": spans}, "boxes": [[1, 2.5]], "said": []},
        {"words": ["Stop", "it"], "spans": {"gain": [[0, 1, -1]]}, "boxes": [], "said": ["No"]},
    ]
    np.save(tmp_path / "image.npy", np.arange(6.0).reshape(3, 2))
    files = [write("\r\n\n".join(map(json.dumps, lines)), "a.jsonl"), tmp_path / "image.npy"]
    found = [
        x.side for x in with_side_data(SENTENCES, files, ["gain", "boxes", "said", "image"], None)
    ]
    assert found[0]["gain"].tolist() == [[0, 2.5, 0], [0, 0, 1], [0, 0, 0]]
    assert [x["gain"][0, 0] for x in found[1:]] == [0, -1]
    assert [x["boxes"].shape for x in found] == [(1, 2), (0, 0), (0, 0)]
    assert [x["said"] for x in found] == [[], ["Halt"], ["No"]]
    assert [x["image"].tolist() for x in found] == [[0, 1], [2, 3], [4, 5]]
    bare = {"words": "Go go on", "spans": {"gain": [[1, 3]]}}
    assert with_side_data(SENTENCES[:1], [bare], ["gain"], None)[0].side["gain"][1, 2] == 1


@pytest.mark.filterwarnings("error")
def test_side_data_may_come_in_several_files_and_in_any_shape(write, tmp_path):
    def read(*given):
        return [x.side["x"] for x in with_side_data(SENTENCES, given, ["x"], None)]

    assert read(write('{"x": 1}\n{"x": 2}', "a.jsonl"), write('{"x": 3}', "b.jsonl")) == [1, 2, 3]
    ragged = [[[1, 2]], [[1, 2], [3]], [[4]]]
    assert read(*({"x": each} for each in ragged)) == ragged
    np.save(file := tmp_path / "x.npy", np.array([1, 2, np.inf], np.float16))
    with pytest.raises(InputError, match="row 3: 'x' must be a finite number"):
        read(file)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (['{"x": 1}', "{x}"], "line 2: not JSON"),
        (['{"x": 1}', "[1]"], "line 2: expected an object"),
        (['{"x": 1}'] * 2, "for 2 sentences, but there are 3"),
        (['{"x": 1}', "", '{"x": NaN}', '{"x": 1}'], "line 3: 'x' must be a finite number"),
        (['{"x": null}', '{"x": 1}', '{"x": 1}'], "line 1: 'x' must be a finite number"),
        (['{"x": [1]}', '{"x": [1]}', '{"x": ["1"]}'], "line 3: 'x' must be finite numbers"),
        (['{"x": 1}', '{"y": 1}', '{"x": 1}'], "line 2: has no 'x'"),
        (['{"x": 1, "words": "Stop it"}'], "no line for training sentence 1"),
        (['{"x": 1, "words": "Stop it"}', '{"x": 1}'], 'line 2: has no "words"'),
        (['{"spans": {"x": [[0, 3]]}}'] * 3, "line 2: .* no span of the 2 words"),
        (['{"spans": {"x": [[0, 2], [0, 2, 1]]}}'] * 3, "line 1: .* given twice"),
        (['{"spans": {"x": [[0, 2, "NP"]]}}'] * 3, "line 1: .* needs a finite number"),
        (['{"spans": {"x": [[0, 2, NaN]]}}'] * 3, "line 1: .* needs a finite number"),
        (['{"spans": {"x": [0, 2]}}'] * 3, r"line 1: .* list of \[start, end, number\]"),
    ],
)
def test_bad_side_data_is_named(write, lines, message):
    with pytest.raises(InputError, match=f"side.jsonl.*{message}"):
        with_side_data(SENTENCES, [write("\n".join(lines), "side.jsonl")], ["x"], None)


def test_words_and_side_data_stay_with_their_sentence(tmp_path):
    text = [["-", *[f"W{number}"] * (1 + number % 6), "."] for number in range(40)]
    side = [{"n": at, "spans": {"x": [[1, len(x), at + 1]]}} for at, x in enumerate(text)]
    trained, parsed = [], []

    @library.register_model("watcher")
    class Watcher(nn.SimplePcfg):
        side_data = ("n", "x")

        def batch_potentials(self, batch, noise):
            parsed.extend(batch.words if not batch.side else ())
            return super().batch_potentials(batch, noise)

        def text_loss(self, chart, batch):
            for words, number, spans in zip(batch.words, *batch.side.values(), strict=True):
                assert words == text[number][1:-1]
                assert spans[0, len(words) - 1] == spans.sum() == number + 1
                trained.append(int(number))
            return super().text_loss(chart, batch)

    overrides = settings(model="watcher", train_max_words=5, pcfg_starts=1, pcfg_students=1)
    overrides |= {"train.epochs": 1, "pcfg.start_epochs": 1}
    given = {"train": text, "out": tmp_path, "overrides": overrides, "seeds": 1, "jobs": 1}
    given["dev"] = NOISE[:2]
    (run,) = library.experiment("simple-pcfg", side=side, sizes=[20], **given).runs
    assert 8 < len(set(trained)) < 20
    assert len(trained) > len(set(trained))
    run.parser.parse(["Unseen", ",", "Words"])
    assert parsed[-1] == ["Unseen", "Words"]
    with pytest.raises(InputError, match="its own `batch_potentials`"):
        run.parser.surprisal("W1 W1")
    with pytest.raises(InputError, match="cannot resume"):
        library.experiment("simple-pcfg", side=[x | {"n": 0} for x in side], sizes=[20], **given)
    with pytest.raises(InputError, match="needs the side data 'n'"):
        library.experiment("simple-pcfg", **given)
    with pytest.raises(InputError, match="--side has no effect"):
        train(tmp_path / "plain", side=side)
    Watcher.side_data = "reward"
    with pytest.raises(InputError, match=r"tuple of names, such as \('reward',\)"):
        nn.load_config("simple-pcfg", overrides)


@pytest.mark.parametrize("span", [[0, 3], [1, 4]])
def test_the_example_learns_the_spans_that_are_rewarded(write, tmp_path, span):
    runpy.run_path(REPOSITORY / "examples" / "reward_pcfg.py")
    side = write("\n".join([json.dumps({"spans": {"reward": [[*span, 5]]}})] * len(NOISE)))
    run = train(tmp_path / "run", overrides=settings(model="reward-pcfg"), side=side)
    assert {"loss_text", "loss_reward"} < run.history[0].keys()
    assert min(chart.spans[*span] for chart in run.parser.chart_many(NOISE)) > 0.7


def test_a_grammar_learns_from_brackets_alone_and_obeys_them(spanwise, write, tmp_path):
    marked = write("".join("{} (X {} , {} {} .)\n".format(*words) for words in NOISE))
    run = library.train("simple-pcfg", partial=marked, out=tmp_path / "run", overrides=settings())
    assert min(chart.spans[1, 4] for chart in run.parser.chart_many(NOISE)) > 0.7
    assert [(x["best"], x["score"]) for x in run.history] == [(True, 0)] * 2
    given = write("(NP ab cd) ef gh\n", "given.txt")
    found = spanwise("parse", given, "--model", run.folder, "--input", "brackets", "--kbest", 5)
    trees = [Tree.from_string(x.split("\t")[0]) for x in found.out.splitlines() if x]
    assert [("NP", 0, 2) in tree.spans() for tree in trees] == [True, True]
    for line, message in [
        ("ab cd (X ef)", "no sentence has a bracket"),
        ("(! ab cd)", "bad.txt, line 1: .* only binary"),
    ]:
        with pytest.raises(InputError, match=message):
            train(tmp_path / "bad", partial=write(line, "bad.txt"))


def test_a_pooled_grammar_goes_on_with_new_words_and_no_starts(monkeypatch, tmp_path):
    pooled = settings(pcfg_starts=1, pcfg_start_epochs=1, pcfg_teachers="left-branching")
    first = train(tmp_path / "first", overrides=pooled, jobs=1)
    monkeypatch.setattr(induced, "pool_starts", None)
    more = {
        "train": [[x.replace("ab", "new") for x in words] for words in NOISE],
        "init": first.folder,
    }
    still = train(tmp_path / "still", "fine-tune", {"train.lr": 0, "train.epochs": 1}, **more)
    old, new = first.parser._model, still.parser._model
    assert new.lexicon.entries == [*old.lexicon.entries, "new"]
    assert (new.config.pcfg.teachers, new.config.pcfg.starts) == ("", 1)
    assert new.config.train.max_words == old.config.train.max_words < 100
    torch.testing.assert_close(new.tables().children, old.tables().children)
    table = new.words.table
    torch.testing.assert_close(table[:-1], old.words.table)
    assert any(torch.allclose(table[-1], row) for row in table[1:-1])  # A common word's, not <unk>.
    task = induced.InductionTask(
        nn.load_config("fine-tune", {"train.init": first.folder}), [Sentence(NOISE[0])], [], None
    )
    shares = first.parser.chart(NOISE[0]).spans
    assert task.examples[0].focus[1, 2] == pytest.approx(3 * (shares[1, 3] - 1), abs=1e-4)
    for key, value, message in [
        ("dim", 8, "differs in pcfg.dim"),
        ("keep_case", True, "must stay"),
    ]:
        with pytest.raises(InputError, match=message):
            train(tmp_path / "bad", "fine-tune", {f"pcfg.{key}": value}, **more)
    with pytest.raises(InputError, match="of the kind 'simple-pcfg', not 'crf'"):
        nn.load_config("crf", {"train.init": first.folder})


def test_a_sweep_over_punctuation_scores_every_setting_without_it():
    gold = [Tree.from_string("(S (NP (DT A) (NN dog)) (VB ran) (. .))")]
    sources = Sources({"train": NOISE, "dev": gold})

    def counts_punctuation(*values):
        plan = plan_settings("simple-pcfg", {}, {"pcfg.keep_punctuation": values}, None)
        found = _read_all(plan, lambda _: sources, REPOSITORY / "unused")
        assert [len(x.splits["dev"][0].words) for x in found] == [3 + each for each in values]
        return [each.keep.punctuation for each in found]

    assert (counts_punctuation(True), counts_punctuation(True, False)) == ([True], [False, False])


def formula(depth):
    if not depth or RNG.random() < 0.3:
        return Tree("T", RNG.choice("12xX"))
    inner = [formula(depth - 1), Tree("T", RNG.choice("+-")), formula(depth - 1)]
    return Tree("E", [Tree("-LRB-", "("), *inner, Tree("-RRB-", ")")])


def test_a_formal_language_keeps_every_symbol(spanwise, write, tmp_path):
    trees = [*{x: None for x in (Tree("TOP", [formula(2)]) for _ in range(90)) if x.spans()}]
    text = write("".join(" ".join(tree.words) + "\n" for tree in trees[6:]), "text.txt")
    gold = write("\n".join(map(str, trees[:6])), "gold.mrg")
    keep = settings(pcfg_keep_punctuation=True, pcfg_keep_case=True, pcfg_keep_digits=True)
    run = train(tmp_path / "run", overrides=keep, train=text, dev=None, test=gold)
    model, words = Parser.load(run.folder), ["(", "1", "-", "X", ")"]
    assert set(model.next_words("( 1")) == {*"()+-12xX", "<unk>", None}
    assert [row.token for row in model.surprisal("( 1 - X )")[:-1]] == words
    assert model.log_probability(words) != model.log_probability("( 2 - x )")
    tree = Tree.from_string(str(model.parse("(1 -X)")))
    assert (tree.words, len(tree.spans()), "PUNCT" in tree.tags) == (words, 4, False)
    assert [x.offsets for x in model.predict_text("(1\n\n 2x")] == [
        [(0, 1), (1, 2)],
        [(5, 6), (6, 7)],
    ]
    for line in ("{ }", "3 1 2 + 4 * +"):  # They look like JSON, and like CoNLL-2012.
        file = write(f"{line}\n" * 2, "lines.txt")
        assert [x.trees[0].tree.words for x in model.parse_files(file)] == [line.split()] * 2
        assert [x.tokens for x in read_corpus([file])] == [line.split()] * 2

    def scores(*flags):
        return json.loads(spanwise("evaluate", gold, *flags, "--unsupervised", "--json").out)

    parsed = write(spanwise("parse", gold, "--model", run.folder).out, "parsed.mrg")
    own, of_file = scores(run.folder), scores(parsed, "--keep-punctuation")
    assert own["sentence_f1"] == of_file["sentence_f1"] == run.scores["test"]["sentence_f1"]
    assert own["baselines"] == of_file["baselines"] != scores(parsed)["baselines"]
    assert scores(run.folder, "--no-keep-punctuation")["baselines"] == scores(parsed)["baselines"]
    assert "trained_on" not in own
    more = {"train": [["1", "<=", "2"]] * 2, "dev": None, "init": run.folder}
    grown = train(tmp_path / "more", "fine-tune", {"train.epochs": 1}, **more).parser
    assert [len(each.parse("1<=2").words) for each in (model, grown)] == [4, 3]
    with pytest.raises(InputError, match="already trained"):
        Parser.load(run.folder, overrides={"pcfg.keep_case": False})
