"""The commands' arguments and help. This imports the standard library alone, so help is instant."""

import argparse
import re
from collections.abc import Sequence
from typing import Any

from jaxts import __version__
from jaxts._cli import cache, selftest
from jaxts._jobs.options import interval_level


class UsageError(Exception):
    """The arguments do not go together."""


_OVERVIEW = """\
examples:
  jaxts inspect sales.csv
  jaxts forecast sales.csv --horizon 12
  jaxts fit sales.xlsx --model "arima(0,1,1)(0,1,1)[12]" --save sales.jaxts
  jaxts update sales.jaxts may.csv
  jaxts forecast sales.jaxts --horizon 12 --out forecasts.xlsx

exit codes:
  0 done; 1 the data, a file or a config cannot be used; 2 wrong arguments;
  3 with --strict, some series has no usable optimum; 130 interrupted"""

_MODELS = """\
models (quote them for the shell; without [12] the period comes from the dates):
  ensemble   ensemble(arima, theta, snaive)  combine several models; what forecast does by default
  auto   auto[12]   auto(criterion=bic)      choose ARIMA orders for each series
  auto_ets   auto_ets[12]                    choose a form of exponential smoothing for each
  arima(1,1,1)   arima(0,1,1)(0,1,1)[12]     add " with drift", or box_cox=0 in a bracket
  arma(1,1)   ar(2)   ma(1)   naive   snaive
  ets(A,Ad,M)[12]   ses   holt   holt-winters   theta   theta(STM)[12]
  multiseasonal[24,168]   intermittent   croston   sba   tsb
  garch(1,1)   gjr(1,1)   egarch(1,1)   arma(1,1)-garch(1,1)-t
  structural(linear)[12]   farima(1,d,0)   setar(2,2)   markov(2,ar=4)
  var(2)   varma(1,1)   transfer(1,0,delay=3)  the value columns are the variables
  select(ses, holt)                          the best of these for each series"""

_DATA = "a text, workbook, Parquet or .tsf file, long or wide; - reads standard input"


def build_parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter, "allow_abbrev": False}
    parser = argparse.ArgumentParser(
        "jaxts", description="Fit and forecast one time series or a million.", epilog=_OVERVIEW, **style
    )
    parser.add_argument("--version", action="version", version=f"jaxts {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")

    def command(name: str, usage: str, summary: str, epilog: str | None = _MODELS) -> argparse.ArgumentParser:
        description = f"{summary[0].upper()}{summary[1:]}."
        usage = f"jaxts {name} {usage} [options]"
        return commands.add_parser(
            name, help=summary, description=description, usage=usage, epilog=epilog, **style
        )

    inspect = command("inspect", "DATA", "show how a file is read, without fitting anything", None)
    inspect.add_argument("data", metavar="DATA", help=f"{_DATA}; or a saved fit")

    fit = command(
        "fit", "DATA --model SPEC", "estimate a model, and write a row of parameters for each series"
    )
    fit.add_argument("data", metavar="DATA", help=_DATA)
    _add_model(fit, required=True)
    fit.add_argument("--start", metavar="FIT", help="a saved fit whose parameters the search starts from")
    fit.add_argument(
        "--stderr", nargs="?", const="hessian", choices=["hessian", "sandwich"], help="add standard errors"
    )
    fit.add_argument("--summary", action="store_true", help="print a readable summary, not the table")
    fit.add_argument("--save", metavar="FIT", help="save the fit, to forecast or update later")

    forecast = command("forecast", "DATA --horizon H", "forecast from data, or from a saved fit")
    forecast.add_argument("data", metavar="DATA", help=f"{_DATA}; or a saved fit, which needs no --model")
    _add_model(forecast, required=False)
    _add_horizon(forecast)
    forecast.add_argument("--future", metavar="FILE", help="the regressors over the horizon")
    forecast.add_argument("--bootstrap", action="store_true", help="simulate from the residuals")
    forecast.add_argument(
        "--parameter-uncertainty", action="store_true", help="widen intervals by the error of the estimates"
    )
    forecast.add_argument(
        "--paths", type=_count, metavar="N", help="sample paths, where they are needed (2000)"
    )
    forecast.add_argument("--seed", type=int, metavar="N", help="the seed of those paths")
    forecast.add_argument("--save", metavar="FIT", help="save the fit too")

    update = command("update", "FIT DATA", "add new rows to a saved fit, without estimating it again", None)
    update.add_argument("fit", metavar="FIT", help="the saved fit, which is replaced unless --save is given")
    update.add_argument(
        "data", metavar="DATA", help="the new rows, with any regressors, in the fit's columns"
    )
    update.add_argument("--save", metavar="FIT", help="where to save the updated fit")

    backtest = command(
        "backtest", "DATA --model SPEC --horizon H", "score forecasts from several past origins"
    )
    backtest.add_argument("data", metavar="DATA", help=_DATA)
    _add_model(backtest, required=True, several=True)
    _add_horizon(backtest)
    add = backtest.add_argument
    add("--windows", type=_count, default=3, metavar="N", help="the number of origins (3)")
    add("--step", type=_count, metavar="N", help="the rows between origins (the horizon)")
    add("--no-refit", dest="refit", action="store_false", help="fit at the first origin, then only update")
    add("--forecasts", metavar="FILE", help="also write every forecast, beside what happened")
    add("--summary", action="store_true", help="print the mean scores, not a row for each series")
    add(
        "--test",
        nargs="?",
        const="mase",
        choices=["mase", "smape", "rmse", "interval_score", "rmsse", "pinball", "crps"],
        metavar="SCORE",
        help="write Diebold-Mariano tests of this score (mase), not the scores; --summary pools the series",
    )

    diagnose = command("diagnose", "DATA --model SPEC", "test whether a model's residuals look like noise")
    diagnose.add_argument("data", metavar="DATA", help=_DATA)
    _add_model(diagnose, required=True)
    diagnose.add_argument("--lags", type=_count, metavar="N", help="the largest lag of the portmanteau tests")

    run = command("run", "CONFIG.toml", "run or resume a job over a large file, here or on a cluster", None)
    run.add_argument("config", metavar="CONFIG.toml", help="the job; configs/ in the source has examples")
    run.add_argument("--out", metavar="DIRECTORY", help="the output directory, in place of the config's")
    run.add_argument("--scheduler", metavar="ADDRESS", help="a Dask scheduler, such as tcp://127.0.0.1:8786")
    run.add_argument("--restart", action="store_true", help="discard the results of an earlier run")

    for each in (fit, forecast, backtest, diagnose):
        _add_ensemble(each, totals=each is not backtest)
    for each in (fit, forecast, update):
        each.add_argument(
            "--outliers", metavar="FILE", help="also write the outliers, or the surprising new rows"
        )

    cache.add_arguments(command("cache", cache.USAGE, cache.SUMMARY, None))
    selftest.add_arguments(command("selftest", selftest.USAGE, selftest.SUMMARY, None))

    for each in (fit, forecast, backtest, diagnose):
        each.add_argument(
            "--out", metavar="FILE", help="a .csv, .tsv, .xlsx or .parquet file; else CSV on stdout"
        )
        each.add_argument(
            "--plot", metavar="FILE", help="draw the first few series in a .png, .svg or .pdf file"
        )
        each.add_argument(
            "--plot-series",
            action="append",
            metavar="ID",
            help="draw this series, as 007 or, with several identifiers, 007,tea; repeat it for more",
        )
    for each in (inspect, fit, forecast, update, backtest, diagnose):
        _add_reading(each, fitted=each is update)
    for each in (fit, forecast, update, backtest, diagnose, run):
        _add_running(each)
    return parser


def _add_model(parser: argparse.ArgumentParser, required: bool, several: bool = False) -> None:
    add = parser.add_argument
    words = "the model, as listed below" + "; repeat it to compare several" * several
    add(
        "-m",
        "--model",
        metavar="SPEC",
        required=required,
        action="append" if several else "store",
        help=words,
    )
    add("--period", type=_periods, metavar="N", help="the seasonal period, or several as 24,168")
    add("--method", metavar="NAME", help="ml (the default), or one that the family has, such as css")
    add("--max-steps", type=_count, metavar="N", help="the optimiser's evaluations for each start")


def _add_ensemble(parser: argparse.ArgumentParser, totals: bool) -> None:
    add = parser.add_argument_group("for the ensemble").add_argument
    add(
        "--holidays",
        action="append",
        metavar="DE|FILE",
        help="a country, or a file of events; may be repeated",
    )
    add("--holiday-window", type=_days, metavar="B,A", help="the days before and after that each affects too")
    if totals:
        words = "add totals for each value of these identifiers, or with '' the grand total; may be repeated"
        add("--totals", type=_names, action="append", metavar="COLUMNS", help=words)
        add("--reconcile", metavar="METHOD", help="mint (the default), wls, structural, ols or bottom_up")


def _add_horizon(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--horizon", type=_count, metavar="H", required=True, help="the steps to forecast")
    parser.add_argument(
        "--level",
        type=_levels,
        action="extend",
        metavar="P",
        help="interval levels, such as 80,95 or 0.8 (95)",
    )


def _add_reading(parser: argparse.ArgumentParser, fitted: bool) -> None:
    add = parser.add_argument_group(
        "reading the data (each is found from the file unless given)"
    ).add_argument
    add(
        "--id", type=_names, action="extend", metavar="COLUMNS", help="what tells series apart, as store,item"
    )
    add(
        "--time",
        type=_names,
        action="extend",
        metavar="COLUMNS",
        help="the time, or its parts, as year,month",
    )
    add("--value", type=_names, action="extend", metavar="COLUMNS", help="the columns of values")
    if not fitted:
        add("--exog", type=_names, action="extend", metavar="COLUMNS", help="regressors, as a,b; '' for none")
        add("--freq", help="a frequency such as D, B, W, MS or 15min; rows takes rows as evenly spaced")
    add("--date-format", metavar="FORMAT", help="such as %%d/%%m/%%Y; ignore takes the rows in order")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--separator", metavar="CHARACTER", help="such as ; or tab")
    add("--encoding", help="such as cp1252")
    add("--sheet", help="the sheet of a workbook")
    add("--skip-rows", type=_lines, metavar="N", help="the lines to pass over at the top")
    add(
        "--na-values",
        type=_marks,
        action="extend",
        metavar="MARKS",
        help="what means missing, as -999,closed",
    )
    add("--header", action=argparse.BooleanOptionalAction, help="whether a row names the columns")
    add("--blank-rows", choices=["skip", "missing"], help="what a blank line means in a file without times")


def _add_running(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("running").add_argument
    add("--progress", action=argparse.BooleanOptionalAction, help="a bar on stderr; by default in a terminal")
    add("--quiet", action="store_true", help="only warnings and errors on stderr")
    add("--strict", action="store_true", help="exit with 3 if any series has no usable optimum")
    add("--no-cache", dest="cache", action="store_false", help="neither use nor keep compiled code on disk")


def _count(text: str) -> int:
    if not text.isdecimal() or not int(text):
        raise argparse.ArgumentTypeError(f"expected a whole number of at least 1, not {text!r}")
    return int(text)


def _periods(text: str) -> Any:
    parts = text.split(",")
    if not all(re.fullmatch(r"\d+(\.\d+)?", part) and float(part) >= 1 for part in parts):
        raise argparse.ArgumentTypeError(
            f"expected a number of at least 1, such as 12, 52.18 or 24,168, not {text!r}"
        )
    periods = [int(part) if part.isdecimal() else float(part) for part in parts]
    return periods[0] if len(periods) == 1 else tuple(periods)


def _days(text: str) -> tuple[int, ...]:
    if not re.fullmatch(r"\d+,\d+", text):
        raise argparse.ArgumentTypeError(f"expected the days before and after, such as 2,1, not {text!r}")
    return tuple(map(int, text.split(",")))


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _lines(text: str) -> int:
    if not text.isdecimal():
        raise argparse.ArgumentTypeError(f"expected a number of lines, not {text!r}")
    return int(text)


def _marks(text: str) -> list[str]:
    if re.fullmatch(r"-?\d+,\d\d?", text):
        raise argparse.ArgumentTypeError(
            f"{text} may be one number or two; write {text.replace(',', '.')} for one, or give the flag twice"
        )
    # Words that follow a comma and a space belong to one remark.
    return [mark.strip() for mark in re.split(r",(?! [^\W\d]\S* )", text) if mark.strip()]


def _levels(text: str) -> list[float]:
    try:
        return [interval_level(float(level.removesuffix("%"))) for level in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"expected percentages from 50 such as 80,95, or probabilities such as 0.8,0.95, not {text!r}"
        ) from None


def attached(arguments: Sequence[str]) -> list[str]:
    """Marks such as -99,-1 joined to their flag, as argparse would take them for flags themselves."""
    joined: list[str] = []
    for word in arguments:
        if joined[-1:] == ["--na-values"] and not re.match(r"--[a-z]", word):
            word = f"{joined.pop()}={word}"
        joined.append(word)
    return joined
