"""An ARIMA model's parameters as a vector."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxts._core.constraints import CONSTRAINTS, safe_exp, well_conditioned
from jaxts._core.polynomials import to_partials
from jaxts._families.arima.model import ARIMA
from jaxts._families.arima.orders import BLOCKS, SIGNS
from jaxts._families.contract import (
    Chart,
    Parameters,
)
from jaxts._families.fields import replaced
from jaxts._families.shared.subsets import at_lags, folded_inside


class ArimaParameters(Parameters[ARIMA]):
    requirements = (
        "sigma2 cannot be negative, and where ar or seasonal_ar is not stationary, give the unit root as an "
        "order of differencing"
    )

    def unconstrain(self, model: ARIMA) -> Float[Array, " free"]:
        return _vector(model, constrained=True)

    def constrain(self, model: ARIMA, vector: Float[Array, " free"]) -> ARIMA:
        return _model_at(model, vector, constrained=True)

    def valid(self, model: ARIMA) -> Bool[Array, ""]:
        lags = model._orders.lags
        partials = [
            to_partials(at_lags(model.ar, lags.ar)),
            to_partials(at_lags(model.seasonal_ar, lags.seasonal_ar)),
        ]
        return (model.sigma2 >= 0) & jnp.all(jnp.abs(jnp.concatenate(partials)) < 1)

    def local(self, model: ARIMA) -> Chart[ARIMA]:
        return Chart(_vector(model, constrained=False), partial(_model_at, model, constrained=False))


_POLYNOMIALS = {1: CONSTRAINTS["stationary"], -1: CONSTRAINTS["invertible"]}


def _vector(model: ARIMA, constrained: bool) -> Float[Array, " free"]:
    """The estimated parameters. If `constrained`, a block that has all its lags is held by its partials."""
    orders, pieces = model._orders, []
    for name, sign, complete, free in zip(BLOCKS, SIGNS, orders.complete, orders.free, strict=True):
        block = getattr(model, name)
        pieces.append(
            _POLYNOMIALS[sign].free(block) if complete and constrained else block[np.flatnonzero(free)]
        )
    mean = model.mean[None][: model._estimates_mean()]
    return jnp.concatenate([*pieces, mean, model.exog_coef, jnp.log(model.sigma2)[None]])


def _model_at(model: ARIMA, vector: Float[Array, " free"], constrained: bool) -> ARIMA:
    orders, means = model._orders, int(model._estimates_mean())
    sizes = [int(free.sum()) for free in orders.free] + [means, len(model.exog_coef)]
    *blocks, mean, exog_coef, log_sigma2 = jnp.split(vector, np.cumsum(sizes))
    if constrained and orders.complete.ar and orders.complete.seasonal_ar and sizes[0] and sizes[2]:
        # Roots that the two factors share compound, so their product must stay further from the circle.
        both = well_conditioned(jnp.concatenate([blocks[0], blocks[2]]))
        blocks[0], blocks[2] = jnp.split(both, [sizes[0]])
    changes = {}
    for index, (name, sign, block) in enumerate(zip(BLOCKS, SIGNS, blocks, strict=True)):
        if constrained and orders.complete[index]:
            block = _POLYNOMIALS[sign].bound(block, block.shape)
        elif constrained:
            held, lags = dict(orders.fixed), dict(zip(orders.lags[index], orders.names[index], strict=True))
            fixed = tuple((lag, held[each]) for lag, each in lags.items() if each in held)
            block = folded_inside(block, tuple(lag for lag in lags if lag not in dict(fixed)), fixed, sign)
        free = np.flatnonzero(orders.free[index])
        changes[name] = block if orders.free[index].all() else getattr(model, name).at[free].set(block)
    sigma2 = (safe_exp if constrained else jnp.exp)(log_sigma2[0])
    return replaced(
        model, **changes, mean=mean[0] if means else model.mean, exog_coef=exog_coef, sigma2=sigma2
    )
