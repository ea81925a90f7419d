import pytest

from parser import InputError, Tree

spacy = pytest.importorskip("spacy")


@pytest.fixture(scope="module")
def nlp(model_folder):
    nlp = spacy.blank("en")
    nlp.add_pipe("spanwise", config={"model": str(model_folder)})
    return nlp


def test_benepars_attributes(nlp, model):
    from parser.spacy_pipe import NonConstituentException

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


def test_another_sentences_tree_is_never_given(nlp):
    moved = list(nlp("She eats fish. He saw dogs.").sents)[1].as_doc(copy_user_data=True)
    with pytest.raises(InputError, match="have changed"):
        _ = moved[:]._.parse_string
