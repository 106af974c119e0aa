"""An ARIMA process as a general state-space form."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts._core.polynomials import shifted
from jaxts._families.arima.process import Process
from jaxts._statespace import schur
from jaxts._statespace.form import StateSpace


def arima_form(
    process: Process, sigma2: Float[Array, ""], regression: Float[Array, " time"] | None
) -> StateSpace:
    """The states are those of the ARMA differences, then the earlier levels, the latest first."""
    ar, ma = process.orders.polynomials(process.coefficients)
    generator = schur.stationary_generator(ar, ma)[0]
    stationary, levels = len(generator.column), process.orders.levels
    states = stationary + levels
    design = shifted(jnp.ones_like(ar[:1]), 0, states) - shifted(process.differencing[1:], stationary, states)
    transition = jnp.zeros((states, states), ar.dtype).at[:stationary, 0].set(-shifted(ar, -1, stationary))
    transition = transition.at[np.arange(stationary - 1), np.arange(1, stationary)].set(1)
    transition = transition.at[np.arange(stationary + 1, states), np.arange(stationary, states - 1)].set(1)
    loading = shifted(ma, 0, states)
    return StateSpace(
        transition=transition.at[stationary].set(design) if levels else transition,
        design=design,
        state_cov=sigma2 * jnp.outer(loading, loading),
        state_offset=shifted(process.mean[None], stationary, states),
        observation_offset=process.mean if regression is None else process.mean + regression,
        initial_mean=jnp.zeros_like(design),
        initial_cov=sigma2 * jnp.pad(schur.covariance(generator, loading[:stationary]), (0, levels)),
        diffuse=np.arange(states) >= stationary,
        time_varying=() if regression is None else ("observation_offset",),
    )
