"""A saved induced grammar made ready to learn from more text, with its new words."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from parser.config.schema import Config
from parser.datasets.formal import formal_symbols
from parser.errors import InputError
from parser.inference.batches import in_batches
from parser.io.storage import Contents, find_model
from parser.models.folder import load_model, load_to_continue, saved_weights
from parser.models.induced.pcfg import Pcfg, as_grammar
from parser.training import distributed

Chart = NDArray[np.float32]


def continued(config: Config, text: Sequence[list[str]]) -> tuple[Pcfg, list[Chart]]:
    """The grammar to train on `text`; and for a pooled one, what takes the place of its starts.

    That is the saved grammar's own probability of each span. Likelihood alone would lead it away
    from what its starts agreed on.
    """
    name = config.train.init
    if as_grammar(load_model(find_model(name)), name).keep != config.pcfg.keep:
        raise InputError(
            f"pcfg.keep_punctuation, pcfg.keep_case and pcfg.keep_digits must stay as in {name}"
        )
    saved = as_grammar(load_to_continue(config), name)
    saved.to(distributed.local_device(config.train.device)).eval()
    old, form = saved.lexicon.entries, saved.keep.form
    counts, known = Counter(form(word) for words in text for word in words), set(old)
    commonest = counts.most_common(config.pcfg.vocabulary)
    added = [word for word, count in commonest if count > 1 and word not in known]
    numbers = {word: number for number, word in enumerate(added)}

    def read(batch: Sequence[list[str]]) -> list[tuple[Chart, list[int], Tensor]]:
        chart, found = saved.read(batch)[0], []
        spans, terms = chart.span_marginals.sum(-1).cpu().numpy(), chart.term_marginals.cpu()
        for words, shares, tags in zip(batch, spans, terms, strict=True):
            new = {at: numbers[form(x)] for at, x in enumerate(words) if form(x) in numbers}
            found.append((shares[: len(words), : len(words)], [*new.values()], tags[[*new]]))
        return found

    found = in_batches(saved, read, text) if added or config.pcfg.starts else []
    tagged = torch.zeros(len(added), saved.preterminals)
    for _, words, tags in found:
        tagged.index_add_(0, torch.tensor(words, dtype=torch.long), tags)
    data = saved.description.data | {"words": old + added}
    if symbols := saved.formal_symbols:
        data["formal_symbols"] = sorted(symbols.union(formal_symbols(text, config.pcfg.vocabulary)))
    model = type(saved).from_description(config, Contents(data, saved.description.files))
    _copy_weights(saved, model, _most_alike(saved, tagged, counts.total()))
    return model, [chart for chart, _, _ in found if config.pcfg.starts]


def _most_alike(saved: Pcfg, tagged: Tensor, words: int) -> Tensor:
    """For each new word, the old one that best explains its counts by preterminal, `[new, T]`.

    So a new word starts as about as common as it is, and in the classes that its contexts suggest.
    """
    usage = saved.usage[saved.nonterminals :].cpu()
    expected = (words * usage / usage.sum())[:, None] * saved.tables().words
    return (tagged @ expected.clamp(min=1e-30).log() - expected.sum(0)).argmax(1)  # As Poisson's.


@torch.no_grad()
def _copy_weights(saved: Pcfg, model: Pcfg, alike: Tensor) -> None:
    grown, sizes = saved_weights(model), (len(saved.lexicon), len(model.lexicon))
    for name, weight in saved_weights(saved).items():
        (target := grown[name])[tuple(map(slice, weight.shape))] = weight.cpu()
        for axis, pair in enumerate(zip(weight.shape, target.shape, strict=True)):
            if pair == sizes:
                target.narrow(axis, sizes[0], len(alike)).copy_(target.index_select(axis, alike))
