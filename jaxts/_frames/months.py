"""Names of months and weekdays in common languages, from the Unicode CLDR tables that Babel holds."""

import re
from collections.abc import Iterable, Iterator
from functools import cache

from jaxts._frames.headings import folded

LANGUAGES = (
    *("en", "de", "fr", "es", "it", "pt", "nl", "sv", "da", "nb", "fi", "pl", "cs", "sk", "hu", "ro", "tr"),
    *("ru", "uk", "el", "bg", "hr", "sl", "sr", "lt", "lv", "et", "ca", "id", "ms", "vi", "th", "he", "ar"),
    *("hi", "ja", "ko", "zh"),
)
_ENGLISH = "january february march april may june july august september october november december"
# Spreadsheets and regional usage write these, and CLDR's tables for the language do not.
_FURTHER = {"de": {"mrz": 3, "maerz": 3, "janner": 1, "jan": 1, "feber": 2}, "es": {"setiembre": 9, "set": 9}}


def plain_word(text: str) -> str:
    return re.sub(r"^(?:de |d['’])|[\s.׳॰]", "", folded(text.strip()))


@cache
def month_table(language: str) -> dict[str, int]:
    """The number of each month name, abbreviated or whole, in the form that `plain_word` gives."""
    if language == "en":  # Most data needs no more, and Babel takes a while to load.
        return {name[:n]: i for i, name in enumerate(_ENGLISH.split(), 1) for n in (3, 4, 9)}
    from babel.dates import get_month_names

    names = {
        (plain_word(name), number)
        for context in ("format", "stand-alone")
        for width in ("wide", "abbreviated")
        for number, name in get_month_names(width, context, language).items()  # type: ignore[arg-type]
    }
    cut = {(name[:n], number) for name, number in names for n in (3, 4) if name.isalpha()}
    starts = [name for name, _ in cut]
    return dict(each for each in cut if starts.count(each[0]) == 1) | dict(names) | _FURTHER.get(language, {})


@cache
def is_weekday(word: str) -> bool:
    from babel.dates import get_day_names

    return any(
        plain_word(word) == plain_word(name).removesuffix("-feira")
        for language in LANGUAGES
        for width in ("wide", "abbreviated", "short")
        for name in get_day_names(width, "format", language).values()  # type: ignore[arg-type]
    )


def languages_of(words: Iterable[str], preferred: str = "") -> Iterator[str]:
    """The languages in which all these plain words are months, the likeliest first."""
    wanted = set(words)
    known = [preferred] * (preferred in LANGUAGES) + list(LANGUAGES)
    return (language for language in known if wanted <= month_table(language).keys())


def best_language(words: Iterable[str], preferred: str = "") -> str:
    """The language that reads all the words, or else the most, so that the odd one gets the blame."""
    wanted = set(words)
    return next(languages_of(wanted, preferred), None) or max(
        LANGUAGES, key=lambda language: len(wanted & month_table(language).keys())
    )


def month_numbers(words: Iterable[str]) -> list[int] | None:
    """The number of each month, if one language names them all."""
    plain = [plain_word(word) for word in words]
    if not all(0 < len(word) < 16 and not word.isdigit() for word in plain) or len(set(plain)) > 36:
        return None
    language = next(languages_of(plain), None)
    return None if language is None else [month_table(language)[word] for word in plain]
