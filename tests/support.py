"""Data and helpers that several test files share."""

import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import strategies as st

from parser import Tree
from parser.datasets.ptb import TINY_TREEBANK
from parser.io.storage import Contents
from parser.models.configs import load_config, usable_overrides
from parser.trees import read_trees

REPOSITORY = Path(__file__).parent.parent
SAMPLES = REPOSITORY / "tests" / "samples"
# Licensed treebanks and EVALB's own output, which cannot be part of the repository.
SHARED = Path(os.environ.get("SPANWISE_TEST_DATA", REPOSITORY.parent / "shared"))
needs_shared = pytest.mark.skipif(
    not (SHARED / "data").is_dir(), reason="needs outside corpora; see docs/development.md"
)

TRAIN, DEV, TEST = (TINY_TREEBANK / f"{name}.mrg" for name in ("train", "dev", "test"))
SMALL = {
    "encoder.word_dim": 32,
    "encoder.char_dim": 32,
    "encoder.hidden": 64,
    "encoder.layers": 1,
    "encoder.dropout": 0.1,
    "crf.span_dim": 32,
    "crf.label_dim": 32,
    "crf.dropout": 0.1,
    "train.epochs": 2,
    "train.batch_tokens": 150,
    "train.lr": 0.01,
    "train.precision": "float32",
    "train.device": "cpu",
}
PCFGS = ["scalar-pcfg", "neural-pcfg", "compound-pcfg", "rank-pcfg", "simple-pcfg", "hol-pcfg"]
SMALL_PCFG = {
    "pcfg.nonterminals": 6,
    "pcfg.preterminals": 10,
    "pcfg.dim": 16,
    "pcfg.word_dim": 12,
    "train.epochs": 2,
    "train.batch_sentences": 8,
    "train.lr": 0.02,
    "train.device": "cpu",
}
SMALL_FLAGS, SMALL_PCFG_FLAGS = (
    [part for key, value in settings.items() for part in ("--set", f"{key}={value}")]
    for settings in (SMALL, SMALL_PCFG)
)
ODD_SENTENCES = [
    ["See", "item(s)", "(", "below", ")", ":-)"],
    ["ice cream", "melts", "10\xa0mg"],
    ["Tea", "\u200b", "cools", "[PAD]", "<s>"],
    ["雨", "停", "了", "，", "走", "吧", "。"],
    ["=" * 5000],
    ["\\", " ", "\x00", "\ud800", "*", "🙂"],
]


class Result(NamedTuple):
    code: int
    out: str
    err: str


def small_config(overrides=None, preset="crf", small=SMALL):
    overrides = overrides or {}
    return load_config(preset, usable_overrides(preset, small | overrides) | overrides)


def small_pcfg_config(name, overrides=None):
    of_some = {"pcfg.rank": 5, "pcfg.latent_dim": 3, "pcfg.posterior_dim": 8}
    return small_config(overrides, name, SMALL_PCFG | of_some)


def train_tiny(out, overrides=None, trees=40, **flags):
    from parser.training.tasks.supervised import train_parser

    train, dev = list(read_trees(TRAIN))[:trees], list(read_trees(DEV))
    train_parser(small_config(overrides), train, dev, out, **flags)
    return out


def new_encoder(config, sentences):
    from parser.nn.encoder.sentences import Encoder

    return Encoder.new(config, Contents(Encoder.vocabularies(config, sentences)))


def python(*arguments, stdin=b"", **environment):
    """Run a new Python process in the repository."""
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        input=stdin,
        capture_output=True,
        cwd=REPOSITORY,
        env=os.environ | environment,
    )
    return Result(done.returncode, done.stdout.decode(), done.stderr.decode())


def deep_tree(depth):
    """Right-branching, with one word a level."""
    return "(TOP " + "(S (NN w) " * (depth - 1) + "(S (NN w)" + ")" * (depth + 1)


def wide_tree(width):
    return "(TOP (S" + " (NN w)" * width + "))"


words = st.text(
    st.characters(codec="utf-8") | st.sampled_from("() \\\xa0\n-*"), min_size=1, max_size=5
)
labels = st.sampled_from(["S", "NP", "VP", "A+B", "C::D", "ADVP|PRT", "X^Y", "Z*"])


def trees(words=words):
    leaves = st.builds(Tree, st.sampled_from(["NN", "VB", ",", "-LRB-"]), st.tuples(words))
    nodes = st.recursive(
        leaves, lambda below: st.builds(Tree, labels, st.lists(below, min_size=1, max_size=4)),
        max_leaves=12,
    )  # fmt: skip
    return st.builds(Tree, st.just("TOP"), st.lists(nodes, min_size=1, max_size=3))


def make_encoder_folder(kind, folder):
    """A real Hugging Face architecture and tokenizer, tiny and untrained. A letter is a piece."""
    import tokenizers
    import torch
    import transformers
    from tokenizers import models, normalizers, pre_tokenizers, processors

    torch.manual_seed(0)
    if kind not in ("roberta", "gpt2", "opt"):
        letters = "abcdefghijklmnopqrstuvwxyz.,="
        specials = ["[PAD]", "[UNK]", "[CLS]", "[SEP]"]
        pieces = [*specials, *letters, *(f"##{letter}" for letter in letters)]
        vocabulary = {piece: number for number, piece in enumerate(pieces)}
        tokenizer = tokenizers.Tokenizer(models.WordPiece(vocabulary, unk_token="[UNK]"))
        tokenizer.normalizer = normalizers.BertNormalizer()
        tokenizer.pre_tokenizer = pre_tokenizers.BertPreTokenizer()
        tokenizer.post_processor = processors.BertProcessing(("[SEP]", 3), ("[CLS]", 2))
        tokenizer.enable_truncation(128)  # As sentence-transformers ships them.
    else:
        specials = ["<s>", "<pad>", "</s>", "<unk>"]
        pieces = [*specials, *sorted(pre_tokenizers.ByteLevel.alphabet())]
        tokenizer = tokenizers.Tokenizer(models.BPE({p: n for n, p in enumerate(pieces)}, []))
        tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
        if kind == "roberta":
            tokenizer.post_processor = processors.RobertaProcessing(("</s>", 2), ("<s>", 0))
    tokenizer.add_special_tokens(specials)
    unknown = "[UNK]" if "[UNK]" in specials else "<unk>"
    wrapped = transformers.PreTrainedTokenizerFast(tokenizer_object=tokenizer, unk_token=unknown)
    wrapped.save_pretrained(folder)

    sizes = {"vocab_size": len(pieces), "num_hidden_layers": 1, "num_attention_heads": 2}
    sizes |= {
        "bert": {"intermediate_size": 8, "max_position_embeddings": 512},
        "roberta": {"intermediate_size": 8, "max_position_embeddings": 514},
        "xlnet": {"d_inner": 8, "d_head": 4, "d_model": 8, "n_head": 2},
        "t5": {"d_ff": 8, "d_kv": 4, "num_decoder_layers": 1},
        "gpt2": {"n_positions": 512, "bos_token_id": 0, "eos_token_id": 2},
        "squeezebert": {"intermediate_size": 8, "embedding_size": 8},
        "layoutlm": {"intermediate_size": 8, "max_2d_position_embeddings": 8},
        # As in OPT-350m, the last layer's output is projected to another width.
        "opt": {"ffn_dim": 8, "word_embed_proj_dim": 4, "do_layer_norm_before": False},
        "funnel": {"block_sizes": [1, 1, 1], "d_inner": 8, "d_head": 4, "num_decoder_layers": 1},
        "vit": {"intermediate_size": 8, "image_size": 4, "patch_size": 2},
        "yoso": {"intermediate_size": 8},
    }["t5" if "t5" in kind else kind]
    if kind == "funnel":
        del sizes["num_hidden_layers"]
        sizes["architectures"] = ["FunnelModel"]
    if kind == "mt5":  # Its embeddings are nearly all of its weights.
        sizes["vocab_size"] = 250_000
    config = transformers.AutoConfig.for_model(kind.partition("-")[0], hidden_size=8, **sizes)
    builder = transformers.AutoModelForTextEncoding if "-" in kind else transformers.AutoModel
    builder.from_config(config).save_pretrained(folder)
    return folder


# A preset, and after a space any setting that makes it another kind of parser.
FAMILIES = [
    "anchored-crf",
    "anchored-crf anchored.features=sparse",
    "recursive",
    "recursive recursive.candidates=0",
    "seq2seq",
    "arc-standard",
    "pcfg-annotated",
    "pcfg-lexicalized",
    "pcfg-latent grammar.grammars=2",
]


def family_flags(family):
    preset, *own = family.split()
    small = [
        "encoder.pretrained=",
        "decoder.dim=32",
        "recursive.candidates=4",
        "train.epochs=7",
        "grammar.cycles=2",
        "grammar.iterations=6",
    ]
    settings = usable_overrides(preset, SMALL | dict(each.split("=") for each in small + own))
    return [preset, *(f"--set={key}={value}" for key, value in settings.items())]
