"""The factory of the spaCy component `spanwise`.

spaCy imports this in every program that makes a pipeline. So it imports none of spanwise until the
component is asked for: a program's own `parser.py` would be in the way.
"""

import traceback
from typing import Any

from spacy.language import Language


@Language.factory(
    "spanwise",
    default_config={
        "model": None,
        "device": "auto",
        "disable_tagger": False,
        "subbatch_max_tokens": None,
        "function_tags": False,
    },
)
def make_component(
    nlp: Language,
    name: str,
    model: str | None,
    device: str,
    disable_tagger: bool,
    subbatch_max_tokens: int | None = None,
    function_tags: bool = False,
) -> Any:
    from spanwise.spacy import SpanwiseComponent

    component = SpanwiseComponent(
        None,
        disable_tagger,
        name=name,
        model=model,
        language=nlp.lang or "en",
        device=device,
        function_tags=function_tags,
        subbatch_max_tokens=subbatch_max_tokens,
    )
    component.set_error_handler(nlp.default_error_handler)
    # A pipeline that is rebuilt from its config is about to read its saved model, and the folder
    # that the config names may be gone. Only the call stack tells that from a user's `add_pipe`,
    # where a wrong name should fail at once.
    callers = (frame.f_code for frame, _ in traceback.walk_stack(None))
    if Language.from_config.__code__ not in callers:
        component._load(model)
    return component
