"""Every config key, with its type, range and default. `docs/configuration.md` explains them."""

from collections.abc import Mapping
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any, Literal, dataclass_transform

import msgspec
from msgspec import Meta, Struct, field

from parser.io.limits import MAX_LAYERS, MAX_SYMBOLS, MAX_TREES, MAX_WEIGHTS, MAX_WIDTH, MAX_WORDS

if TYPE_CHECKING:
    from parser.models.base import Model

# For keys that cost nothing by being large. The bound keeps them exact as floats and as int64.
Positive = Annotated[int, Meta(ge=1, le=10**15)]
Count = Annotated[int, Meta(ge=0, le=10**15)]
Width = Annotated[int, Meta(ge=1, le=MAX_WIDTH)]
WidthOrNone = Annotated[int, Meta(ge=0, le=MAX_WIDTH)]
Symbols = Annotated[int, Meta(ge=1, le=MAX_SYMBOLS)]
Rate = Annotated[float, Meta(ge=0, lt=1)]
Amount = Annotated[float, Meta(ge=0, le=1e9)]


# msgspec's subclasses inherit `frozen`, which type checkers would not assume.
@dataclass_transform(frozen_default=True, field_specifiers=(field,))
class Section(Struct, frozen=True, forbid_unknown_fields=True):
    """One table of a config. Subclass it, and give each key a type and a default.

    Values from TOML files, `--set` and `overrides` are converted to these types and checked. For a
    range, use `Annotated[int, msgspec.Meta(ge=1)]`; for a rule over several keys, raise
    `ValueError` in `__post_init__`.

    Example:
        >>> class ConvolutionConfig(Section):
        ...     width: int = 3
        ...     activation: Literal["relu", "gelu"] = "relu"
    """


class EncoderConfig(Section, frozen=True):
    word_dim: WidthOrNone = 128
    min_count: Positive = 2
    word_dropout: Rate = 0.2
    char_dim: WidthOrNone = 128
    vectors: str = ""
    max_vectors: Positive = 100_000
    pretrained: str = ""
    mix_layers: Positive = 4
    lora_rank: Annotated[int, Meta(ge=0, le=1024)] = 0
    freeze_embeddings: bool = False
    context: Literal["lstm", "transformer", "none"] = "lstm"
    layers: Annotated[int, Meta(ge=1, le=MAX_LAYERS)] = 2
    hidden: Annotated[int, Meta(ge=8, le=MAX_WIDTH, multiple_of=8)] = 512
    dropout: Rate = 0.33

    def __post_init__(self) -> None:
        if not (self.word_dim or self.char_dim or self.vectors or self.pretrained):
            raise ValueError("one of word_dim, char_dim, vectors and pretrained must be set")
        if self.lora_rank and not self.pretrained:
            raise ValueError("lora_rank needs a pretrained encoder")
        per_layer = {"lstm": 6, "transformer": 8, "none": 0}[self.context] * self.hidden**2
        if (weights := self.layers * per_layer) > MAX_WEIGHTS:
            raise ValueError(
                f"encoder.layers and encoder.hidden make about {weights:,} weights; "
                f"the limit is {MAX_WEIGHTS:,}"
            )


class CrfConfig(Section, frozen=True):
    span_dim: Width = 256
    label_dim: Width = 256
    dropout: Rate = 0.2
    binarization: Literal["left", "right"] = "left"
    loss: Literal["likelihood", "margin"] = "likelihood"
    tag_weight: Amount = 1.0
    decode: Literal["auto", "mbr", "viterbi"] = "auto"
    backend: Literal["auto", "numba", "torch", "torch-struct", "triton"] = "auto"


class AnchoredConfig(Section, frozen=True):
    features: Literal["neural", "sparse", "both"] = "both"
    min_count: Positive = 5
    spans_per_word: Amount = 4.0


class DecoderConfig(Section, frozen=True):
    dim: Width = 256
    dropout: Rate = 0.2
    beam: Annotated[int, Meta(ge=1, le=MAX_TREES)] = 1


class RecursiveConfig(Section, frozen=True):
    candidates: Annotated[int, Meta(ge=0, le=MAX_TREES)] = 32
    grammar_weight: Amount = 0.5


class PcfgConfig(Section, frozen=True):
    nonterminals: Symbols = 30
    preterminals: Symbols = 60
    dim: Width = 256
    word_dim: Width = 256
    rules: Literal["linear", "composed"] = "linear"
    rank: Symbols = 128
    latent_dim: Width = 64
    posterior_dim: Width = 512
    vocabulary: Positive = 10_000
    spelling: bool = False
    teachers: str = ""
    focus: Amount = 3.0
    endings: Amount = 0.0
    edges: Amount = 0.0
    context_vectors: bool = False
    starts: Annotated[int, Meta(ge=0, le=1000)] = 0
    start_epochs: Positive = 6
    students: Annotated[int, Meta(ge=0, le=1000)] = 0
    decode: Literal["mbr", "viterbi"] = "mbr"
    backend: Literal["auto", "numba", "torch", "triton"] = "auto"

    def __post_init__(self) -> None:
        if self.students and not self.starts:
            raise ValueError("students need starts to learn from")


class GrammarConfig(Section, frozen=True):
    vertical: Annotated[int, Meta(ge=1, le=100)] = 1
    horizontal: Annotated[int, Meta(ge=-1, le=1000)] = -1
    binarization: Literal["head", "left", "right"] = "head"
    annotations: str = ""
    heads: str = ""
    rare: Count = 10
    word_smoothing: Annotated[float, Meta(gt=0, le=1e9)] = 0.5
    cycles: Annotated[int, Meta(ge=0, le=7)] = 4
    iterations: Annotated[int, Meta(ge=1, le=1000)] = 40
    merge: Rate = 0.5
    smoothing: Rate = 0.02
    lexicon_smoothing: Rate = 0.1
    grammars: Annotated[int, Meta(ge=1, le=64)] = 1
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
    swap: Annotated[float, Meta(ge=0, le=0.99)] = 0.0  # A tree gets swap / (1 - swap) swaps.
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
    precision: Literal["auto", "fast", "float32", "bfloat16", "float16"] = "auto"
    device: str = "auto"
    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 1


class ParseConfig(Section, frozen=True):
    precision: Literal["auto", "fast", "float32", "bfloat16", "int8"] = "float32"


class ScoreConfig(Section, frozen=True):
    punctuation: str = ""


# The sections of our own models. Any config may name them: one that its model does not use is
# checked and then dropped, since earlier releases wrote all of them into every model folder.
BUILT_IN_SECTIONS: Mapping[str, type[Section]] = {
    "encoder": EncoderConfig,
    "crf": CrfConfig,
    "anchored": AnchoredConfig,
    "decoder": DecoderConfig,
    "recursive": RecursiveConfig,
    "pcfg": PcfgConfig,
    "grammar": GrammarConfig,
}


class Config(Section, frozen=True):
    """A model's settings: the sections that all models share, and those in its `sections`.

    Each section is an attribute, as in `config.train.epochs`. Get one from `load_config`.
    """

    model: str = "crf"
    train: TrainConfig = field(default_factory=TrainConfig)
    parse: ParseConfig = field(default_factory=ParseConfig)
    score: ScoreConfig = field(default_factory=ScoreConfig)

    if TYPE_CHECKING:
        encoder: EncoderConfig = EncoderConfig()
        crf: CrfConfig = CrfConfig()
        anchored: AnchoredConfig = AnchoredConfig()
        decoder: DecoderConfig = DecoderConfig()
        recursive: RecursiveConfig = RecursiveConfig()
        pcfg: PcfgConfig = PcfgConfig()
        grammar: GrammarConfig = GrammarConfig()

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"the model {self.model!r} has no config section {name!r}")

    def __reduce__(self) -> tuple[Any, ...]:
        # Its class was made at run time, so pickle cannot find that by name.
        from parser.config.reading import make_config

        return make_config, (msgspec.to_builtins(self), "a pickled config")


@cache
def config_class(model: type["Model"]) -> type[Config]:
    """`Config`, with the sections that `model` and its base classes declare."""
    sections: dict[str, type[Section]] = {}
    for base in reversed(model.__mro__):
        sections |= vars(base).get("sections", {})
    for name, section in sections.items():
        place = f"the config section {name!r} of {model.__name__}"
        if not name.isidentifier() or hasattr(Config, name):
            raise TypeError(f"{place} needs another name")
        if not (isinstance(section, type) and issubclass(section, Section)):
            raise TypeError(f"{place} must be a subclass of spanwise.nn.Section")
        if required := [key.name for key in msgspec.structs.fields(section) if key.required]:
            raise TypeError(f"{place} needs a default for {required[0]!r}")
    fields = [(name, section, field(default_factory=section)) for name, section in sections.items()]
    made: Any = msgspec.defstruct("Config", fields, bases=(Config,), module=__name__)
    return made  # type: ignore[no-any-return]
