"""Any jaxts model as a NumPyro distribution. Needs the "numpyro" extra."""

from math import prod
from typing import TYPE_CHECKING, Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts._core.errors import import_extra, whole_number
from jaxts._families.custom.model import as_model

if TYPE_CHECKING:
    from numpyro import distributions as _distributions
else:
    _distributions = import_extra("numpyro.distributions", "numpyro", "jaxts.numpyro")

__all__ = ["SeriesDistribution"]


class SeriesDistribution(_distributions.Distribution):
    """The distribution of a whole series of `length` rows under `model`, with regressors `exog`.

    NaN in an observed series is a missing value. `log_prob` is `model.log_likelihood`, so for a model
    with a diffuse start it is an improper density, fit for observed data only.
    """

    pytree_data_fields = ("model", "exog")

    def __init__(
        self, model: eqx.Module, length: int, exog: Float[Array, "length regressors"] | None = None
    ) -> None:
        self.model, self.exog = as_model(model), exog
        length = whole_number("length", length, 1)
        shape = (
            eqx.filter_eval_shape(self._draw, jax.random.key(0), length).shape
            if self.model._vector
            else (length,)
        )
        # Validation would reject NaN, which here means missing.
        super().__init__(event_shape=shape, validate_args=False)

    @property
    def support(self) -> Any:  # type: ignore[override]
        return _distributions.constraints.independent(_distributions.constraints.real, len(self.event_shape))

    def sample(self, key: PRNGKeyArray, sample_shape: tuple[int, ...] = ()) -> Array:  # type: ignore[override]
        draws = jax.vmap(lambda key: self._draw(key, self.event_shape[0]))(
            jax.random.split(key, prod(sample_shape))
        )
        return draws.reshape(*sample_shape, *self.event_shape)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        batch = jnp.shape(value)[: -len(self.event_shape)]
        if jnp.shape(value)[len(batch) :] != self.event_shape:
            raise ValueError(f"expected series of length {self.event_shape[0]}, not shape {jnp.shape(value)}")
        if not batch:
            return jnp.asarray(self.model.log_likelihood(value, self.exog))
        series = jnp.reshape(value, (-1, *self.event_shape))
        return jax.vmap(lambda y: self.model.log_likelihood(y, self.exog))(series).reshape(batch)

    def _draw(self, key: PRNGKeyArray, length: int) -> Array:
        return self.model.simulate(key, length, self.exog)
