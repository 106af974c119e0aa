"""Files that continue a fit: new rows, and future regressors. They take the fit's column names."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from jaxts._frames.columns import Roles, find_keys
from jaxts._frames.headings import lookup
from jaxts._frames.labels import Labels
from jaxts._io.reading import read_lines
from jaxts._io.source import ReadOptions, Source


def future_roles(source: Source, id: Any, time: Any, names: Sequence[str]) -> Roles:
    """The regressors are the values. The file has an identifier and a time only if it needs them."""
    columns = list(source.sample.columns)
    return source.find_roles(True, id=lookup(columns, id), time=lookup(columns, time), value=list(names))


def future_options(options: ReadOptions, data: Any, future: Any) -> ReadOptions:
    """The data file's options that hold for the file of regressors: its spellings, if it is of that kind."""
    if Path(data).suffix.lower() != Path(future or "").suffix.lower():
        return ReadOptions()
    return replace(options, id=None, time=None, value=None, exog=None, sheet=None, header=None)


def read_future(path: Any, options: ReadOptions, labels: Labels) -> pd.DataFrame:
    def roles_of(source: Source) -> Roles:
        return future_roles(source, labels.id_name, labels.time_name, labels.exog_names)

    return _renamed(*read_lines(path, options, roles_of), labels)


def read_new_rows(path: Any, options: ReadOptions, labels: Labels) -> pd.DataFrame:
    def roles_of(source: Source) -> Roles:
        columns = list(source.sample.columns)
        id = options.id or lookup(columns, labels.id_name)
        time = options.time or lookup(columns, labels.time_name)
        names = labels.output_names or (labels.value_name,)
        values: Any = [lookup(columns, name) for name in names]
        wide = not labels.single and not labels.output_names and find_keys(source.sample, id, time)[0] is None
        values = None if None in values or wide else values
        exog = list(labels.exog_names) if labels.exog_names or values else None
        return source.find_roles(bool(labels.output_names), id=id, time=time, value=values, exog=exog)

    return _renamed(*read_lines(path, replace(options, exog=None), roles_of), labels)


def _renamed(frame: pd.DataFrame, roles: Roles, labels: Labels) -> pd.DataFrame:
    return frame.rename(columns={roles.id: labels.id_name, roles.time: labels.time_name})
