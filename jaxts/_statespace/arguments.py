"""Checks of what users pass to the engine."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxts._core.errors import DataError
from jaxts._core.limits import check_length
from jaxts._core.precision import is_traced
from jaxts._statespace.form import StateSpace
from jaxts._statespace.step import FilterState, initial_state


def check_form(form: StateSpace, *, time_invariant: bool = False) -> None:
    if not isinstance(form, StateSpace):
        hint = "; pass model.state_space()" if hasattr(form, "state_space") else ""
        raise TypeError(f"expected a linear-Gaussian StateSpace, not {type(form).__name__}{hint}")
    if time_invariant and form.time_varying:
        raise ValueError(f"the form must not vary in time, but {', '.join(form.time_varying)} does")
    if form.design.ndim != ("design" in form.time_varying) + 1 + (form.outputs is not None):
        raise ValueError("the form has a batch axis; use jax.vmap, or take one series' model with fit[i]")


def check_rows(form: StateSpace, rows: int, state: FilterState | None) -> None:
    """Refuse a form that cannot give `rows` rows from `state`, or from its start."""
    check_form(form)
    check_length(rows)
    if state is not None and (not isinstance(state, FilterState) or state.mean.shape != (form.states,)):
        raise ValueError(f"state must be the FilterState of a form with {form.states} states")
    begin = 0 if state is None or is_traced(state.time) else int(state.time)
    if form.steps is not None and begin + rows > form.steps:
        raise ValueError(f"the time-varying fields cover {form.steps} rows, but {begin + rows} are needed")
    if state is None and form.initial_cov is None and not all(form.diffuse) and not is_traced(form):
        cov = initial_state(form).cov
        if not is_traced(cov) and np.isnan(cov).any():
            raise ValueError(
                "the states that are not diffuse have no stationary distribution: "
                "mark the non-stationary ones in diffuse, or give initial_cov"
            )


def check_series(form: StateSpace, y: Array, state: FilterState | None = None) -> None:
    """Refuse a series that does not match the form."""
    check_form(form)
    row = () if form.outputs is None else (form.outputs,)
    if jnp.ndim(y) != 1 + len(row) or jnp.shape(y)[1:] != row or not len(y):
        expected = f"(time, {form.outputs})" if row else "(time,)"
        raise ValueError(f"y must have shape {expected}, not {jnp.shape(y)}; use jax.vmap for a batch")
    if not is_traced(y) and np.isinf(y).any():
        raise DataError(f"y is infinite at row {np.argwhere(np.isinf(y))[0, 0]}")
    check_rows(form, len(y), state)
