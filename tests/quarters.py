"""A small quarterly panel. Tests of the ensemble share its shape, and so its compiled code."""

from functools import cache

import numpy as np
import pandas as pd

import jaxts

HORIZON, PERIOD, LENGTH = 4, 4, 40
SEASON = np.tile([8.0, -3, -10, 5], 16)
QUARTERS = pd.date_range("2010-01-01", periods=64, freq="QS")


def values(count=24, seed=0):
    """Seasonal random walks with drift, with room for two horizons after `LENGTH`."""
    random, time = np.random.default_rng(seed), LENGTH + 2 * HORIZON
    walks = np.cumsum(random.normal(0.5, 1, (count, time)), axis=1)
    return (100 + walks + SEASON[:time] * random.uniform(0, 1, (count, 1))).round(3)


def frame(y):
    """A long frame with two identifier columns."""
    row, time = np.indices(y.shape).reshape(2, -1)
    shop, item = np.array(list("abcdef"))[row // 4], np.array(list("wxyz"))[row % 4]
    return pd.DataFrame({"shop": shop, "item": item, "quarter": QUARTERS[time], "sales": y.ravel()})


def ensemble(y, exog=None, **options):
    return jaxts.ensemble(y, exog, **{"horizon": HORIZON, "period": PERIOD} | options)


@cache
def fitted():
    return jaxts.ensemble(frame(values()[:, :LENGTH]), horizon=HORIZON, id=["shop", "item"])
