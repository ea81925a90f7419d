"""The config keys that would have no effect, given the model and its other settings."""

from collections.abc import Iterator

from parser.config.schema import Config

# A section, and those of its keys that a condition leaves unused; the condition; and the reason.
Rule = tuple[str, str, object, str]

_LATENT = "cycles iterations merge smoothing lexicon_smoothing grammars threshold"
_DENSE = ("neural-pcfg", "compound-pcfg")
_INDUCED = ("scalar-pcfg", "rank-pcfg", "simple-pcfg", "hol-pcfg", *_DENSE)
_DECODERS = ("seq2seq", "arc-standard", "recursive")
_COUNTED = ("treebank-pcfg", "lexicalized-pcfg", "latent-pcfg")

# With all of `train`, these have done their work once a model is saved.
_OF_TRAINING = {
    "encoder": "min_count word_dropout vectors max_vectors freeze_embeddings dropout",
    "crf": "dropout tag_weight",
    "anchored": "min_count",
    "decoder": "dropout",
    "grammar": "vertical binarization annotations heads cycles iterations merge smoothing",
    "pcfg": "vocabulary spelling teachers focus endings edges context_vectors starts start_epochs "
    "students punctuation keep_punctuation keep_case keep_digits",
}


def is_of_training(key: str) -> bool:
    """Whether a dotted key has no effect on a saved model."""
    section, _, name = key.partition(".")
    return section == "train" or name in _OF_TRAINING.get(section, "").split()


def unused_keys(config: Config, task: str | None) -> dict[str, str]:
    """Each such dotted key with the reason. A plug-in's code may read any key of its sections."""
    rules = [*_of_training(config, task)]
    if config.model in ("crf", "anchored-crf", *_DECODERS):
        rules += [*_of_encoder(config), *_of_parser(config)]
    if config.model in (*_COUNTED, "recursive"):
        rules += _of_grammar(config)
    if config.model in _INDUCED:
        rules += _of_induced(config)
    return {
        f"{section}.{key}": reason
        for section, keys, holds, reason in reversed(rules)
        if holds
        for key in keys.split()
    }


def _all_but(config: Config, section: str, *used: str) -> str:
    return " ".join(key for key in getattr(config, section).__struct_fields__ if key not in used)


def _of_training(config: Config, task: str | None) -> Iterator[Rule]:
    train, encoder = config.train, getattr(config, "encoder", None)
    by_gradient = _all_but(config, "train", "max_words", "device", "seed")
    yield "train", by_gradient, task == "counted", "a treebank grammar is counted in one pass"
    yield "train", "swap restyle", task == "induced", "an induced grammar learns from no trees"
    yield "score", "punctuation", task == "induced", "unsupervised scores have their own rule"
    yield "parse", "precision", task and not encoder, "this model has no encoder"
    is_pretrained = encoder and encoder.pretrained
    yield "train", "pretrained_lr", not is_pretrained, "this model has no pretrained encoder"
    yield "train", "batch_tokens", train.batch_sentences, "train.batch_sentences is not 0"


def _of_encoder(config: Config) -> Iterator[Rule]:
    encoder = config.encoder
    of_pretrained = "mix_layers pretrained_layers pretrained_dropout freeze_embeddings"
    yield "encoder", "word_dropout", not encoder.word_dim, "encoder.word_dim is 0"
    has_tables = encoder.word_dim or encoder.char_dim
    yield "encoder", "min_count", not has_tables, "encoder.word_dim and encoder.char_dim are 0"
    yield "encoder", "max_vectors", not encoder.vectors, "encoder.vectors is not set"
    yield "encoder", of_pretrained, not encoder.pretrained, "encoder.pretrained is not set"
    yield "encoder", "freeze_embeddings", encoder.lora_rank, "an adapter freezes them in any case"
    yield "encoder", "frozen_layers", not encoder.lora_rank, "encoder.lora_rank is 0"
    yield "encoder", "layers hidden", encoder.context == "none", "encoder.context is none"


def _of_parser(config: Config) -> Iterator[Rule]:
    model, unread = config.model, f"{config.model} does not read it"
    used = ["tag_weight", "binarization"] if model == "recursive" else ["tag_weight"]
    yield "crf", _all_but(config, "crf", *used), model in _DECODERS, unread
    if model == "anchored-crf":
        features = config.anchored.features
        yield "crf", "loss", True, unread
        yield "crf", "label_dim", features == "sparse", "anchored.features is sparse"
        yield "anchored", "min_count", features == "neural", "anchored.features is neural"
    if model == "arc-standard":
        yield "grammar", _all_but(config, "grammar", "heads"), True, unread
    if model == "recursive":
        reranks, reason = config.recursive.candidates, "recursive.candidates is 0"
        yield "grammar", _all_but(config, "grammar"), not reranks, reason
        yield "recursive", "grammar_weight", not reranks, reason
        yield "decoder", "beam", reranks, "recursive.candidates is not 0"


def _of_grammar(config: Config) -> Iterator[Rule]:
    is_latent = config.model == "latent-pcfg"
    yield "grammar", _LATENT, not is_latent, "only latent-pcfg reads it"
    yield "grammar", "beam", is_latent, "latent-pcfg prunes by grammar.threshold"
    is_whole = config.grammar.horizontal < 0
    yield "grammar", "binarization", is_whole, "a grammar.horizontal of -1 keeps rules whole"


def _of_induced(config: Config) -> Iterator[Rule]:
    model, pcfg = config.model, config.pcfg
    yield "pcfg", "dim word_dim", model == "scalar-pcfg", "scalar-pcfg has no embeddings"
    yield "pcfg", "rules", model not in _DENSE, "only neural-pcfg and compound-pcfg read it"
    yield "pcfg", "rank", model != "rank-pcfg", "only rank-pcfg has a rank"
    is_compound = model == "compound-pcfg"
    yield "pcfg", "latent_dim posterior_dim", not is_compound, "only compound-pcfg has a code"
    yield "pcfg", "start_epochs", not pcfg.starts, "pcfg.starts is 0"
    yield "pcfg", "punctuation", pcfg.keep_punctuation, "the grammar keeps punctuation as words"
    of_new = "spelling context_vectors start_epochs students"
    yield "pcfg", of_new, config.train.init, "the grammar goes on from a saved one"
    is_taught = pcfg.teachers or pcfg.starts
    yield "pcfg", "focus", not is_taught, "there are no pcfg.teachers and no pcfg.starts"
