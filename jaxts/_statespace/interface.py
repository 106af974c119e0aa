"""The engine's public functions: checks of their arguments, then a compiled kernel."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts._core.derivatives import summed
from jaxts._core.errors import one_of, whole_number
from jaxts._core.limits import check_horizon
from jaxts._core.precision import is_traced, with_precision
from jaxts._core.programs import kept_jit
from jaxts._statespace import step as stepping
from jaxts._statespace.arguments import check_form, check_rows, check_series
from jaxts._statespace.form import StateSpace
from jaxts._statespace.kalman import Filtered, by_row, kalman_filter, kalman_predictions
from jaxts._statespace.likelihood import form_log_likelihood
from jaxts._statespace.parallel import parallel_filter
from jaxts._statespace.sampler import Draw, draw, draw_posterior
from jaxts._statespace.smoother import FixedPoint, Smoothed, fixed_point_smoother, kalman_smoother
from jaxts._statespace.steady import SteadyState, as_innovations, steady_limits
from jaxts._statespace.step import FilterState
from jaxts._statespace.system import has_variances, window

_FILTERS: dict[str, Callable[..., Filtered]] = {
    "standard": kalman_filter,
    "square_root": partial(kalman_filter, square_root=True),
    "parallel": parallel_filter,
}


class Prediction(NamedTuple):
    """The distribution of each future row and of its state."""

    mean: Float[Array, "horizon *outputs"]
    variance: Float[Array, "horizon *outputs"]
    state_mean: Float[Array, "horizon m"]
    cov: Float[Array, "horizon ..."] | None = None
    state_cov: Float[Array, "horizon m m"] | None = None


@kept_jit
def _run(kernel: Callable[..., Any], form: StateSpace, rows: int, *args: Any, **options: Any) -> Any:
    """`kernel` on the rows of the form that follow the option `state`, if there is one."""
    state = options.get("state")
    return kernel(window(form, 0 if state is None else state.time, rows), *args, **options)


@with_precision
def filter(
    form: StateSpace,
    y: Float[Array, "time *outputs"],
    *,
    state: FilterState | None = None,
    covariances: bool = False,
    method: str = "standard",
) -> Filtered:
    """Run the Kalman filter through one series, in which NaN is a missing value.

    It goes on from `state`, if given. Each row's covariance matrices are kept only with `covariances`.
    `method` is "standard", "square_root" (covariances stay positive semidefinite, which is safer in
    float32) or "parallel" (an associative scan, for very long series on an accelerator).
    """
    kernel = _FILTERS[one_of("method", method, _FILTERS)]
    if hasattr(form, "_filter"):
        if state is not None or covariances or method != "standard":
            raise ValueError("state, covariances and method apply only to a linear-Gaussian StateSpace")
        return form._filter(y)
    check_series(form, y, state)
    return _run(kernel, form, len(y), y, state=state, covariances=covariances)


@with_precision
def log_likelihood(
    form: StateSpace, y: Float[Array, "time *outputs"], *, method: str = "standard"
) -> Float[Array, ""]:
    """The exact log-likelihood of one series: the fastest way to it and to its derivatives.

    A diffuse step adds -log(F_inf) / 2 and no 2 pi term. Traced parameters that leave it undefined give
    minus infinity, with a gradient of zero. `method` is as in `filter`.
    """
    one_of("method", method, _FILTERS)
    check_series(form, y)
    return _run(_log_likelihood, form, len(y), y, method)


def _log_likelihood(form: StateSpace, y: Array, method: str) -> Array:
    def guarded(form: StateSpace, y: Array) -> Array:
        value = (
            form_log_likelihood(form, y) if method == "standard" else _FILTERS[method](form, y).log_likelihood
        )
        return jnp.where(has_variances(form) & ~jnp.isnan(value), value, -jnp.inf)

    return summed(guarded, operator.call)(form, y)


@with_precision
def initial_state(form: StateSpace) -> FilterState:
    """The state of a filter that has seen no rows, for `step` or `predict`."""
    check_rows(form, 0, None)
    return stepping.initial_state(form)


@with_precision
def step(form: StateSpace, state: FilterState, y: Float[Array, " *outputs"]) -> Filtered:
    """Filter one new row. The result has no time axis, and its `state` is the next call's."""
    check_form(form)
    rows = jnp.asarray(y, form.transition.dtype)[None]
    check_series(form, rows, state)
    return _run(_step, form, 1, rows, state=state)


def _step(form: StateSpace, y: Array, state: FilterState) -> Filtered:
    result = kalman_filter(form, y, state, covariances=True, square_root=state.root is not None)
    row = jax.tree.map(lambda leaf: leaf[0], by_row(result))
    return row._replace(log_likelihood=result.log_likelihood, state=result.state)


@with_precision
def predict(form: StateSpace, state: FilterState, horizon: int, *, covariances: bool = False) -> Prediction:
    """Forecast the `horizon` rows after a filter's `state`. Time-varying fields must cover them."""
    check_horizon(whole_number("horizon", horizon, 1))
    check_rows(form, horizon, state)
    return _run(_predict, form, int(horizon), int(horizon), covariances, state=state)


def _predict(form: StateSpace, horizon: int, covariances: bool, state: FilterState) -> Prediction:
    rows = kalman_predictions(form, horizon, covariances, state=state)
    return Prediction(
        rows.fitted, rows.innovation_variance, rows.predicted_mean, rows.innovation_cov, rows.predicted_cov
    )


@with_precision
def smooth(form: StateSpace, y: Float[Array, "time *outputs"], *, covariances: bool = False) -> Smoothed:
    """The states, the signal and the missing values given the whole series, with their variances."""
    check_series(form, y)
    return _run(kalman_smoother, form, len(y), y, covariances=covariances)


@with_precision
def smooth_fixed_point(form: StateSpace, y: Float[Array, "time *outputs"], row: int) -> FixedPoint:
    """The state at `row` (from 0), re-estimated as that row and each later one arrives."""
    check_series(form, y)
    if whole_number("row", row) >= len(y):
        raise ValueError(f"row must be below the length of the series, {len(y)}, not {row}")
    return _run(fixed_point_smoother, form, len(y), y, int(row))


@with_precision
def sample(
    form: StateSpace, key: PRNGKeyArray, length: int, *, state: FilterState | None = None
) -> Float[Array, "length *outputs"]:
    """A random series from the form, or a continuation of a filter's `state`.

    From the start, diffuse states take their `initial_mean`, which is zero by default.
    """
    if hasattr(form, "_sample") and not hasattr(form, "state_space"):
        if state is not None:
            raise ValueError("state applies only to a linear-Gaussian StateSpace")
        return form._sample(key, length)
    return sample_joint(form, key, length, state=state).series


@with_precision
def sample_joint(
    form: StateSpace, key: PRNGKeyArray, length: int, *, state: FilterState | None = None
) -> Draw:
    """`sample`, with the states that produced the series."""
    check_rows(form, whole_number("length", length, 1), state)
    return _run(draw, form, int(length), key, int(length), state=state)


@with_precision
def sample_posterior(form: StateSpace, key: PRNGKeyArray, y: Float[Array, "time *outputs"]) -> Draw:
    """The simulation smoother: one joint draw of all states and missing values, given `y`."""
    check_series(form, y)
    return _run(draw_posterior, form, len(y), key, y)


@with_precision
def steady_state(form: StateSpace) -> SteadyState:
    """The limits of the filter's gains and covariances, for a form that does not vary in time.

    There are none if the outputs do not reveal a non-stationary state: that raises, or is NaN if traced.
    The limits have no derivatives where the filter nears them slowly, as with an MA root on the unit circle.
    """
    check_form(form, time_invariant=True)
    limits = _run(steady_limits, form, 0)
    if not is_traced(limits) and np.isnan(limits.predicted_cov).any():
        raise ValueError(
            "the filter has no steady state: the outputs do not reveal some non-stationary state"
        )
    return limits


@with_precision
def innovations_form(form: StateSpace) -> StateSpace:
    """The form of the same series whose only noise is the steady-state innovation.

    Its state is the prediction from the infinite past, so it must start stationary or diffuse.
    """
    check_form(form, time_invariant=True)
    if form.initial_cov is not None:
        raise ValueError("an innovations form needs a stationary or diffuse start, not initial_cov")
    return as_innovations(form, steady_state(form))
