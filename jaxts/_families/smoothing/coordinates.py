"""Coordinates in which the constraints of exponential smoothing hold by construction.

The usual region, 0 <= beta <= alpha and 0 <= gamma <= 1 - alpha, says that beta, alpha - beta and gamma
are non-negative and sum to at most one. Seasonal terms, or their logarithms, are held as contrasts.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxts._core.constraints import Constraint
from jaxts._core.simplex import edge_margin, pinned
from jaxts._families.fields import replaced
from jaxts._families.smoothing.fields import Flag, Smoothing, either

Blocks = dict[str, Array]

DAMPING_RANGE = 0.8, 0.98
_BOUNDED = "weights", "damping"
# The likelihood is much more sensitive to beta than to the other weights.
_BETA_UNIT = 0.25


def free_weights(model: Smoothing) -> list[str]:
    present = {"beta": model.trend, "alpha": True, "gamma": model.seasonal}
    return [name for name, used in present.items() if used and name not in dict(model.fixed)]


def layout(model: Smoothing) -> dict[str, int]:
    """The size of each block, in the order of the vector; the first two are bounded."""
    return {
        "weights": len(free_weights(model)),
        "damping": int(model.trend == "damped" and "damping" not in dict(model.fixed)),
        "initial_level": 1,
        "initial_trend": int(bool(model.trend)),
        "initial_seasonal": model.period - 1,
        "exog_coef": model.exog_coef.shape[-1],
    }


def present(model: Smoothing) -> dict[str, list[Flag]]:
    """Which bounded coordinates the form has. Where it is data, the layout has room for all."""
    form = model._form
    weights = {"beta": form.trended, "alpha": True, "gamma": form.seasonal}
    return {
        "weights": [weights[name] for name in free_weights(model)],
        "damping": [form.damped] * layout(model)["damping"],
    }


def count(model: Smoothing) -> int | Int[Array, "*series"]:
    """How many coordinates the form has, for one model or for each of a batch."""
    form, bounded = model._form, sum(1 * flag for flags in present(model).values() for flag in flags)
    return bounded + 1 + 1 * form.trended + (model.period - 1) * form.seasonal + model.exog_coef.shape[-1]


def _units(model: Smoothing, dtype: np.dtype) -> Array:
    return jnp.asarray([_BETA_UNIT if name == "beta" else 1.0 for name in free_weights(model)], dtype)


def to_vector(model: Smoothing, blocks: Blocks, simplex: Constraint) -> Float[Array, " free"]:
    free = blocks | {name: _apply(model, simplex.free, blocks[name]) for name in _BOUNDED}
    free["weights"] /= _units(model, free["weights"].dtype)
    return jnp.concatenate([free[name] for name in layout(model)])


def from_vector(model: Smoothing, vector: Float[Array, " free"], simplex: Constraint) -> Blocks:
    sizes = layout(model)
    blocks = dict(zip(sizes, jnp.split(vector, np.cumsum(list(sizes.values()))[:-1]), strict=True))
    blocks["weights"] = blocks["weights"] * _units(model, vector.dtype)
    return blocks | {
        name: _apply(model, lambda x: simplex.bound(x, x.shape), blocks[name]) for name in _BOUNDED
    }


def _apply(model: Smoothing, function: Callable[[Array], Array], block: Array) -> Array:
    """With alpha fixed, beta and gamma no longer compete for room, so each is bounded on its own."""
    if "alpha" in dict(model.fixed):
        return jax.vmap(function)(block[:, None])[:, 0]
    return function(block)


def _rooms(model: Smoothing) -> np.ndarray:
    """How much each free weight can take, given the fixed ones."""
    fixed = dict(model.fixed)
    if "alpha" in fixed:
        return np.array(
            [fixed["alpha"] if name == "beta" else 1 - fixed["alpha"] for name in free_weights(model)]
        )
    return np.full(len(free_weights(model)), 1 - fixed.get("beta", 0) - fixed.get("gamma", 0))


def to_blocks(model: Smoothing) -> Blocks:
    dtype, sizes, empty = model.alpha.dtype, layout(model), model.exog_coef[:0]
    parts = {
        "beta": model.beta,
        "alpha": model.alpha - (model.beta if model.trend else 0),
        "gamma": model.gamma,
    }
    shares = jnp.array([parts[name] for name in free_weights(model)], dtype)
    low, high = DAMPING_RANGE
    seasonal, level, trend = empty, model.initial_level[None], model.initial_trend
    # Whatever the seasonal terms have in common belongs to the level.
    if model.seasonal:
        terms, common, product = model.initial_seasonal, model.initial_seasonal.mean(), model._form.product
        seasonal = contrasts(either(product, jnp.log(either(product, terms, 1.0)), terms))
        level = either(product, level * common, level + common)
        trend = either(product, trend * common, trend) if model.trend else None
    return {
        "weights": shares / jnp.asarray(np.maximum(_rooms(model), 1e-30), dtype),
        "damping": either(model._form.damped, (model.damping - low) / (high - low), 0)[None]
        if sizes["damping"]
        else empty,
        "initial_level": level,
        "initial_trend": trend[None] if model.trend else empty,
        "initial_seasonal": seasonal,
        "exog_coef": model.exog_coef,
    }


def with_weights(model: Smoothing, blocks: Blocks) -> Smoothing:
    """The model with the smoothing weights and the damping of `blocks`."""
    dtype = blocks["weights"].dtype
    leaves = {name: jnp.asarray(value, dtype) for name, value in model.fixed}
    leaves |= dict(
        zip(free_weights(model), blocks["weights"] * jnp.asarray(_rooms(model), dtype), strict=True)
    )
    for name, flag in zip(free_weights(model), present(model)["weights"], strict=True):
        leaves[name] = either(flag, leaves[name], 0)
    if model.trend and "alpha" in free_weights(model):
        leaves["alpha"] += leaves["beta"]
    if len(blocks["damping"]):
        low, high = DAMPING_RANGE
        leaves["damping"] = either(model._form.damped, low + (high - low) * blocks["damping"][0], 1)
    return replaced(model, **leaves)


def from_blocks(model: Smoothing, blocks: Blocks) -> Smoothing:
    form, seasonal = model._form, None
    if model.seasonal:
        seasonal = terms = either(form.seasonal, zero_sum(blocks["initial_seasonal"]), 0)
        if form.product is not False:
            seasonal = either(form.product, model.period * jax.nn.softmax(terms), terms)
    return replaced(
        with_weights(model, blocks),
        initial_level=blocks["initial_level"][0],
        initial_trend=either(form.trended, blocks["initial_trend"][0], 0) if model.trend else None,
        initial_seasonal=seasonal,
        exog_coef=blocks["exog_coef"],
    )


def contrasts(values: Float[Array, " n"]) -> Float[Array, " n-1"]:
    """Orthonormal coordinates of the deviations from the mean, by a Householder reflection."""
    values = values - values.mean()
    return values[:-1] - values[-1] / (len(values) ** 0.5 + 1)


def zero_sum(coordinates: Float[Array, " n-1"]) -> Float[Array, " n"]:
    root = (len(coordinates) + 1) ** 0.5
    last = -coordinates.sum() / root
    return jnp.append(coordinates + last / (root + 1), last)


def at_edge(model: Smoothing, blocks: Blocks) -> Bool[Array, ""]:
    distances = [
        jnp.minimum(blocks[name], _apply(model, lambda x: 0 * x + 1 - x.sum(), blocks[name]))
        for name in _BOUNDED
    ]
    flags = jnp.array([flag for name in _BOUNDED for flag in present(model)[name]], bool)
    return jnp.any(flags & (jnp.concatenate(distances) < edge_margin(blocks["weights"].dtype)))


def held(model: Smoothing, size: int) -> Bool[Array, " size"]:
    """Which entries of the model's vector stand for weights on an edge."""
    blocks = to_blocks(model)
    edges = jnp.concatenate([pinned(blocks[name]) for name in _BOUNDED])
    return jnp.pad(edges, (0, size - len(edges)))


def moved(model: Smoothing, level: Array, slope: Array, seasonal: Array) -> Smoothing:
    """The model of the series plus a line and an additive seasonal pattern."""
    return replaced(
        model,
        initial_level=model.initial_level + level,
        initial_trend=model.initial_trend + slope if model.trend else None,
        initial_seasonal=model.initial_seasonal + seasonal if model.seasonal else None,
    )


def scaled(model: Smoothing, scale: Array, shift: Array) -> Smoothing:
    """The model of `scale` times the series, plus `shift`."""
    return replaced(
        model,
        initial_level=model.initial_level * scale + shift,
        initial_trend=model.initial_trend * scale if model.trend else None,
        initial_seasonal=model.initial_seasonal * either(model._form.product, 1, scale)
        if model.seasonal
        else None,
        exog_coef=model.exog_coef * scale,
        sigma2=model.sigma2 * either(model._form.relative, 1, scale**2),
    )
