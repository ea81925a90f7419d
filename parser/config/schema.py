"""The config keys that all models share. `docs/configuration.md` explains them."""

from typing import Annotated, Any, Literal, dataclass_transform

from msgspec import Meta, Struct, field

from parser.io.languages import check_language
from parser.io.limits import MAX_SYMBOLS, MAX_WIDTH, MAX_WORDS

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


class TrainConfig(Section, frozen=True):
    init: str = ""
    epochs: Positive = 40
    minutes: Amount = 0.0
    patience: Count = 0
    checkpoint_minutes: Amount = 5.0
    batch_tokens: Positive = 600
    batch_sentences: Count = 0
    batch_scale: Annotated[int, Meta(ge=1, le=1024)] = 1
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
    compile: bool = False
    device: str = "auto"
    seed: Annotated[int, Meta(ge=0, lt=2**32)] = 1


class ParseConfig(Section, frozen=True):
    precision: Literal["auto", "fast", "float32", "bfloat16", "int8"] = "float32"


class ScoreConfig(Section, frozen=True):
    punctuation: str = ""


class TextConfig(Section, frozen=True):
    language: str = ""

    def __post_init__(self) -> None:
        check_language(self.language)


class Config(Section, frozen=True):
    """A model's settings: the sections that all models share, and those in its `sections`.

    Each section is an attribute, as in `config.train.epochs`. Get one from `load_config`.
    """

    model: str = "crf"
    train: TrainConfig = field(default_factory=TrainConfig)
    parse: ParseConfig = field(default_factory=ParseConfig)
    score: ScoreConfig = field(default_factory=ScoreConfig)
    text: TextConfig = field(default_factory=TextConfig)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"the model {self.model!r} has no config section {name!r}")
