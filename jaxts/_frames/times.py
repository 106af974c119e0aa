"""The time columns of a frame as one index, and the spelling that they were read with."""

import datetime
import re
import warnings
from collections.abc import Hashable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxts._core.errors import DataError
from jaxts._frames.dates import order_of, read_dates, runs_back
from jaxts._frames.numbered import form_of, may_have_parts, read_numbered, read_numbers
from jaxts._frames.spelling import Hints, Spelling, UnreadableTimes
from jaxts._frames.split import join_times, names_months
from jaxts._frames.wording import Where, option

_ATTRIBUTE = "jaxts_time_spelling"


def remember(frame: pd.DataFrame, spelling: Spelling) -> pd.DataFrame:
    """Note on a frame how its times were written in their file, for a fit of it to keep."""
    if spelling != Spelling():
        frame.attrs[_ATTRIBUTE] = asdict(spelling)
    return frame


def remembered(attrs: dict[Any, Any]) -> Spelling | None:
    return Spelling.from_fields(attrs[_ATTRIBUTE]) if _ATTRIBUTE in attrs else None


def read_times(columns: pd.DataFrame, where: Where, hints: Hints) -> tuple[pd.Index | None, Spelling]:
    """Dates, periods, durations or numbers, one for each row; None if the rows' order stands in for them."""
    if (hints.date_format or hints.spelling.form) == "ignore":
        return None, Spelling("ignore")
    try:
        for name, column in columns.items():
            if (missing := column.isna().to_numpy()).any():
                part = f" {name!r}" if len(columns.columns) > 1 else ""
                raise DataError(f"the time{part} is missing at {where(int(missing.argmax()))}")
        return _distinct_rows(columns, where, hints)
    except UnreadableTimes as error:
        fitted = hints.clock is not None
        if error.reversed or (fitted and getattr(hints.clock, "unit", None) != "row"):
            raise DataError(str(error)) from None
        if not fitted and str(hints.freq).lower() != "rows":
            way = option("date_format", "ignore") if hints.file else option("freq", "rows")
            raise DataError(f"{error}; or ignore the times and take the rows in order with {way}") from None
        if not fitted:
            warnings.warn(f"the times are ignored and the rows taken in order: {error}", stacklevel=2)
        return None, Spelling("ignore")


def _distinct_rows(columns: pd.DataFrame, where: Where, hints: Hints) -> tuple[pd.Index, Spelling]:
    """A panel repeats its times, so each is read once."""
    if len(columns.columns) == 1:
        return _column(columns.iloc[:, 0], where, hints)
    codes = np.zeros(len(columns), np.int64)
    for _, column in columns.items():
        own, distinct = pd.factorize(column)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))

    def first(row: int) -> str:
        return where(int(firsts[row]))

    times, spelling = join_times(columns.iloc[firsts], first, hints, lambda one: _column(one, first, hints))
    return times.take(codes), spelling


def _column(column: pd.Series, where: Where, hints: Hints) -> tuple[pd.Index, Spelling]:
    codes, distinct = pd.factorize(column)
    values = _typed(pd.Index(distinct))
    if isinstance(values, pd.DatetimeIndex | pd.PeriodIndex | pd.TimedeltaIndex) or not len(values):
        return values.take(codes), Spelling()
    times, spelling = _written(values, column.name, lambda i: where(int(np.argmax(codes == i))), hints)
    return times.take(codes), spelling


def _typed(values: pd.Index) -> pd.Index:
    """Categories, Arrow types and Python's dates as the index type that pandas has for them."""
    if isinstance(values, pd.CategoricalIndex):
        values = values.categories.take(values.codes)
    arrow = isinstance(values.dtype, pd.ArrowDtype) and values.dtype.kind in "Mm"
    if arrow or (values.dtype == object and values.inferred_type in ("datetime", "period", "timedelta")):
        values = pd.Index(values.tolist())
    days = values.dtype == object and all(type(value) is datetime.date for value in values)
    return pd.DatetimeIndex(values).as_unit("us") if days else values


def _written(values: pd.Index, heading: Hashable, where: Where, hints: Hints) -> tuple[pd.Index, Spelling]:
    pattern = hints.date_format or (hints.spelling.form if "%" in hints.spelling.form else None)
    if values.dtype.kind in "iuf":
        numbers = values.to_numpy(np.float64 if values.dtype.kind == "f" else np.int64)
        if pattern is None and not may_have_parts(numbers, hints):
            times, form = read_numbers(numbers, heading, where, hints)
            return times, Spelling(form)
        if np.isfinite(numbers).all() and (numbers == np.rint(numbers)).all():
            values = pd.Index(numbers.astype(np.int64))
    text = pd.Series(values.astype(str), dtype=object).str.strip()
    if pattern is not None:
        # Numbered periods have no `strptime` pattern, and an order of day and month allows any separator.
        if (named := form_of(pattern)) or (order_of(pattern) and _patterned(text, pattern).hasnans):
            spelling = Spelling(named or order_of(pattern) or "")
            return _written(values, heading, where, replace(hints, date_format=None, spelling=spelling))
        parsed = _patterned(text, pattern)
        if not parsed.isna().any():
            return parsed, Spelling(pattern)
        # A fit's own forecasts are dated by ISO 8601, whatever its data's format.
        if hints.date_format or not text.str.match(r"\d{4}-\d\d-\d\d").all() or pattern.startswith("%Y-"):
            row = int(parsed.isna().argmax())
            message = f"{text[row]!r} at {where(row)} does not have the date format {pattern!r}"
            raise UnreadableTimes(message, runs_back(parsed))
    if reading := read_numbered(text, heading, where, hints):
        return reading[0], Spelling(reading[1])
    if names_months(text.rename(heading)):
        raise UnreadableTimes(
            f"{text[0]!r} at {where(0)} is a month without a year; name its column together with that of "
            f"the years, as in {option('time', ['year', str(heading)])}, or as the identifier with "
            f"{option('id', str(heading))}"
        )
    return read_dates(text, where, hints)


def _patterned(text: pd.Series, pattern: str) -> pd.DatetimeIndex:
    try:
        return pd.DatetimeIndex(pd.to_datetime(text, format=pattern, errors="coerce", utc="%z" in pattern))
    except (ValueError, re.error) as error:
        weeks = f"; weeks are {option('date_format', '%G-%V')}" * bool(re.search("%[UWV]", pattern))
        raise DataError(f"{pattern!r} is not a date format ({error}){weeks}") from None


def as_fitted(times: pd.Index | None, read: Spelling, where: Where, hints: Hints) -> pd.Index | None:
    """Times that were `read` from a file without the fit, as the fit's own spelling reads their cells."""
    own = hints.spelling.form
    weekly = hints.clock is not None and hints.clock.unit == "day" and hints.clock.step % 7 == 0
    if not isinstance(times, pd.DatetimeIndex) or read.form == own:
        return times
    monthly = read.form == "year_month" and (times.day == 1).all()
    if monthly and (own.endswith("_week") or own == "fiscal_year" or weekly):
        cells = times.strftime("%Y-%m")
    elif read.form == "iso_week" and own == "cdc_week":
        cells = times.strftime("%G-W%V-%u")
    else:
        return times
    return _column(pd.Series(cells), where, replace(hints, spelling=Spelling(own)))[0]
