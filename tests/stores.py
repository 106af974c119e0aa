"""A small monthly panel. Tests of files, commands and jobs share its shape, and so its compiled code."""

from functools import cache

import numpy as np
import pandas as pd

import jaxts

SPEC = "arima(0,1,1)"
MONTHS = pd.date_range("2020-01-31", periods=60, freq="ME")


def panel(count=6):
    """A long frame whose series end in different months."""
    noise = np.random.default_rng(3).normal(size=(count, 51))
    values = 100 + np.cumsum(noise[:, 1:] - 0.4 * noise[:, :-1], axis=1).round(3)
    frames = [
        pd.DataFrame({"store": f"{row:03}", "month": MONTHS[:50], "sales": values[row]})[: 50 - row % 3]
        for row in range(count)
    ]
    return pd.concat(frames, ignore_index=True)


def paired(count=6):
    """The panel with two identifier columns, and its time in two."""
    frame = panel(count)
    number, month = frame.store.astype(int), frame.month.dt
    keys = {"shop": (number // 3 + ord("a")).map(chr), "item": (number % 3 + ord("x")).map(chr)}
    return pd.DataFrame(keys | {"year": month.year, "month": month.month, "sales": frame.sales})


@cache
def fitted(count=6):
    return jaxts.fit(jaxts.ARIMA((0, 1, 1)), panel(count))


def read_output(source):
    frame = pd.read_csv(source, dtype={"store": str})
    return frame.assign(month=pd.to_datetime(frame.month)) if "month" in frame else frame


def assert_same_table(found, expected):
    pd.testing.assert_frame_equal(found.reset_index(drop=True), expected, check_dtype=False, rtol=1e-9)
