"""Returns, real and simulated, and a plain GARCH recursion to test against."""

from functools import cache

import numpy as np
from textbook import DATA


def dem_gbp():
    return np.loadtxt(DATA / "dem2gbp.csv", delimiter=",", skiprows=1, usecols=1)


@cache
def index_returns():
    """Daily percentage returns of the S&P 500 and the NASDAQ, as the arch package ships them."""
    from arch.data import nasdaq, sp500

    return np.stack([100 * index.load()["Adj Close"].pct_change().dropna() for index in (sp500, nasdaq)])


def simulated_shocks(z, omega, alpha, beta):
    """GARCH(1,1) shocks from innovations z, with time last; omega may vary over time."""
    omega, shocks, variance = np.broadcast_to(omega, z.shape), np.zeros_like(z), 1.0
    for t in range(z.shape[-1]):
        variance = omega[..., t] + alpha * (shocks[..., t - 1] ** 2 if t else 1) + beta * variance
        shocks[..., t] = z[..., t] * np.sqrt(variance)
    return shocks


def variances(e, omega, alpha, beta, startup, gamma=0.0):
    """GJR(1,1) variances of shocks e, in which a missing shock counts as its expectation."""
    omega, result, news, variance = (
        np.broadcast_to(omega, e.shape),
        [],
        (alpha + gamma / 2) * startup,
        startup,
    )
    for shock, intercept in zip(e, omega, strict=True):
        variance = intercept + news + beta * variance
        news = (alpha + gamma / 2) * variance if np.isnan(shock) else (alpha + gamma * (shock < 0)) * shock**2
        result.append(variance)
    return np.array(result)


def normal_log_likelihood(e, variance):
    return -np.nansum(np.log(2 * np.pi * variance) + e**2 / variance) / 2
