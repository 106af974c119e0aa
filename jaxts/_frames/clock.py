"""The map between time labels and whole numbers, on which a regular series is evenly spaced."""

import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR
MONTH_END, FIRST_WEEKDAY, LAST_WEEKDAY = 31, 0, -1
WEEKDAYS = "1111100"


@dataclass(frozen=True)
class Clock:
    """Row `i` of a series lies at tick `first + step * i`. Saved fits store these fields by name."""

    unit: str = "row"
    """What a tick counts: "row", "number", "microsecond" (in UTC), "wall_microsecond" (on the zone's clock),
    "day", "business_day", "month" or "offset"."""
    step: int = 1
    kind: str = "number"
    """The labels: "number", "datetime", "period" or "timedelta"."""
    divisions: int = 1
    """Ticks in a whole number, such as 12 for decimal years."""
    day: int = 1
    """The day of the month, cut to its length; or FIRST_WEEKDAY or LAST_WEEKDAY."""
    origin: int = 0
    """Microseconds after midnight; for "offset" and "wall_microsecond", an instant on the grid."""
    rule: str = ""
    """The pandas alias of an offset or of periods; with `arguments`, the class of the offset."""
    weekmask: str = WEEKDAYS
    holidays: tuple[str, ...] = ()
    zone: str | None = None
    resolution: str = "us"
    rounds: bool = False
    """Whether a date counts as the day or month that it falls in."""
    arguments: Mapping[str, Any] | None = None
    nanosecond: int = 0
    """What every label has beyond a whole microsecond."""

    @classmethod
    def from_fields(cls, fields: Mapping[str, Any]) -> Self:
        """The clock whose `asdict` went through JSON."""
        return cls(**{**fields, "holidays": tuple(fields["holidays"])})

    @property
    def period(self) -> int | None:
        """The usual seasonal period at this frequency."""
        if self.unit == "offset":
            arguments = self.arguments or {}
            months = arguments.get("n", 0) * arguments.get("months", "BusinessMonth" in self.rule)
            return 12 // months if months in (1, 2, 3, 4, 6) else None
        cycles = {
            "wall_microsecond": [DAY],
            "month": [12],
            "day": [7 if self.step == 1 else 364 if self.step % 7 == 0 else 0],
            "business_day": [self.weekmask.count("1")],
            "microsecond": [DAY, HOUR, 60 * SECOND] if self.kind != "timedelta" else [],
            "number": [self.divisions] if self.divisions in (4, 12) else [],
        }
        periods = [cycle // self.step for cycle in cycles.get(self.unit, []) if cycle % self.step == 0]
        return next((period for period in periods if 1 < period <= 288), None)

    def describe(self) -> str:
        """The step in words, such as "3 months"."""
        count, unit = self.step, self.unit.removeprefix("wall_").replace("_", " ")
        if unit == "offset":
            return repr(self.rule)
        if unit == "number":
            return f"{count / self.divisions:g}"
        if unit == "microsecond":
            sizes = {"hour": HOUR, "minute": 60 * SECOND, "second": SECOND, unit: 1}
            count, unit = next((count // size, name) for name, size in sizes.items() if count % size == 0)
        return f"{count} {unit}{'s' * (count != 1)}"

    def ticks(self, times: "pd.Index") -> tuple[np.ndarray, np.ndarray]:
        """The tick of each label, and whether the label really lies on it."""
        if self.unit == "number":
            if self.divisions == 1 and times.dtype.kind in "iu":
                return times.to_numpy(np.int64), np.ones(len(times), bool)
            scaled = times.to_numpy(np.float64) * self.divisions
            slack = 0.07 if self.divisions > 1 else 0  # Decimal years are often printed to two places.
            return np.rint(scaled).astype(np.int64), np.abs(scaled - np.rint(scaled)) <= slack
        whole = nanoseconds(times) == self.nanosecond
        if self.unit == "microsecond":
            return microseconds(times, wall=False), whole
        if self.zone and getattr(times, "tz", None) is not None:
            times = times.tz_convert(time_zone(self.zone))
        ticks, exact = self._wall_ticks(microseconds(times))
        if not exact.all() and getattr(times, "tz", None) is not None:
            # A time that summer time skips is labelled with the instant of the change.
            before = microseconds(times - np.timedelta64(1, "us")) + 1
            if (before != microseconds(times)).any():
                skipped, fits = self._wall_ticks(before)
                ticks, exact = np.where(fits & ~exact, skipped, ticks), exact | fits
        return ticks, exact & (whole | self.rounds)

    def _wall_ticks(self, stamps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.unit == "wall_microsecond":
            return stamps, (stamps - self.origin) % self.step == 0
        days = (stamps // DAY).astype("M8[D]")
        if self.unit == "offset":
            grid = self._offsets(end=np.datetime64(int(stamps.max(initial=self.origin)), "us"))
            ticks = np.searchsorted(grid, stamps)
            return ticks, grid.take(ticks, mode="clip") == stamps
        if self.unit == "business_day":
            ticks = np.busday_count(self._first_business_day(), days, self.weekmask, list(self.holidays))
        else:
            ticks = days.astype("M8[M]" if self.unit == "month" else "M8[D]").astype(np.int64)
        if self.rounds:
            return ticks, (self._days(ticks) == days) | (self.unit == "month")
        return ticks, self._days(ticks).astype(np.int64) * DAY + self.origin == stamps

    def times(self, ticks: np.ndarray) -> Any:
        """The label of each tick in a vector: an array of numbers, or a pandas index."""
        if self.kind == "number":
            return ticks if self.divisions == 1 else ticks / self.divisions
        import pandas as pd

        codes, distinct = pd.factorize(np.asarray(ticks, np.int64))
        if self.kind == "timedelta":
            return self._with_nanosecond(pd.TimedeltaIndex(distinct.astype("m8[us]"))).take(codes)
        if self.unit.endswith("microsecond"):
            stamps = distinct
        elif self.unit == "offset":
            periods = last = int(distinct.max(initial=0))
            while len(grid := self._offsets(periods=periods + 1)) <= last:
                periods *= 2  # pandas gives too few where several steps differ from one long one.
            stamps = grid[distinct]
        else:
            stamps = self._days(distinct).astype(np.int64) * DAY + self.origin
        index = pd.DatetimeIndex(stamps.astype("M8[us]"))
        if self.kind == "period":
            return self._with_nanosecond(index).to_period(self.rule).take(codes)
        if self.resolution == "ns" and np.abs(stamps).max(initial=0) < 2**63 // 1000:
            index = index.as_unit("ns")
        elif (
            self.resolution in ("s", "ms")
            and not (stamps % (SECOND if self.resolution == "s" else 1000)).any()
        ):
            index = index.as_unit(self.resolution)
        if self.zone and self.unit == "microsecond":
            index = index.tz_localize("UTC").tz_convert(time_zone(self.zone))
        elif self.zone:
            summer = np.ones(len(index), bool)
            index = index.tz_localize(time_zone(self.zone), ambiguous=summer, nonexistent="shift_forward")
        return self._with_nanosecond(index).take(codes)

    def _with_nanosecond(self, index: Any) -> Any:
        return index.as_unit("ns") + np.timedelta64(self.nanosecond, "ns") if self.nanosecond else index

    def _days(self, ticks: np.ndarray) -> np.ndarray:
        if self.unit == "day":
            return ticks.astype("M8[D]")
        if self.unit == "business_day":
            start = self._first_business_day()
            return np.busday_offset(start, ticks, "raise", self.weekmask, list(self.holidays))
        first = ticks.astype("M8[M]").astype("M8[D]")
        last = (ticks + 1).astype("M8[M]").astype("M8[D]") - np.timedelta64(1, "D")
        if self.day == FIRST_WEEKDAY:
            return np.busday_offset(first, 0, "forward")
        if self.day == LAST_WEEKDAY:
            return np.busday_offset(last, 0, "backward")
        return np.minimum(first + np.timedelta64(self.day - 1, "D"), last)

    def _first_business_day(self) -> np.datetime64:
        return np.busday_offset("1970-01-01", 0, "forward", self.weekmask, list(self.holidays))

    def _offsets(self, **extent: Any) -> np.ndarray:
        import pandas as pd

        from jaxts._frames.offsets import offset_from

        offset = self.rule if self.arguments is None else offset_from(self.rule, self.arguments)
        return microseconds(pd.date_range(np.datetime64(self.origin, "us"), freq=offset, **extent))


def time_zone(name: str) -> str | datetime.tzinfo:
    """A clock's zone as pandas takes it."""
    if re.match(r"[+-]\d", name):
        return datetime.datetime.strptime(name, "%z").tzinfo or name
    return name


def microseconds(times: Any, wall: bool = True) -> np.ndarray:
    """Dates, periods or durations as integers: on their own wall clock, or else in UTC."""
    if hasattr(times, "to_timestamp"):
        times = times.to_timestamp()
    if getattr(times, "tz", None) is not None:
        times = (times if wall else times.tz_convert("UTC")).tz_localize(None)
    return times.asi8 // 1000 if times.unit == "ns" else times.as_unit("us").asi8


def nanoseconds(times: Any) -> np.ndarray:
    """What `microseconds` leaves out."""
    times = times.to_timestamp() if hasattr(times, "to_timestamp") else times
    return times.asi8 % 1000 if times.unit == "ns" else np.zeros(len(times), np.int64)
