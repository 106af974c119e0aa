"""Mistyped years, each of which would add decades of missing values and misdate the forecast."""

import warnings

import numpy as np
import pandas as pd

from jaxts._core.errors import DataError
from jaxts._frames.clock import DAY, Clock, microseconds
from jaxts._frames.keys import Keys
from jaxts._frames.wording import option, show

_YEAR = 365.25 * DAY
_NEAR = 0.98
"""In years. A slip in the year moves a time at least this far."""
_STEPS = 4.5
"""A stray lies more than this many of the longest other step from its neighbour."""


def _years(times: pd.Index) -> np.ndarray | None:
    """The times on a scale of years, if they have years."""
    if isinstance(times, pd.DatetimeIndex | pd.PeriodIndex):
        return microseconds(times) / _YEAR
    if times.dtype.kind in "iuf" and len(times) and 1500 <= np.median(times) <= 2200:
        return times.to_numpy(float)
    return None


def check_years(
    keys: Keys, order: np.ndarray, follows: np.ndarray, times: pd.Index, ranks: np.ndarray, refuse: bool
) -> None:
    """Name a time far from the rest of its series, if it is far from all others or out of its place too.

    `ranks` are the places among `times` of the rows in `order`, and `follows` joins those of a series.
    """
    years = _years(times)
    if years is None or len(times) < 5 or years[-1] - years[0] < _NEAR:
        return
    steps = np.where(follows, np.diff(years[ranks]), 0)
    starts = np.flatnonzero(np.r_[True, ~follows])
    ends = np.r_[starts[1:], len(order)] - 1
    starts, ends = starts[ends - starts >= 3], ends[ends - starts >= 3]
    far = (steps[starts] >= _NEAR) | (steps[ends - 1] >= _NEAR)
    far &= np.maximum(steps[starts], steps[ends - 1]) > 1.5 * np.minimum(steps[starts + 1], steps[ends - 2])
    for start, end in zip(starts[far], ends[far], strict=True):
        inner = steps[start + 1 : end - 1]
        for stray, near, gap in ((end, end - 1, steps[end - 1]), (start, start + 1, steps[start])):
            if gap < _NEAR or gap < 1.5 * np.median(inner):
                continue
            alone = ranks[stray] in (0, len(times) - 1) and abs(ranks[stray] - ranks[near]) == 1
            if (alone and gap > _STEPS * inner.max()) or _misplaced(order[start : end + 1], stray - start):
                row = order[stray]
                found = (
                    f"{show(times[ranks[stray]])} at {keys.where(row)}{keys.of_series(keys.series[row])} is "
                    f"{_span(gap)} from the nearest other time, {show(times[ranks[near]])}"
                )
                if refuse:
                    raise DataError(
                        f"{found}; correct its year, or confirm it by naming the frequency, as with "
                        f"{option('freq', _frequency(float(np.median(inner))))}"
                    )
                warnings.warn(f"{found}; check its year", stacklevel=2)
                return


def _misplaced(rows: np.ndarray, stray: int) -> bool:
    """Whether a series' rows came in order of time, either way, but for one that stood among them."""
    others = np.delete(rows, stray)
    moves = np.sign(np.diff(others))
    return len(others) > 5 and (moves == moves[0]).all() and others.min() < rows[stray] < others.max()


def check_new_years(keys: Keys, times: pd.Index, clock: Clock, last: int) -> None:
    """Name a new time that lies long after the tick `last`, and after all the other new `times`."""
    seen = _years(pd.Index(clock.times(np.array([last - clock.step * (last > 0), last]))))
    if seen is None or keys.times is None:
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


def _frequency(years: float) -> str:
    """The frequency nearest to a step."""
    steps = {
        "YS": 1,
        "QS": 1 / 4,
        "MS": 1 / 12,
        "W": 7 / 365,
        "D": 1 / 365,
        "h": 1 / 8766,
        "min": 1 / 525_960,
    }
    return min(steps, key=lambda name: abs(np.log(steps[name] / years)))


def _span(years: float) -> str:
    return f"{round(12 * years)} months" if years < 2 else f"{round(years):,} years"
