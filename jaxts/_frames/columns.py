"""Which column of a frame is the identifier, the time, a value or a regressor."""

import difflib
import re
import warnings
from collections.abc import Hashable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxts._core.errors import DataError
from jaxts._frames.dates import Where, looks_like_date

ID_NAMES = ("unique_id", "id", "series_id", "item_id", "series")
DATE_NAMES = ("ds", "date", "datetime", "date_time", "timestamp", "time")
COUNT_NAMES = ("period", "year", "quarter", "month", "week", "day", "t")
_KEY_NAMES = {"id", "year", "quarter", "month", "week", "day"}
"""Beside a time column, these are more likely to number or date the rows than to be series."""


class Roles(NamedTuple):
    id: Hashable | None
    time: Hashable | None
    values: list[Hashable]
    exog: list[Hashable]


def plain_name(name: Any) -> str:
    """A column name without its case and spacing."""
    return re.sub(r"[\s_-]+", "_", str(name).strip().casefold())


def listing(names: Iterable[Any], most: int = 8) -> str:
    shown = [repr(name.item() if isinstance(name, np.generic) else name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def lookup(columns: Sequence[Any], name: Any) -> Hashable | None:
    """The column called `name`, exactly or else but for case and spacing."""
    if name in columns:
        return name
    matches = [column for column in columns if plain_name(column) == plain_name(name)]
    return matches[0] if len(matches) == 1 else None


def require(columns: Sequence[Any], name: Any, role: str) -> Hashable:
    found = lookup(columns, name)
    if found is None:
        close = difflib.get_close_matches(str(name), [str(column) for column in columns[:1000]], 1)
        hint = f"did you mean {close[0]!r}?" if close else f"the columns are {listing(columns)}"
        raise DataError(f"there is no column {name!r} for the {role}; {hint}")
    return found


def as_names(names: Any) -> list[Any]:
    return [] if names is None else list(names) if isinstance(names, list | tuple | pd.Index) else [names]


def is_dated(dtype: Any) -> bool:
    return dtype.kind in "Mm" or isinstance(dtype, pd.PeriodDtype)


def find_keys(
    frame: pd.DataFrame, id: Any = None, time: Any = None, taken: Sequence[Any] = ()
) -> tuple[Hashable | None, Hashable | None]:
    """The identifier and time columns, where the frame has them. `taken` columns have other roles."""
    if isinstance(id, list | tuple) or isinstance(time, list | tuple):
        raise ValueError("id and time each name one column; join several into one first")
    columns = list(frame.columns)
    id = None if id is None else require(columns, id, "identifier")
    time = None if time is None else require(columns, time, "time")
    used = {id, time, *taken}
    free = {name: dtype for name, dtype in frame.dtypes.items() if name not in used}
    plain = {plain_name(name): name for name in free}
    text = [name for name, dtype in free.items() if dtype.kind not in "iufbc"]
    if time is None:
        time = _find_time(frame, plain, text)
    if id is None:
        id = next((plain[name] for name in ID_NAMES if name in plain and plain[name] != time), None)
        text = [name for name in text if name != time]
        if id is not None and plain_name(id) != "unique_id" and not _identifies(frame, id, time, True):
            id = None
        if id is None and len(text) == 1 and _identifies(frame, text[0], time, False):
            id = text[0]
    return id, time


def _find_time(frame: pd.DataFrame, plain: dict[str, Any], text: list[Any]) -> Hashable | None:
    if "ds" in plain:
        return plain["ds"]
    if is_dated(frame.index.dtype):
        return None
    dated = [name for name in text if is_dated(frame[name].dtype) or _spells_dates(frame[name])]
    named = [[plain[name] for name in names if name in plain] for names in (DATE_NAMES, COUNT_NAMES)]
    for candidates in ([name for name in dated if name in named[0]], dated, *named):
        if len(candidates) > 1:
            raise DataError(
                f"any of {listing(candidates)} could be the time; name one with time= "
                "(--time on the command line)"
            )
        if candidates:
            return candidates[0]
    return None


def _spells_dates(column: pd.Series) -> bool:
    sample = column.iloc[:50].dropna().iloc[:7]
    return 2 * sum(looks_like_date(str(cell)) for cell in sample) > len(sample)


def _identifies(frame: pd.DataFrame, name: Any, time: Any, named: bool) -> bool:
    """Whether a column tells series apart, as opposed to holding values or remarks."""
    column = frame[name]
    if named:
        return (
            len(frame) == 1 or not column.is_unique or _times_repeat(frame, time) or column.dtype.kind == "O"
        )
    if _times_repeat(frame, time):
        return 2 * column.count() > len(column)
    if column.isna().any():
        return False
    head, distinct = column.iloc[:100].astype(str).astype(object), column.nunique()
    words = pd.to_numeric(head, errors="coerce").isna().all()
    few = distinct == 1 or 2 * distinct <= len(column)
    if head.str.fullmatch(r"0\d+").any():  # Codes such as 007.
        return few
    return (distinct == 1 and (words or len(column) > 2)) or (words and time is None and few)


def _times_repeat(frame: pd.DataFrame, time: Any) -> bool:
    return not (frame.index if time is None else frame[time]).is_unique


def find_roles(frame: pd.DataFrame, id: Any, time: Any, value: Any, exog: Any, vector: bool) -> Roles:
    """Every column's role. `exog` holds the regressors' names, or None if the user listed none."""
    columns = list(frame.columns)
    if frame.columns.has_duplicates:
        raise DataError(f"the column {listing(frame.columns[frame.columns.duplicated()][:1])} appears twice")
    regressors = [require(columns, name, "regressor") for name in as_names(exog)]
    exact = set(columns)
    values = [name if name in exact else require(columns, name, "value") for name in as_names(value)]
    id, time = find_keys(frame, id, time, regressors + values)
    used = [name for name in (id, time, *regressors, *values) if name is not None]
    if len(set(used)) < len(used):
        raise DataError(f"the column {listing([max(used, key=used.count)])} is given two roles")
    rest = list(frame.columns.drop(used))
    if not values:
        y = None if vector else lookup(rest, "y")
        coordinates = lookup(rest, "x") is not None or lookup(rest, "z") is not None
        long = id is not None or plain_name(time) == "ds" or (time is not None and not coordinates)
        values = [y] if y is not None and long else rest
        rest = [] if values is rest else [name for name in rest if name not in values]
    if not values:
        raise DataError(f"there is no column of values; the columns are {listing(columns) or 'none'}")
    keylike = value is None and time is not None and not _KEY_NAMES.isdisjoint(map(plain_name, values))
    if (id is not None or keylike) and not vector and len(values) > 1:
        raise DataError(
            f"any of {listing(values)} could hold the values; name one with value= (--value on the command "
            "line), and any regressors with exog= (--exog)"
        )
    if rest and exog is None:
        message = (
            f"nothing says what to do with {listing(rest)}: name regressors with exog= (--exog on the "
            "command line), or say that there are none with exog=[] (--exog '')"
        )
        if value is None:
            raise DataError(message)
        warnings.warn(f"{listing(rest)} left out; {message.partition(': ')[2]}", stacklevel=2)
    return Roles(id, time, values, regressors)


def numbers(frame: pd.DataFrame, names: Sequence[Any], where: Where) -> np.ndarray:
    """Columns as a (rows, columns) float64 array, with missing values as NaN."""
    chosen = frame[list(names)]
    odd = {}
    for name, dtype in chosen.dtypes.items():
        if dtype.kind in "iufb":
            continue
        if is_dated(dtype) or dtype.kind == "c":
            raise DataError(f"column {name!r} holds {dtype}, not real numbers")
        cells = chosen[name].astype(object)
        odd[name] = pd.to_numeric(cells, errors="coerce")
        wrong = odd[name].isna() & cells.notna() & (cells != "")
        if wrong.any():
            row = int(wrong.argmax())
            raise DataError(
                f"{cells.iloc[row]!r} at {where(row)}, column {name!r}, is not a number; if the column is an "
                "identifier or the time, name it with id= or time= (--id or --time on the command line)"
            )
    if odd:
        chosen = chosen.copy()
        for name, column in odd.items():
            chosen[name] = column.to_numpy(np.float64, na_value=np.nan)
    return chosen.to_numpy(np.float64, na_value=np.nan)
