"""The English word lists that splitting needs. All are in lower case, with no final period."""

import re


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


# These introduce what follows, so they never end a sentence.
LEADING_ABBREVIATIONS = _words("mr mrs e.g eg i.e ie cf c.f p.s viz vs approx incl esp attn")
# Nor do these when they have a capital, unless they end a name, as in "Elm Dr."
TITLES = _words(
    "ms dr messrs mme mlle prof rev hon sen sens rep reps gov gen pres capt lt col sgt maj adm mt"
)
# These may also be the last word of a sentence.
ABBREVIATIONS = (LEADING_ABBREVIATIONS | TITLES) | _words(
    "jr sr esq inc corp co cos ltd bros assn dept univ govt st ft ave blvd rd etc al ph.d v jan "
    "feb apr jun jul aug sep sept oct nov dec mon tue wed tues thu thur thurs fri calif fla vol "
    "vols pp eq eqs eqn ibid resp misc suppl"
)
# Elsewhere these are ordinary words, or too rare to be trusted.
ABBREVIATIONS_BEFORE_NUMBERS = _words(
    "p c no nos fig figs sec secs sect ch chap art tab ref refs ex para app def prop cor alg ed "
    "ver ext tel apt ca est max min op rs mar"
)
# These have a capital, and go on with a time of day.
AFTER_TIMES = _words(
    "monday tuesday wednesday thursday friday saturday sunday eastern central pacific"
)
# Treebanks that split words at hyphens keep the hyphen after these.
PREFIXES = _words(
    "e x anti co counter cross de ex inter intra mid mini multi neo non over pan post pre pro "
    "pseudo quasi re semi sub super ultra un uh um vice"
)
# Words that are two tokens, with the length of the first.
FUSED_WORDS = {
    pair.replace("+", ""): pair.index("+")
    for pair in _words(
        "can+not gon+na wan+na got+ta gim+me lem+me do+nt does+nt did+nt is+nt was+nt are+nt "
        "were+nt has+nt have+nt could+nt would+nt should+nt ca+nt ai+nt i+ve you+re they+re "
        "that+s what+s there+s 't+is 't+was"
    )
}
# A name of up to three words and a verb of speech, as after a quotation.
SPEAKER = re.compile(
    r"(?!(?:He|She|They|We|It|The|Then|A|An|But|And|No\w*|Some\w+|Every\w+)\b)"
    r"(?:[A-Z]\S* ){1,3}(?:\w+ly |had |would )?"
    r"(?:(?:sa[iy]|ask|repl[iy]|answer|shout|crie|call|yell|whisper|exclaim|demand|[ei]nquir|"
    r"wonder|add|mutter|murmur|scream|snap|repeat|insist|beg|plead|wr[io]te|told|thought|roar|"
    r"gasp|sigh|groan|growl|hiss|urg|warn|continu|interrupt|suggest|protest)(?:\w?e?[ds])?\b"
    r"|wanted to know|[a-z]+ed,)"
)
_INITIALS = re.compile(r"(?:[^\W\d]{1,2}\.)+[^\W\d]|[A-Z]|[B-DF-HJ-NP-TV-XZ][b-df-hj-np-tv-xz]+")


def is_abbreviation(word: str) -> bool:
    """Whether a word before a period is a listed abbreviation, initials, or a name with no vowel.

    >>> [is_abbreviation(word) for word in ("etc", "U.S", "J", "Cmdr", "dog")]
    [True, True, True, True, False]
    """
    return word.lower() in ABBREVIATIONS or bool(_INITIALS.fullmatch(word))
