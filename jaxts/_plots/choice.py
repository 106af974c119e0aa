"""Which series, and which of its variables, a plot shows."""

from difflib import get_close_matches
from numbers import Integral
from typing import Any

import numpy as np

from jaxts._frames.labels import Labels
from jaxts._frames.wording import show

_SUGGESTED = 3


def identifier(labels: Labels, row: int) -> str:
    return _text(labels.ids[row])


def _text(id: object) -> str:
    if isinstance(id, tuple):
        return ", ".join(map(_text, id))
    if isinstance(id, np.datetime64):
        return str(np.datetime_as_string(id, unit="auto"))
    return show(id)


def series_row(labels: Labels, series: object) -> int:
    """The row of a series. A whole number is a position; anything else is an identifier, or its text."""
    if series is None:
        if len(labels) > 1:
            raise ValueError(
                f"there are {len(labels):,} series; choose one with series=, by identifier or position"
            )
        return 0
    if isinstance(series, Integral):
        if not -len(labels) <= int(series) < len(labels):
            raise IndexError(
                f"there are {len(labels):,} series, so none at position {series}; "
                f'give a numeric identifier as text: series="{series}"'
            )
        return int(series) % len(labels)
    wanted, names = _text(series), [_text(id) for id in labels.ids]
    rows = [row for row, name in enumerate(names) if name == wanted]
    if not rows and isinstance(series, str):
        pairs = enumerate(zip(labels.ids, labels.ids.tolist(), strict=True))
        rows = [row for row, (id, plain) in pairs if series in (str(plain), _unspaced(id))]
    if len(rows) > 1:
        rows = [row for row in rows if labels.ids[row] == series] or rows
    if len(rows) > 1:
        raise KeyError(f"{series!r} could be any of {len(rows)} series")
    if not rows:
        typed = [_unspaced(id) for id in labels.ids]
        near = get_close_matches(_unspaced(series), typed, _SUGGESTED) or typed[:_SUGGESTED]
        raise KeyError(f"there is no series {series!r}; try {' or '.join(map(repr, near))}")
    return rows[0]


def _unspaced(id: object) -> str:
    """Several identifiers as they are typed on a command line."""
    return ",".join(map(_text, id)) if isinstance(id, tuple) else _text(id)


def matching_row(own: Labels, labels: Labels, row: int) -> int:
    """The row of `own` for the series that is `row` of `labels`."""
    id = labels.ids[row]
    return 0 if len(own) == 1 else series_row(own, id if isinstance(id, tuple) else _text(id))


def variable_column(labels: Labels, variable: int | str | None) -> tuple[Any, ...]:
    """The index that takes one variable from rows of a vector series: the last, unless another is named."""
    names = list(labels.output_names)
    if not names:
        if variable is not None:
            raise ValueError("variable= is for vector series")
        return (slice(None),)
    if isinstance(variable, str) and variable not in names:
        raise KeyError(f"there is no variable {variable!r}, only {', '.join(map(repr, names))}")
    position = names.index(variable) if isinstance(variable, str) else -1 if variable is None else variable
    return slice(None), range(len(names))[position]
