"""Reading a file into a frame that `jaxts.fit` takes."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import pandas as pd

from jaxts._frames.columns import Roles
from jaxts._frames.grid import neighbours
from jaxts._frames.keys import find_row_keys
from jaxts._frames.spelling import Hints
from jaxts._frames.times import read_times
from jaxts._frames.wording import row_name
from jaxts._io.source import ReadOptions, Source, naming


def read(
    path: str | os.PathLike[str],
    *,
    id: str | None = None,
    time: str | None = None,
    value: str | Sequence[str] | None = None,
    exog: str | Sequence[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    header: bool | None = None,
    blank_rows: str | None = None,
) -> pd.DataFrame:
    """A CSV, TSV, xlsx or Parquet file as a frame for `jaxts.fit`.

    The frame has float columns, indexed by time, or by identifier and time if the file is long. `id` and
    `time` name those columns where they are not recognised. If `value` names the columns of values, only
    they and the `exog` columns are read. Identifiers stay text, so 007 is not 7.

    The encoding, separator, decimal mark, date spelling and header are found from the file. Where it can
    be read in two ways, `DataError` gives the line and the option that settles it: `sheet`, `encoding`,
    `separator`, `decimal` ("." or ","), `date_format` (such as "%d/%m/%Y"), `header` (whether there is
    one) or `blank_rows` ("skip" or "missing", for files without times).
    """
    exog = [] if exog is None else exog
    options = ReadOptions(
        id, time, value, exog, sheet, encoding, separator, decimal, date_format, header, blank_rows
    )
    frame, roles = read_lines(path, options, lambda source: source.find_roles(vector=True))
    if roles.time is None:
        return frame.reset_index(drop=True)
    with naming(path):
        neighbours(find_row_keys(frame, roles.id, roles.time))  # Refuses duplicates while lines are known.
    return frame.set_index([name for name in (roles.id, roles.time) if name is not None])


def read_lines(
    path: Any, options: ReadOptions, roles_of: Callable[[Source], Roles]
) -> tuple[pd.DataFrame, Roles]:
    """The used columns of a file, indexed by line number, and their roles."""
    with naming(path), ExitStack() as stack:
        source = Source(path, options, stack)
        roles = roles_of(source)
        frame = pd.concat(source.chunks(roles))
        if roles.time is not None:
            frame[roles.time] = file_times(frame[roles.time], lambda row: row_name(frame.index, row), options)
    return frame, roles


def file_times(column: pd.Series, where: Callable[[int], str], options: ReadOptions) -> pd.Index:
    """A file's column of times. In one named as a date, numbers may be a spreadsheet's days or Unix time."""
    times, _ = read_times(column.to_frame(), where, Hints(file=True, date_format=options.date_format))
    return times
