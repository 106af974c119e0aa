"""Times written as numbers: 202404 and "2024-04" may each be a month, a week or a quarter of a year."""

import re
import warnings

import numpy as np
import pandas as pd

from jaxts._frames.dates import FISCAL, WEEK, WEEK_FIRST, runs_back, with_century
from jaxts._frames.headings import mentioned_unit, plain_name, time_unit
from jaxts._frames.spelling import Hints, UnreadableTimes
from jaxts._frames.wording import Where

Reading = tuple[pd.Index, str]
"""Times, and the name of the form in which they were written."""

_UNITS = {"year_month": "month", "iso_week": "week", "cdc_week": "week", "year_quarter": "quarter"}
_COMPACT = {"%Y%m%d": 10**4, "%Y%m%d%H": 10**6, "%Y%m%d%H%M": 10**8, "%Y%m%d%H%M%S": 10**10}
_EPOCHS = {"days_1900": "1899-12-30", "days_1904": "1904-01-01"}
_UNIX = {"unix_s": 1, "unix_ms": 10**3, "unix_us": 10**6, "unix_ns": 10**9}


def form_of(pattern: str) -> str | None:
    """The form that a `date_format` stands for, where `strptime` would refuse it or lose a year."""
    fields = "".join(re.findall(r"%.", pattern))
    forms = {"%G%V": "iso_week", "%Y%V": "iso_week", "%Y%m": "year_month", "%Y%q": "year_quarter"}
    if not re.fullmatch(r"%.\W?[WQ]?%.", pattern):
        return None
    return (forms | {"%Y%y": "fiscal_year", "%Y%Y": "fiscal_year"}).get(fields)


def may_have_parts(numbers: np.ndarray, hints: Hints) -> bool:
    """Whether distinct numbers could be years followed by a month, week or quarter."""
    middle = np.median(numbers)
    dated = any(1700 <= middle / scale < 2200 for scale in ((10, 100) if middle > 9999 else (1,)))
    return hints.spelling.form in _UNITS or (dated and len(numbers) <= 500 * 53)


def read_numbered(text: pd.Series, heading: object, where: Where, hints: Hints) -> Reading | None:
    """Distinct cells that are mostly numbers, or years with a number; None for any other text."""
    if text.iloc[:20].str.contains(r"\d[-/.]\d+[-/.]\d").mean() > 0.5:
        return None
    readers = (_named_weeks, _fiscal_years, _years_with_parts, _plain_numbers)
    return next(filter(None, (reader(text, heading, where, hints) for reader in readers)), None)


def _matching(text: pd.Series, pattern: str, what: str, where: Where) -> pd.DataFrame | None:
    """The groups of `pattern`, if most cells have it. The first that does not is then refused."""
    flags, pattern = ("(?i)", pattern[4:]) if pattern.startswith("(?i)") else ("", pattern)
    whole = f"{flags}^(?:{pattern})$"
    if not text.iloc[:: len(text) // 20 + 1].str.match(whole).any():
        return None
    parts = text.str.extract(whole)
    odd = parts.isna().all(axis=1).to_numpy()
    if odd.mean() > 0.5 or (odd.any() and what == ""):
        return None
    refuse(odd, text, what, where, pd.Index(pd.to_numeric(parts.iloc[:, 0])))
    return parts


def refuse(odd: np.ndarray, text: pd.Series, what: str, where: Where, order: pd.Index) -> None:
    if odd.any():
        row = int(odd.argmax())
        raise UnreadableTimes(f"{text.iloc[row]!r} at {where(row)} is not {what}", runs_back(order[~odd]))


def expected_unit(heading: object, hints: Hints) -> str | None:
    """What the fit, a named frequency or else the heading says that the times count."""
    if hints.spelling.form in (*_UNITS, "fiscal_year"):
        return _UNITS.get(hints.spelling.form, "year")
    clock = hints.clock
    if clock is not None and clock.unit != "row":
        if clock.unit == "month":
            return "quarter" if clock.step == 3 and mentioned_unit(heading) == "quarter" else "month"
        return (
            "year"
            if clock.kind == "number"
            else "week"
            if clock.unit == "day" and clock.step % 7 == 0
            else None
        )
    named = str(getattr(hints.freq, "freqstr", hints.freq)).upper()
    for unit, pattern in {"week": r"\d*W(-.*|EEKLY)?", "month": "M[SE]?|MONTHLY", "year": "Y.*|A.*"}.items():
        if re.fullmatch(pattern, named):
            return mentioned_unit(heading) or unit
    return mentioned_unit(heading)


def _named_weeks(text: pd.Series, heading: object, where: Where, hints: Hints) -> Reading | None:
    for pattern in (WEEK, WEEK_FIRST):
        if (parts := _matching(text, pattern, "a week, as the other times are", where)) is not None:
            year, week = (parts[name].astype(int).to_numpy() for name in ("year", "week"))
            starts, form = periods("week", year, week, text, where, hints)
            days = pd.to_numeric(parts["day"]).fillna(1).to_numpy(int) - 1 if "day" in parts else 0
            return starts + np.multiply(days, np.timedelta64(1, "D")), form
    return None


def _fiscal_years(text: pd.Series, heading: object, where: Where, hints: Hints) -> Reading | None:
    """Cells such as "2000-01", "2000/2001" or "FY2000", which are all the year 2000."""
    what = "a fiscal year, as the other times are"
    if (parts := _matching(text, r"(?i)fy ?'?(\d\d|\d{4})", what, where)) is not None:
        start = parts[0].astype(int).to_numpy()
    else:
        spans = text.str.extract(f"(?i)^{FISCAL}$")
        start, end = (pd.to_numeric(spans[i]).to_numpy(float) for i in (0, 1))
        fits, unit = (start + 1) % 100 == end % 100, expected_unit(heading, hints)
        if hints.spelling.form == "fiscal_year":
            likely = not np.isnan(start).all()
        else:  # Alone, "2011-12" may well be December.
            several = fits.sum() > 1 or unit == "year" or (end[fits] > 100).any()
            likely = fits.mean() > 0.5 and several and (hints.clock is None or unit in (None, "year"))
        if not likely:
            return None
        refuse(~fits, text, what, where, pd.Index(start))
    start = start.astype(np.int64)
    return pd.Index(np.where(start < 100, with_century(start), start)), "fiscal_year"


def _years_with_parts(text: pd.Series, heading: object, where: Where, hints: Hints) -> Reading | None:
    """Cells such as 202404, "2024-04", "04/2024", 2024.04 or 20241."""
    if hints.clock is not None and hints.clock.unit == "number":
        return None
    turned = text.str.replace(r"^(\d\d?(?=[-/])|\d\d)[-/.]((?:1[89]|2[01])\d\d)$", r"\2-\1", regex=True)
    parts = _matching(turned, r"(\d{4})(?:([-/_ .])(\d\d?)|(\d\d?))", "", where)
    if parts is None:
        return None
    year, digits, mark = parts[0].astype(int).to_numpy(), parts[2].fillna(parts[3]), parts[1].fillna("")[0]
    number, unit = digits.astype(int).to_numpy(), expected_unit(heading, hints)
    own = hints.spelling.form in _UNITS
    said = own or unit in _UNITS.values()
    if mark in ("", ".") and not own and np.mean((year >= 1700) & (year < 2200)) <= 0.5:
        return None
    if mark in ("", ".") and (digits.str.len() == 1).all() and not (mark and unit == "month"):
        cycles = len(set(year)) > 1 and set(number) == {1, 2, 3, 4}
        return periods("quarter", year, number, text, where, hints) if unit == "quarter" or cycles else None
    if mark == "." and (unit != "week" or (number == 0).any()):
        number = np.where(digits == "1", 10, number) if _lost_zero(digits) else number
        if not (said or len(text) > 2) or np.mean((number >= 1) & (number <= 12)) < 0.9:
            return None
        unit = "month"
    if not mark and not said:
        counter = plain_name(heading) in ("t", "step", "index") and len(set(year)) == 1
        if counter or np.mean((number >= 1) & (number <= 53)) < 0.9 or (digits.str.len() == 1).any():
            return None
    if unit == "quarter" and number.max() > 4 and not own:
        unit = "month"  # Quarters named by their first or last month.
    if unit not in _UNITS.values():
        unit = _guessed_unit(text, year, number, bool(mark), heading, where, hints)
    return periods(str(unit), year, number, text, where, hints)


def _lost_zero(digits: pd.Series) -> bool:
    """Whether 2024.1 is October, written as a float, and not January."""
    return not digits.isin(["10", *"23456789"]).any()


def _guessed_unit(
    text: pd.Series,
    year: np.ndarray,
    number: np.ndarray,
    separated: bool,
    heading: object,
    where: Where,
    hints: Hints,
) -> str:
    """Months or weeks, from the numbers alone."""
    high = len(set(number[number > 12]))
    # A lone number above 12 still means weeks if it ends a quarter's 13, or opens the run as week 52 or 53.
    quarter = not separated and len(set(year)) == 1 and number.max() == 13
    turn = number[np.argmin(100 * year + number)] in (52, 53) and len(set(year)) == 2
    if high > 1 or (number > 12).all() or quarter or turn:
        return "week"
    if high == 0 and (separated or len(set(year)) > 1):
        return "month"
    mark = re.sub(r"\d", "", text.iloc[0])
    months, weeks = hints.remedy(f"%Y{mark}%m", "MS"), hints.remedy(f"%G{mark}%V", "W")
    if high == 1:  # Otherwise it may as well be a typing error or a yearly total.
        row = int(np.argmax(number > 12))
        raise UnreadableTimes(
            f"{text.iloc[row]!r} at {where(row)} is not a month; correct it, or say that the times are "
            f"weeks with {weeks}",
            runs_back(pd.Index(100 * year + number)),
        )
    doubt = f"{text.iloc[0]!r} at {where(0)} may be a month or a week, and no other row settles it"
    if time_unit(heading) != "date" and hints.freq != "rows":
        raise UnreadableTimes(f"{doubt}; say which with {months} or {weeks}")
    if hints.freq != "rows":
        warnings.warn(f"{doubt}; read as months, which {months} confirms and {weeks} changes", stacklevel=2)
    return "month"


def periods(
    unit: str, year: np.ndarray, number: np.ndarray, text: pd.Series, where: Where, hints: Hints
) -> Reading:
    """The first day of each numbered month, quarter or week."""
    order = pd.Index(100 * year + number)
    if unit != "week":
        count = 12 if unit == "month" else 4
        refuse((number < 1) | (number > count), text, f"a {unit} of a year", where, order)
        months = 12 * (year - 1970) + (number - 1) * (12 // count)
        return pd.DatetimeIndex(months.astype("M8[M]").astype("M8[us]")), f"year_{unit}"
    forms = [hints.spelling.form] if hints.spelling.form.endswith("_week") else ["iso_week", "cdc_week"]
    readings = []
    for form in forms:
        starts = _first_week(year, form) + (7 * (number - 1)).astype("m8[D]")
        readings.append(((number < 1) | (starts >= _first_week(year + 1, form)), starts, form))
    odd, starts, form = min(readings, key=lambda reading: reading[0].sum())
    refuse(odd, text, f"a week of that year, as {form[:3].upper()} weeks are numbered", where, order)
    return pd.DatetimeIndex(starts.astype("M8[us]")), form


def _first_week(year: np.ndarray, form: str) -> np.ndarray:
    """Week 1 holds 4 January. ISO 8601 starts it on Monday, and the CDC's MMWR calendar on Sunday."""
    fourth = (year - 1970).astype("M8[Y]").astype("M8[D]") + np.timedelta64(3, "D")
    return np.busday_offset(fourth, 0, "backward", "Mon" if form == "iso_week" else "Sun")


def _plain_numbers(text: pd.Series, heading: object, where: Where, hints: Hints) -> Reading | None:
    pattern = r"([+-]?(?:\d+(?:\.\d+)?(?:e[+-]?\d+)?|inf))"
    if _matching(text, pattern, "a number, as the other times are", where) is None:
        return None
    return read_numbers(pd.to_numeric(text).to_numpy(), heading, where, hints)


def read_numbers(values: np.ndarray, heading: object, where: Where, hints: Hints) -> Reading:
    """Numbers stay numbers, unless they spell dates: 20241231 is followed by 20250101, not by a gap."""
    if not np.isfinite(values).all():
        raise UnreadableTimes(f"the time is infinite at {where(int(np.argmin(np.isfinite(values))))}")
    if (values == np.rint(values)).all():
        values = values.astype(np.int64)
    form = _number_form(values, heading, hints)
    if form in _EPOCHS:
        seconds = np.rint(values * 86_400.0).astype("m8[s]")
        return pd.DatetimeIndex(np.datetime64(_EPOCHS[form], "us") + seconds), form
    if form in _UNIX:
        return pd.DatetimeIndex(values.astype(f"M8[{form.removeprefix('unix_')}]")), form
    if form == "decimal_year":
        months = np.floor(12 * (values - 1970)).astype(np.int64)
        return pd.DatetimeIndex(months.astype("M8[M]").astype("M8[us]")), form
    if form in _COMPACT:
        text = pd.Series(values.astype(str), dtype=object)
        dates = pd.DatetimeIndex(pd.to_datetime(text, format=form, errors="coerce"))
        odd = dates.isna() | (values // _COMPACT[form] < 1000)
        if odd.mean() < 0.1 or odd.sum() == 1 < len(odd) - 1 or form == hints.spelling.form:
            refuse(odd, text, "a date, as the other times are", where, pd.Index(values))
            return dates, form
    return pd.Index(values), "number"


def _number_form(values: np.ndarray, heading: object, hints: Hints) -> str:
    middle, whole, own = float(np.median(values)), values.dtype.kind == "i", hints.spelling.form
    if hints.clock is not None and hints.clock.unit == "number":
        return "number"
    for form, scale in _COMPACT.items():
        # Unix seconds since 2023 have the digits of an hour in the 18th century.
        low, high = (1000, 10_000) if form == own else (1700 if form == "%Y%m%d" else 1900, 2200)
        if whole and low <= middle / scale < high:
            return form
    if own in (*_EPOCHS, "decimal_year") or (own in _UNIX and whole):
        return own
    named = hints.file and (
        time_unit(heading) in ("date", "month", "day") or plain_name(heading) == "date_time"
    )
    if named and values.min() > 10_000 and values.max() < 80_000:
        return f"days_{hints.epoch}"
    for form, scale in _UNIX.items():
        if named and whole and 3e8 * scale < middle < 4e9 * scale:
            return form
    mid_month = not whole and (np.abs(12 * values % 1 - 0.5) < 0.15).all()
    monthly = len(values) > 2 and np.abs(12 * np.diff(np.sort(values)).min() - 1) < 0.2
    return "decimal_year" if mid_month and monthly and 1000 < middle < 3000 else "number"
