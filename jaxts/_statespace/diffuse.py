"""The infinite part of a covariance, kept as a factor that loses one column at each diffuse step."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxts._statespace.products import applied, cleared, outer, product


class Diffuse(NamedTuple):
    """A vector's dependence on the initial states that are still unknown."""

    factor: Float[Array, "n d"]
    """The covariance has an infinite multiple of `factor @ factor.T`."""
    magnitude: Float[Array, "n d"]
    """The size of the terms that made each entry, which tells a small entry from a cancelled one."""


def significant(diffuse: Diffuse) -> Bool[Array, "n d"]:
    """The entries that are more than rounding error."""
    tolerance = float(jnp.finfo(diffuse.factor.dtype).eps) ** (2 / 3)
    return jnp.abs(diffuse.factor) > tolerance * jnp.abs(diffuse.magnitude)


def undetermined(diffuse: Diffuse) -> Bool[Array, " n"]:
    """The entries of the vector whose variance is infinite."""
    return significant(diffuse).any(axis=1)


def mapped(matrix: Float[Array, "r n"], diffuse: Diffuse, outputs: int) -> Diffuse:
    """The diffuse part of `matrix` times the vector. Its first `outputs` rows are about to be tested."""
    if not diffuse.factor.size:
        return Diffuse(matrix[:, :0], matrix[:, :0])
    fixed, factor, magnitude = lax.stop_gradient((matrix, *diffuse))
    # Magnitudes keep their signs, as errors do: absolute values would grow exponentially with time.
    carried = _at_least(product(fixed[outputs:], magnitude), product(abs(fixed[outputs:]), abs(factor)))
    tested = product(abs(fixed[:outputs]), abs(magnitude))
    return Diffuse(product(matrix, diffuse.factor), jnp.concatenate([tested, carried]))


def resolve(
    diffuse: Diffuse, index: Array | int, observed: Bool[Array, ""]
) -> tuple[Diffuse, Bool[Array, ""], Float[Array, " n"], Float[Array, ""]]:
    """Learn entry `index`: what stays diffuse, whether the step is diffuse, its gain and F_inf (or 1)."""
    factor, magnitude = diffuse
    real = significant(Diffuse(factor[index], magnitude[index]))
    resolves = observed & real.any()
    loading = jnp.where(resolves, cleared(factor[index], ~real), 0)
    variance = jnp.where(resolves, jnp.sum(loading**2), 1)
    gain = applied(factor, loading) / variance

    # A reflection gathers the direction just learnt into the column that had most of it, which is
    # then dropped. Unlike a subtraction this leaves no residue, whatever the scales of the states.
    pivot = resolves & (
        lax.broadcasted_iota(jnp.int32, loading.shape, 0) == lax.argmax(abs(loading), 0, jnp.int32)
    )
    lead = jnp.sum(jnp.where(pivot, loading, 0))
    norm = jnp.sqrt(variance)
    normal = loading + jnp.where(pivot, jnp.sign(lead) * norm, 0)
    scaled = normal / (variance + abs(lead) * norm)
    reflected = factor - outer(applied(factor, normal), scaled)
    terms = jnp.maximum(abs(factor), outer(applied(abs(factor), abs(normal)), abs(scaled)))
    magnitude = _at_least(magnitude - outer(applied(magnitude, normal), scaled), terms)
    left = Diffuse(jnp.where(pivot, 0, reflected), lax.stop_gradient(jnp.where(pivot, 0, magnitude)))
    return left, resolves, gain, variance


def _at_least(signed: Array, size: Array) -> Array:
    return jnp.copysign(jnp.maximum(abs(signed), size), signed)
