"""The .tsf format of the Monash forecasting archive: attributes, then a series to a line."""

import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from jaxts._core.errors import DataError
from jaxts._io.numerals import Numerals
from jaxts._io.text import CHUNK_CELLS

_STEPS = {
    "yearly": (12, "M"),
    "quarterly": (3, "M"),
    "monthly": (1, "M"),
    "weekly": (7, "D"),
    "daily": (1, "D"),
    "hourly": (1, "h"),
    "half_hourly": (30, "m"),
    "minutely": (1, "m"),
}
_UNITS = {"second": "s", "minute": "m", "hour": "h", "day": "D"}


def is_monash(head: list[str]) -> bool:
    words = {line.split()[0].lower() for line in head if line.startswith("@")}
    # Weka's ARFF has the same declarations, and no colons between the attributes.
    return {"@attribute", "@data"} <= words and (head[-1].startswith("@") or ":" in "".join(head[-2:]))


class Monash:
    """The series as long frames: the attributes, `time` and `y`. Without a start, steps count from 1."""

    def __init__(self, lines: Iterable[str], numerals: Numerals) -> None:
        self._lines = ((number, line.strip()) for number, line in enumerate(lines, 1))
        self._numerals = numerals
        self._kinds: dict[str, str] = {}
        self._frequency = ""
        for _, line in self._lines:
            word, *rest = line.split() or [""]
            if word.lower() == "@attribute" and len(rest) == 2:
                self._kinds[rest[0]] = rest[1]
            elif word.lower() == "@frequency" and rest:
                self._frequency = rest[0].lower()
            elif word.lower() == "@data":
                break
        self._start = next((name for name, kind in self._kinds.items() if kind == "date"), None)
        self.labels = [name for name in self._kinds if name != self._start]

    def chunks(self) -> Iterator[pd.DataFrame]:
        held: list[tuple[int, dict[str, str], np.ndarray]] = []
        size = 0
        for number, line in self._lines:
            if line and not line.startswith("#"):
                held.append(self._series(number, line))
                size += len(held[-1][2])
            if size > CHUNK_CELLS:
                yield self._long(held)
                held, size = [], 0
        if held:
            yield self._long(held)

    def _series(self, number: int, line: str) -> tuple[int, dict[str, str], np.ndarray]:
        *cells, values = line.split(":")
        if len(cells) != len(self._kinds):
            raise DataError(f"line {number} has {len(cells)} attributes, and {len(self._kinds)} are declared")
        column = np.array(values.split(","), object)[:, None]
        parsed = self._numerals.parse(column, ["y"], lambda row: f"line {number}, value {row + 1}")
        return number, dict(zip(self._kinds, cells, strict=True)), parsed[:, 0]

    def _long(self, held: list[tuple[int, dict[str, str], np.ndarray]]) -> pd.DataFrame:
        numbers, attributes, values = zip(*held, strict=True)
        lengths = [len(series) for series in values]
        labels = {
            name: np.array([one[name] for one in attributes], object).repeat(lengths) for name in self.labels
        }
        times = np.concatenate([self._times(number, one, len(series)) for number, one, series in held])
        lines = pd.Index(np.repeat(numbers, lengths), name="line")
        return pd.DataFrame(labels | {"time": times, "y": np.concatenate(values)}, lines)

    def _times(self, number: int, attributes: dict[str, str], length: int) -> np.ndarray:
        if self._start is None or not self._frequency:
            return np.arange(1, length + 1)
        counted = re.fullmatch(rf"(\d+)_({'|'.join(_UNITS)})s?", self._frequency)
        if not counted and self._frequency not in _STEPS:
            raise DataError(
                f"the @frequency {self._frequency!r} is not one of {', '.join(_STEPS)} or 10_minutes"
            )
        count, unit = (int(counted[1]), _UNITS[counted[2]]) if counted else _STEPS[self._frequency]
        day, _, hour = attributes[self._start].partition(" ")
        try:
            start = np.datetime64(f"{day}T{hour.replace('-', ':') or '00'}", "s")
        except ValueError:
            raise DataError(f"{attributes[self._start]!r} at line {number} is not a start time") from None
        steps = (count * np.arange(length)).astype(f"m8[{unit}]")
        if unit != "M":
            return start + steps
        month, date = start.astype("M8[M]"), start.astype("M8[D]")
        ends = (month + steps + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
        days = ends if date == ends[0] else np.minimum((month + steps).astype("M8[D]") + (date - month), ends)
        return days + (start - date)
