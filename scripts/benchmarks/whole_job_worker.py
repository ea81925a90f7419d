"""One job of `whole_jobs`. It sends figures as lines of JSON, and is timed once its input ends."""

import faulthandler
import json
import os
import random
import signal
import sys
import time
from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from itertools import accumulate, cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import torch
from torch._dynamo.utils import counters
from torch.profiler import ProfilerActivity, profile

from parser import Parser, Tree
from parser.datasets.corpus import Sentence
from parser.models.configs import load_config
from parser.models.registry import model_class
from parser.runtime.device import find_device, tune_process_for_training
from parser.training.loop import Trainer
from parser.training.tasks.induced import InductionTask
from parser.training.tasks.supervised import TreebankTask
from parser.trees import read_trees

# The preset, the sentences of an epoch, and the settings that shrink it.
_MODELS: dict[str, tuple[str, int, dict[str, object]]] = {
    "crf": ("crf", 12_000, {"encoder.hidden": 16}),
    "transformer": ("crf-ptb-large", 6000, {"crf.span_dim": 8}),
    "simple-pcfg-paper": (
        "simple-pcfg-paper",
        1500,
        {"pcfg.nonterminals": 4, "pcfg.preterminals": 6, "pcfg.dim": 8, "pcfg.word_dim": 8},
    ),
}


def random_trees(count: int) -> list[Tree]:
    """Like newspaper text in their lengths, their words' frequencies and their number of labels."""
    rng = random.Random(0)
    words = ["".join(rng.choices("etaoinshrdlcu", k=rng.randint(2, 9))) for _ in range(20_000)]
    weights = list(accumulate(1 / rank for rank in range(1, len(words) + 1)))

    def phrase(size: int) -> Tree:
        if size == 1:
            return Tree(f"T{rng.randrange(40)}", rng.choices(words, cum_weights=weights))
        cuts = [0, *sorted(rng.sample(range(1, size), min(size - 1, rng.randint(1, 2)))), size]
        children = [phrase(cuts[at + 1] - cuts[at]) for at in range(len(cuts) - 1)]
        return Tree(f"P{rng.randrange(25)}", children)

    return [Tree("TOP", [phrase(2 + int(rng.gammavariate(4, 5.5)))]) for _ in range(count)]


def make_encoder(trees: Sequence[Tree], folder: Path, small: bool) -> str:
    """BERT-base with random weights. Rare words are cut in two pieces, as a real one cuts them."""
    import transformers
    from tokenizers import Tokenizer, models, processors

    counts = Counter(word for tree in trees for word in tree.words)
    pieces = ["[PAD]", "[UNK]", "[CLS]", "[SEP]"]
    for word, count in counts.items():
        pieces += [word] if count > 1 else [word[:3], f"##{word[3:]}"]
    vocabulary = {piece: number for number, piece in enumerate(dict.fromkeys(pieces))}
    tokenizer = Tokenizer(models.WordPiece(vocabulary, unk_token="[UNK]"))
    tokenizer.post_processor = processors.BertProcessing(("[SEP]", 3), ("[CLS]", 2))
    hub: Any = transformers
    wrapped = hub.PreTrainedTokenizerFast(tokenizer_object=tokenizer, unk_token="[UNK]")
    wrapped.save_pretrained(folder)
    sizes = {"hidden_size": 24, "intermediate_size": 8, "num_hidden_layers": 1} if small else {}
    config = hub.BertConfig(vocab_size=max(len(vocabulary), 0 if small else 30_522), **sizes)
    hub.BertModel(config).save_pretrained(folder)
    return str(folder)


def seconds_for(work: Callable[[], object], device: torch.device) -> float:
    started = time.perf_counter()
    work()
    torch.get_device_module(device).synchronize()
    return time.perf_counter() - started


def busy_share(work: Callable[[], object], device: torch.device, trace: Path) -> tuple[str, str]:
    """The share of the time in which a kernel or a copy runs, and a list of the slowest."""
    on_gpu = device.type == "cuda"
    with profile(activities=[ProfilerActivity.CUDA if on_gpu else ProfilerActivity.CPU]) as found:
        whole = 1e6 * seconds_for(work, device)
    found.export_chrome_trace(str(trace))
    kinds = ("kernel", "gpu_memcpy", "gpu_memset") if on_gpu else ("cpu_op",)
    events = json.loads(trace.read_text(errors="replace"), strict=False)["traceEvents"]
    events = sorted((x["ts"], x["dur"], x["name"]) for x in events if x.get("cat") in kinds)
    busy, reached, spent = 0.0, 0.0, Counter[str]()
    for start, length, name in events:
        busy += max(0.0, start + length - max(start, reached))
        reached = max(reached, start + length)
        spent[name] += length
    lines = [f"{trace.stem}: {len(events):,} kernels, {busy / 1e6:.2f} s of {whole / 1e6:.2f} s"]
    lines += [f"{total / whole:6.1%} {name[:90]}" for name, total in spent.most_common(8)]
    return f"{busy / whole:.0%}", "\n".join(lines)


def run(job: str, device_name: str, path: str, small: str, folder: Path, send: Any) -> None:
    began, device = time.monotonic(), find_device(device_name)
    model_name, _, mode = job.partition(":")
    preset, count, shrunk = _MODELS[model_name]
    settings = {"train.compile": mode == "compiled"} | (shrunk if small else {})
    count, is_grammar = 24 if small else count, "pcfg" in preset
    given = read_trees(path) if path else random_trees(min(count, 4000))
    most = 12 if small else 40 if is_grammar else 100
    trees = [tree for tree in given if 1 < len(tree.words) <= most]
    if not is_grammar:
        settings["train.batch_tokens"] = 60 if small else 5000
    if model_name == "transformer":
        settings["encoder.pretrained"] = make_encoder(trees, folder / "encoder", bool(small))
    config, out = load_config(preset, settings), folder / "model"
    kind: Any = model_class(config)
    epoch = list(islice(cycle(trees), count))
    sentences = [tree.words for tree in epoch]
    torch.manual_seed(0)
    task: Any = (
        InductionTask(config, list(map(Sentence, sentences)), [], out)
        if is_grammar
        else TreebankTask(kind.for_trees(config, trees), epoch, [], out)
    )
    trainer = Trainer(task.model.to(device), task, config.train)
    losses: list[float] = []

    def train() -> None:
        trainer.position = type(trainer.position)()
        losses.append(trainer.train_epoch(len(losses) + 1)["loss"])

    def measure(name: str, work: Callable[[], object]) -> None:
        send({name: f"{count / seconds_for(work, device):,.0f}"})
        share, slowest = busy_share(work, device, folder / f"{name}.json")
        send({f"{name}_busy": share, f"{name}_details": slowest})

    train()
    send({"start": f"{time.monotonic() - began:.0f}"})
    sys.stdin.read()
    measure("training", train)
    made = {**counters["stats"], **counters["graph_break"]}
    made |= {key: x for key, x in counters["inductor"].items() if "cudagraph" in key}
    steps = f"{trainer.optimizer.steps // len(losses)} steps an epoch; compiler: {made}"
    send({"loss": f"{losses[1]:.3f}", "details": steps[:1500]})
    if mode == "eager":
        task.save_model()
        parser = Parser.load(out, device=device_name)
        list(parser.parse_many(sentences[:500]))
        measure("parsing", lambda: list(parser.parse_many(sentences)))


if __name__ == "__main__":
    faulthandler.enable()
    faulthandler.register(signal.SIGTERM, chain=True)
    tune_process_for_training()
    # Whatever a library prints goes with the errors.
    with open(os.dup(1), "w") as figures, TemporaryDirectory() as scratch:
        os.dup2(2, 1)
        write = partial(print, file=figures, flush=True)
        name, where, source, is_small = sys.argv[1:]
        run(name, where, source, is_small, Path(scratch), lambda x: write(json.dumps(x)))
        write(json.dumps({"done": True}))
