"""ARIMA models whose orders are data, so that different orders share one compilation."""

from collections.abc import Callable, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxts._families.arima.filter import State
from jaxts._families.arima.model import ARIMA
from jaxts._families.arima.orders import BLOCKS
from jaxts._families.shared.model import Future
from jaxts._families.shared.parameters import replaced
from jaxts._families.shared.predictive import Predictive

ORDER_NAMES = ("p", "d", "q", "P", "D", "Q", "constant")
BLOCK_ORDERS = (0, 2, 3, 5)
"""Where the order of each coefficient block stands in `ORDER_NAMES`."""


class PaddedARIMA(ARIMA):
    """The batch model of `auto_arima`: coefficients past each series' own order are zero.

    `orders` holds p, d, q, P, D, Q and whether there is a constant. Forecast variances are those of
    `sigma2` times `inflation`, which allows for the error in the estimates.
    """

    orders: Int[Any, " 7"]
    inflation: Float[Any, ""]

    def __init__(
        self, order: tuple[int, int, int], seasonal: tuple[int, int, int, int] | None, box_cox: Any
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

    def _label(self) -> str:
        return "ARIMA of selected order"

    def _labels(self) -> np.ndarray:
        return order_labels(np.asarray(self.orders), self._orders.period)

    def _facts(self) -> dict[str, np.ndarray]:
        return dict(zip(ORDER_NAMES, np.asarray(self.orders).T, strict=True))

    def _config(self) -> dict[str, Any]:
        widest = {"order": ARIMA.order.fget(self), "seasonal": ARIMA.seasonal.fget(self)}  # type: ignore[attr-defined]
        return widest | {"box_cox": None if self.box_cox is None else 1}

    def _columns(self, exog_names: Sequence[str]) -> dict[str, Array]:
        blanked = {
            block: np.where(np.arange(len(lags)) < self.orders[:, at, None], getattr(self, block), np.nan)
            for block, lags, at in zip(BLOCKS, self._orders.lags, BLOCK_ORDERS, strict=True)
        }
        return ARIMA._columns(
            replaced(self, **blanked, mean=np.where(self.orders[:, 6], self.mean, np.nan)), exog_names
        )

    def _single(self) -> ARIMA:
        orders = self.orders.tolist()
        kept = {
            block: getattr(self, block)[: orders[at]] for block, at in zip(BLOCKS, BLOCK_ORDERS, strict=True)
        }
        others = {name: getattr(self, name) for name in ("mean", "exog_coef", "sigma2", "box_cox")}
        return replaced(_plain(orders, self._orders.period), **kept, **others)

    def _batch(self) -> Self:
        return self

    def _minimum_observations(self) -> int:
        return 1

    def _needed_after_differencing(self, conditional: bool) -> Any:
        return self._mask().sum() + self._has_mean() + self._regressors() + 1

    def _has_mean(self) -> Array:
        return self.orders[6].astype(self.mean.dtype)

    def _mask(self) -> Float[Array, " coefficients"]:
        sizes = [len(lags) for lags in self._orders.lags]
        places = np.concatenate([np.arange(size, dtype=np.int32) for size in sizes])
        return (places < self.orders[np.repeat(BLOCK_ORDERS, sizes)]).astype(self.mean.dtype)

    def _switches(self) -> tuple[Any, ...]:
        ordinary = [self.orders[1] > count for count in range(self._orders.d)]
        seasonal = [self.orders[4] > count for count in range(self._orders.seasonal_d)]
        return tuple(switch.astype(jnp.int32) for switch in ordinary + seasonal)

    def _local_coordinates(self) -> tuple[Float[Array, " free"], Callable[[Array], Self]]:
        point, model_at = super()._local_coordinates()
        active = jnp.concatenate(
            [self._mask(), self._has_mean()[None], jnp.ones_like(point[: self._regressors() + 1])]
        )
        return point, lambda vector: model_at(vector * active)

    def _predict(self, state: State, future: Future, paths: int) -> Predictive:
        return ARIMA._predict(self._inflated(), state, future, paths)

    def _sample_path(self, state: State | None, future: Future) -> Float[Array, " horizon"]:
        return ARIMA._sample_path(self._inflated(), state, future)

    def _inflated(self) -> Self:
        return replaced(self, sigma2=self.sigma2 * self.inflation)


def order_labels(orders: Int[np.ndarray, "series 7"], period: int) -> np.ndarray:
    distinct, which = np.unique(orders, axis=0, return_inverse=True)
    return np.array([_plain(row, period)._label() for row in distinct.tolist()], object)[which.ravel()]


def _plain(orders: list[int], period: int) -> ARIMA:
    p, d, q, seasonal_p, seasonal_d, seasonal_q, constant = orders
    return ARIMA((p, d, q), (seasonal_p, seasonal_d, seasonal_q, period), constant=bool(constant))
