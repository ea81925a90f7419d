"""Refusing to apply rules that were written for English to the trees of another language."""

from collections.abc import Iterable
from typing import NamedTuple

from parser.errors import InputError
from parser.io.languages import LANGUAGES

# A file of trees states no language, so those of the bundled models are known by their tags.
# These are the common ones that the Penn Treebank, Brown, the BNC, UD and textbooks lack.
_TAGS = {
    "es": "nc sp f da di dp aq rg p0 vmi vmn vmp vmm vms vsi vai",
    "fr": "NC NPP PONCT P+D CLS CLO CLR VPP VINF VPR VIMP PROREL ADVWH PROWH",
    "id": "NNO PPO PUN VBT VBL CCN CSN PRR PRK PRI TAME KUA",
    "is": "no so fs grm ao eo st stt lo fn pfn nhm person sérnafn fyrirtæki",
    "nl": "WW VZ LET LID VNW BW VG TW TSW",
}
_SETS = {language: frozenset(tags.split()) for language, tags in _TAGS.items()}
_ALL = frozenset[str]().union(*_SETS.values())
_ENOUGH_TAGS = 2  # Any one of them may have another use elsewhere.


def language_of_tags(tags: Iterable[str | None]) -> str:
    """The language of the bundled model whose own tags these are; empty for any others.

    >>> language_of_tags(["DET", "NC", "V", "PONCT"]), language_of_tags(["DT", "NN", "VBZ"])
    ('fr', '')
    """
    if not (found := _ALL.intersection(tags)):
        return ""
    return next((code for code, own in _SETS.items() if len(found & own) >= _ENOUGH_TAGS), "")


def is_other(language: str) -> bool:
    """Whether a language is stated, and is not English."""
    return language not in ("", "en")


class EnglishOnly(NamedTuple):
    """Some rules, by their name in the plural, and what a user can do without them."""

    name: str
    advice: str

    def check_model(self, language: str) -> None:
        """Raise `InputError` if a model states another language."""
        if is_other(language):
            self._refuse(f"this model is for {LANGUAGES.get(language, language)}")

    def check_tags(self, tags: Iterable[str | None]) -> None:
        """Raise `InputError` if these are the tags of a bundled model of another language."""
        if language := language_of_tags(tags):
            self._refuse(f"these trees have the tags of the {LANGUAGES[language]} treebank")

    def _refuse(self, cause: str) -> None:
        raise InputError(f"{self.name} are for English only, and {cause}; {self.advice}")
