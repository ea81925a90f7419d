"""Sentences that both bundled English models must get wholly right, tags and all."""

from english.nodes import from_short_form
from english.suite import constructions

_SUITE = {" ".join(x.words): x for trees in constructions().values() for x in trees}
ENGLISH_CASES = [
    _SUITE["The book which I read was long ."],
    _SUITE["The law passed in 1990 ."],
    _SUITE["That he lied surprised nobody ."],
    _SUITE["Is n't the book that you lent me on the table ?"],
    _SUITE["Police arrest man after dog bites mayor"],
    from_short_form(
        "(SBARQ (WHNP Which/WDT train/NN) (SQ (VP leaves/VBZ (PP at/IN (NP 10:45/CD)))) ?/.)"
    ),
    from_short_form(
        "(S (NP (NP Most/JJS fruits/NNS) (PP such/JJ as/IN (NP figs/NNS))) (VP rot/VBP) ./.)"
    ),
]
