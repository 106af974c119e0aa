"""Recognising intermittent demand."""

import numpy as np
from jaxtyping import Bool, Float

from jaxts._core.batch import Batch

# Syntetos, Boylan and Croston (2005) draw the line at 1.32 rows from one sale to the next.
_LEAST_ZEROS = 1 - 1 / 1.32
# Zeros follow a timetable if they have this autocorrelation at a lag that fits so often into the series.
_TIMETABLE, _CYCLES = 0.7, 3
# Of the changes between zero and not zero that chance would give. With fewer, the zeros are closures.
_LEAST_CHANGES = 0.25
_SMALL_SALE = 10
_JUST_LAUNCHED = 8


def looks_intermittent(batch: Batch) -> Bool[np.ndarray, " series"]:
    """The series of counts that, from their first sale on, are often zero at no fixed times.

    So are those that never sold, and those whose first few small sales have only just come. Long closures
    amid large sales do not count.
    """
    found = np.zeros(len(batch), bool)
    if batch.outputs is not None:
        return found
    for some, time in batch.groups(batch.count(batch.values == 0) > 0):
        found[some] = _intermittent(batch.take(some).padded(time)[0])
    return found


def _intermittent(y: Float[np.ndarray, "series time"]) -> Bool[np.ndarray, " series"]:
    counts = (np.isnan(y) | (np.isfinite(y) & (y >= 0) & (y == np.floor(y)))).all(axis=1)
    sold = y > 0
    live = np.logical_or.accumulate(sold, axis=1) & ~np.isnan(y)
    rows, sales = live.sum(axis=1), sold.sum(axis=1)
    chance = sales / np.maximum(rows, 1)
    small = np.where(sold, y, 0).sum(axis=1) <= _SMALL_SALE * sales
    pairs = live[:, 1:] & live[:, :-1]
    changes = (pairs & (sold[:, 1:] != sold[:, :-1])).sum(axis=1)
    scattered = changes >= _LEAST_CHANGES * 2 * chance * (1 - chance) * pairs.sum(axis=1)
    often = (1 - chance >= _LEAST_ZEROS) & (small | scattered) & ~_on_a_timetable(sold, live, chance)
    new = small & (rows < _JUST_LAUNCHED) & ((y == 0).sum(axis=1) > rows)
    return counts & (often | new)


def _on_a_timetable(sold: np.ndarray, live: np.ndarray, chance: np.ndarray) -> Bool[np.ndarray, " series"]:
    """Whether the autocorrelation of selling falls below zero and then comes back close to one."""
    time = sold.shape[1]
    both = np.stack([np.where(live, sold - chance[:, None], 0), live])
    products, pairs = np.fft.irfft(abs(np.fft.rfft(both, 2 * time)) ** 2)[..., : time // _CYCLES + 1]
    covariance = products / np.maximum(pairs, 1)
    # Two sales are always some lag apart, so a timetable takes several.
    repeats = (_CYCLES * np.arange(pairs.shape[1]) <= live.sum(axis=1)[:, None]) & (
        sold.sum(axis=1)[:, None] > _CYCLES
    )
    dipped = np.logical_or.accumulate(covariance < 0, axis=1)
    return (repeats & dipped & (covariance > _TIMETABLE * covariance[:, :1])).any(axis=1)
