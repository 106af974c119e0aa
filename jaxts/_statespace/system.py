"""A form as the recursions read it: one linear map from a state to its outputs and its successor."""

from typing import NamedTuple

import equinox.internal as eqxi
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxts._statespace.form import SYSTEM_AXES, StateSpace, rebuilt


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
        jnp.block([[at["observation_cov"], at["cross_cov"].T], [at["cross_cov"], at["state_cov"]]]),
    )


def window(form: StateSpace, start: Int[Array, ""] | int, rows: int) -> StateSpace:
    """The form over `rows` rows from `start`. Past its end the last row repeats."""
    if not form.time_varying or (isinstance(start, int) and start == 0 and rows == form.steps):
        return form
    index = start + jnp.arange(rows, dtype=jnp.int32)
    return rebuilt(
        form, **{name: jnp.take(v, index, axis=0, mode="clip") for name, v in varying_fields(form).items()}
    )


def as_columns(y: Float[Array, "time *outputs"]) -> Float[Array, "time k"]:
    return y[:, None] if y.ndim == 1 else y


def like_series(form: StateSpace, values: Array, output_axes: int = 1) -> Array:
    """`values` without their trailing output axes if the form is of a scalar series."""
    return values if form.outputs else values.reshape(values.shape[: values.ndim - output_axes])


def any_lane(flag: Array) -> Array:
    """`flag`, or under `vmap` whether it holds anywhere, so that a `cond` on it stays a branch."""
    return eqxi.unvmap_any(flag)
