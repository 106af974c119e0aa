"""Files that continue a fit: new rows, and future regressors. They take the fit's columns and clock."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxts._frames.clock import Clock
from jaxts._frames.columns import Roles, find_keys, own_keys
from jaxts._frames.headings import lookup
from jaxts._frames.labels import Labels
from jaxts._io.options import FilePath, ReadOptions
from jaxts._io.reading import Reading, read_lines
from jaxts._io.source import Source


def future_roles(source: Source, labels: Labels) -> Roles:
    """The regressors are the values. The file has an identifier and a time only if it needs them."""
    id, time = own_keys(list(source.sample), labels)
    return source.find_roles(True, id=id, time=time, value=list(labels.exog_names))


def future_options(options: ReadOptions, data: FilePath, future: FilePath | None) -> ReadOptions:
    """The data file's options that hold for the file of regressors: its spellings, if it is of that kind."""
    if Path(data).suffix.lower() != Path(future or "").suffix.lower():
        return ReadOptions(na_values=options.na_values)
    return replace(
        options, id=None, time=None, value=None, exog=None, sheet=None, header=None, skip_rows=None
    )


def read_future(path: FilePath, options: ReadOptions, labels: Labels) -> Reading:
    return _following(path, options, labels, lambda source: future_roles(source, labels))


def read_new_rows(path: FilePath, options: ReadOptions, labels: Labels) -> Reading:
    def roles_of(source: Source) -> Roles:
        columns = list(source.sample)
        id, time = own_keys(columns, labels)
        names: Sequence[Any] = labels.output_names or (labels.value_name,)
        values: Any = [lookup(columns, name) for name in names]
        keyed = labels.single or labels.output_names or id or options.id or source.is_long
        if not keyed and find_keys(source.sample, None, time)[0] is None:
            # A column for each series, of which the fit may have been given only some.
            known = set(labels.ids.tolist())
            values = [name for name in columns if name in known] if known <= set(columns) else [None]
        values = None if None in values else values
        exog = list(labels.exog_names) if labels.exog_names or values else None
        return source.find_roles(bool(labels.output_names), id=id, time=time, value=values, exog=exog)

    return _following(path, replace(options, exog=None), labels, roles_of)


def _following(path: FilePath, options: ReadOptions, labels: Labels, roles_of: Any) -> Reading:
    options = replace(options, freq=_stacked_frequency(labels.clock))
    reading = read_lines(path, options, roles_of, spelling=labels.spelling, clock=labels.clock)
    roles = reading.roles
    names = {roles.time: labels.time_name}
    if len(roles.id_columns) == len(labels.id_names):
        names |= dict(zip(roles.id_columns, labels.id_names, strict=True))
        roles = roles._replace(id=labels.id_name)
    roles = roles._replace(time=None if roles.time is None else labels.time_name)
    return reading._replace(frame=reading.frame.rename(columns=names), roles=roles)


def _stacked_frequency(clock: Clock) -> str | None:
    """Which rows the fit came from, should the file hold years, quarters and months."""
    return {("number", 1): "Y", ("month", 12): "Y", ("month", 3): "Q", ("month", 1): "M"}.get(
        (clock.unit, clock.step)
    )
