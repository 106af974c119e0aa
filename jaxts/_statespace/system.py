"""A form as the recursions read it: one linear map from a state to its outputs and its successor."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxts._statespace.form import SYSTEM_AXES, StateSpace, rebuilt
from jaxts._statespace.products import bordered, diagonal


class System(NamedTuple):
    """(y[t], x[t + 1]) = offset + matrix @ x[t] + noise with covariance `noise_cov`."""

    matrix: Float[Array, "k+m m"]
    offset: Float[Array, " k+m"]
    noise_cov: Float[Array, "k+m k+m"]


def varying_fields(form: StateSpace) -> dict[str, Array]:
    """The fields with a time axis, to scan over."""
    return {name: getattr(form, name) for name in form.time_varying}


def matrices(form: StateSpace, row: dict[str, Array]) -> dict[str, Array]:
    """Every field at one time, zeros and output axes included, given one row of `varying_fields`."""
    sizes = {"m": form.states, "k": form.outputs or 1}
    fields = {}
    for name, axes in SYSTEM_AXES.items():
        value, shape = row.get(name, getattr(form, name)), tuple(sizes[axis] for axis in axes)
        fields[name] = jnp.zeros(shape, form.transition.dtype) if value is None else value.reshape(shape)
    return fields


def system_at(form: StateSpace, row: dict[str, Array]) -> System:
    at = matrices(form, row)
    return System(
        jnp.concatenate([at["design"], at["transition"]]),
        jnp.concatenate([at["observation_offset"], at["state_offset"]]),
        bordered(at["observation_cov"], at["cross_cov"], at["state_cov"]),
    )


def window(form: StateSpace, start: Array | int, rows: int, length: Array | None = None) -> StateSpace:
    """The form over `rows` rows from `start`. Past its end it is NaN, except in padding from `length` on."""
    if form.steps is None or (isinstance(start, int) and start == 0 and rows == form.steps):
        return form
    index = jnp.arange(rows, dtype=jnp.int32)
    beyond = (start + index >= form.steps) & (index < (rows if length is None else length))

    def cut(field: Array) -> Array:
        taken = jnp.take(field, start + index, axis=0, mode="clip")
        return jnp.where(beyond.reshape(-1, *[1] * (field.ndim - 1)), jnp.nan, taken)

    return rebuilt(form, **{name: cut(field) for name, field in varying_fields(form).items()})


def as_columns(y: Float[Array, "time *outputs"]) -> Float[Array, "time k"]:
    return y[:, None] if y.ndim == 1 else y


def like_series(form: StateSpace, values: Array, output_axes: int = 1) -> Array:
    """`values` without their trailing output axes if the form is of a scalar series."""
    return values if form.outputs else values.reshape(values.shape[: values.ndim - output_axes])


def missing_rows(form: StateSpace, rows: int) -> Float[Array, "rows *outputs"]:
    """A series with nothing observed, whose filtering is forecasting."""
    return like_series(form, jnp.full((rows, form.outputs or 1), jnp.nan, form.transition.dtype))


def has_variances(form: StateSpace) -> Bool[Array, ""]:
    """Whether no variance is negative, which the filter notices only if a prediction's becomes so."""
    noise = form.observation_cov
    noise = noise[..., None, None] if form.outputs is None and noise is not None else noise
    variances = [diagonal(cov) for cov in (form.state_cov, form.initial_cov, noise) if cov is not None]
    # A stationary variance of zero may come out a rounding error below it.
    signs = [each >= -8 * jnp.finfo(each.dtype).eps * jnp.max(each) for each in variances]
    return jnp.stack([sign.all() for sign in signs]).all()
