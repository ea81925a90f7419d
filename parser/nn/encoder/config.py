"""The `encoder` section of a config."""

from typing import Annotated, Literal

from msgspec import Meta

from parser.config.schema import Positive, Rate, Section, WidthOrNone
from parser.io.limits import MAX_LAYERS, MAX_WEIGHTS, MAX_WIDTH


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
    pretrained_layers: Annotated[int, Meta(ge=0, le=MAX_LAYERS)] = 0
    frozen_layers: Annotated[int, Meta(ge=0, le=MAX_LAYERS)] = 0
    pretrained_dropout: bool = True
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
