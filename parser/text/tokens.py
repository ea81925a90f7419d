"""Penn Treebank tokens, as offsets into a sentence."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import pairwise

from parser.text.english import FUSED_WORDS, PREFIXES, is_abbreviation

Offsets = list[tuple[int, int]]

# The blocks of Unicode that hold emoji, for use in a character class.
PICTURES = "\u231a-\u23ff\u2600-\u27bf\u2b00-\u2bff\U0001f000-\U0001faff"
_SUPERSCRIPTS = "\u00b9\u00b2\u00b3\u2070-\u2079"
# A reference to a footnote or a source: [4], [2, 7]:45, [^a], [citation needed] or a superscript.
NOTE = (
    r"(?:\[(?:\d[\d,\u2013 -]{0,20}|[a-z]|\^\w{1,20}|(?:note|nb) \d+|[a-z]{1,20} needed)\]"
    r"(?::\d{1,4})?"
    rf"|[{_SUPERSCRIPTS}\u2020\u2021])"
)
EMOTICON = r"(?:[:;=]-?[()DP]|<3|\^_?\^)"

# Anything but a mark is part of a word, so that the signs of every script stay with their letters.
_MARKS = (
    r"""!"#$%&'()*,.:;<>?@\[\]_`{|}\-\u00a1\u00a3\u00a5\u00ab\u00bb\u00bf\u2012-\u2026\u20a0-\u20bf"""
    r"\u3001\u3002\u300c-\u300f\uff01\uff08\uff09\uff0c\uff1f"
)
_TOKEN = rf"""
    (?i: (?:https?|ftp|file):// | www\. | mailto: | [\w.-]{{1,63}}\.(?:com|org|net|edu|gov|io)/ )
        (?: [.,;:!?'*]*+ (?: [^.,;:!?'*<>"`()\[\]\u2014-\u2026\u3000-\u303f{PICTURES}]
                           | \([^()]{{0,200}}\) ) )++
    | [\U0001f1e6-\U0001f1ff]{{2}}                                    # A flag.
    | (?:[{PICTURES}]|.(?=[\ufe0f\u20e3]))                            # An emoji and its modifiers.
        (?:[\ufe0e\ufe0f\u20e3\U0001f3fb-\U0001f3ff\U000e0020-\U000e007f]|\u200d[^\w]?)*+
    | {EMOTICON} (?=[.,!]*+$)
    | (?<!\w) (?: @\w++ (?:[.@-]\w++)*+ | \#(?=\d*+[^\W\d])\w++ )     # A handle or a hashtag.
    | [A-Za-z]\#(?!\w) | [A-Z]{{1,3}}\$(?![a-z])                      # C# and US$.
    | (?<!\w) ['\u2018]\d\d (?:s\b|(?![\w']|[.,:]\d))                 # '80s
    | (?i: '(?:s|m|d|ll|re|ve|em|til|n'?) ) (?![\w'])
    | ^\d{{1,2}}\.(?=[A-Z][a-z])                                      # A list marker with no space.
    | (?P<word>
        (?: (?<![\w.)\]"']) (?:\.(?=\w)|-(?=[\d/])) | (?i:'(?=t(?:is|was)\b)) )?
        (?: [^{_MARKS}{PICTURES}\ufe0f\u20e3]+ (?![\ufe0f\u20e3])
          | (?<=[^{_MARKS}]) (?: [-.'@]|_++ ) (?=[^{_MARKS}{PICTURES}{_SUPERSCRIPTS}])
          | (?<=\d) [,:] (?=\d) | (?<=[A-Z]) & (?=[A-Z]) | (?<=[A-Za-z]) \.-(?=\w) | (?<=/) -
          | (?<=[A-Za-z]) -$
        )++ )
    | \.++ | [?!]++ | (?P<mark>[-*_#<>`'$]) (?P=mark)*+ | .
"""
_CLITIC = re.compile(r"(?<=[^-/])(?:n't|'(?:s|m|d|ll|re|ve))(?=(?:'ve)?$)", re.IGNORECASE)
_QUANTITY = re.compile(r"[\d.,:]*\d(?=(?:[ap]m|[AP]M|[kKM]|[ckm]?m|[km]g|ml|bn|ft|lbs?|oz|mph)$)")
_JOINT = re.compile(r"(?<=\w)[-/](?=\w)")
_NEVER_SPLIT = re.compile(r"@|(?<!\d)\d{3}-\d{4}$|^\d+([-/])\d+\1\d+$|^\d+/\d+$|^\w/\w$")
_DOTTED = re.compile(r"(?:[A-Za-z]\.)+[A-Za-z]")
_NO_MORE_WORDS = re.compile(rf"(?:{NOTE}|{EMOTICON}|\W)*+$")
_CAPITAL_NEXT = re.compile(r"\s+[A-Z]")


def token_spans(sentence: str, hyphens: bool = False) -> Offsets:
    """Find the tokens of one sentence.

    Args:
        sentence: Any text. It is not split into sentences.
        hyphens: Whether to split words at hyphens and slashes, as newer treebanks do.

    Returns:
        The start and end of each token, in characters. They cover all but the white space.

    >>> token_spans("It's wet.")
    [(0, 2), (2, 4), (5, 8), (8, 9)]
    """
    sentence = sentence.replace("\u2019", "'")
    spans: Offsets = []
    end = 0
    for chunk in sentence.split():
        start = sentence.find(chunk, end)
        end = start + len(chunk)
        if chunk.isalpha() and chunk.lower() not in FUSED_WORDS:
            spans.append((start, end))
        elif (
            (chunk[-1] == "," or (chunk[-1] == "." and end == len(sentence)))
            and chunk[:-1].isalpha()
            and chunk[:-1].lower() not in FUSED_WORDS
        ):
            spans += (start, end - 1), (end - 1, end)
        else:
            spans += pairwise(_cuts(sentence, chunk, start, hyphens))
    return spans


@cache
def _token_pattern() -> re.Pattern[str]:
    return re.compile(_TOKEN, re.VERBOSE)  # Slow enough to leave until it is needed.


def _cuts(sentence: str, chunk: str, offset: int, hyphens: bool) -> list[int]:
    """The edges of the tokens in a stretch of the sentence that has no white space."""
    cuts, word = [offset], ""
    for match in _token_pattern().finditer(chunk):
        end = offset + match.end()
        if word and match[0] == "." and _keeps_period(word, sentence, end):
            cuts.pop()
        word = match["word"]
        if word and (not word.isalpha() or word.lower() in FUSED_WORDS):
            cuts += [end - len(word) + cut for cut in _inner_cuts(word, hyphens)]
        cuts.append(end)
    return cuts


def _keeps_period(word: str, sentence: str, end: int) -> bool:
    """Whether the period that stops at `end` belongs to the word before it."""
    if _DOTTED.fullmatch(word):
        return True
    if _NO_MORE_WORDS.match(sentence, end):
        return False
    if is_abbreviation(word) or sentence[end] in ",;:":
        return True
    ends_clause = word.islower() and end > len(word) + 1 > 4 and _CAPITAL_NEXT.match(sentence, end)
    return sentence[end].isspace() and not ends_clause


def _inner_cuts(word: str, hyphens: bool) -> Iterator[int]:
    """Where a word falls into several tokens, in order."""
    if cut := FUSED_WORDS.get(word.lower()):
        yield cut
        return
    if hyphens and not _NEVER_SPLIT.search(word):
        start = 0
        for joint in _JOINT.finditer(word):
            if joint[0] == "/" or word[start : joint.start()].lower() not in PREFIXES:
                yield from joint.span()
            start = joint.end()
    if "'" in word:
        yield from (clitic.start() for clitic in _CLITIC.finditer(word))
    elif quantity := _QUANTITY.match(word):
        yield quantity.end()


def tokenize(sentence: str, hyphens: bool = False) -> list[str]:
    """The tokens that `token_spans` finds, spelled as in the sentence.

    >>> tokenize("A well-known dog won't bite.", hyphens=True)
    ['A', 'well', '-', 'known', 'dog', 'wo', "n't", 'bite', '.']
    """
    return [sentence[start:end] for start, end in token_spans(sentence, hyphens)]


def splits_hyphens(sentences: Iterable[Sequence[str]]) -> bool:
    """Whether these tokenised sentences more often have a hyphen on its own than inside a word.

    >>> splits_hyphens([["a", "well", "-", "known", "dog"]])
    True
    """
    words = [word for sentence in sentences for word in sentence if "-" in word]
    return words.count("-") > sum(bool(re.search(r"\w-\w", word)) for word in words)
