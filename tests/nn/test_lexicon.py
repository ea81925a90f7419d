import pytest
import torch
from torch.testing import assert_close

from parser.nn.emissions import Lexicon, WordSoftmax


@pytest.mark.parametrize("grammars", [1, 2])
def test_the_fused_word_softmax_equals_its_twin(grammars):
    torch.manual_seed(0)
    layer, states = WordSoftmax(4, 9), torch.randn(grammars, 3, 4, requires_grad=True)
    torch.nn.init.normal_(layer.table, std=30)
    ids, weights = torch.tensor([[1, 1, 8], [0, 1, 5]]), torch.randn(2, 3, 3)
    whole = (states @ layer.table.T).log_softmax(-1).expand(2, -1, -1)
    twin = torch.stack([table[:, row].T for table, row in zip(whole, ids, strict=True)])
    fused, inputs = layer(states, ids), [states, layer.table]
    assert_close(fused, twin, atol=1e-4, rtol=1e-5)
    gradients = [torch.autograd.grad(each, inputs, weights) for each in (fused, twin)]
    assert_close(*gradients, atol=1e-3, rtol=1e-4)


def test_rare_words_are_unknown_or_fall_into_spelling_classes():
    letters = "abcdefghijklmnopqrstuvwxy"
    text = [["The", "the", f"{a}ing", f"{a.upper()}{a}", "<unk>"] for a in letters]
    assert Lexicon.of_sentences(text, 1, classes=False).ids(["THE", "going"]) == [1, 0]
    lexicon = Lexicon.of_sentences(text, 1, classes=True)
    found = [lexicon.entries[n] for n in lexicon.ids(["Going", "the", "going", "Zed", "4-5"])]
    assert found == ["<UNK-ng>", "the", "<UNK-ng>", "<UNK-CAP>", "<unk>"]
    assert lexicon.ids(lexicon.entries) == list(range(len(lexicon)))


def test_a_small_text_has_unknown_words_too():
    assert Lexicon.of_sentences([["a", "b", "a"]], 100, classes=False).entries == ["<unk>", "a"]
