"""The series and the time of each row of a frame."""

import datetime
import warnings
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from jaxts._core.errors import DataError
from jaxts._core.types import Columns
from jaxts._frames.columns import as_names
from jaxts._frames.headings import COUNT_NAMES, DATE_NAMES, plain_name, time_unit
from jaxts._frames.spelling import Hints, Spelling
from jaxts._frames.times import as_fitted, read_times
from jaxts._frames.wording import Where, listing, row_name


@dataclass(frozen=True)
class Keys:
    series: np.ndarray
    """Each row's place in `ids`."""
    ids: np.ndarray | None
    times: pd.Index | None
    index: pd.Index
    spelling: Spelling = Spelling()

    def where(self, row: int) -> str:
        return row_name(self.index, row)

    def of_series(self, series: int) -> str:
        return "" if self.ids is None else f" of series {listing([self.ids[series]])}"


def identify(frame: pd.DataFrame, names: list[Hashable], where: Where) -> tuple[np.ndarray, np.ndarray]:
    """Each row's series, and the identifiers in order of appearance: tuples, if from several columns."""
    series = None
    for name in names:
        codes, ids = pd.factorize(frame[name])
        if (codes < 0).any():
            raise DataError(f"the identifier {name!r} is missing at {where(int(np.argmax(codes < 0)))}")
        series = codes if series is None else pd.factorize(series * len(ids) + codes)[0]
    assert series is not None
    if len(names) == 1:
        return series, np.asarray(ids)
    firsts = np.flatnonzero(np.diff(np.maximum.accumulate(series), prepend=-1))
    return series, np.fromiter(
        zip(*(frame[name].iloc[firsts].tolist() for name in names), strict=True), object
    )


def find_row_keys(
    frame: pd.DataFrame, id: Columns, time: Columns, hints: Hints | None = None, read: Spelling | None = None
) -> Keys:
    """`read` is the spelling of a file whose times are dates already."""
    hints = hints or Hints()

    def where(row: int) -> str:
        return row_name(frame.index, row)

    series, ids = (
        (np.zeros(len(frame), np.intp), None) if id is None else identify(frame, as_names(id), where)
    )
    times, spelling = None, Spelling()
    if time is not None:
        times, spelling = read_times(frame[as_names(time)], where, hints)
    elif _holds_times(frame.index, id is not None, hints):
        times, spelling = read_times(frame.index.to_frame(index=False, name=frame.index.name), where, hints)
    if (
        read is not None
        and (times is None) == (read.form == "ignore")
        and spelling.form in ("", "number")
        and not spelling.columns
    ):
        times, spelling = as_fitted(times, read, where, hints), read
    return Keys(series, ids, times, frame.index, spelling)


def _holds_times(index: pd.Index, long: bool, hints: Hints) -> bool:
    """An index of integers may merely number the rows, as after sorting or filtering a frame."""
    if index.dtype.kind not in "iu":
        return True
    named = plain_name(index.name) in (*DATE_NAMES, *COUNT_NAMES) or time_unit(index.name) is not None
    if hints.clock is not None and hints.clock.kind != "number":
        return (
            len(index) > 0
            and hints.spelling.form != ""
            and bool(index.min() > 10_000)
            and index.name != "line"
        )
    if named:
        return True
    if index.name in ("line", "row") or not len(index) or index.equals(pd.RangeIndex(len(index))):
        return False
    years = index.min() >= 1700 and index.max() <= datetime.date.today().year + 30
    if index.name is not None:
        return years or not (long or isinstance(index, pd.RangeIndex) and index.step < 0)
    if long:
        return False
    steps = np.diff(index.to_numpy(np.int64))
    if years and len(steps) and steps.max() < 0:
        warnings.warn(
            f"the index, {index[0]} down to {index[-1]}, is taken as years; name it 'year' to confirm that, "
            "or drop it with reset_index(drop=True)",
            stacklevel=2,
        )
        return True
    return not len(steps) or bool(steps.min() > 0 and np.median(steps) == np.gcd.reduce(steps))
