"""The figures of --plot: a panel for each of the first few series that have a fit."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from jaxts import plots
from jaxts._api.backtest import Backtest
from jaxts._api.forecast import Forecast
from jaxts._api.result import Fit
from jaxts._core.status import LAST_FORECASTABLE
from jaxts._families.garch.model import GARCH
from jaxts._io.writing import atomically
from jaxts._plots import canvas

PANELS = 6
_OBSERVED: dict[str, Any] = {"color": "0.15", "linewidth": 1, "label": "observed"}


@contextmanager
def _figure(path: str, rows: int, columns: int = 1) -> Iterator[Any]:
    """A figure that needs no display. Dollar signs in the user's names are not mathematics."""
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context({"text.parse_math": False}):
        figure = Figure(figsize=(9 if columns == 1 else 3.4 * columns, 2.8 * rows), layout="constrained")
        yield figure.subplots(rows, columns, squeeze=False)
        with atomically(path) as file:
            figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=120)


def _shown(labels: Any, usable: Any) -> list[tuple[int, str | None]]:
    rows = np.flatnonzero(usable)[:PANELS].tolist()
    return [(row, name) for row in rows for name in labels.output_names or [None]][:PANELS]


def _fitted(fit: Fit) -> list[tuple[int, str | None]]:
    return _shown(fit._labels, np.atleast_1d(fit.status) <= LAST_FORECASTABLE)


def _name(ax: Any, labels: Any, row: int, variable: str | None) -> None:
    ax.set(title="" if labels.single else str(labels.ids[row]), ylabel=variable or labels.value_name or "")
    ax.legend(frameon=False)


def _has_volatility(fit: Fit, row: int) -> bool:
    return isinstance(fit[row].model, GARCH)


def draw_fit(fit: Fit, path: str) -> None:
    shown = _fitted(fit)
    with _figure(path, len(shown)) as axes:
        for (row, variable), (ax,) in zip(shown, axes, strict=True):
            if _has_volatility(fit, row):
                plots.volatility(fit, series=row, ax=ax)
                continue
            column = canvas.variable_column(fit._labels, variable)
            observed = canvas.latest_rows(fit, row, "y", column)
            ax.plot(*observed, **_OBSERVED)
            ax.plot(*canvas.latest_rows(fit, row, "fitted", column), linewidth=1, label="one-step prediction")
            canvas.label_time(ax, observed.times)
            _name(ax, fit._labels, row, variable)


def draw_forecast(fit: Fit, forecast: Forecast, levels: list[float], path: str, saved: bool) -> None:
    """A `saved` fit has no history to show."""
    shown, last = _fitted(fit), max(100, 5 * forecast.mean.shape[not fit._labels.single])
    with _figure(path, len(shown)) as axes:
        for (row, variable), (ax,) in zip(shown, axes, strict=True):
            if _has_volatility(fit, row) and not saved:
                plots.volatility(fit, forecast, series=row, last=last, ax=ax)
            else:
                history = None if saved else fit[row]
                plots.forecast(
                    forecast, history, level=levels, series=row, variable=variable, last=last, ax=ax
                )


def draw_residuals(fit: Fit, lags: int | None, path: str) -> None:
    row, variable = _fitted(fit)[0]
    with _figure(path, 2, 2) as axes:
        plots.residuals(fit, lags=lags, series=row, variable=variable, axes=axes)


def draw_backtest(result: Backtest, path: str) -> None:
    trial, labels = result._trial, result._labels
    shown = _shown(labels, (trial.status <= LAST_FORECASTABLE).any(axis=1))
    with _figure(path, len(shown)) as axes:
        for (row, variable), (ax,) in zip(shown, axes, strict=True):
            output = labels.output_names.index(variable) if variable else 0
            for count, window in enumerate(np.flatnonzero(trial.cutoffs[row] > 0)):
                at = row, window, slice(None), output
                times = canvas.times_of(
                    labels, row, trial.cutoffs[row, window] + np.arange(trial.actual.shape[2])
                )
                hidden = "_" * bool(count)  # The legend leaves out labels that start with an underscore.
                ax.plot(times, trial.actual[at], ".-", **_OBSERVED | {"label": f"{hidden}observed"})
                ax.plot(times, trial.model.mean[at], ".-", color="C0", label=f"{hidden}forecast")
                ax.fill_between(times, trial.model.low[at], trial.model.high[at], color="C0", **canvas.BAND)
                canvas.label_time(ax, times)
            _name(ax, labels, row, variable)
