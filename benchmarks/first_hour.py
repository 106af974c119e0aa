"""What someone tries first in a notebook, from starting the process, against statsmodels."""

import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path

from benchmarks.measure import Timed, measure
from benchmarks.report import table

_DATA = Path(__file__).parent.parent / "jaxts" / "datasets"
_STEPS = {
    "first": [
        "imports, data",
        "fit (0,1,1)(0,1,1)[12] to the logged airline series",
        "its summary",
        "its forecast and diagnostics",
        "fit (1,1,1)(0,1,1), summary",
        "fit (2,1,0)(1,1,0) to 120 rows, forecast",
        "Holt-Winters and the basic structural model, with forecasts",
    ],
    "second": [
        "imports, data",
        "Lake Huron: ARMA(2,0) and ARMA(1,1), summaries, forecast",
        "lynx: ARMA(3,2), diagnostics, forecast",
        "accidental deaths: (1,0,1)(0,1,1)[12], summary, forecast",
        "presidents, with gaps: ARMA(1,0), forecast",
        "Nile: local level and damped Holt, with forecasts",
        "sales and their indicator: VAR(3), forecast",
    ],
}


def _read(name: str, freq: str | None = None):
    import pandas as pd

    frame = pd.read_csv(_DATA / f"{name}.csv", index_col=0).astype(float).reset_index(drop=True)
    if freq:
        frame.index = pd.date_range("1900-01-01", periods=len(frame), freq=freq)
    return frame.squeeze(axis=1)


def _second_data() -> list:
    dated = {"lake_huron": "YS", "lynx": "YS", "accidental_deaths": "MS", "presidents": "QS", "nile": "YS"}
    return [*(_read(*entry) for entry in dated.items()), _read("sales_lead", "MS").diff().dropna()]


def jaxts_first() -> Iterator[object]:
    import numpy as np

    from jaxts import ARIMA, ExponentialSmoothing, Structural, diagnose, fit

    yield (y := np.log(_read("airline", "MS")))
    yield (airline := fit(ARIMA((0, 1, 1), (0, 1, 1, 12)), y))
    yield str(airline.summary())
    yield airline.forecast(12).to_frame(), diagnose(airline)
    yield str(fit(ARIMA((1, 1, 1), (0, 1, 1, 12)), y).summary())
    yield fit(ARIMA((2, 1, 0), (1, 1, 0, 12)), y[:120]).forecast(24).to_frame()
    smoothing = ExponentialSmoothing(trend="additive", seasonal="additive", period=12)
    yield [fit(model, y).forecast(12).to_frame() for model in (smoothing, Structural("linear", period=12))]


def statsmodels_first() -> Iterator[object]:
    import numpy as np
    from statsmodels.tsa.api import ARIMA, ETSModel, UnobservedComponents

    yield (y := np.log(_read("airline", "MS")))
    yield (airline := ARIMA(y, order=(0, 1, 1), seasonal_order=(0, 1, 1, 12)).fit())
    yield str(airline.summary())
    yield airline.get_forecast(12).summary_frame(), _checks(airline)
    yield str(ARIMA(y, order=(1, 1, 1), seasonal_order=(0, 1, 1, 12)).fit().summary())
    yield ARIMA(y[:120], order=(2, 1, 0), seasonal_order=(1, 1, 0, 12)).fit().get_forecast(24).summary_frame()
    yield (
        ETSModel(y, trend="add", seasonal="add").fit(disp=False).get_prediction(144, 155).summary_frame(),
        UnobservedComponents(y, "lltrend", seasonal=12).fit(disp=False).get_forecast(12).summary_frame(),
    )


def _checks(fit) -> tuple:
    return fit.test_serial_correlation(None), fit.test_normality(None), fit.test_heteroskedasticity(None)


def jaxts_second() -> Iterator[object]:
    import numpy as np

    from jaxts import ARIMA, ARMA, VAR, ExponentialSmoothing, Structural, diagnose, fit

    huron, lynx, deaths, presidents, nile, sales = _second_data()
    yield
    fits = [fit(ARMA(p, q), huron) for p, q in ((2, 0), (1, 1))]
    yield [str(each.summary()) for each in fits], fits[1].forecast(10).to_frame()
    cycle = fit(ARMA(3, 2), np.log(lynx))
    yield diagnose(cycle), cycle.forecast(20).to_frame()
    seasonal = fit(ARIMA((1, 0, 1), (0, 1, 1, 12)), deaths)
    yield str(seasonal.summary()), seasonal.forecast(6).to_frame()
    yield fit(ARMA(1, 0), presidents).forecast(8).to_frame()
    models = Structural("level"), ExponentialSmoothing(trend="damped")
    yield [fit(model, nile).forecast(10).to_frame() for model in models]
    yield fit(VAR(3), sales).forecast(10).interval(0.95)


def statsmodels_second() -> Iterator[object]:
    import numpy as np
    from statsmodels.tsa.api import ARIMA, VAR, ETSModel, UnobservedComponents

    huron, lynx, deaths, presidents, nile, sales = _second_data()
    yield
    fits = [ARIMA(huron, order=(p, 0, q)).fit() for p, q in ((2, 0), (1, 1))]
    yield [str(each.summary()) for each in fits], fits[1].get_forecast(10).summary_frame()
    cycle = ARIMA(np.log(lynx), order=(3, 0, 2)).fit()
    yield _checks(cycle), cycle.get_forecast(20).summary_frame()
    seasonal = ARIMA(deaths, order=(1, 0, 1), seasonal_order=(0, 1, 1, 12)).fit()
    yield str(seasonal.summary()), seasonal.get_forecast(6).summary_frame()
    yield ARIMA(presidents, order=(1, 0, 0)).fit().get_forecast(8).summary_frame()
    yield (
        UnobservedComponents(nile, "llevel").fit(disp=False).get_forecast(10).summary_frame(),
        ETSModel(nile, trend="add", damped_trend=True)
        .fit(disp=False)
        .get_prediction(100, 109)
        .summary_frame(),
    )
    yield VAR(sales).fit(3).forecast_interval(sales.to_numpy()[-3:], 10)


def stepped(hour: Callable[[], Iterator[object]]) -> Timed:
    """The result is the seconds of each step."""
    clock = [time.time()]
    for _ in hour():
        clock.append(time.time())
        warnings.simplefilter("ignore")  # Again, as importing statsmodels switches its own back on.
    seconds = [end - start for start, end in pairwise(clock)]
    return Timed(seconds, sum(seconds), sum(seconds), clock[-1])


def first_hour() -> str:
    tables = []
    for hour, steps in _STEPS.items():
        ours, theirs = globals()[f"jaxts_{hour}"], globals()[f"statsmodels_{hour}"]
        with tempfile.TemporaryDirectory() as cache:
            empty = measure(stepped, ours, cache=cache)
            later = [(measure(stepped, ours, cache=cache), measure(stepped, theirs)) for _ in range(3)]
        runs = [empty, *(min(each, key=lambda run: run.cold()) for each in zip(*later, strict=True))]
        columns = [[run.startup + run.result[0], *run.result[1:]] for run in runs]
        rows: list[list[object]] = [list(row) for row in zip(steps, *columns, strict=True)]
        rows.append(["**all of that**", *(run.cold() for run in runs)])
        rows.append(["**times statsmodels' time**", *(run.cold() / runs[2].cold() for run in runs[:2]), ""])
        tables.append(table(f"{hour} hour, seconds | empty cache | filled cache | statsmodels", rows))
    return "\n\n".join(tables)
