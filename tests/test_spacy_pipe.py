import pickle
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest
import torch

from parser import InputError, Tree
from parser.inference import batches
from tests.support import SAMPLES

spacy = pytest.importorskip("spacy")
Doc, DocBin = spacy.tokens.Doc, spacy.tokens.DocBin
TEXTS = ["She eats fish. He saw the old dogs.", "It ran."]


@pytest.fixture(scope="module")
def nlp(model_folder):
    nlp = spacy.blank("en")
    nlp.add_pipe("spanwise", config={"model": str(model_folder)})
    return nlp


def test_benepars_attributes(nlp, model):
    from spanwise.spacy import NonConstituentException

    first, second = nlp(" The old \n dog barked. Go").sents
    tree = model.parse("The old dog barked.")
    assert Tree.from_string(first._.parse_string) == tree
    assert [token.tag_ for token in first if not token.is_space] == tree.tags
    subject, verb, stop = first._.children
    assert (first._.labels, subject._.labels, verb[0]._.labels, stop._.labels) == (
        ("S",),
        ("NP",),
        ("VP",),
        (),
    )
    assert (first._.parent, subject._.parent, subject[0]._.parent) == (None, first, subject)
    assert [span.text for span in subject._.constituents] == ["The old \n dog", "The", "old", "dog"]
    assert next(first._.constituents) == first
    assert second[0]._.parse_string == second._.parse_string
    with pytest.raises(NonConstituentException):
        _ = subject[:2]._.labels


def test_trees_and_confidences_are_the_parsers_own(nlp, model):
    text = "Go and see the old dog by the fire."
    doc, expected = nlp(text), model.predict(text)
    (saved,) = DocBin().from_bytes(DocBin(docs=[doc]).to_bytes()).get_docs(nlp.vocab)
    for sentence in (doc[:], saved[:]):
        assert sentence._.parse_tree == expected.tree
        assert sentence._.parse_confidence == pytest.approx(expected.confidence)
        parts = list(sentence._.constituents)
        found = [
            (label, part.start, part.end, pytest.approx(confidence))
            for part in parts
            for label, confidence in zip(part._.labels, part._.label_confidences, strict=True)
        ]
        assert found == list(map(tuple, expected.spans))
        for part in parts[1:]:
            assert part._.parse_tree.words == [token.text for token in part]
            assert part._.parse_confidence == (*part._.label_confidences, None)[0]


def test_subbatches_keep_to_their_size(nlp, monkeypatch):
    component, sizes = nlp.get_pipe("spanwise"), []
    expected, search = parses(*nlp.pipe(TEXTS * 2)), batches.search_all

    def counting(model, sentences, wanted):
        sizes.append([len(each.words) for each in sentences])
        return search(model, sentences, wanted)

    monkeypatch.setattr(batches, "search_all", counting)
    monkeypatch.setattr(component, "subbatch_max_tokens", 9)
    assert parses(*nlp.pipe(TEXTS * 2)) == expected
    assert sizes == [[4], [6, 3], [4], [6, 3]]


def test_a_users_own_parser_py_does_not_break_spacy(write, tmp_path):
    write("WORD = 'mine'", "parser.py")
    script = """import spacy, parser
nlp = spacy.blank("en")
print(nlp(parser.WORD), flush=True)
nlp.add_pipe("spanwise")"""
    command = [sys.executable, write(script, "script.py")]
    result = subprocess.run(command, capture_output=True, text=True)
    assert result.stdout == "mine\n"
    assert f"ImportError: {tmp_path / 'parser.py'} hides" in result.stderr


def test_docs_stream_and_survive_saving(nlp):
    docs = list(nlp.pipe(["", "\n", "It ran (fast).", "The dog barked."], batch_size=3))
    (again,) = spacy.tokens.DocBin(docs=docs[2:3], store_user_data=True).get_docs(nlp.vocab)
    assert again[:]._.parse_string == docs[2][:]._.parse_string
    assert "-LRB-)" in again[:]._.parse_string


def test_given_tags_can_be_kept_and_a_taken_name_is_reported(model_folder):
    nlp, config = spacy.blank("en"), {"model": str(model_folder), "disable_tagger": True}
    doc = nlp.add_pipe("spanwise", config=config)(
        spacy.tokens.Doc(nlp.vocab, ["It", "ran"], tags=["A", "B"])
    )
    assert (
        Tree.from_string(doc[:]._.parse_string).tags == [token.tag_ for token in doc] == ["A", "B"]
    )
    ours = spacy.tokens.Span.get_extension("labels")[2]
    spacy.tokens.Span.set_extension("labels", getter=len, force=True)
    try:
        with pytest.raises(InputError, match="benepar"):
            spacy.blank("en").add_pipe("spanwise", config=config)
    finally:
        spacy.tokens.Span.set_extension("labels", getter=ours, force=True)


def parses(*docs):
    return [sentence._.parse_string for doc in docs for sentence in doc.sents]


def test_parses_survive_joining_splitting_and_saving(nlp):
    docs = list(nlp.pipe(TEXTS))
    expected, joined = parses(*docs), Doc.from_docs(docs)
    parts = [sentence.as_doc(copy_user_data=True) for sentence in joined.sents]
    assert parses(joined) == parses(*parts) == expected
    assert parses(Doc.from_docs(parts[::-1])) == expected[::-1]
    assert parses(Doc(nlp.vocab).from_bytes(joined.to_bytes())) == expected
    assert parses(pickle.loads(pickle.dumps(joined))) == expected
    for saved in (DocBin(docs=docs), DocBin(docs=[joined], store_user_data=True)):
        assert parses(*DocBin().from_bytes(saved.to_bytes()).get_docs(spacy.Vocab())) == expected


def test_a_tree_is_never_given_for_other_tokens(nlp):
    doc = nlp(TEXTS[0])
    second = parses(doc)[1]
    with pytest.raises(InputError, match="copy_user_data"):
        parses(doc[4:].as_doc())
    with doc.retokenize() as retokenizer:
        retokenizer.merge(doc[:3])
    with pytest.raises(InputError, match="have changed"):
        parses(doc)
    assert Doc(nlp.vocab).from_bytes(doc.to_bytes())[2:]._.parse_string == second
    assert Tree.from_string(parses(nlp(doc))[0]).words == ["She eats fish", "."]


def test_docs_that_the_first_release_saved_are_read(nlp):
    assert parses(*DocBin().from_disk(SAMPLES / "v1" / "docs.spacy").get_docs(nlp.vocab)) == [
        "(S (NP (PRP It)) (VP (VBD rained)) (. .))",
        "(S (NP (DT The) (JJ old) (NN dog)) (VP (VBD slept)) (. .))",
    ]


def test_a_saved_pipeline_holds_its_model(nlp, model_folder, tmp_path):
    folder, first = shutil.copytree(model_folder, tmp_path / "model"), spacy.blank("en")
    config = {"model": str(folder), "subbatch_max_tokens": 500, "disable_tagger": False}
    first.add_pipe("spanwise", config=config)
    shutil.rmtree(folder)
    first.to_disk(tmp_path / "saved")
    loaded = spacy.load(tmp_path / "saved")
    loaded.to_disk(tmp_path / "saved")
    shutil.rmtree(tmp_path / "saved")
    rebuilt = spacy.blank("en").from_config(loaded.config).from_bytes(loaded.to_bytes())
    unpickled = pickle.loads(pickle.dumps(rebuilt.get_pipe("spanwise")))
    found = [loaded(TEXTS[0]), rebuilt(TEXTS[0]), unpickled(nlp.make_doc(TEXTS[0]))]
    assert parses(*found) == parses(nlp(TEXTS[0])) * 3
    with pytest.raises(InputError, match="no such model folder"):
        spacy.blank("en").add_pipe("spanwise", config=config)
    with pytest.raises(InputError, match="not a saved"):
        unpickled.from_bytes(b"junk")


def test_a_pipeline_saved_without_its_model_loads_the_one_it_names(nlp, tmp_path):
    nlp.to_disk(tmp_path)
    shutil.rmtree(tmp_path / "spanwise")
    assert parses(spacy.load(tmp_path)(TEXTS[0])) == parses(nlp(TEXTS[0]))


def test_the_error_handler_decides_about_a_bad_document(nlp):
    texts, failed = [TEXTS[0], "Go. " + "Dogs " * 1001, TEXTS[1]], []
    docs = nlp.pipe(texts)
    assert next(docs).text == TEXTS[0]
    with pytest.raises(InputError, match="at character 4: more than 1,000 words"):
        next(docs)
    nlp.set_error_handler(lambda name, _, docs, error: failed.append((name, docs[0].text)))
    try:
        assert parses(*nlp.pipe(texts)) == parses(*map(nlp, TEXTS))
        nlp(texts[1])
    finally:
        nlp.set_error_handler(spacy.util.raise_error)
    assert failed == [("spanwise", texts[1])] * 2


def test_a_hyphenated_word_is_parsed_whole(nlp, model):
    doc = nlp("The well-known dog saw a state-of-the-art cat - twice.")
    whole, tree = model.parse(doc.text), Tree.from_string(doc[:]._.parse_string)
    assert (tree.words, tree.tags) == ([x.text for x in doc], [x.tag_ for x in doc])
    assert tree.tags[1:4] == [whole.tags[1], "HYPH", whole.tags[1]]
    found = [(label, doc[start:end].text) for label, start, end in tree.spans()]
    assert found == [(x.label, x.text) for x in model.predict(doc.text).phrases()]


def test_the_gpu_is_used_only_when_spacy_is_told_to(nlp, model_folder, monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    config, devices = {"model": str(model_folder)}, []
    assert spacy.blank("en").add_pipe("spanwise", config=config).parser._model.device.type == "cpu"
    monkeypatch.setattr(
        "parser.spacy_pipe.component.get_current_ops", lambda: SimpleNamespace(name="cupy")
    )
    monkeypatch.setattr(
        "parser.api.loaded.open_model", lambda _, device, **__: devices.append(device)
    )
    spacy.blank("en").add_pipe("spanwise", config=config)
    assert devices == ["cuda"]


@pytest.mark.filterwarnings("ignore:.*fork")
def test_several_processes_give_the_same_parses(nlp):
    assert parses(*nlp.pipe(TEXTS * 2, n_process=2, batch_size=1)) == parses(*nlp.pipe(TEXTS * 2))


def test_sentences_end_by_the_rules_of_the_language():
    from parser.spacy_pipe.tokens import sentences

    words = ["MM.", "Roy", "dit", "«", "oui", ".", "»", "Non", "."]
    found = sentences(Doc(spacy.vocab.Vocab(), words), "fr")
    assert [each.text for each in found] == ["MM. Roy dit « oui . »", "Non ."]
