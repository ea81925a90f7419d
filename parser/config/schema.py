"""Every config key, with its type, range and default. `docs/configuration.md` explains them."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from parser.io.limits import MAX_TREES, MAX_WORDS

Positive = Annotated[int, Meta(ge=1)]
Count = Annotated[int, Meta(ge=0)]
Rate = Annotated[float, Meta(ge=0, lt=1)]
Amount = Annotated[float, Meta(ge=0, le=1e9)]


class Section(Struct, frozen=True, forbid_unknown_fields=True):
    """A table of a config."""


class EncoderConfig(Section, frozen=True):
    word_dim: Count = 128
    min_count: Positive = 2
    word_dropout: Rate = 0.2
    char_dim: Count = 128
    vectors: str = ""
    max_vectors: Positive = 100_000
    pretrained: str = ""
    mix_layers: Positive = 4
    lora_rank: Count = 0
    freeze_embeddings: bool = False
    context: Literal["lstm", "transformer", "none"] = "lstm"
    layers: Positive = 2
    hidden: Annotated[int, Meta(ge=8, multiple_of=8)] = 512
    dropout: Rate = 0.33

    def __post_init__(self) -> None:
        if not (self.word_dim or self.char_dim or self.vectors or self.pretrained):
            raise ValueError("one of word_dim, char_dim, vectors and pretrained must be set")
        if self.lora_rank and not self.pretrained:
            raise ValueError("lora_rank needs a pretrained encoder")


class CrfConfig(Section, frozen=True):
    span_dim: Positive = 256
    label_dim: Positive = 256
    dropout: Rate = 0.2
    binarization: Literal["left", "right"] = "left"
    loss: Literal["likelihood", "margin"] = "likelihood"
    tag_weight: Amount = 1.0
    decode: Literal["auto", "mbr", "viterbi"] = "auto"
    backend: Literal["auto", "numba", "torch", "torch-struct"] = "auto"


class AnchoredConfig(Section, frozen=True):
    features: Literal["neural", "sparse", "both"] = "both"
    min_count: Positive = 5
    spans_per_word: Amount = 4.0


class DecoderConfig(Section, frozen=True):
    dim: Positive = 256
    dropout: Rate = 0.2
    beam: Annotated[int, Meta(ge=1, le=MAX_TREES)] = 1


class RecursiveConfig(Section, frozen=True):
    candidates: Annotated[int, Meta(ge=0, le=MAX_TREES)] = 32
    grammar_weight: Amount = 0.5


class PcfgConfig(Section, frozen=True):
    nonterminals: Positive = 30
    preterminals: Positive = 60
    dim: Positive = 256
    word_dim: Positive = 256
    rules: Literal["linear", "composed"] = "linear"
    rank: Positive = 128
    latent_dim: Positive = 64
    posterior_dim: Positive = 512
    vocabulary: Positive = 10_000
    spelling: bool = False
    teachers: str = ""
    focus: Amount = 3.0
    endings: Amount = 0.0
    decode: Literal["mbr", "viterbi"] = "mbr"
    backend: Literal["auto", "numba", "torch"] = "auto"


class GrammarConfig(Section, frozen=True):
    vertical: Positive = 1
    horizontal: Annotated[int, Meta(ge=-1)] = -1
    binarization: Literal["head", "left", "right"] = "head"
    annotations: str = ""
    heads: str = ""
    rare: Count = 10
    word_smoothing: Annotated[float, Meta(gt=0, le=1e9)] = 0.5
    cycles: Annotated[int, Meta(ge=0, le=7)] = 4
    iterations: Positive = 40
    merge: Rate = 0.5
    smoothing: Rate = 0.02
    lexicon_smoothing: Rate = 0.1
    grammars: Positive = 1
    beam: Amount = 0.0
    margin: Amount = 0.0
    threshold: Rate = 0.0
    max_words: Annotated[int, Meta(ge=1, le=MAX_WORDS)] = 400


class TrainConfig(Section, frozen=True):
    init: str = ""
    epochs: Positive = 40
    minutes: Amount = 0.0
    patience: Count = 0
    checkpoint_minutes: Amount = 5.0
    batch_tokens: Positive = 600
    batch_sentences: Count = 0
    accumulate: Positive = 1
    curriculum: Count = 0
    max_words: Annotated[int, Meta(ge=1, le=MAX_WORDS)] = 400
    swap: Rate = 0.0
    restyle: Rate = 0.0
    lr: Amount = 2e-3
    pretrained_lr: Amount = 5e-5
    beta1: Rate = 0.9
    beta2: Rate = 0.98
    warmup: Rate = 0.05
    final_lr: Annotated[float, Meta(ge=0, le=1)] = 0.0
    weight_decay: Amount = 0.0
    clip: Amount = 5.0
    average: Rate = 0.0
    precision: Literal["auto", "float32", "bfloat16"] = "auto"
    device: str = "auto"
    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 1


class ParseConfig(Section, frozen=True):
    precision: Literal["auto", "float32", "bfloat16", "int8"] = "auto"


class ScoreConfig(Section, frozen=True):
    punctuation: str = ""


class Config(Section, frozen=True):
    model: Literal[
        "crf", "anchored-crf", "recursive", "seq2seq", "arc-standard",
        "treebank-pcfg", "lexicalized-pcfg", "latent-pcfg",
        "scalar-pcfg", "neural-pcfg", "compound-pcfg", "rank-pcfg", "simple-pcfg", "ensemble",
    ] = "crf"  # fmt: skip
    encoder: EncoderConfig = field(default_factory=EncoderConfig)
    crf: CrfConfig = field(default_factory=CrfConfig)
    anchored: AnchoredConfig = field(default_factory=AnchoredConfig)
    decoder: DecoderConfig = field(default_factory=DecoderConfig)
    recursive: RecursiveConfig = field(default_factory=RecursiveConfig)
    pcfg: PcfgConfig = field(default_factory=PcfgConfig)
    grammar: GrammarConfig = field(default_factory=GrammarConfig)
    train: TrainConfig = field(default_factory=TrainConfig)
    parse: ParseConfig = field(default_factory=ParseConfig)
    score: ScoreConfig = field(default_factory=ScoreConfig)

    def __post_init__(self) -> None:
        own = self.grammar
        if self.model == "latent-pcfg" and own.horizontal < 0:
            raise ValueError("a latent-pcfg needs a grammar.horizontal of 0 or more")
        if self.model == "lexicalized-pcfg" and (own.horizontal < 0 or own.binarization != "head"):
            raise ValueError(
                "a lexicalized-pcfg needs binarization = head, and horizontal of 0 or more"
            )

    @property
    def is_induced(self) -> bool:
        """Whether the model learns from text, and not from trees."""
        return self.model == "ensemble" or (self.model.endswith("-pcfg") and not self.is_counted)

    @property
    def is_counted(self) -> bool:
        """Whether the model is a grammar that is read off trees, with no gradient."""
        return self.model in ("treebank-pcfg", "lexicalized-pcfg", "latent-pcfg")

    @property
    def has_dependencies(self) -> bool:
        """Whether the model predicts dependencies, and not phrases."""
        return self.model == "arc-standard"
