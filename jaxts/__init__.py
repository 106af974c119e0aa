"""A differentiable state-space engine for time series in JAX."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

__version__ = "0.1.0"

# Names load on first use, so the command line can print its help without importing JAX.
_HOMES = {
    "ARIMA": "_models.arima",
    "ARMA": "_models.arima",
    "Backtest": "_api.backtest",
    "DataError": "_core.errors",
    "ExponentialSmoothing": "_models.exponential_smoothing",
    "FARIMA": "_models.farima",
    "Fit": "_api.result",
    "FitWarning": "_core.errors",
    "Forecast": "_api.forecast",
    "GARCH": "_models.garch",
    "Model": "_models.base",
    "StateSpace": "_statespace.form",
    "Status": "_core.status",
    "Structural": "_models.structural",
    "ThresholdAR": "_models.threshold",
    "TransferFunction": "_models.transfer",
    "VAR": "_models.varma",
    "VARMA": "_models.varma",
    "auto_arima": "_api.select",
    "backtest": "_api.backtest",
    "constrain": "_models.parameters",
    "diagnose": "_api.diagnose",
    "filter": "statespace",
    "fit": "_api.fit",
    "fourier": "trend",
    "load": "_io.saving",
    "parameter": "_models.parameters",
    "read": "_io.reading",
    "run": "_jobs.job",
    "sample": "statespace",
    "save": "_io.saving",
    "select": "_api.select",
    "smooth": "statespace",
    "unconstrain": "_models.parameters",
}
_MODULES = (
    "algebra",
    "checks",
    "datasets",
    "estimators",
    "moments",
    "numpyro",
    "plots",
    "spectra",
    "stable",
    "statespace",
    "trend",
    "volatility",
)

__all__ = sorted(_HOMES)


def __getattr__(name: str) -> _Any:
    if name in _MODULES:
        return _import_module(f"jaxts.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxts' has no attribute {name!r}")
    globals()[name] = getattr(_import_module(f"jaxts.{_HOMES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted([*_HOMES, *_MODULES])


if _TYPE_CHECKING:
    pass
