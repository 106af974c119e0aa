"""The parameters of exponential smoothing, which both the recursions and the public class build on."""

from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxts._families.shared.model import Model

MaybeNone = Any
"""None in the models that lack the parameter. Their static fields say which, and a type checker cannot."""


class Smoothing(Model):
    alpha: Float[Array, ""]
    beta: Float[Array, ""] | MaybeNone
    gamma: Float[Array, ""] | MaybeNone
    damping: Float[Array, ""] | MaybeNone
    initial_level: Float[Array, ""]
    initial_trend: Float[Array, ""] | MaybeNone
    initial_seasonal: Float[Array, " period"] | MaybeNone
    exog_coef: Float[Array, " regressors"]
    sigma2: Float[Array, ""]
    trend: str | None = eqx.field(static=True)
    seasonal: str | None = eqx.field(static=True)
    error: str = eqx.field(static=True)
    period: int = eqx.field(static=True)
    """1 without a season."""
    fixed: tuple[tuple[str, float], ...] = eqx.field(static=True)

    @property
    def _linear(self) -> bool:
        return "multiplicative" not in (self.error, self.seasonal)

    def _offset(self, exog: Array) -> Array:
        return jnp.sum(exog * self.exog_coef, axis=1)
