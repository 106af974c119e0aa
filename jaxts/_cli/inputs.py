"""What the commands share: checking the arguments before any work, and reading the data."""

import sys
from argparse import Namespace
from collections.abc import Callable
from dataclasses import dataclass, fields
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxts._cli.parser import UsageError
from jaxts._core.errors import DataError, import_extra
from jaxts._core.limits import check_horizon
from jaxts._frames.labels import Labels
from jaxts._io.archive import is_archive
from jaxts._io.options import ReadOptions, file_name, naming
from jaxts._io.reading import read_lines
from jaxts._io.survey import Survey
from jaxts._io.writing import PICTURES, check_target, table_format
from jaxts._jobs.options import ENSEMBLE_KEYS

if TYPE_CHECKING:
    from jaxts._jobs.spec import Spec


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def check_arguments(options: Namespace) -> None:
    given = {name: value for name, value in vars(options).items() if value is not None}
    name: str
    taken: dict[Path, str] = {
        Path(given[name]).resolve(): name for name in ("data", "future") if name in given
    }
    for name in (name for name in ("out", "forecasts", "outliers", "save", "plot") if name in given):
        path = Path(given[name]).resolve()
        if path in taken:
            raise UsageError(f"{flag(name)} would overwrite {given[name]}, which this command also uses")
        taken[path] = name
        check_target(given[name])
    if "plot_series" in given and "plot" not in given:
        raise UsageError("--plot-series chooses what --plot draws, so give --plot FILE too")
    if "plot" in given:
        if Path(options.plot).suffix.lower() not in PICTURES:
            raise UsageError(f"--plot takes a file ending in {', '.join(PICTURES)}, not {options.plot!r}")
        import_extra("matplotlib", "plots", "--plot")
    try:
        check_horizon(given.get("horizon", 1))
        for name in given.keys() & {"out", "forecasts", "outliers"}:
            table_format(given[name])
    except ValueError as error:
        raise UsageError(error) from None


def read_options(options: Namespace) -> ReadOptions:
    return ReadOptions(**{field.name: getattr(options, field.name, None) for field in fields(ReadOptions)})


@dataclass(frozen=True)
class Problem:
    """A model and the data, as the arguments of `jaxts.fit` and its relatives."""

    spec: "Spec"
    frame: pd.DataFrame
    exog: list[Any]
    columns: dict[str, Any]
    settings: dict[str, Any]
    period: Callable[[], int | None]


def read_problem(options: Namespace) -> Problem:
    if is_archive(options.data):
        raise DataError(f"{options.data} is a saved fit, which holds no history; this command needs the data")
    spec, settings = read_spec(options, options.model), _settings(options)
    survey = survey_data(options, spec.vector)
    say(options, survey.census.line(file_name(options.data), survey.reading.written))
    if "totals" not in spec.term.options:
        check_plot_series(options, survey.labels)
    frame, roles, period = survey.reading.frame, survey.reading.roles, options.period or survey.labels.period
    columns = {"id": roles.id, "time": roles.time, "value": roles.values, "freq": options.freq}
    settings["progress"] = progress(options)
    return Problem(spec, frame, roles.exog, columns, settings, lambda: period)


def read_spec(options: Namespace, text: str) -> "Spec":
    from jaxts._jobs.spec import parse_spec  # This imports JAX, which inspect does without.

    given = [name for name in (*_settings(options), "start") if getattr(options, name, None)]
    apart = {name: value for name in ENSEMBLE_KEYS if (value := getattr(options, name, None)) is not None}
    try:
        if "holidays" in apart:
            apart["holidays"] = import_module("jaxts._io.events").read_holidays(apart["holidays"])
        # A backtest needs the period for its baseline, whatever the model.
        spec = parse_spec(text, None if options.command == "backtest" else options.period, apart)
        spec.check_options([flag(name) for name in given])
        asked = [flag(name) for name in ("stderr", "bootstrap") if getattr(options, name, None)]
        spec.check_ensemble(getattr(options, "horizon", None), asked)
    except DataError:
        raise
    except ValueError as error:
        raise UsageError(error) from None
    check_outliers(options, spec.term.name == "ensemble")
    return spec


def check_outliers(options: Namespace, are_listed: bool) -> None:
    if getattr(options, "outliers", None) and not are_listed:
        raise UsageError("--outliers is for the ensemble, or for update")


def _settings(options: Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("method", "max_steps") if getattr(options, name)}


def survey_data(options: Namespace, vector: bool | None) -> Survey:
    """`vector` says whether the model takes several variables, and is None if there is no model."""
    reading = read_lines(
        options.data, read_options(options), lambda source: source.find_roles(vector is not False)
    )
    with naming(options.data):
        return Survey(reading, options.freq, bool(vector))


def check_plot_series(options: Namespace, labels: Labels) -> None:
    if options.plot_series:
        from jaxts._cli.pictures import check_series

        check_series(labels, options.plot_series)


def say(options: Namespace, text: str) -> None:
    if not options.quiet:
        print(f"jaxts: {text}", file=sys.stderr)


def progress(options: Namespace) -> bool | None:
    return False if options.quiet and options.progress is None else options.progress
