"""Times as people write them: text, or numbers such as 202401."""

import calendar
import datetime
import re
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from jaxts._core.errors import DataError

_TIME_OF_DAY = r"(?i)^(.*?)(?:(?:t|,?\s+(?:at\s+)?)(\d{1,2}:\d\d[\d:.,]*\s*(?:[ap]\.?m\.?)?)\s*(z|utc|gmt|[+-]\d\d:?(?:\d\d)?)?)?$"  # noqa: E501
_MONTHS = "january february march april may june july august september october november december"
_SPELLINGS = [
    (r"\b(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\b|\bof\b|(?<=\d)(?:st|nd|rd|th)\b", ""),
    (r"[-/.,_'’年月日\s]+", " "),
    (r"(?<=\d)(?=[a-z])|(?<=[a-z])(?=\d)", " "),
    *((rf"\b{m[:3]}(?:{m[3:]}|{m[3:4]})?\b", f"m{i}") for i, m in enumerate(_MONTHS.split(), 1)),
    *((rf"\b(?:q|qtr) {i + 1}\b", f"m{3 * i + 1}") for i in range(4)),
    (r"\bm (?=\d)", "m"),
    (r"^(\d{4} w \d\d?)$", r"\1 1"),
    (r"^\s+|\s+$", ""),
]
# After _SPELLINGS a named month reads "m3", whatever the locale.
_CERTAIN = [
    *("%Y %m %d", "%Y %m", "%m %Y", "%G w %V %u", "%Y m%m", "m%m %Y", "%Y m%m %d", "%d m%m %Y", "m%m %d %Y"),
    *("m%m %y", "%d m%m %y", "m%m %d %y"),
]
_ORDERS = {"day": ["%d %m %Y", "%d %m %y"], "month": ["%m %d %Y", "%m %d %y"], "year": ["%y %m %d"]}
_REMEDY = "date_format= of jaxts.read (--date-format on the command line), such as '%d/%m/%Y'"

Where = Callable[[int], str]


def as_times(column: Any, where: Where, date_format: str | None = None) -> pd.Index:
    """A column as dates, periods, durations or numbers. `where` names a row for messages."""
    codes, distinct = pd.factorize(column)
    if (codes < 0).any():
        raise DataError(f"the time is missing at {where(int(np.argmax(codes < 0)))}")
    times = distinct_times(pd.Index(distinct), lambda i: where(int(np.argmax(codes == i))), date_format)
    return times.take(codes)


def distinct_times(values: pd.Index, where: Where, date_format: str | None = None) -> pd.Index:
    if isinstance(values, pd.CategoricalIndex):
        values = pd.Index(np.asarray(values))
    if isinstance(values, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex) or not len(values):
        return values
    text = pd.Series(values.astype(str), dtype=object).str.strip()
    if date_format is not None:
        parsed = pd.to_datetime(text, format=date_format, errors="coerce", utc="%z" in date_format)
        if parsed.isna().any():
            row = int(parsed.isna().argmax())
            raise DataError(f"{text[row]!r} at {where(row)} does not have the date format {date_format!r}")
        return pd.DatetimeIndex(parsed)
    if values.dtype.kind in "iuf":
        return _numbers(values.to_numpy(np.float64 if values.dtype.kind == "f" else np.int64), where)
    if text.str.fullmatch(r"[+-]?\d+(\.\d+)?").all() and not _dotted_months(text):
        return _numbers(pd.to_numeric(text).to_numpy(), where)
    return _dates(text, where)


def looks_like_date(text: str) -> bool:
    """Whether `text` spells a date that is not merely a number."""
    if len(text) > 60 or not re.search(r"\d\d", text) or re.fullmatch(r"[+-]?[\d\s]*[.,]?\d*", text):
        return False
    match = re.match(_TIME_OF_DAY, text.strip())
    day = (match[1] if match else "").lower()
    for pattern, replacement in _SPELLINGS:
        day = re.sub(pattern, replacement, day)
    formats = [*_CERTAIN, *(form for order in _ORDERS.values() for form in order)]
    return _format_of(day, formats) is not None


def _dotted_months(text: pd.Series) -> bool:
    """Whether the numbers are months, as in 2024.01 or 01.2024."""
    month = r"(?:0[1-9]|1[0-2])"
    return len(text) > 2 and text.str.fullmatch(rf"[12]\d{{3}}\.{month}|{month}\.[12]\d{{3}}").all()


def _numbers(values: np.ndarray, where: Where) -> pd.Index:
    """Numbers stay numbers, unless all spell dates: 202412 is followed by 202501, not by a gap."""
    if not np.isfinite(values).all():
        raise DataError(f"the time is infinite at {where(int(np.argmin(np.isfinite(values))))}")
    if (values != np.rint(values)).any():
        return pd.Index(values)
    values = values.astype(np.int64)
    for form, scale in (("%Y%m", 10**2), ("%Y%m%d", 10**4), ("%Y%m%d%H", 10**6), ("%Y%m%d%H%M", 10**8)):
        if values.min() < 1700 * scale or values.max() >= 2200 * scale:
            continue
        dates = pd.to_datetime(values.astype(str), format=form, errors="coerce")
        if not dates.isna().any():
            return dates
        if scale == 100 and len(set(values // 100)) > 1 and (values % 100 <= 53).all():
            return _dates(pd.Series([f"{v // 100}-W{v % 100:02}" for v in values], dtype=object), where)
        if scale > 100 and dates.isna().mean() < 0.1:
            row = int(dates.isna().argmax())
            raise DataError(f"{values[row]} at {where(row)} is not a date, as the other times are")
    return pd.Index(values)


def _dates(text: pd.Series, where: Where) -> pd.DatetimeIndex:
    if text.str.fullmatch(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?)?").all():
        parsed = pd.to_datetime(text, format="ISO8601", errors="coerce")
        if not parsed.isna().any():
            return pd.DatetimeIndex(parsed)
    parts = text.str.extract(_TIME_OF_DAY).fillna("")
    codes, days = pd.factorize(parts[0])
    dates = _days(pd.Series(days, dtype=object), lambda i: where(int(np.argmax(codes == i)))).take(codes)
    codes, hours = pd.factorize(parts[1].str.replace(",", ".").replace("", "0:00"))
    midnight = pd.Timestamp("2000-01-01")
    clock = pd.to_datetime([f"2000-01-01 {hour}" for hour in hours], format="mixed", errors="coerce")
    elapsed = (clock - midnight).where(~hours.isin(["24:00", "24:00:00"]), pd.Timedelta(days=1))
    wall = dates + elapsed.take(codes).as_unit("us")
    if wall.isna().any():
        row = int(wall.isna().argmax())
        raise DataError(f"{text[row]!r} at {where(row)} has no valid time of day")
    if (parts[2] == "").all() or len(hours) == 1:
        return wall
    if (parts[2] == "").any():
        row = int((parts[2] == "").argmax())
        raise DataError(f"{text[row]!r} at {where(row)} has no UTC offset, as other times do")
    codes, zones = pd.factorize(parts[2].str.upper())
    shifts = pd.TimedeltaIndex([pd.Timestamp(f"2000-01-01 00:00 {zone}").utcoffset() for zone in zones])
    instants = (wall - shifts.take(codes).as_unit("us")).tz_localize("UTC")
    return instants.tz_convert(datetime.timezone(shifts[0])) if len(zones) == 1 else instants


def _days(written: pd.Series, where: Where) -> pd.DatetimeIndex:
    """Dates without a time of day, under the one order of day and month that reads them all."""
    text = written.str.lower()
    for pattern, replacement in _SPELLINGS:
        text = text.str.replace(pattern, replacement, regex=True)
    orders = ["day", "month", "year"] if written.str.contains("-").all() else ["day", "month"]
    readings = {order: _parse(text, _CERTAIN + _ORDERS[order]) for order in orders}
    complete = [dates for dates in readings.values() if not dates.isna().any()]
    if not complete:
        row = int(min(readings.values(), key=lambda dates: dates.isna().sum()).isna().argmax())
        raise DataError(
            f"cannot read {written[row]!r} at {where(row)} as a date; correct it, or give {_REMEDY}"
        )
    other = next((dates for dates in complete if not dates.equals(complete[0])), None)
    # Nobody who writes dates with full stops puts the month first.
    if other is not None and not written.str.fullmatch(r"\d\d?\. ?\d\d?\. ?\d+\.?").all():
        row = int(np.argmax(other != complete[0]))
        first, second = (
            f"{d.day} {calendar.month_name[d.month]} {d.year}" for d in (complete[0][row], other[row])
        )
        raise DataError(
            f"the dates are ambiguous: {written[row]!r} at {where(row)} may be {first} or {second}, "
            f"and no other row settles it; say which with {_REMEDY}"
        )
    return complete[0]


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
        dates[short] = _with_century(dates[short])
    return pd.DatetimeIndex(dates)


def _format_of(text: str, formats: list[str]) -> str | None:
    for form in formats:
        try:
            datetime.datetime.strptime(text, form)
        except ValueError:
            continue
        return form
    return None


def _with_century(dates: np.ndarray) -> np.ndarray:
    """Two-digit years as one unbroken run, which ends at most ten years from now."""
    years = dates.astype("M8[Y]").astype(int) + 1970
    seen = np.unique(years % 100)
    last = seen[np.argmax(np.diff(seen, append=seen[0] + 100))]
    limit = datetime.date.today().year + 10
    last = limit - (limit - last) % 100
    months = dates.astype("M8[M]")
    return (months + 12 * (last - (last - years) % 100 - years)).astype("M8[us]") + (dates - months)
