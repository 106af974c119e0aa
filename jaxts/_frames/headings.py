"""What a column's heading says: which column a name means, and which unit of time it holds."""

import difflib
import re
import unicodedata
from collections.abc import Hashable, Sequence

from jaxts._core.errors import DataError
from jaxts._frames.wording import listing

ID_NAMES = ("unique_id", "id", "series_id", "item_id", "series")
DATE_NAMES = ("ds", "date", "datetime", "date_time", "timestamp", "time")
COUNT_NAMES = ("period", "year", "quarter", "month", "week", "day", "t")

_UNIT_WORDS = {
    "year": "year yr yyyy fy jahr geschaftsjahr annee an ano anno jaar ar vuosi rok ev yil tahun год 年 年份 年度 년",  # noqa: E501
    "quarter": "quarter qtr quartal trimestre kwartaal kvartal kwartał квартал 季度 四半期 분기",
    "month": "month mon mo mth mnth mm monat mois mes mese maand manad maned kuukausi miesiac mesic honap ay "
    "bulan месяц 月 月份 월",
    "week": "week wk ww weeknum isoweek epiweek yearweek yw woche kw kalenderwoche semaine semana settimana "
    "vecka uge uke viikko tydzien tyden hafta неделя 周 週 주",
    "day": "day dy dd doy dayofyear tag jour dia giorno dag paiva dzien den gun день 日 일",
    "hour": "hour hr hh stunde heure hora ora uur timme godzina час 時 时",
    "minute": "minute min minuto minuut 分",
    "second": "second sec sekunde seconde segundo 秒",
    "date": "date ds datetime timestamp datum fecha data dato дата 日付 日期 날짜",
    "time": "time zeit uhrzeit tijd tid время 時刻 时间",
}
_QUALIFIERS = {
    *("fiscal", "financial", "calendar", "cal", "academic", "school", "crop", "tax", "water", "survey"),
    *("report", "reporting", "reference", "ref", "order", "sale", "arrival", "obs", "observation", "local"),
    *("iso", "epi", "mmwr", "utc", "no", "nr", "num", "number", "name", "id", "code", "of", "the"),
}


def folded(text: str) -> str:
    """Text without case and accents."""
    letters = unicodedata.normalize("NFKD", text.casefold().replace("ı", "i"))
    return unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))


_UNITS = {folded(word): unit for unit, words in _UNIT_WORDS.items() for word in words.split()}


def plain_name(name: Hashable) -> str:
    """A column name without its case and spacing."""
    return re.sub(r"[\s_-]+", "_", str(name).strip().casefold())


def _words(name: Hashable) -> list[str]:
    return re.findall(r"[^\W\d_]+", folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(name))))


def time_unit(name: Hashable) -> str | None:
    """The unit of time that is all a heading says: "year" for "Fiscal Year", not for "Sales last year"."""
    words = [word for word in _words(name) if word not in _QUALIFIERS]
    if len(words) == 2 and "of" in _words(name) and words[1] in _UNITS:  # As in "week of year".
        words.pop()
    return _UNITS.get(words[0]) if len(words) == 1 and not re.search(r"\d", str(name)) else None


def mentioned_unit(name: Hashable) -> str | None:
    """The finest unit from year to week that a heading mentions: "week" for "year_week"."""
    words = _words(name)
    units = {_UNITS.get(word) for word in words}
    for unit in ("week", "month", "quarter", "year"):
        if unit in units or any(word.endswith(unit) for word in words):
            return unit
    return {"yyyyww": "week", "yyyymm": "month", "yyyyq": "quarter"}.get("".join(words))


def lookup(columns: Sequence[Hashable], name: Hashable) -> Hashable | None:
    """The column called `name`, exactly or else but for case and spacing."""
    if name in columns:
        return name
    matches = [column for column in columns if plain_name(column) == plain_name(name)]
    return matches[0] if len(matches) == 1 else None


def require(columns: Sequence[Hashable], name: Hashable, role: str) -> Hashable:
    found = lookup(columns, name)
    if found is None:
        close = difflib.get_close_matches(str(name), [str(column) for column in columns[:1000]], 1)
        hint = f"did you mean {close[0]!r}?" if close else f"the columns are {listing(columns)}"
        raise DataError(f"there is no column {name!r} for the {role}; {hint}")
    return found
