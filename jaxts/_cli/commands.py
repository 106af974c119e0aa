"""The commands. Each takes the parsed arguments and returns an exit code."""

from argparse import Namespace
from collections import Counter
from collections.abc import Mapping
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

import jaxts
from jaxts._cli.inputs import (
    Problem,
    check_arguments,
    check_outliers,
    check_plot_series,
    flag,
    progress,
    read_options,
    read_problem,
    read_spec,
    say,
    survey_data,
)
from jaxts._cli.parser import UsageError
from jaxts._core.errors import DataError
from jaxts._core.status import LAST_FORECASTABLE, LAST_OPTIMUM, Status
from jaxts._io.archive import is_archive
from jaxts._io.followers import future_options, read_future, read_new_rows
from jaxts._io.options import file_name, naming
from jaxts._io.survey import census_of, counted, saved_line
from jaxts._io.writing import write_table
from jaxts._jobs.options import ENSEMBLE_KEYS

if TYPE_CHECKING:
    from jaxts._api.result import Fit

SOME_UNUSABLE = 3
_NEED_DATA = ("model", "period", "method", "max_steps", "exog", "freq", "save", "value", *ENSEMBLE_KEYS)
_BOUNDARY = " (usable, with a parameter at its limit, such as a zero variance or a unit root)"


def inspect(options: Namespace) -> int:
    if is_archive(options.data):
        fitted = jaxts.load(options.data)
        print(saved_line(options.data, fitted._labels), _counted(_tally(fitted.status)), sep="\n")
    else:
        options.exog = options.exog or []
        print(survey_data(options, vector=None).report(file_name(options.data)))
    return 0


def fit(options: Namespace) -> int:
    check_arguments(options)
    start = {} if options.start is None else {"start": jaxts.load(options.start)}
    fitted = _fitted(options, read_problem(options), **start)
    if options.save:
        jaxts.save(fitted, options.save, stderr=options.stderr)
    if options.summary:
        print(fitted.summary(options.stderr or ("hessian" if fitted._labels.single else None)))
    if options.out or not options.summary:
        write_table(fitted.to_frame(options.stderr).reset_index(), options.out)
    _list_outliers(options, fitted)
    code = _finish(options, _tally(fitted.status))
    if options.plot:
        _pictures().draw_fit(fitted, options.plot, options.plot_series)
    return code


def forecast(options: Namespace) -> int:
    check_arguments(options)
    if options.parameter_uncertainty and options.bootstrap:
        raise UsageError("choose one of --parameter-uncertainty and --bootstrap")
    if is_archive(options.data):
        for name in _NEED_DATA:
            if getattr(options, name) is not None:
                raise UsageError(f"{options.data} is a saved fit, to which {flag(name)} does not apply")
        if options.parameter_uncertainty:
            raise UsageError(f"--parameter-uncertainty needs the data, and {options.data} is a saved fit")
        fitted = jaxts.load(options.data)
        say(options, f"read {saved_line(options.data, fitted._labels)}")
        _check_future(options, fitted._labels.exog_names)
        check_outliers(options, fitted._found_outliers() is not None)
        check_plot_series(options, fitted._labels)
        reading = read_options(options)
    else:
        _check_future(options, options.exog)
        options.model = options.model or "ensemble"
        fitted = _fitted(options, read_problem(options))
        reading = future_options(read_options(options), options.data, options.future)
    if options.save:
        jaxts.save(fitted, options.save)
    draws: dict[str, Any] = {name: getattr(options, name) for name in ("bootstrap", "parameter_uncertainty")}
    draws |= {"paths": options.paths} if options.paths else {}
    if options.seed is not None:
        import jax

        draws["key"] = jax.random.key(options.seed % 2**31)
    future = None if options.future is None else read_future(options.future, reading, fitted._given).frame
    with naming(options.future or options.data):
        result = fitted.forecast(options.horizon, future, **draws)
    levels = options.level or [0.95]
    write_table(result.to_frame(levels), options.out)
    _list_outliers(options, fitted)
    code = _finish(options, _tally(fitted.status))
    if options.plot:
        _pictures().draw_forecast(
            fitted, result, levels, options.plot, saved=options.model is None, series=options.plot_series
        )
    return code


def update(options: Namespace) -> int:
    options.save = options.save or options.fit
    check_arguments(options)
    fitted = jaxts.load(options.fit)
    rows = read_new_rows(options.data, read_options(options), fitted._given)
    with naming(options.data):
        fitted = fitted.update(rows.frame)
    say(options, census_of(fitted._given, rows).line(file_name(options.data), rows.written))
    jaxts.save(fitted, options.save)
    say(options, f"saved in {options.save}")
    _list_outliers(options, fitted)
    return _finish(options, _tally(fitted.status))


def backtest(options: Namespace) -> int:
    check_arguments(options)
    level, *more = options.level or [0.95]
    if more:
        raise UsageError("a backtest scores one interval, so --level takes one number")
    specs = {text: read_spec(options, text) for text in options.model}
    options.model = options.model[0]
    problem = read_problem(options)
    plan = {name: getattr(options, name) for name in ("horizon", "windows", "step", "refit", "period")}
    with naming(options.data):
        fitters = {text: spec.fitter(problem.period) for text, spec in specs.items()}
        if len(specs) == 1:  # As in auto[12], a search's own period is the baseline's too.
            plan["period"] = problem.spec.choice(problem.period)[1].get("period") or options.period
        models, keywords = fitters if len(specs) > 1 else fitters[options.model], plan | problem.columns
        result = jaxts.backtest(
            models, problem.frame, problem.exog, level=level, **keywords, **problem.settings
        )
    if options.summary:
        print(result)
        if options.test:
            tests = result.diebold_mariano(options.test, pooled=True)
            print("", tests.to_string(index=False, float_format="{:.4g}".format), sep="\n")
    if options.out or not options.summary:
        table = result.diebold_mariano(options.test) if options.test else result.scores
        write_table(table.reset_index(), options.out)
    if options.forecasts:
        write_table(result.forecasts, options.forecasts)
    if options.plot:
        title = options.model if len(specs) == 1 else None
        _pictures().draw_backtest(result, options.plot, series=options.plot_series, model=title)
    return _finish(options, _tally([each.status for each in result._trial.models.values()]), "windows")


def diagnose(options: Namespace) -> int:
    from jaxts._api.verdict import verdict_line

    check_arguments(options)
    fitted = _fitted(options, read_problem(options))
    table = jaxts.diagnose(fitted, options.lags)
    write_table(table.reset_index(), options.out)
    code = _finish(options, _tally(fitted.status))
    say(options, verdict_line(table))
    if options.plot:
        _pictures().draw_residuals(fitted, options.lags, options.plot, series=options.plot_series)
    return code


def run(options: Namespace) -> int:
    from jaxts._jobs.config import read_config
    from jaxts._jobs.job import run_job

    job = read_config(options.config, options.out)
    report = run_job(job, None, options.scheduler, options.restart, progress(options), partial(say, options))
    earlier = f", {report.resumed:,} of them from an earlier run" if report.resumed else ""
    say(options, f"{counted(report.partitions, 'partition')} in {report.directory}{earlier}")
    return _finish(options, report.statuses)


def _fitted(options: Namespace, problem: Problem, **more: Any) -> "Fit":
    with naming(options.data):
        fitter = problem.spec.fitter(problem.period, getattr(options, "horizon", None))
        return fitter(problem.frame, problem.exog, **problem.columns, **problem.settings, **more)


def _list_outliers(options: Namespace, fitted: "Fit") -> None:
    if (table := getattr(fitted, "outliers", None)) is None:
        return
    if options.outliers:
        write_table(table, options.outliers)
    if len(table):
        kinds = ", ".join(counted(count, str(kind)) for kind, count in table["kind"].value_counts().items())
        say(options, f"found {kinds}" + "; --outliers FILE lists them" * (not options.outliers))


def _check_future(options: Namespace, names: Any) -> None:
    if names and options.future is None:
        raise UsageError(f"the regressors ({', '.join(names)}) need their next values: give --future FILE")
    if options.future is not None and not names:
        raise UsageError("--future gives regressors, and the fit has none; --exog names them")


def _pictures() -> Any:
    return import_module("jaxts._cli.pictures")


def _tally(statuses: Any) -> dict[str, int]:
    counts = Counter(np.ravel(statuses).tolist())
    return {Status(status).name: count for status, count in counts.most_common()}


def _counted(statuses: Mapping[str, int]) -> str:
    return ", ".join(
        f"{count:,} {name}{_BOUNDARY * (name == 'BOUNDARY')}" for name, count in statuses.items()
    )


def _finish(options: Namespace, statuses: Mapping[str, int], unit: str = "series") -> int:
    summary = _counted(statuses)
    if all(Status[name] > LAST_FORECASTABLE for name in statuses):
        raise DataError(f"no series could be fitted ({summary})")
    say(options, f"{sum(statuses.values()):,} {unit}: {summary}")
    return SOME_UNUSABLE if options.strict and any(Status[name] > LAST_OPTIMUM for name in statuses) else 0
