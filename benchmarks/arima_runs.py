"""Each library's fastest exact ARIMA fit. A result is a row of ar, ma, seasonal ar, seasonal ma and mean."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.measure import CORES, Timed, on_all_cores, timed
from benchmarks.workloads import HORIZON, PERIOD, Arima


def jaxts_fit(model: Arima, series: list[np.ndarray]) -> Timed:
    import jaxts

    def work() -> np.ndarray:
        fitted = jaxts.fit(jaxts.ARIMA(model.order, (*model.seasonal, PERIOD)), series).model
        mean = fitted.mean[:, None][:, : model.has_mean]
        return np.hstack([fitted.ar, fitted.ma, fitted.seasonal_ar, fitted.seasonal_ma, mean])

    return timed(work, repeats=5)


def _stationary_orders(model: Arima) -> tuple[tuple[int, ...], tuple[int, ...]]:
    (p, _, q), (seasonal_p, _, seasonal_q) = model.order, model.seasonal
    return (p, 0, q), (seasonal_p, 0, seasonal_q, PERIOD if seasonal_p + seasonal_q else 0)


def _from_intercept(model: Arima, parameters: np.ndarray) -> np.ndarray:
    """rustima and statsmodels put the intercept first."""
    if not model.has_mean:
        return parameters[: model.size]
    return np.append(
        parameters[1 : model.size], parameters[0] / (1 - parameters[1 : 1 + model.order[0]].sum())
    )


def rustima_fit(model: Arima, series: list[np.ndarray]) -> Timed:
    import rustima

    def work() -> list[np.ndarray]:
        differences, trend = [model.differenced(y) for y in series], "c" if model.has_mean else "n"
        fits = rustima.sarimax_batch_fit(
            differences, *_stationary_orders(model), concentrate_scale=True, trend=trend
        )
        return [_from_intercept(model, np.array(fit.get("params", [np.nan] * model.size))) for fit in fits]

    return timed(work)


def statsforecast_fit(model: Arima, series: list[np.ndarray]) -> Timed:
    from statsforecast.arima import arima

    order, seasonal = _stationary_orders(model)

    def one(y: np.ndarray) -> list[float]:
        for method in ("CSS-ML", "ML"):
            try:
                season = {"order": seasonal[:3], "period": PERIOD}
                fit = arima(model.differenced(y), order, season, include_mean=model.has_mean, method=method)
            except (ValueError, ArithmeticError, np.linalg.LinAlgError):
                continue
            return list(fit["coef"].values())
        return [np.nan] * model.size

    return on_all_cores(one, series)


def statsmodels_fit(model: Arima, series: list[np.ndarray]) -> Timed:
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    def one(y: np.ndarray) -> np.ndarray:
        order, seasonal = model.order, (*model.seasonal, PERIOD if any(model.seasonal) else 0)
        options = {"trend": "c" if model.has_mean else "n", "simple_differencing": not np.isnan(y).any()}
        try:
            form = SARIMAX(y, order=order, seasonal_order=seasonal, concentrate_scale=True, **options)
            return _from_intercept(model, form.fit(disp=False, return_params=True, low_memory=True))
        except (ValueError, np.linalg.LinAlgError):
            return np.full(model.size, np.nan)

    return on_all_cores(one, series)


def _in_r(series: list[np.ndarray], width: int, *arguments: object) -> Timed:
    with tempfile.TemporaryDirectory() as directory:
        given, found = Path(directory) / "series", Path(directory) / "results"
        given.write_text("".join(" ".join(map(repr, y.tolist())).replace("nan", "NA") + "\n" for y in series))
        script = Path(__file__).with_name("arima.R")
        subprocess.run(["Rscript", *map(str, (script, given, found, CORES, *arguments))], check=True)
        finished, (seconds, *lines) = time.time(), found.read_text().replace("NA", "nan").splitlines()
    rows = [np.broadcast_to(np.array(line.split(), float), width) for line in lines]
    return Timed(np.array(rows), float(seconds), float(seconds), finished)


def r_fit(model: Arima, series: list[np.ndarray]) -> Timed:
    return _in_r(series, model.size, *model.order, *model.seasonal)


# Automatic selection. A result is a row of the forecast, then the low and high ends of its 95% interval.


def jaxts_auto(series: list[np.ndarray], average: bool = False) -> Timed:
    import jaxts

    def work() -> np.ndarray:
        forecast = jaxts.auto_arima(series, period=PERIOD, average=average).forecast(HORIZON)
        return np.hstack([forecast.mean, *forecast.interval(0.95)])

    return timed(work)


def statsforecast_auto(series: list[np.ndarray]) -> Timed:
    from statsforecast.models import AutoARIMA

    def one(y: np.ndarray) -> np.ndarray:
        forecast = AutoARIMA(season_length=PERIOD).forecast(y, HORIZON, level=[95])
        return np.concatenate([forecast[name] for name in ("mean", "lo-95", "hi-95")])

    return on_all_cores(one, series)


def rustima_auto(series: list[np.ndarray]) -> Timed:
    import rustima

    def one(y: np.ndarray) -> np.ndarray:
        forecast = rustima.auto_arima(y, s=PERIOD).result.forecast(HORIZON, alpha=0.05)
        return np.concatenate([forecast.predicted_mean, forecast.ci_lower, forecast.ci_upper])

    # Its search already uses every core, and its thread pool does not survive a fork.
    return timed(lambda: [one(y) for y in series])


def r_auto(series: list[np.ndarray]) -> Timed:
    return _in_r(series, 3 * HORIZON, "auto")
