"""The parameters of exponential smoothing, which both the recursions and the public class build on."""

from typing import NamedTuple, cast

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxts._families.fields import MaybeNone
from jaxts._families.shared.model import Model

Flag = bool | Bool[Array, ""]
"""A Python bool where the structure decides, and an array where the form is data."""


def either(flag: Flag, chosen: ArrayLike, other: ArrayLike) -> Array:
    """`jnp.where`, which leaves nothing to compile if the flag is known."""
    if isinstance(flag, bool):
        return cast(Array, chosen if flag else other)
    return jnp.where(flag, chosen, other)


class Form(NamedTuple):
    relative: Flag
    """Whether the errors are multiplicative."""
    trended: Flag
    damped: Flag
    seasonal: Flag
    product: Flag
    """Whether the season is multiplicative."""

    @property
    def positive(self) -> Flag:
        """Whether the model is for positive data, and so not linear."""
        return self.relative | self.product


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
    def _form(self) -> Form:
        relative, product = self.error == "multiplicative", self.seasonal == "multiplicative"
        return Form(relative, bool(self.trend), self.trend == "damped", bool(self.seasonal), product)

    @property
    def _damping(self) -> Array | float:
        return 1.0 if self.damping is None else self.damping

    def _offset(self, exog: Array) -> Array:
        return jnp.sum(exog * self.exog_coef, axis=1)
