"""Regressors that describe a season. They depend on no data, so they are NumPy float64."""

from collections.abc import Sequence
from math import isclose

import numpy as np
from jaxtyping import Float

from jaxts._core.errors import whole_number
from jaxts._core.limits import check_length


def _rows(length: int, start: int) -> np.ndarray:
    check_length(whole_number("length", length))
    return whole_number("start", start) + np.arange(length)


def fourier(
    length: int, period: float | Sequence[float], harmonics: int | Sequence[int] = 1, *, start: int = 0
) -> Float[np.ndarray, "length terms"]:
    """Sine and cosine regressors for long, multiple or non-integer periods, as R's `forecast::fourier`.

    The columns are sin and cos of 2 pi k t / period for k = 1 to `harmonics`, period by period, with
    t = start + 1, ..., start + length. For the rows that follow a series of n values pass `start=n`.
    A frequency that an earlier period has is left out, as is the sine at half a cycle a row, which is zero.
    """
    periods = np.atleast_1d(np.asarray(period, dtype=float))
    counts = [harmonics] * len(periods) if np.ndim(harmonics) == 0 else list(np.asarray(harmonics))
    if periods.ndim != 1 or len(counts) != len(periods):
        raise ValueError("harmonics must be one number, or one for each period")
    time = _rows(length, start) + 1
    seen: list[float] = []
    columns = []
    for cycle, number in zip(periods, counts, strict=True):
        if not 2 <= cycle < np.inf:
            raise ValueError(f"a period must be at least 2 rows, not {cycle}")
        if 2 * whole_number("harmonics", number) > cycle:
            raise ValueError(f"a period of {cycle:g} has at most {int(cycle // 2)} harmonics, not {number}")
        for k in range(1, whole_number("harmonics", number) + 1):
            if not any(isclose(k / cycle, frequency, rel_tol=1e-12) for frequency in seen):
                seen.append(k / cycle)
                angle = 2 * np.pi * np.fmod(k * time, cycle) / cycle
                columns += [np.cos(angle)] if 2 * k == cycle else [np.sin(angle), np.cos(angle)]
    return np.stack(columns, axis=1) if columns else np.empty((length, 0))


def season_dummies(
    length: int, period: int, *, start: int = 0, baseline: bool = True
) -> Float[np.ndarray, "length seasons"]:
    """An indicator column for each season, row 0 being in season `start` modulo `period`.

    With `baseline` the first season has no column, as a regression with an intercept needs.
    """
    seasons = np.arange(1 if baseline else 0, whole_number("period", period, 2))
    return (_rows(length, start)[:, None] % period == seasons).astype(float)
