import pytest

from parser import InputError
from parser.metrics.params import COLLINS, read_params
from tests.support import SHARED, needs_shared


@needs_shared
def test_the_default_is_collins_prm():
    assert read_params(SHARED / "evalb" / "COLLINS.prm") == COLLINS


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_lists_accumulate_and_pairs_are_not_transitive(write, caplog, encoding):
    text = (
        "DELETE_LABEL\t#\r\n# note\r\nDELETE_LABEL A \r\nEQ_LABEL A B\r\nEQ_LABEL B C\r\nODD 1\r\n"
    )
    params = read_params(write(text.encode(encoding)))
    assert params.deleted == {"#", "A"}
    assert params.deleted_phrases() == {"#", "A", "B"}
    assert params.same_label("C", "B")
    assert not params.same_label("A", "C")
    assert "line 6: unknown keyword 'ODD'" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [("\nLABELED yes", "line 2: LABELED needs a whole number"), ("(S (NN a))", "not a parameter")],
)
def test_a_bad_file_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        read_params(write(text))
