"""Reading a file into a frame that `jaxts.fit` takes."""

import os
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any, NamedTuple

import pandas as pd

from jaxts._frames.columns import Roles
from jaxts._frames.grid import neighbours
from jaxts._frames.keys import find_row_keys
from jaxts._frames.times import remember
from jaxts._frames.wording import row_name
from jaxts._io.options import FilePath, ReadOptions, naming
from jaxts._io.source import Source


def read(
    path: str | os.PathLike[str],
    *,
    id: str | Sequence[str] | None = None,
    time: str | Sequence[str] | None = None,
    value: str | Sequence[str] | None = None,
    exog: str | Sequence[str] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    date_format: str | None = None,
    header: bool | None = None,
    blank_rows: str | None = None,
    skip_rows: int | None = None,
    na_values: str | float | Sequence[str | float] | None = None,
    freq: str | None = None,
) -> pd.DataFrame:
    """A text, workbook (xlsx, xls, ods), Parquet or Monash .tsf file as a frame for `jaxts.fit`.

    The frame has float columns, indexed by its identifiers, if any, and by time. `id` and `time` name those
    columns, one or several each, where they are not recognised. If `value` names the columns of values,
    only they and the `exog` columns are read. Identifiers stay text, so 007 is not 7.

    The encoding, separator, decimal mark, date spelling and layout are found from the file. Where it can
    be read in two ways, `DataError` gives the line and the option that settles it: `sheet`, `encoding`,
    `separator`, `decimal` ("." or ","), `date_format` (such as "%d/%m/%Y", or "ignore"), `header` (whether
    there is one) or `blank_rows` ("skip" or "missing", for files without times).

    `skip_rows` lines at the top are passed over. `na_values` are further words or numbers that mean a missing
    value; a row with such a word as its time is left out. `freq` ("Y", "Q" or "M") chooses among years,
    quarters and months that share a column.
    """
    options = ReadOptions(
        *(id, time, value, [] if exog is None else exog, sheet, encoding, separator, decimal),
        *(date_format, header, blank_rows, skip_rows, na_values, freq),
    )
    # With no model to say otherwise, several columns of values may be the variables of one series.
    frame, roles, *_ = read_lines(path, options, lambda source: source.find_roles(vector=True))
    if roles.time is None:
        return frame.reset_index(drop=True)
    with naming(path):
        neighbours(find_row_keys(frame, roles.id, roles.time))  # Refuses duplicates while lines are known.
    return frame.set_index(roles.key_columns)


class Reading(NamedTuple):
    """The used columns of a file, indexed by line number, with the time in one column."""

    frame: pd.DataFrame
    roles: Roles
    written: Roles
    """The roles of the file's own columns."""
    format: str
    notes: list[str]


def read_lines(
    path: FilePath, options: ReadOptions, roles_of: Callable[[Source], Roles], **fitted: Any
) -> Reading:
    """`fitted` holds the `spelling` and `clock` of a fit that the file continues."""
    with naming(path), ExitStack() as stack:
        source = Source(path, options, stack)
        roles = written = roles_of(source)
        frame = pd.concat(source.chunks(roles))
        if roles.time is not None:
            where = partial(row_name, frame.index)
            times, spelling = source.read_times(frame[roles.time_columns], where, **fitted)
            frame = frame.drop(columns=roles.time_columns)
            roles = roles._replace(time=None if times is None else roles.time_name)
            if times is None:
                written = roles
            else:
                frame.insert(len(roles.id_columns), roles.time, times)
            remember(frame, spelling)
        return Reading(frame, roles, written, source.format, source.notes(written))
