"""pandas offsets as plain data, since an alias such as "CBH" drops their hours and holidays."""

import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from dateutil.relativedelta import weekday


def offset_fields(offset: pd.offsets.BaseOffset) -> tuple[str, dict[str, Any]]:
    """The offset's class name, and its arguments as JSON."""
    name = type(offset).__name__
    if getattr(pd.offsets, name, None) is not type(offset):
        raise ValueError(f"a fit cannot keep an offset of your own class, {name}; use one of pandas.offsets")
    arguments = {"n": offset.n, "normalize": offset.normalize, **offset.kwds}
    if (calendar := arguments.pop("calendar", None)) is not None:
        arguments["weekmask"], arguments["holidays"] = calendar_fields(calendar)
    return name, {key: _plain(value) for key, value in arguments.items()}


def calendar_fields(calendar: np.busdaycalendar) -> tuple[str, tuple[str, ...]]:
    return "".join(str(int(day)) for day in calendar.weekmask), tuple(map(str, calendar.holidays))


def _plain(value: object) -> Any:
    if isinstance(value, tuple):
        return [_plain(entry) for entry in value]
    if isinstance(value, datetime.time):
        return f"{value:%H:%M}"
    if isinstance(value, datetime.timedelta):
        return value // datetime.timedelta(microseconds=1)
    if isinstance(value, weekday):
        return [value.weekday, value.n]
    return value.item() if isinstance(value, np.generic) else value


def offset_from(name: str, arguments: Mapping[str, Any]) -> pd.offsets.BaseOffset:
    if name not in pd.offsets.__all__:
        raise ValueError(f"pandas has no offset {name!r}")
    given = dict(arguments)
    if "offset" in given:
        given["offset"] = datetime.timedelta(microseconds=given["offset"])
    if isinstance(given.get("weekday"), list):
        given["weekday"] = weekday(*given["weekday"])
    return getattr(pd.offsets, name)(**given)
