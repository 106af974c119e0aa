"""Dates written as text, such as "31/01/2024 14:30", "janv. 2024" or "2024-Q1"."""

import datetime
import re
from functools import lru_cache

import numpy as np
import pandas as pd

from jaxts._frames.headings import folded
from jaxts._frames.months import best_language, is_weekday, languages_of, month_table, plain_word
from jaxts._frames.spelling import Hints, Spelling, UnreadableTimes
from jaxts._frames.wording import Where

_TIME_OF_DAY = re.compile(
    r"^(.*?)(?:(?:t|,?\s+(?:(?:at|à|um)\s+)?)(\d{1,2}:\d\d[\d:.,]*\s*(?:[ap]\.?m\.?)?|\d\d? ?[ap]m"
    r"|(?<=\d{4} )\d\d\.\d\d\.\d\d"
    r"|(?<=-\d\d )\d\d-\d\d-\d\d)\s*(z|utc|gmt|[+-]\d\d:?(?:\d\d)?)?)?$",
    re.IGNORECASE,
)
_ROMAN = {"i": 1, "ii": 2, "iii": 3, "iv": 4}
_QUARTER = r"(?:q|t|k|qtr|quarter|quartal|trim|trimestre|kwartaal|kvartal|kv|kw(?= \d{4}))"
# These leave numbers and words between single spaces. Quarters and half years become months, as in "m4".
_TIDYING = [
    (r"(?<=\d)(?:st|nd|rd|th|er|º|o)\b|(?<=\d{4}) ?(?:г|р)\.?$", ""),
    (r"(?<=[\u0e00-\u0e7f])\.(?=[\u0e00-\u0e7f])|[׳॰]", ""),
    (r"(?:[-–/.,_'’\s]|(?<=\d)[年月日년월일])+", " "),
    (r"(?<=\d)(?=[^\d ])|(?<=[^\d ])(?=\d)", " "),
    (r"\b(?:of|de|del|feira)\b|^d |(?<=\d )d(?= )", ""),
    (r"^ +| +$|(?<= ) +", ""),
    (r"^(\d\d) q ([1-4])$", r"q \2 \1"),
    (r"^(\d{4}) (iv|i{1,3})$", r"\1 q \2"),
    (rf"\b(iv|i{{1,3}})\b(?= {_QUARTER})|(?<=q )(iv|i{{1,3}})\b", lambda m: str(_ROMAN[m[0]])),
    (rf"^([1-4]) {_QUARTER}(?= \d{{2,4}}$)|(?<=^\d{{4}} )([1-4]) {_QUARTER}$", lambda m: f"q {m[1] or m[2]}"),
    (rf"\b{_QUARTER} 0?([1-4])\b", lambda m: f"m{3 * int(m[1]) - 2}"),
    (r"\b[hs] ([12])\b", lambda m: f"m{6 * int(m[1]) - 5}"),
    (r"\b(?:m|thang|thg) (?=\d)", "m"),
]
_WEEKDAY = re.compile(r"(?:mon|tue|wed|thu|fri|sat|sun)(?:day|s|sday|nesday|r|rs|rsday|urday)?")
_WORD = re.compile(r"(?<!\S)[^\d\s]+(?!\S)")
_CERTAIN = [
    *("%Y %m %d", "%Y %m", "%m %Y", "%Y m%m", "m%m %Y", "%Y m%m %d", "%d m%m %Y", "m%m %d %Y", "%Y%m%d"),
    *("m%m %y", "%d m%m %y", "m%m %d %y"),
]
ORDERS = {
    "day_first": ["%d %m %Y", "%d %m %y"],
    "month_first": ["%m %d %Y", "%m %d %y"],
    "year_first": ["%y %m %d"],
}
_ANY = [*_CERTAIN, *(form for order in ORDERS.values() for form in order)]
WEEK = r"(?i)(?P<year>\d{4})[-/_ ]*(?:w|wk|week|kw|cw)[-. ]*(?P<week>\d\d?)(?:-(?P<day>[1-7]))?"
WEEK_FIRST = r"(?i)(?:w|wk|week|kw|cw)[-. ]*(?P<week>\d\d?)[-/_, ]+(?P<year>\d{4})"
FISCAL = r"(?:fy ?)?(\d{4}|\d\d) ?[-–/] ?(\d\d|\d{4})"


@lru_cache(maxsize=4096)
def looks_like_date(text: str, foreign: bool = False) -> bool:
    """Whether `text` spells a date that is not merely a number.

    "Set 12" is more often a product than a Portuguese September, so such text needs `foreign`.
    """
    text = text.strip()
    if len(text) > 60 or not re.search(r"\d\d", text) or re.fullmatch(r"[+-]?[\d\s]*[.,]?\d*", text):
        return False
    if (
        re.fullmatch(WEEK, text)
        or re.fullmatch(WEEK_FIRST, text)
        or re.fullmatch(r"(?i)fy ?'?(\d\d){1,2}", text)
    ):
        return True
    span = re.fullmatch(FISCAL, text, re.IGNORECASE)
    if span and int(span[1]) > 1500 and (int(span[1]) + 1) % 100 == int(span[2]) % 100:
        return True
    match = _TIME_OF_DAY.match(text)
    day = _tidied(match[1] if match else "")
    words = _WORD.findall(day)
    shape = _numbered(day, dict.fromkeys(words, 1))
    if len(words) > 1 or _format_of(shape, [*_ANY, "%y m%m"] if "-" in text else _ANY) is None:
        return False
    plain = {plain_word(word) for word in words}
    if plain <= month_table("en").keys():
        return True
    return (foreign or bool(re.search(r"\b(?:1[89]|20)\d\d\b|\d \D+ \d", day))) and any(languages_of(plain))


def _tidied(text: str) -> str:
    text = folded(text)
    for pattern, replacement in _TIDYING:
        text = re.sub(pattern, replacement, text)  # type: ignore[call-overload]
    return _without_weekday(text)


def _without_weekday(day: str) -> str:
    """An English weekday may stand anywhere. Others are known by their place: "mar" is also a Tuesday."""
    words = [word for word in day.split() if not _WEEKDAY.fullmatch(word)]
    leading = len(words) == 4 and _WORD.fullmatch(words[0]) and is_weekday(words[0])
    return " ".join(words[1:] if leading else words)


def _numbered(day: str, months: dict[str, int]) -> str:
    return _WORD.sub(lambda word: f"m{months[word[0]]}" if word[0] in months else word[0], day)


def read_dates(text: pd.Series, where: Where, hints: Hints) -> tuple[pd.DatetimeIndex, Spelling]:
    """Distinct dates, with or without a time of day and a UTC offset."""
    if text.str.fullmatch(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?").all():
        parsed = pd.to_datetime(text, format="ISO8601", errors="coerce")
        if not parsed.isna().any():
            return pd.DatetimeIndex(parsed), Spelling()
    parts = text.str.extract(_TIME_OF_DAY).fillna("")
    codes, days = pd.factorize(parts[0])
    dates, spelling = _days(pd.Series(days, dtype=object), lambda i: where(int(np.argmax(codes == i))), hints)
    wall = dates.take(codes) + times_of_day(parts[1].replace("", "0:00"))
    if wall.isna().any():
        row = int(wall.isna().argmax())
        raise UnreadableTimes(f"{text[row]!r} at {where(row)} has no valid time of day", runs_back(wall))
    zoned = (parts[2] != "").to_numpy()
    if zoned.any() and not zoned.all():
        row = int(np.argmax(zoned if zoned.mean() < 0.5 else ~zoned))
        odd = "a UTC offset, and other times have none" if zoned[row] else "no UTC offset, as other times do"
        raise UnreadableTimes(f"{text[row]!r} at {where(row)} has {odd}", runs_back(wall))
    return _with_offsets(wall, parts[2], hints) if zoned.any() else wall, spelling


def times_of_day(text: pd.Series) -> pd.TimedeltaIndex:
    """The time since midnight of cells such as "14:30" or "2:30 pm", or NaT."""
    codes, hours = pd.factorize(text)
    hours = hours.str.replace(r"^(\d\d?)[-.](\d\d)[-.](\d\d)$", r"\1:\2:\3", regex=True).str.replace(",", ".")
    clock = pd.to_datetime([f"2000-01-01 {hour}" for hour in hours], format="mixed", errors="coerce")
    elapsed = clock - pd.Timestamp("2000-01-01")
    elapsed = elapsed.where(~hours.isin(["24:00", "24:00:00"]), pd.Timedelta(days=1))
    return (elapsed if elapsed.nanoseconds.fillna(0).any() else elapsed.as_unit("us")).take(codes)


def _with_offsets(wall: pd.DatetimeIndex, offsets: pd.Series, hints: Hints) -> pd.DatetimeIndex:
    """Instants, unless the times keep to the wall clock, as daily ones do."""
    codes, zones = pd.factorize(offsets.str.upper())
    shifts = pd.TimedeltaIndex([pd.Timestamp(f"2000-01-01 00:00 {zone}").utcoffset() for zone in zones])
    instants = (wall - shifts.take(codes).as_unit("us")).tz_localize("UTC")
    if hints.clock is not None and hints.clock.unit != "row":
        on_the_wall = hints.clock.zone is None
    else:
        hours, universal = ((times - times.normalize()).nunique() for times in (wall, instants))
        on_the_wall = hours == 1 or (2 * hours <= universal + 1 and hours < 24)
    if on_the_wall:
        return wall
    return instants.tz_convert(datetime.timezone(shifts[0])) if len(zones) == 1 else instants


def runs_back(times: pd.Index) -> bool:
    """Whether those times that could be read mostly descend."""
    known = times.dropna()
    return 2 * int((known[1:] < known[:-1]).sum()) > len(known) - 1 > 0


def _days(written: pd.Series, where: Where, hints: Hints) -> tuple[pd.DatetimeIndex, Spelling]:
    """Dates without a time of day, under the one order of day and month that reads them all."""
    text, language = written.map(_tidied), hints.spelling.language
    months: dict[str, int] = {}
    if words := {word for day in text for word in _WORD.findall(day)}:
        language = best_language(map(plain_word, words), language)
        table = month_table(language)
        months = {word: table[plain_word(word)] for word in words if plain_word(word) in table}
    text = text.map(lambda day: _numbered(day, months))
    orders = ["day_first", "month_first"]
    if hints.spelling.form in ORDERS:
        orders = [hints.spelling.form]
    elif _years_lead(text):
        orders = ["year_first"]
    elif written.str.contains("-").all() or written.str.match(r"[4-9]\d\D").any():
        orders.append("year_first")
    if orders == ["year_first"]:
        text = text.str.replace(r"^(\d\d?) (m\d+)$", lambda m: f"{m[2]} {m[1]:0>2}", regex=True)
    readings = {order: _parse(text, _CERTAIN + ORDERS[order]) for order in orders}
    complete = {order: dates for order, dates in readings.items() if not dates.isna().any()}
    if not complete:
        best = min(readings.values(), key=lambda dates: dates.isna().sum())
        row = int(best.isna().argmax())
        own = f" with the {orders[0].replace('_', ' ')}" if len(orders) == 1 else ""
        raise UnreadableTimes(f"cannot read {written[row]!r} at {where(row)} as a date{own}", runs_back(best))
    (order, dates), *others = complete.items()
    rival = next((name for name, other in others if not other.equals(dates)), None)
    # Nobody who writes dates with full stops puts the month first.
    if rival is not None and not written.str.fullmatch(r"\d\d?\. ?\d\d?\. ?\d+\.?").all():
        row = int(np.argmax(complete[rival] != dates))
        first, second = (f"{d.day} {d.month_name()} {d.year}" for d in (dates[row], complete[rival][row]))
        one, other = (hints.remedy(_pattern(written[row], text[row], name)) for name in (order, rival))
        raise UnreadableTimes(
            f"the dates are ambiguous: {written[row]!r} at {where(row)} may be {first} or {second}, "
            f"and no other row settles it; say which with {one} or {other}",
            runs_back(dates),
        )
    _refuse_stray_quarter(written, where)
    chosen = len(complete) < len(readings) or rival is not None or len(orders) == 1
    return dates, Spelling(order if chosen else "", language)


def _years_lead(text: pd.Series) -> bool:
    """Whether cells such as "24-Jan" run month by month, so that the number is a year and not a day."""
    parts = text.str.extract(r"^\d\d? m(\d+)$")[0]
    return len(parts) > 2 and parts.notna().all() and (np.diff(parts.astype(int)) != 0).all()


def _refuse_stray_quarter(written: pd.Series, where: Where) -> None:
    """A quarter among months would be taken for its first month."""
    quarters = written.str.contains(r"(?i)(?<![a-z])q ?[1-4]|[1-4] ?q(?![a-z])").to_numpy(bool)
    if quarters.any() and not quarters.all():
        row = int(np.argmax(quarters if quarters.mean() < 0.5 else ~quarters))
        raise UnreadableTimes(
            f"{written[row]!r} at {where(row)} is {'a' if quarters[row] else 'no'} quarter, unlike the other "
            "times; keep the rows of one frequency"
        )


def _pattern(written: str, text: str, order: str) -> str:
    """The `strptime` pattern of a date in this order, with its own separators."""
    fields = iter((_format_of(text, ORDERS[order]) or ORDERS[order][0]).split())
    return re.sub(r"\d+", lambda number: next(fields, number[0]), written)


def order_of(pattern: str) -> str | None:
    """The order that a pattern of day, month and year alone stands for."""
    fields = " ".join(re.findall(r"%.", pattern))
    return next((order for order, forms in ORDERS.items() if fields in forms and "%m%" not in pattern), None)


def _parse(text: pd.Series, formats: list[str]) -> pd.DatetimeIndex:
    """Each date by the first of `formats` that reads it; NaT from the first that none does."""
    dates = np.full(len(text), np.datetime64("NaT", "us"))
    short = np.zeros(len(text), bool)
    for _ in formats:
        left = np.flatnonzero(np.isnat(dates))
        form = next(filter(None, (_format_of(day, formats) for day in text.iloc[left[:20]])), None)
        if form is None:
            break
        dates[left] = pd.to_datetime(text.iloc[left], format=form, errors="coerce").to_numpy("M8[us]")
        short[left] = ("%y" in form) & ~np.isnat(dates[left])
    if short.any():
        years = dates[short].astype("M8[Y]").astype(int) + 1970
        months = dates[short].astype("M8[M]")
        dates[short] = (months + 12 * (with_century(years) - years)).astype("M8[us]") + (
            dates[short] - months
        )
    return pd.DatetimeIndex(dates)


def _format_of(text: str, formats: list[str]) -> str | None:
    for form in formats:
        if form == "%Y%m%d" and len(text) != 8:
            continue
        try:
            datetime.datetime.strptime(text, form)
        except ValueError:
            continue
        return form
    return None


def with_century(years: np.ndarray) -> np.ndarray:
    """Two-digit years as one unbroken run, which ends at most ten years from now."""
    seen = np.unique(years % 100)
    last = seen[np.argmax(np.diff(seen, append=seen[0] + 100))]
    limit = datetime.date.today().year + 10
    last = limit - (limit - last) % 100
    return last - (last - years) % 100
