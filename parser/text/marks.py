"""Patterns for the marks and tokens that are the same in every language."""

# The blocks of Unicode that hold emoji, for use in a character class.
PICTURES = "\u231a-\u23ff\u2600-\u27bf\u2b00-\u2bff\U0001f000-\U0001faff"
SUPERSCRIPTS = "\u00b9\u00b2\u00b3\u2070-\u2079"
# A reference to a footnote or a source: [4], [2, 7]:45, [^a], [citation needed] or a superscript.
NOTE = (
    r"(?:\[(?:\d[\d,\u2013 -]{0,20}|[a-z]|\^\w{1,20}|(?:note|nb) \d+|[a-z]{1,20} needed)\]"
    r"(?::\d{1,4})?"
    rf"|[{SUPERSCRIPTS}\u2020\u2021])"
)
EMOTICON = r"(?:[:;=]-?[()DP]|<3|\^_?\^)"

# Anything but a mark is part of a word, so that the signs of every script stay with their letters.
MARKS = (
    r"""!"#$%&'()*,.:;<>?@\[\]_`{|}\-\u00a1\u00a3\u00a5\u00ab\u00bb\u00bf\u2012-\u2026\u20a0-\u20bf"""
    r"\u3001\u3002\u300c-\u300f\uff01\uff08\uff09\uff0c\uff1f"
)
# Addresses, emoji and the like, in a stretch with no white space. It is a verbose pattern.
WHOLE = rf"""
    (?i: (?:https?|ftp|file):// | www\. | mailto: | [\w.-]{{1,63}}\.(?:com|org|net|edu|gov|io)/ )
        (?: [.,;:!?'*]*+ (?: [^.,;:!?'*<>"`()\[\]\u2014-\u2026\u3000-\u303f{PICTURES}]
                           | \([^()]{{0,200}}\) ) )++
    | [\U0001f1e6-\U0001f1ff]{{2}}                                    # A flag.
    | (?:[{PICTURES}]|.(?=[\ufe0f\u20e3]))                            # An emoji and its modifiers.
        (?:[\ufe0e\ufe0f\u20e3\U0001f3fb-\U0001f3ff\U000e0020-\U000e007f]|\u200d[^\w]?)*+
    | {EMOTICON} (?=[.,!]*+$) | (?<!\S)-[LR][RCS]B-$
    | (?<!\w) (?: @\w++ (?:[.@-]\w++)*+ | \#(?=\d*+[^\W\d])\w++ )     # A handle or a hashtag.
    | [A-Za-z]\#(?!\w) | [A-Z]{{1,3}}\$(?![a-z])                      # C# and US$.
    | (?<!\w) ['\u2018]\d\d (?:s\b|(?![\w']|[.,:]\d))                 # '80s
"""
