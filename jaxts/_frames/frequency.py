"""Finding the clock that a column of times follows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries import offsets
from pandas.tseries.frequencies import to_offset

from jaxts._core.errors import DataError, whole_number
from jaxts._frames.clock import DAY, FIRST_WEEKDAY, HOUR, LAST_WEEKDAY, MONTH_END, Clock, microseconds, show

_ALIASES = {
    "hourly": "h",
    "daily": "D",
    "business": "B",
    "weekly": "W",
    "monthly": "MS",
    "quarterly": "QS",
    "yearly": "YS",
    "annual": "YS",
    # Spellings that pandas has dropped.
    "m": "ME",
    "q": "QE",
    "y": "YE",
    "a": "YE",
    "h": "h",
    "d": "D",
    "b": "B",
    "w": "W",
}
_MONTH_DAYS = {"S": 1, "E": MONTH_END, "BS": FIRST_WEEKDAY, "BE": LAST_WEEKDAY}
_REMEDY = (
    "correct the time, or name the frequency with freq= (--freq on the command line), "
    "where 'rows' takes the rows as evenly spaced"
)


def kind_of(times: pd.Index) -> str:
    kinds = {pd.DatetimeIndex: "datetime", pd.PeriodIndex: "period", pd.TimedeltaIndex: "timedelta"}
    return kinds.get(type(times), "number")


def find_clock(
    times: pd.Index, earlier: np.ndarray, later: np.ndarray, freq: Any = None, weights: Any = 1
) -> Clock:
    """The clock of sorted, distinct `times`, of which `earlier[i]` and `later[i]` are neighbouring rows.

    `weights` says how often each such pair occurs.
    """
    if isinstance(freq, Clock):
        return freq
    if isinstance(freq, str) and freq.lower() == "rows":
        return Clock()
    plain = _plain_clock(times)
    if freq is not None:
        return _named_clock(plain, times, freq)
    if not len(earlier):
        earlier, later, weights = np.arange(len(times) - 1), np.arange(1, len(times)), 1
    if not len(earlier) and plain.kind != "number":
        raise DataError("one date does not show a frequency; name it with freq= (--freq on the command line)")
    for clock in _candidates(plain, times):
        ticks, exact = clock.ticks(times)
        if not exact.all():
            continue
        if not len(earlier):
            return clock
        steps = ticks[later] - ticks[earlier]
        counts = pd.Series(np.broadcast_to(weights, steps.shape)).groupby(steps).sum()
        step = int(np.gcd.reduce(counts.index.to_numpy()))
        weekly = clock.unit == "business_day" and step > 1
        if step and counts.get(step) == counts.max() and not weekly:
            return replace(clock, step=step)
    raise _irregular(plain, times, earlier, later)


def _plain_clock(times: Any) -> Clock:
    kind = kind_of(times)
    if kind == "number":
        return Clock("number")
    if kind == "period":
        return Clock("microsecond", kind=kind, rule=times.freqstr)
    zone = getattr(times, "tz", None)
    name = None if zone is None else getattr(zone, "key", None) or getattr(zone, "zone", None)
    if zone is not None and name is None:
        filename = getattr(zone, "_filename", "")
        name = filename.rpartition("zoneinfo/")[2] or f"{times[0]:%z}".replace("+0000", "UTC")
    return Clock("microsecond", kind=kind, zone=name, resolution=times.unit)


def _candidates(plain: Clock, times: pd.Index) -> Iterator[Clock]:
    """The clocks that the times might follow, the coarsest first."""
    if plain.kind == "number":
        yield plain
        if times.dtype.kind == "f" and len(times) > 1:
            smallest = np.diff(times.to_numpy()).min()
            usual = [4, 12] if 1 / 15 < smallest < 0.3 else []
            yield from (replace(plain, divisions=n) for n in [*usual, max(round(1 / smallest), 1), 100])
        return
    if plain.kind == "timedelta":
        yield plain
        return
    stamps = microseconds(times)
    daily = replace(plain, unit="day", origin=int(stamps[0] % DAY))
    days = (stamps // DAY).astype("M8[D]")
    yield from _monthly(daily, days)
    if np.busday_count(days[0], days[-1], "0000011") and np.is_busday(days).all():
        yield replace(daily, unit="business_day")
    if (stamps % DAY == daily.origin).all():
        yield daily
    anchored = replace(plain, unit="offset", origin=int(stamps[0]))
    office = set(np.unique(stamps % DAY)) == set(range(9 * HOUR, 17 * HOUR, HOUR)) and days[0] < days[-1]
    if office and np.is_busday(days).all():
        yield replace(anchored, rule="bh")
    if (stamps % DAY != daily.origin).any():
        yield plain
    elif plain.kind == "datetime":
        week, weekday = min((times[0].day + 6) // 7, 4), times[0].day_name()[:3].upper()
        yield from (replace(anchored, rule=rule) for rule in ("SMS", "SME", f"WOM-{week}{weekday}"))


def _monthly(daily: Clock, days: np.ndarray) -> Iterator[Clock]:
    latest = int((days - days.astype("M8[M]")).astype(int).max()) + 1
    for day in (MONTH_END, latest, LAST_WEEKDAY, FIRST_WEEKDAY):
        yield replace(daily, unit="month", day=day)


def _named_clock(plain: Clock, times: pd.Index, freq: Any) -> Clock:
    if plain.kind == "number":
        return _numbered_clock(plain, times, freq)
    try:
        offset = to_offset(
            _ALIASES.get(freq.lower(), freq) if isinstance(freq, str) and freq != "ms" else freq
        )
    except (ValueError, TypeError):
        raise ValueError(
            f"freq must be a pandas frequency such as 'D', 'B', 'W', 'MS' or '15min', or 'rows', not {freq!r}"
        ) from None
    step = whole_number("the multiple in freq", offset.n, 1)
    if plain.kind == "timedelta" or (isinstance(offset, offsets.Tick) and offset.rule_code != "D"):
        return replace(plain, step=max(offset.nanos // 1000, 1))
    stamps = microseconds(times)
    same_hour = len(np.unique(stamps % DAY)) == 1
    daily = replace(
        plain, unit="day", step=step, origin=int(stamps[0] % DAY) * same_hour, rounds=not same_hour
    )
    name = offset.rule_code.partition("-")[0]
    if name in ("D", "W"):
        return replace(daily, step=step * (7 if name == "W" else 1))
    if name in ("B", "C"):
        weekmask = np.busdaycalendar(getattr(offset, "weekmask", None) or plain.weekmask).weekmask
        holidays = tuple(str(day) for day in getattr(offset, "holidays", None) or ())
        mask = "".join(str(int(day)) for day in weekmask)
        return replace(daily, unit="business_day", weekmask=mask, holidays=holidays)
    months = {"M": 1, "Q": 3, "Y": 12}.get(name.removeprefix("B")[:-1])
    if months is None:
        return replace(plain, unit="offset", rule=offset.freqstr, origin=int(stamps[0]))
    daily = replace(daily, step=step * months)
    named = replace(daily, unit="month", day=_MONTH_DAYS["B" * name.startswith("B") + name[-1]])
    options = [named, *_monthly(daily, (stamps // DAY).astype("M8[D]"))]
    return next((clock for clock in options if clock.ticks(times)[1].all()), replace(named, rounds=True))


def _numbered_clock(plain: Clock, times: pd.Index, freq: Any) -> Clock:
    if isinstance(freq, str) and _ALIASES.get(freq.lower(), freq)[:1] == "Y":
        return plain
    if not str(freq).isdigit() or not int(freq):
        raise ValueError(
            f"the times are numbers, such as {times[0]}, so freq must be a whole step or 'rows', not {freq!r}"
        )
    return replace(plain, step=int(freq))


def _irregular(plain: Clock, times: pd.Index, earlier: np.ndarray, later: np.ndarray) -> DataError:
    """The error for times on no grid, naming the first step that is not a multiple of the usual one."""
    numbers = times.to_numpy(float) if plain.kind == "number" else microseconds(times)
    steps = numbers[later] - numbers[earlier]
    usual = pd.Series(steps).mode().iloc[0]
    monthly = plain.kind != "number" and usual >= 28 * DAY
    strays = np.abs(steps / usual - np.maximum(np.rint(steps / usual), 1)) > (0.11 if monthly else 1e-9)
    if monthly and not strays.any():
        day = pd.Series(numbers.astype("M8[us]")).dt.day.to_numpy()
        strays = day[later] != day[earlier]
    odd = int(np.argmax(strays))
    return DataError(
        f"the times are irregular: {show(times[earlier[odd]])} is followed by {show(times[later[odd]])}, "
        f"which does not fit the other steps; {_REMEDY}"
    )
