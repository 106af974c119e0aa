"""Seeded series of one length for the toolkit's tests, which share compilations that way."""

from contextlib import contextmanager

import jax
import numpy as np
from scipy.signal import lfilter

LENGTH = 120


def arma(ar=(), ma=(), *, shape=(3,), length=LENGTH, seed=0):
    noise = np.random.default_rng(seed).normal(size=(*shape, length + 200))
    return lfilter(np.r_[1, ma], np.r_[1, -np.asarray(ar, float)], noise)[..., 200:]


def seasonal(period=12, seed=0):
    time = np.arange(LENGTH)
    return 30 + 0.2 * time + 4 * np.sin(2 * np.pi * time / period) + arma([0.5], seed=seed)


def ragged(batch):
    """The first series whole, the second cut short, and the third started late and cut short."""
    padded = batch.copy()
    padded[1, 77:] = padded[2, :9] = padded[2, 100:] = np.nan
    return padded


def with_gaps(batch, share=0.1, seed=1):
    holes = np.random.default_rng(seed).random(batch.shape) < share
    holes[..., [0, -1]] = False
    return np.where(holes, np.nan, batch)


def observed(series):
    return series[~np.isnan(series)]


def close(actual, expected, tolerance=1e-9):
    assert np.shape(actual) == np.shape(expected) or np.ndim(expected) == 0
    np.testing.assert_allclose(actual, expected, rtol=tolerance, atol=tolerance)


@contextmanager
def compilations():
    """A list that gains an entry for each function that JAX traces, as it must before compiling one."""
    traced = []

    def listen(event, seconds, **details):
        if event.endswith("jaxpr_trace_duration"):
            traced.append(details)

    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        yield traced
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
