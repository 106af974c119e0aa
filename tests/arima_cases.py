"""Series and models that several test files share, so that they share compilations too."""

from functools import cache

import arima_oracle
import numpy as np
from scipy.signal import lfilter

import jaxts

AIRLINE = jaxts.ARIMA((0, 1, 1), seasonal=(0, 1, 1, 12))


@cache
def log_airline():
    return np.log(jaxts.datasets.airline().to_numpy(float))


def simulated(length, seed=0, ar=(1, -0.6), ma=(1, 0.3)):
    return lfilter(ma, ar, np.random.default_rng(seed).standard_normal(length + 200))[200:]


def seasonal_panel(count, length=120, seed=0):
    """Airline-model series."""
    ma, differences = arima_oracle.polynomials(ma=[-0.4], seasonal_ma=[-0.6], period=12)[1], np.zeros(14)
    differences[[0, 1, 12, 13]] = 1, -1, -1, 1
    return 100 + lfilter(ma, differences, np.random.default_rng(seed).standard_normal((count, length)))


def oracle_arguments(model):
    _, seasonal_d, _, period = model.seasonal or (0, 0, 0, 1)
    ar, ma = (np.zeros(max(lags, default=0)) for lags in (model.ar_lags, model.ma_lags))
    ar[np.array(model.ar_lags, int) - 1], ma[np.array(model.ma_lags, int) - 1] = model.ar, model.ma
    ar, ma = arima_oracle.polynomials(ar, ma, model.seasonal_ar, model.seasonal_ma, period)
    scalars = {"mean": float(model.mean), "sigma2": float(model.sigma2)}
    return {"ar": ar, "ma": ma, "d": model.order[1], "seasonal_d": seasonal_d, "period": period} | scalars


def dense_log_likelihood(model, y):
    return arima_oracle.log_likelihood(y, **oracle_arguments(model))


def dense_forecast(model, y, horizon):
    return arima_oracle.forecast(y, horizon, **oracle_arguments(model))


def held(model, y):
    """A fit that keeps the coefficients of `model`, a zero-mean ARIMA; only its variance is estimated."""
    blocks = ("ar", "ma", "seasonal_ar", "seasonal_ma")
    fixed = {f"{block}{i + 1}": value for block in blocks for i, value in enumerate(getattr(model, block))}
    return jaxts.fit(jaxts.ARIMA(model.order, model.seasonal, constant=False, fixed=fixed), y)
