"""ARIMA models whose orders are data, so that different orders share one compilation."""

from typing import Any, Self, cast

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxts._core.precision import AnyArray
from jaxts._core.types import Numbers
from jaxts._families.arima.model import ARIMA
from jaxts._families.arima.orders import BLOCKS, Orders
from jaxts._families.arima.process import State
from jaxts._families.contract import StandIn
from jaxts._families.fields import replaced

ORDER_NAMES = ("p", "d", "q", "P", "D", "Q", "constant")
BLOCK_ORDERS = (0, 2, 3, 5)
"""Where the order of each coefficient block stands in `ORDER_NAMES`."""
SEARCH = "search"
"""The method of an order search, whose candidates start from their neighbours and do not look further."""

_WIDEST = (5, 2, 5, 2, 1, 2, 1)
_LONGEST_PERIOD = 24
_OTHER_FIELDS = ("mean", "exog_coef", "sigma2", "box_cox")


class PaddedARIMA(ARIMA):
    """The batch model of `auto_arima`: coefficients past each series' own order are zero.

    `orders` holds p, d, q, P, D, Q and whether there is a constant. Forecast variances are those of
    `sigma2` times `inflation`, which allows for the error in the estimates.
    """

    orders: Int[Any, " 7"]
    inflation: Float[AnyArray, ""]

    def __init__(
        self, order: tuple[int, int, int], seasonal: tuple[int, int, int, int] | None, box_cox: Numbers | None
    ) -> None:
        super().__init__(order, seasonal, constant=True, box_cox=box_cox)
        self.orders, self.inflation = np.zeros(len(ORDER_NAMES), np.int32), np.ones(())

    @property
    def order(self) -> tuple[Any, Any, Any]:
        """(p, d, q), each an array over series."""
        return self.orders[..., 0], self.orders[..., 1], self.orders[..., 2]

    @property
    def seasonal(self) -> tuple[Any, Any, Any, int] | None:
        """(P, D, Q, s), the first three arrays over series; or None."""
        period = self._orders.period
        return (self.orders[..., 3], self.orders[..., 4], self.orders[..., 5], period) if period > 1 else None

    @property
    def drift(self) -> Float[Array, ""]:
        """The trend's slope per time step; 0 for series with no constant or no difference."""
        lost = self.orders[..., 1] + self.orders[..., 4] * self._orders.period
        return self.mean * (lost > 0) / (lost + (lost == 0))

    def _needed_after_differencing(self, conditional: bool) -> Any:
        return self._mask().sum() + self._has_mean() + self.exog_coef.shape[-1] + 1

    def _has_mean(self) -> Array:
        return self.orders[6].astype(self.mean.dtype)

    def _mask(self) -> Float[Array, " coefficients"]:
        sizes = [len(lags) for lags in self._orders.lags]
        places = np.concatenate([np.arange(size, dtype=np.int32) for size in sizes])
        return (places < self.orders[np.repeat(BLOCK_ORDERS, sizes)]).astype(self.mean.dtype)

    def _sizes(self) -> tuple[Any, ...]:
        return tuple(self.orders[at] for at in BLOCK_ORDERS)

    def _is_seasonally_differenced(self) -> Any:
        return self.orders[4] > 0

    def _switches(self) -> tuple[Array | int, ...]:
        ordinary = [self.orders[1] > count for count in range(self._orders.d)]
        seasonal = [self.orders[4] > count for count in range(self._orders.seasonal_d)]
        return tuple(switch.astype(jnp.int32) for switch in ordinary + seasonal)

    def _inflated(self) -> Self:
        return replaced(self, sigma2=self.sigma2 * self.inflation)


class PaddedStandIn(StandIn[ARIMA, State]):
    """One padded model for each seasonal period does the small work of every usual order."""

    def widened(self, models: ARIMA) -> PaddedARIMA | None:
        own = models._orders
        p, q, seasonal_p, seasonal_q = map(len, own.lags)
        orders = p, own.d, q, seasonal_p, own.seasonal_d, seasonal_q, int(models.constant)
        if (
            own.fixed
            or not all(own.complete)
            or own.period > _LONGEST_PERIOD
            or np.any(np.greater(orders, _WIDEST))
        ):
            return None
        seasonal = (*_WIDEST[3:6], own.period) if own.period > 1 else None
        wide = PaddedARIMA(_WIDEST[:3], seasonal, None)
        return replaced(
            wide,
            **{block: _resized(getattr(models, block), len(getattr(wide, block))) for block in BLOCKS},
            **{name: getattr(models, name) for name in _OTHER_FIELDS},
            orders=np.tile(np.array(orders, np.int32), (len(models.sigma2), 1)),
            inflation=np.ones_like(models.sigma2),
        )

    def narrowed(self, models: ARIMA, wide: PaddedARIMA) -> ARIMA:
        blocks = {block: getattr(wide, block)[:, : getattr(models, block).shape[1]] for block in BLOCKS}
        return replaced(models, **blocks, **{name: getattr(wide, name) for name in _OTHER_FIELDS})

    def widened_state(self, models: ARIMA, states: State) -> State:
        wide = self.widened(models)
        assert wide is not None
        mean, cov, unknown = _resized_state(states, wide._orders)
        # The further states hold nothing but the constant that is on its way down to the first.
        own = np.arange(mean.shape[1]) < models._orders.states
        return State(cast(Array, np.where(own, mean, models.intercept[:, None])), cov, unknown)

    def narrowed_state(self, models: ARIMA, states: State) -> State:
        return _resized_state(states, models._orders)


def _resized_state(states: State, orders: Orders) -> State:
    return State(
        _resized(states.mean, orders.states),
        _resized(states.cov, orders.states),
        _resized(states.unknown, orders.levels),
    )


def _resized(values: Any, size: int) -> Any:
    """Every axis after the series' cut or zero-padded to `size`."""
    kept = values[(slice(None), *[slice(size)] * (values.ndim - 1))]
    return np.pad(kept, [(0, 0)] + [(0, size - length) for length in kept.shape[1:]])


def reshaped(models: PaddedARIMA, like: PaddedARIMA) -> PaddedARIMA:
    """The same models with coefficient blocks of the sizes of `like`."""
    blocks = {block: _resized(getattr(models, block), len(getattr(like, block))) for block in BLOCKS}
    return replaced(models, **blocks, _orders=like._orders)
