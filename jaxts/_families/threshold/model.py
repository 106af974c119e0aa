"""Self-exciting threshold autoregression with two regimes."""

from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.shared.arguments import as_series, refuse_missing
from jaxts._core.control import scan
from jaxts._core.errors import whole_number
from jaxts._core.limits import check_horizon, check_state_dimension
from jaxts._core.precision import with_precision
from jaxts._core.programs import kept_jit
from jaxts._core.types import Numbers
from jaxts._families.fields import (
    parameter,
    shaped,
)
from jaxts._families.shared.model import Model


class ThresholdAR(Model):
    """An autoregression with a lower regime where y[t - delay] <= threshold, and an upper one elsewhere.

    `orders` is one order for both or a (lower, upper) pair; `intercept` and `sigma2` are such pairs.
    Fitting holds a given `threshold`, and otherwise tries every value that leaves each regime a share
    `trim` of the rows. `delay` is one lag or several to try, by default 1 up to the larger order.
    The likelihood is conditional on the first `hold_back` rows, by default the longest lag; give models
    the same `hold_back` to compare their criteria. Forecasts are simulated. Missing values are refused.
    """

    orders: tuple[int, int] = eqx.field(static=True)
    delays: tuple[int, ...] = eqx.field(static=True)
    searched: bool = eqx.field(static=True)
    trim: float = eqx.field(static=True)
    hold_back: int = eqx.field(static=True)
    intercept: Float[Array, "2"] = parameter()
    lower_ar: Float[Array, " lower"] = parameter()
    upper_ar: Float[Array, " upper"] = parameter()
    sigma2: Float[Array, "2"] = parameter("positive")
    threshold: Float[Array, ""] = parameter("fixed")
    delay: Float[Array, ""] = parameter("fixed")

    def __init__(
        self,
        orders: int | Sequence[int] = 1,
        *,
        delay: int | Sequence[int] | None = None,
        threshold: Numbers | None = None,
        trim: float = 0.15,
        hold_back: int | None = None,
        intercept: Numbers | None = None,
        lower_ar: Numbers | None = None,
        upper_ar: Numbers | None = None,
        sigma2: Numbers | None = None,
    ) -> None:
        pair = _whole_numbers("orders", orders, 0)
        if len(pair) not in (1, 2):
            raise ValueError(f"orders must be one order, or the lower and upper regimes', not {orders!r}")
        self.orders = pair[0], pair[-1]
        self.delays = _whole_numbers("delay", range(1, max(*pair, 1) + 1) if delay is None else delay, 1)
        if not self.delays:
            raise ValueError("delay must name at least one lag")
        if not 0 <= trim < 0.5:
            raise ValueError(f"trim must be at least 0 and below 0.5, not {trim!r}")
        check_state_dimension(self._memory())
        self.hold_back = whole_number(
            "hold_back", self._memory() if hold_back is None else hold_back, self._memory()
        )
        self.searched, self.trim = threshold is None, float(trim)
        self.threshold, self.delay = shaped("threshold", threshold, ()), shaped("delay", self.delays[0], ())
        self.intercept, self.sigma2 = (
            shaped("intercept", intercept, (2,)),
            shaped("sigma2", sigma2, (2,), 1.0),
        )
        self.lower_ar = shaped("lower_ar", lower_ar, self.orders[:1])
        self.upper_ar = shaped("upper_ar", upper_ar, self.orders[1:])

    @with_precision
    def skeleton(self, y: ArrayLike, horizon: int) -> Float[Array, "*batch horizon"]:
        """The recursion continued from the end of `y` without noise; it may settle into a limit cycle.

        Up to `delay` steps ahead this is the conditional mean, and beyond that it is not.
        A batch of models takes one series for all, or a row of `y` each.
        """
        recent = as_series(y, name="y", minimum=self._memory())[..., -self._memory() :]
        refuse_missing(recent, "the end of y")
        batch = np.broadcast_shapes(np.shape(self.threshold), recent.shape[:-1])
        check_horizon(whole_number("horizon", horizon, 1), int(np.prod(batch)))
        return _skeleton(self, recent, horizon)

    def _memory(self) -> int:
        return max(*self.orders, *self.delays)

    def _regime(self, lagged: Float[Array, "*rows memory"]) -> tuple[Array, Array]:
        """The conditional mean and variance, given the latest values."""
        chosen = jnp.arange(1, self._memory() + 1) == jnp.round(self.delay)
        switch = jnp.sum(jnp.where(chosen, lagged, 0), axis=-1)
        lower, upper = (lagged[..., : len(ar)] @ ar for ar in (self.lower_ar, self.upper_ar))
        below = switch <= self.threshold
        mean = jnp.where(below, self.intercept[0] + lower, self.intercept[1] + upper)
        variance = jnp.where(below, self.sigma2[0], self.sigma2[1])
        return jnp.where(jnp.isnan(switch) | ~chosen.any(), jnp.nan, mean), variance

    def _run(self, recent: Float[Array, " memory"], shocks: Float[Array, " horizon"]) -> Array:
        def step(lagged: Array, shock: Array) -> tuple[Array, Array]:
            mean, variance = self._regime(lagged)
            value = mean + jnp.sqrt(variance) * shock
            return jnp.append(value, lagged[:-1]), value

        return scan(step, recent, shocks)[1]


def _whole_numbers(name: str, values: int | Sequence[int], minimum: int) -> tuple[int, ...]:
    return tuple(whole_number(name, value, minimum) for value in np.atleast_1d(np.array(values, object)))


@kept_jit
def _skeleton(model: ThresholdAR, recent: Float[Array, "*batch memory"], horizon: int) -> Array:
    def single(model: ThresholdAR, recent: Array) -> Array:
        return model._run(recent[::-1], jnp.zeros(horizon, recent.dtype))

    models = model.threshold.shape
    batch = np.broadcast_shapes(models, recent.shape[:-1])
    model = jax.tree.map(lambda leaf: jnp.broadcast_to(leaf, batch + leaf.shape[len(models) :]), model)
    for _ in batch:
        single = jax.vmap(single)
    return single(model, jnp.broadcast_to(recent, batch + recent.shape[-1:]))
