import shutil

import pytest
import safetensors.torch
import torch
from hypothesis import given
from hypothesis import strategies as st
from torch.testing import assert_close

from parser import InputError, Parser, evaluate
from parser.models.folder import save_model
from parser.models.supervised.crf.model import CrfModel
from parser.trees import read_trees
from tests.english_cases import ENGLISH_CASES
from tests.support import (
    DEV,
    ODD_SENTENCES,
    SAMPLES,
    SHARED,
    make_encoder_folder,
    new_encoder,
    python,
    small_config,
    train_tiny,
)

transformers = pytest.importorskip("transformers")
MINILM = "sentence-transformers/all-MiniLM-L6-v2"
KINDS = ["bert", "roberta", "xlnet", "t5", "gpt2"]


def embedding(name):
    config = small_config({"encoder.pretrained": str(name), "encoder.mix_layers": 1}).encoder
    return new_encoder(config, [["a"]]).inputs["pretrained"].eval()


def embed(module, sentences):
    return module(module.collate(sentences))


@given(st.integers(1, 300), st.integers(1, 40))
def test_windows_keep_each_piece_once_with_context(count, capacity):
    from parser.nn.encoder.subwords import plan_windows

    windows = plan_windows(count, capacity)
    assert [i for w in windows for i in range(w.keep_start, w.keep_end)] == list(range(count))
    for start, end, keep_start, keep_end in windows:
        assert end - start == min(count, capacity)
        assert start == 0 or keep_start - start >= capacity // 4
        assert end == count or end - keep_end >= capacity // 4


@pytest.mark.parametrize("kind", ["bert", "roberta"])
def test_word_vectors_equal_the_plain_use_of_the_library(encoder_folders, kind):
    folder, words = encoder_folders[kind], ["The", "dog", "ran", "."]
    inputs = transformers.AutoTokenizer.from_pretrained(folder)(
        [f" {word}" for word in words], is_split_into_words=True, return_tensors="pt"
    )
    network = transformers.AutoModel.from_pretrained(folder)
    states = network(inputs["input_ids"]).last_hidden_state[0]
    states = torch.nn.functional.layer_norm(states, states.shape[-1:])
    expected = [states[[w == index for w in inputs.word_ids()]].mean(0) for index in range(4)]
    assert_close(embed(embedding(folder), [["padding"] * 9, words])[1, :4], torch.stack(expected))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("pieces", [510, 511, 512, 513, 600])
def test_sentences_past_the_window_are_read_to_their_end(encoder_folders, kind, pieces):
    module = embedding(encoder_folders[kind])
    letters = 10 - (kind in ("roberta", "gpt2"))  # Their leading space is a piece.
    words = ["a" * letters] * (pieces // 10 - 1) + ["b" * (letters + pieces % 10)]
    assert module.size(words) == pieces
    vectors, changed = embed(module, [words, [*words[:-1], words[-1][:-1] + "c"]])
    assert vectors.abs().sum(-1).min() > 0
    assert not torch.allclose(vectors[-1], changed[-1])


def test_special_tokens_are_plain_text(encoder_folders):
    assert embedding(encoder_folders["bert"]).splitter.pieces("[PAD]") != [0]
    assert len(embedding(encoder_folders["roberta"]).splitter.pieces("<s>")) == 4


@pytest.mark.parametrize("kind", KINDS)
def test_a_fine_tuned_model_needs_no_base(encoder_folders, tmp_path, kind):
    base = shutil.copytree(encoder_folders[kind], tmp_path / "base")
    before = embedding(base).network.get_input_embeddings().weight.clone()
    train_tiny(tmp_path / "model", {"encoder.pretrained": str(base), "train.epochs": 1})
    shutil.rmtree(base)
    model = Parser.load(tmp_path / "model")
    after = model._model.encoder.inputs["pretrained"].network.get_input_embeddings().weight
    assert 0 < (after - before).abs().max() < 0.01
    assert [tree.words for tree in model.parse_many(ODD_SENTENCES)] == ODD_SENTENCES


@pytest.mark.parametrize("kind", ["mt5", "t5-encoder", "squeezebert", "layoutlm", "opt"])
def test_less_usual_encoders_get_gradients_and_load_again(tmp_path, kind):
    base, trees = make_encoder_folder(kind, tmp_path / "base"), list(read_trees(DEV))[:3]
    model = CrfModel.for_trees(small_config({"encoder.pretrained": base}), trees).eval()
    model(model.collate(trees)).backward()
    assert model.encoder.inputs["pretrained"].network.get_input_embeddings().weight.grad.any()
    save_model(model, tmp_path, "")
    shutil.rmtree(base)
    loaded = Parser.load(tmp_path)._model
    assert_close(loaded.encoder.encode(ODD_SENTENCES), model.encoder.encode(ODD_SENTENCES))


@pytest.mark.parametrize(
    ("kind", "rank", "message"),
    [
        ("funnel", 0, "type 'funnel', which is not supported"),
        ("fnet", 0, "type 'fnet', which is not supported .*depend on padding"),
        ("vit", 0, "type 'vit', which is not supported"),
        ("squeezebert", 2, "type 'squeezebert', has no linear layers"),
    ],
)
def test_other_encoders_are_refused_by_name_before_training(tmp_path, kind, rank, message):
    make_encoder_folder(kind.replace("fnet", "bert"), tmp_path)
    if kind == "fnet":
        sizes = {"hidden_size": 8, "intermediate_size": 8, "num_hidden_layers": 1}
        transformers.FNetModel(transformers.FNetConfig(vocab_size=99, **sizes)).save_pretrained(
            tmp_path
        )
    settings = {"encoder.pretrained": tmp_path, "encoder.lora_rank": rank}
    with pytest.raises(InputError, match=message):
        new_encoder(small_config(settings).encoder, [["a"]])


def test_no_kernel_is_fetched_on_a_machine_with_a_gpu(tmp_path, monkeypatch):
    from transformers.integrations import hub_kernels
    from transformers.models.yoso import modeling_yoso

    from parser.nn.encoder import hub

    folder, fetched = make_encoder_folder("yoso", tmp_path), []
    monkeypatch.setattr(hub_kernels, "get_kernel", lambda name, **_: fetched.append(name))
    for probe in ("is_torch_cuda_available", "is_ninja_available", "is_kernels_available"):
        monkeypatch.setattr(modeling_yoso, probe, lambda: True, raising=False)
    hub.blank_encoder(hub.describe_encoder(str(folder), hub.load_encoder(str(folder))))
    assert not fetched
    transformers.AutoModel.from_pretrained(folder)  # Left to itself, it does ask.
    assert fetched


def test_training_mode_does_not_bring_kernels_from_the_hub(encoder_folders):
    from parser.nn.encoder import hub

    assert not getattr(hub.load_encoder(str(encoder_folders["bert"])), "use_kernels", False)


def test_an_encoder_whose_weights_do_not_load_is_refused(encoder_folders, tmp_path):
    path = shutil.copytree(encoder_folders["bert"], tmp_path / "base") / "model.safetensors"
    renamed = {f"module.{k}": v for k, v in safetensors.torch.load(path.read_bytes()).items()}
    safetensors.torch.save_file(renamed, path, {"format": "pt"})
    with pytest.raises(InputError, match=r"lacks \d+ weights"):
        embedding(path.parent)
    path.write_bytes(path.read_bytes()[:100])
    with pytest.raises(InputError, match="cannot load the encoder"):
        embedding(path.parent)


@pytest.mark.filterwarnings("ignore:fan_in_fan_out")
@pytest.mark.parametrize("kind", ["bert", "t5", "gpt2"])
def test_an_adapter_is_saved_alone_and_finds_its_base(encoder_folders, tmp_path, kind):
    base, out = shutil.copytree(encoder_folders[kind], tmp_path / "base"), tmp_path / "model"
    train_tiny(out, {"encoder.pretrained": str(base), "encoder.lora_rank": 2, "train.epochs": 1})
    weights = safetensors.torch.load_file(next(out.glob("weights-*")))
    adapter = {name: tensor for name, tensor in weights.items() if ".network." in name}
    assert all("lora_" in name for name in adapter)
    assert any(tensor.any() for name, tensor in adapter.items() if "lora_B" in name)

    expected = Parser.load(out).parse("The dog ran.")
    moved = base.rename(tmp_path / "moved")
    with pytest.raises(InputError, match="cannot load the encoder"):
        Parser.load(out)
    assert (
        Parser.load(out, overrides={"encoder.pretrained": moved}).parse("The dog ran.") == expected
    )
    other = encoder_folders["gpt2" if kind == "bert" else "bert"]
    with pytest.raises(InputError, match="not the one that this adapter was trained on"):
        Parser.load(out, overrides={"encoder.pretrained": other})


@pytest.mark.parametrize("rank", [0, 2])
def test_bfloat16_gives_nearly_the_same_loss_and_gradients(encoder_folders, rank):
    settings = {"encoder.pretrained": encoder_folders["roberta"], "encoder.lora_rank": rank}
    trees, results = list(read_trees(DEV))[:6], []
    model = CrfModel.for_trees(small_config(settings | {"encoder.context": "none"}), trees).eval()
    for enabled in (False, True):
        with torch.autocast("cpu", torch.bfloat16, enabled=enabled):
            loss = model(model.collate(trees))
        gradients = torch.autograd.grad(loss, [p for p in model.parameters() if p.requires_grad])
        results.append((loss, torch.nn.utils.get_total_norm(gradients)))
    assert_close(*results, rtol=0.02, atol=0)


def test_an_encoder_with_only_a_sentencepiece_file(tmp_path):
    """As DeBERTa-v3 is published."""
    import sentencepiece

    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=(" ".join(tree.words) for tree in read_trees(DEV)),
        model_prefix=tmp_path / "spm",
        vocab_size=80,
        control_symbols="[CLS],[SEP],[MASK]",
        **{"pad_id": 0, "unk_id": 1, "bos_id": -1, "eos_id": -1, "minloglevel": 2},
        **{"pad_piece": "[PAD]", "unk_piece": "[UNK]", "num_threads": 1},
    )
    sizes = {"hidden_size": 8, "intermediate_size": 8, "num_attention_heads": 2}
    config = transformers.DebertaV2Config(vocab_size=80, num_hidden_layers=1, **sizes)
    transformers.DebertaV2Model(config).save_pretrained(tmp_path)
    own = sentencepiece.SentencePieceProcessor(model_file=str(tmp_path / "spm.model"))
    splitter = embedding(tmp_path).splitter
    assert [splitter.pieces(word) for word in ("the", "dogs")] == own.encode(["the", "dogs"])


def test_an_old_transformers_is_named(monkeypatch):
    from parser.nn.encoder import hub

    monkeypatch.setattr(hub.transformers, "__version__", "4.57.1")
    for name in ("fine-tuned", "adapter"):
        with pytest.raises(InputError, match=r"needs transformers 5, and this is .* 4\.57\.1"):
            Parser.load(SAMPLES / "v1" / name)


@pytest.mark.usefixtures("network")
def test_minilm_by_its_hub_name():
    module = embedding(MINILM)
    assert module.capacity == 510
    dog, puppy, tax = embed(module, [["dog"], ["puppy"], ["tax"]])[:, 0]
    assert dog @ puppy > dog @ tax
    assert embed(module, [["the"] * 600, *ODD_SENTENCES]).isfinite().all()


@pytest.mark.usefixtures("network")
def test_en_base_keeps_its_score_and_is_silent(write):
    """On real trees where those are at hand, and on the toy treebank anywhere."""
    real = SHARED / "data/masc/dev.mrg"
    gold = list(read_trees(real))[::8] if real.exists() else list(read_trees(DEV))
    text = "".join(f"{tree}\n" for tree in ENGLISH_CASES + gold)
    flags = "--model=en-base", "--input=trees", "--device=cpu"
    result = python("-m", "spanwise", "parse", *flags, stdin=text.encode(), TQDM_DISABLE="1")
    assert [x for x in result.err.splitlines() if not x.startswith("Compiling CPU")] == []
    assert result.out.splitlines()[: len(ENGLISH_CASES)] == list(map(str, ENGLISH_CASES))
    ignore = ["NML"] if "(NML" in text else []
    score = evaluate(write(text), write(result.out, "parsed.mrg"), ignore=ignore)
    assert score.f1 > (92 if real.exists() else 97)


@pytest.fixture(scope="module")
def two_layers(encoder_folders, tmp_path_factory):
    folder = shutil.copytree(encoder_folders["roberta"], tmp_path_factory.mktemp("two") / "base")
    config = transformers.AutoConfig.from_pretrained(folder, num_hidden_layers=2)
    torch.manual_seed(0)
    transformers.AutoModel.from_config(config).save_pretrained(folder)
    return folder


def adapted(folder, **settings):
    settings = {"pretrained": str(folder), "lora_rank": 2, **settings}
    config = small_config({f"encoder.{key}": x for key, x in settings.items()}).encoder
    return new_encoder(config, [["a"]]).inputs["pretrained"]


@pytest.mark.parametrize("frozen", [0, 1])
def test_int8_training_gives_nearly_the_vectors_and_gradients_of_float32(two_layers, frozen):
    torch.manual_seed(0)
    module = adapted(two_layers, frozen_layers=frozen, pretrained_dropout=False)
    weights = [x for x in module.network.parameters() if x.requires_grad]
    for weight in weights:
        torch.nn.init.normal_(weight, std=0.1)
    sentences, names = [["The", "dog", "ran", "."], ["Go"]], list(module.state_dict())
    direction = torch.randn(2, 4, module.dim)

    def results():
        vectors = embed(module, sentences)
        return vectors, *torch.autograd.grad((vectors * direction).sum(), weights)

    exact = results()
    module.use_int8()
    assert module.training
    assert list(module.state_dict()) == names
    for found, expected in zip(results(), exact, strict=True):
        assert 0 < (found - expected).norm() < 0.05 * expected.norm()


def test_int8_rounding_does_not_depend_on_when_a_run_resumed(two_layers):
    first, resumed = (adapted(two_layers).eval() for _ in range(2))
    first.use_int8()
    for weight in filter(lambda x: x.requires_grad, first.parameters()):
        torch.nn.init.normal_(weight, std=0.1)
    resumed.load_state_dict(first.state_dict())
    resumed.use_int8()
    assert torch.equal(embed(first, [["a", "dog"]]), embed(resumed, [["a", "dog"]]))


def test_top_layers_can_be_dropped_and_low_ones_left_without_an_adapter(two_layers):
    folder, words = two_layers, [["a", "dog"]]
    whole, cut = embedding(folder), adapted(folder, pretrained_layers=1, mix_layers=1).eval()
    pieces = whole.collate(words)
    expected = whole.network(pieces.ids, output_hidden_states=True).hidden_states[1]
    assert_close(cut.network(pieces.ids).last_hidden_state, expected)
    trained = adapted(folder, frozen_layers=1).network.named_parameters()
    assert {name.split(".")[2] for name, x in trained if x.requires_grad} == {"1"}
    for key in ("pretrained_layers", "frozen_layers"):
        with pytest.raises(InputError, match=f"encoder.{key}: .* has only 2 layers"):
            adapted(folder, **{key: 3})
    with pytest.raises(InputError, match="leaves no layer to adapt"):
        adapted(folder, frozen_layers=2)
