"""Mistyped years, each of which would add decades of missing values and misdate the forecast."""

import warnings

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from jaxts._core.errors import DataError
from jaxts._frames.clock import DAY, Clock, microseconds
from jaxts._frames.keys import Keys
from jaxts._frames.wording import option, show

_YEAR = 365.25 * DAY
_NEAR = 0.98
"""In years. A slip in the year moves a time at least this far."""
_STEPS = 4.5
"""A stray lies more than this many usual steps from the other times."""


def _years(times: pd.Index) -> np.ndarray | None:
    """The times on a scale of years, if they have years."""
    if isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        return microseconds(times) / _YEAR
    if times.dtype.kind in "iuf" and len(times) and np.mean((times >= 1500) & (times <= 2100)) >= 0.7:
        return times.to_numpy(float)
    return None


def check_years(
    keys: Keys, order: np.ndarray, follows: np.ndarray, times: pd.Index, ranks: np.ndarray, refuse: bool
) -> None:
    """Name a time that is far from all others, or that would fit between its rows in another year.

    `ranks` are the places among `times` of the rows in `order`, and `follows` joins those of a series.
    """
    years = _years(times)
    if years is None or keys.times is None or len(times) < 5 or years[-1] - years[0] < _NEAR:
        return
    step = float(np.median(np.diff(years)))
    if (rows := _out_of_place(keys.series, order, years[ranks])) is not None:
        row, before, after = rows
        problem = f"stands between {show(keys.times[before])} and {show(keys.times[after])}"
    elif (ends := _far_out(years)) is not None:
        stray, near = ends
        if not (follows & (ranks[:-1] <= min(ends)) & (ranks[1:] >= max(ends))).any():
            return  # The far times are those of other series.
        row, gap = order[np.argmax(ranks == stray)], abs(years[stray] - years[near])
        side = "end" if near < stray else "begin"
        problem = f"is {_span(gap)} from the other times, which {side} at {show(times[near])}"
        refuse &= not (
            stray < near and step > _NEAR and gap <= 20
        )  # Yearly tables often open with a base year.
    else:
        return
    found = f"{show(keys.times[row])} at {keys.where(row)}{keys.of_series(keys.series[row])} {problem}"
    if refuse:
        raise DataError(
            f"{found}; correct its year, or confirm it by naming the frequency, as with "
            f"{option('freq', _frequency(times, step))}"
        )
    warnings.warn(f"{found}; check its year", stacklevel=2)


def _out_of_place(series: np.ndarray, order: np.ndarray, years: np.ndarray) -> np.ndarray | None:
    """In rows that otherwise run one way: one that is whole years from its place, and its two neighbours."""
    if (order[1:] > order[:-1]).all():
        return None
    rows = np.argsort(series, kind="stable")
    placed = np.empty_like(years)
    placed[order] = years
    own, joined = placed[rows], np.diff(series[rows]) == 0
    ways = np.sign(np.diff(own))[joined]
    if len(ways) < 6 or min((ways > 0).sum(), (ways < 0).sum()) > max(2, len(ways) // 50):
        return None
    away, hole = own[1:-1] - (own[2:] + own[:-2]) / 2, np.abs(own[2:] - own[:-2])
    fits = (np.abs(away) > np.maximum(hole / 2, 0.9)) & (np.abs(away - np.rint(away)) < hole / 3 + 2 / 365)
    for middle in 1 + np.flatnonzero(fits & joined[1:] & joined[:-1]):
        others = np.delete(own, middle)[np.delete(series[rows], middle) == series[rows[middle]]]
        steps = np.diff(others)
        if (np.sign(steps) == np.sign(steps[0])).all() and hole[middle - 1] > 1.4 * np.median(np.abs(steps)):
            return rows[[middle, middle - 1, middle + 1]]
    return None


def _far_out(years: np.ndarray) -> tuple[int, int] | None:
    """The two sides of a gap that cuts a few sorted times, or one year's, from the rest: theirs first."""
    gaps = np.diff(years)
    cut = int(gaps.argmax())
    late = 2 * (cut + 1) >= len(years)
    strays, rest = (years[cut + 1 :], gaps[:cut]) if late else (years[: cut + 1], gaps[:cut:-1])
    rest = rest[1:] if len(rest) > 2 else rest  # The other end may hold a slip too.
    block = gaps[cut] >= 5 and 3 * len(strays) <= len(years) and (len(strays) <= 3 or np.ptp(strays) < 1)
    if gaps[cut] < _NEAR or not (len(strays) == 1 or block):
        return None
    if gaps[cut] < max(_STEPS * np.median(rest), 1.5 * rest.max()):
        return None
    return (cut + 1, cut) if late else (cut, cut + 1)


def check_new_years(keys: Keys, times: pd.Index, clock: Clock, last: int) -> None:
    """Name a new time that lies long after the tick `last`, and after all the other new `times`."""
    seen = _years(pd.Index(clock.times(np.array([last - clock.step * (last > 0), last]))))
    if seen is None or keys.times is None or (clock.kind == "number" and not 1900 < seen[1] < 2060):
        return
    years = times.to_numpy(float) if clock.kind == "number" else microseconds(times) / _YEAR
    later = np.flatnonzero(years > seen[1])
    gaps = np.diff(years[later], prepend=seen[1])
    far = np.flatnonzero(gaps >= max(_NEAR, _STEPS * (seen[1] - seen[0])))
    if not len(far):
        return
    time, gap = times[later[far[0]]], gaps[far[0]]
    found = (
        f"{show(time)} at {keys.where(int(np.argmax(keys.times == time)))} comes {_span(gap)} after the "
        "time before it"
    )
    if len(later) - far[0] > 2 and gap < 5:  # A whole run of rows is more likely to follow a real pause.
        warnings.warn(f"{found}; the times between are taken as missing", stacklevel=2)
        return
    raise DataError(
        f"{found}; correct its year, or if it is right, add the skipped times with missing values"
    )


def _frequency(times: pd.Index, years: float) -> str:
    """The value of `freq` for times whose usual step is `years`."""
    if times.dtype.kind in "iuf":
        return "YS" if years == 1 else str(round(years)) if years > 1 else "rows"
    step = pd.Timedelta(microseconds=round(float(np.median(np.diff(microseconds(times))))))
    if step.days > 28:
        return {1: "MS", 3: "QS", 12: "YS"}.get(months := round(12 * years), f"{months}MS")
    if step.days == 1 and np.mean(times.day_of_week > 4) < 0.05:
        return "B"
    return f"{step.days}D" if step.days else to_offset(step).freqstr


def _span(years: float) -> str:
    return f"{round(12 * years)} months" if years < 2 else f"{round(years):,} years"
