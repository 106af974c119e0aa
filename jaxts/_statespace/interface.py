"""The engine's public functions: checks of their arguments, then a compiled kernel."""

from typing import Any

import equinox as eqx

from jaxts._core.precision import with_precision
from jaxts._statespace.kalman import Filtered, kalman_filter


@with_precision
def filter(form: Any, y: Any, *, covariances: bool = False) -> Filtered:
    """Run the Kalman filter through one series, in which NaN is a missing value."""
    if hasattr(form, "_filter"):
        return form._filter(y)
    return eqx.filter_jit(kalman_filter)(form, y, covariances=covariances)
