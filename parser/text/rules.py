"""The conventions of edited English, which settle most sentence ends without the classifier."""

import re

from parser.text.classifier import COMMON, STARTER, UNKNOWN, Classifier, Gap, analyse
from parser.text.english import (
    ABBREVIATIONS_BEFORE_NUMBERS,
    AFTER_TIMES,
    BEFORE_NAMES,
    CITED,
    LABELLED,
    LEADING_ABBREVIATIONS,
    SPEAKER,
    TITLES,
    bare_note,
    is_abbreviation,
)
from parser.text.marks import EMOTICON, NOTE, PICTURES

_CLOSERS = r"""["')\]}*_\u00bb\u2019\u201d]"""
# A word, the marks that may end a sentence, and what may still follow them in that sentence.
FINAL_MARKS = re.compile(rf"[.?!\u2026]{_CLOSERS}*+(?:{NOTE}[,\u2013-]?)*+$")
_TRAILER = re.compile(
    rf"(?:{NOTE}|{EMOTICON}|[{PICTURES}\ufe0f\u200d]|[.?!)\]\u00bb\u201d])++(?:\s|$)|[,;]"
)
_NOTES = re.compile(rf"(?:{NOTE}[,\u2013-]?)++$")
_CITATION_GOES_ON = re.compile(r"[(\[]?[\d\u00a7\u00b6&]|(?:v|of|at|ex|and|for|on)\b")
_ENDS_NAME = re.compile(r"Nos?\. ?\d|(?:Co|Corp|Inc|Ltd|Dist|Dept|Div|Bd|Ct|Assn|Auth|Sys|Ctr)\.")
_NUMBER = re.compile(r"[(\[]?(?:[A-Z]{0,3}[.-]?\d|(?:[IVX]{2,}|[B-HJ-Z])\b)")
_GLUED_LEFT = re.compile(rf"""["(\u201c]?([^\W_]+(?:['\u2019-]\w+)*){_CLOSERS}?([.?!\u2026]+).*""")
_GLUED_RIGHT = re.compile(r"(I|A|[A-Z][a-z]+)(?:['\u2019-][a-z]+)?(?:[,!?]*$|\.(?:[A-Z]|$))")
_ASIDE = re.compile(r"\([^()]*[^().?!\"\u201d]\)(?:[,.;:]| [a-z])")
_LONE_CAPITAL = re.compile("[A-Z],?")
_LONGEST_ABBREVIATION = 6
# A sentence goes on past a colon, unless it is as short as "Dear Anna:" or the line ends.
_LONGEST_LABEL = 25
# Abbreviations seldom end so.
_INFLECTED = re.compile(r"[a-z]+(?:[knt]ed|ing|ly|es)")


def without_notes(text: str, following: str) -> str:
    """The end of a sentence without the notes that follow its final mark."""
    if text.rstrip(")")[-1:].isdecimal() and "]:" not in text[-6:]:
        return (
            text[: len(text) - bare_note(text)] if analyse(following).core[:1].isupper() else text
        )
    if text[-1] == "]" or not text[-3:].isascii() or "]:" in text[-6:]:
        return _NOTES.sub("", text).rstrip() or text
    return text


def ends_without_space(before: str, after: str, classifier: Classifier) -> bool:
    """Whether "six.The" spans two sentences, unlike "torch.Tensor", "Dr.Lee" or an address."""
    left = _GLUED_LEFT.fullmatch(before)
    right = _GLUED_RIGHT.match(after)
    if not left or not right or any(sign in before[left.end(2) :] for sign in "./@=?"):
        return False
    word, use = left[1], classifier.usage_of(right[1])
    if left[2] != ".":
        return left[2][0] in "?!" or (use == STARTER and right[1] != "I")
    if is_abbreviation(word):
        return False
    if word.islower() and (own_use := classifier.usage_of(word)) in (COMMON, STARTER):
        return use != UNKNOWN or own_use == STARTER or right[1].endswith("s")
    return use == STARTER and "." not in after[:-1]


def settle(gap: Gap, classifier: Classifier) -> bool | None:
    """Whether a sentence ends at a gap. None if no convention says."""
    before, after = gap.before[-1], gap.after[0]
    if not after[0].isalpha() and (gap.is_marked or not gap.lines) and _TRAILER.match(gap.ahead):
        return False
    left, right = analyse(before), analyse(after)
    is_capital, is_lower = right.core[:1].isupper(), right.core.islower() and right.core.isalpha()
    is_starter = classifier.starts_sentences(right.core)
    if not gap.is_marked:
        if before[-1] == ":" and not gap.lines and gap.length > _LONGEST_LABEL and is_capital:
            return False
        if is_starter and left.closing == ":)" and gap.length > 8:
            return True
        # A greeting or a heading on a short line of its own.
        is_short_line = gap.lines and gap.length <= gap.lines[1] < _LONGEST_LABEL
        ends_in_name = len(gap.before) > 1 and before.isalpha() and before.istitle()
        return True if is_short_line and ends_in_name and is_starter and after != "I" else None
    if left.closing.endswith("..") or (before == "." and gap.before[-2:-1] == ["."]):
        if is_lower and gap.first.isupper() and not before.endswith("...."):
            return False
        # Dots that stand apart may mark a cut in a quotation, before a name.
        return True if (is_starter or (is_capital and left.core)) and right.core != "I" else None
    if before[-1] == "." and left.closing == "." and left.core:
        return _settle_period(gap, is_starter, classifier)
    if before[-1] not in ".?!":  # A quote or a bracket closes after the mark.
        is_question = "?" in left.closing or "!" in left.closing
        if is_lower and (is_question or gap.first.isupper()):
            return False
        if is_question and left.closing.endswith(('"', "'")) and SPEAKER.match(" ".join(gap.after)):
            return False
        if left.closing.endswith(")") and (is_question or is_abbreviation(left.core)):
            return True if is_starter else None
    elif is_lower and left.core.istitle() and len(gap.before) > 1 and before[-1] == "!":
        return False  # A name such as "Yahoo!"
    return True if is_capital else None


def _settle_period(gap: Gap, is_starter: bool, classifier: Classifier) -> bool | None:
    word, after = analyse(gap.before[-1]).core, gap.after[0]
    word = word.rpartition("-")[2] if word[-2:-1] == "." else word  # As in "non-U.S."
    following = analyse(after).core
    is_lower = following.islower() and following.isalpha()
    earlier = gap.before[-2] if len(gap.before) > 1 else ""
    if word.lower() in LEADING_ABBREVIATIONS:
        return False
    if word.lower() in TITLES and word.istitle() and not earlier.istitle():
        return False
    if word.lower() in ABBREVIATIONS_BEFORE_NUMBERS and _NUMBER.match(after):
        return False
    if word == "I" and earlier.islower():
        return None if is_lower else True
    if _is_in_citation(word, earlier, gap.after, classifier):
        return False
    if len(word) == 1 and word.isupper() and _is_label(gap, following, classifier):
        return True
    is_unit = gap.before[-1][0] == "\u00b0"
    if is_abbreviation(word) and not is_unit:
        # Not "US" or "WHO", nor a remark in brackets that goes on the sentence.
        is_acronym = len(following) > 1 and following.isupper() and not earlier.isupper()
        if is_starter and after[1:2] != "." and not is_acronym and not _ASIDE.match(gap.ahead):
            return True
        # After these, a name may well start a sentence.
        is_name = (
            after[0].isupper() and following.istitle() and following.lower() not in AFTER_TIMES
        )
        return None if is_name and word in ("etc", "a.m", "p.m") else False
    if following[:1].isupper():
        return True
    if word.isalpha() and len(word) <= _LONGEST_ABBREVIATION and not _INFLECTED.fullmatch(word):
        use = classifier.usage_of(word)
        follows_number = earlier[:1].isdigit()
        if is_lower and not gap.first.islower():
            if use == UNKNOWN or (len(word) <= 4 and (word.istitle() or follows_number)):
                return False
        elif after[0].isdigit() and word.istitle() and use == UNKNOWN and len(word) <= 4:
            return False
    return None


def _is_in_citation(word: str, earlier: str, after: list[str], classifier: Classifier) -> bool:
    """Whether a period lies inside a run like "Dist. No. 7" or "Proc. Natl. Acad. Sci. USA"."""
    following = analyse(after[0])
    is_starter = classifier.starts_sentences(following.core)
    if word in BEFORE_NAMES:
        return not is_starter
    is_cited = word.lower() in CITED and word.istitle()
    if not (word[0].isupper() and (is_cited or is_abbreviation(word))):
        # No list has every abbreviation, but what follows may give one away.
        is_short = word.istitle() and len(word) <= _LONGEST_ABBREVIATION
        is_unknown = is_short and classifier.usage_of(word) == UNKNOWN
        return is_unknown and bool(_ENDS_NAME.match(" ".join(after)))
    if following.closing[:1] == "." and following.core.istitle():
        name = following.core.lower()
        is_number = name in ABBREVIATIONS_BEFORE_NUMBERS and _NUMBER.match("".join(after[1:2]))
        if name in CITED or is_number:
            return True
        if is_cited and name not in TITLES | LEADING_ABBREVIATIONS:
            return is_abbreviation(following.core)
    if not is_cited:
        return False
    previous = analyse(earlier)
    is_in_run = previous.closing == "." and (
        previous.core.lower() in CITED or is_abbreviation(previous.core)
    )
    is_in_run = is_in_run and previous.core.lower() not in TITLES | LEADING_ABBREVIATIONS
    return bool(_CITATION_GOES_ON.match(after[0])) or (is_in_run and not is_starter)


def _is_label(gap: Gap, following: str, classifier: Classifier) -> bool:
    """Whether a single capital ends a sentence, as in "vitamin D.", and is no initial."""
    if len(gap.before) < 2 or not following[:1].isupper() or gap.after[0][1:2] == ".":
        return False
    *first, earlier, letter = gap.before
    if len(letter) > 2 or (not first and earlier.istitle()):  # A heading, such as "Table A."
        return False
    if earlier.lower() in LABELLED:
        return True
    if earlier in ("and", "or", "to", "than") and first and _LONE_CAPITAL.fullmatch(first[-1]):
        return True
    # A surname is seldom a long or a plural noun, and no name follows a measure, as in "37 C."
    is_noun = len(following) > 7 or (len(following) > 5 and following.endswith("s"))
    is_measure = earlier[-1].isdigit() and letter[0] in "CFKVWMA"
    is_noun = is_noun and not (earlier.istitle() or earlier == "by")  # As in "Mary T. Winters".
    return (is_noun or is_measure) and classifier.usage_of(following) == COMMON
