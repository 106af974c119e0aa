"""What the commands share: checking the arguments before any work, and reading the data."""

from argparse import Namespace
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

from jaxts._cli.parser import UsageError
from jaxts._core.errors import DataError, import_extra
from jaxts._core.limits import check_horizon
from jaxts._io.archive import is_archive
from jaxts._io.reading import read_lines
from jaxts._io.source import ReadOptions
from jaxts._io.writing import check_target, table_format
from jaxts._jobs.spec import Spec, parse_spec

_PICTURES = (".png", ".svg", ".pdf")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def check_arguments(options: Namespace) -> None:
    given = {name: value for name, value in vars(options).items() if value is not None}
    name: str
    taken: dict[Path, str] = {
        Path(given[name]).resolve(): name for name in ("data", "future") if name in given
    }
    for name in (name for name in ("out", "forecasts", "save", "plot") if name in given):
        path = Path(given[name]).resolve()
        if path in taken:
            raise UsageError(f"{flag(name)} would overwrite {given[name]}, which this command also uses")
        taken[path] = name
        check_target(given[name])
    if "plot" in given:
        if Path(options.plot).suffix.lower() not in _PICTURES:
            raise UsageError(f"--plot takes a file ending in {', '.join(_PICTURES)}, not {options.plot!r}")
        import_extra("matplotlib", "plots", "--plot")
    try:
        check_horizon(given.get("horizon", 1))
        for name in given.keys() & {"out", "forecasts"}:
            table_format(given[name])
    except ValueError as error:
        raise UsageError(error) from None


def read_options(options: Namespace) -> ReadOptions:
    return ReadOptions(**{field.name: getattr(options, field.name, None) for field in fields(ReadOptions)})


@dataclass(frozen=True)
class Problem:
    """A model and the data, as the arguments of `jaxts.fit` and its relatives."""

    spec: Spec
    frame: pd.DataFrame
    exog: list[Any]
    columns: dict[str, Any]
    settings: dict[str, Any]
    period: Any
    """A function, as the period takes a pass over the dates and is often not needed."""


def read_problem(options: Namespace) -> Problem:
    if is_archive(options.data):
        raise DataError(f"{options.data} is a saved fit, which holds no history; this command needs the data")
    if options.model is None:
        if options.data != "-":
            Path(options.data).stat()
        raise UsageError(f"{options.data} is not a saved fit, so --model is needed, such as --model auto")
    settings = {name: getattr(options, name) for name in ("method", "max_steps") if getattr(options, name)}
    try:
        # A backtest needs the period for its baseline, whatever the model.
        spec = parse_spec(options.model, None if options.command == "backtest" else options.period)
        spec.check_options([flag(name) for name in (*settings, "start") if getattr(options, name, None)])
    except ValueError as error:
        raise UsageError(error) from None
    frame, roles = read_lines(
        options.data, read_options(options), lambda source: source.find_roles(spec.vector)
    )
    columns = {"id": roles.id, "time": roles.time, "value": roles.values, "freq": options.freq}

    @cache
    def period() -> int | None:
        from jaxts._frames.panel import to_panel

        return options.period or to_panel(frame, roles.exog, vector=spec.vector, **columns)[1].period

    return Problem(spec, frame, roles.exog, columns, settings | {"progress": progress(options)}, period)


def progress(options: Namespace) -> bool | None:
    return False if options.quiet and options.progress is None else options.progress
