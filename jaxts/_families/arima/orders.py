"""The lag structure of a seasonal ARIMA model, and the polynomials it gives to coefficients."""

import dataclasses
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts._core.errors import whole_number
from jaxts._core.limits import check_state_dimension
from jaxts._core.polynomials import shifted, times_lags

Lags = tuple[int, ...]


class Coefficients(NamedTuple):
    """Coefficients at the chosen lags, along the first axis."""

    ar: Any
    ma: Any
    seasonal_ar: Any
    seasonal_ma: Any


BLOCKS = Coefficients._fields
SIGNS = (1, -1, 1, -1)
"""Times its sign, each block reads as AR coefficients."""


@dataclasses.dataclass(frozen=True)
class Orders:
    """Seasonal lags count seasons. `fixed` pairs the name of each fixed coefficient with its value."""

    lags: Coefficients
    d: int
    seasonal_d: int
    period: int
    fixed: tuple[tuple[str, float], ...] = ()

    @property
    def steps(self) -> Coefficients:
        """The lags of each block, in time steps."""
        spans = 1, 1, self.period, self.period
        return Coefficients(
            *(tuple(lag * span for lag in lags) for lags, span in zip(self.lags, spans, strict=True))
        )

    @property
    def ar_degree(self) -> int:
        return max(self.steps.ar, default=0) + max(self.steps.seasonal_ar, default=0)

    @property
    def ma_degree(self) -> int:
        return max(self.steps.ma, default=0) + max(self.steps.seasonal_ma, default=0)

    @property
    def differences(self) -> Lags:
        return (1,) * self.d + (self.period,) * self.seasonal_d

    @property
    def levels(self) -> int:
        """How many values differencing uses up."""
        return sum(self.differences)

    @property
    def states(self) -> int:
        return max(self.ar_degree + self.levels, self.ma_degree + 1)

    @property
    def names(self) -> Coefficients:
        return Coefficients(
            *(tuple(f"{block}{lag}" for lag in lags) for block, lags in zip(BLOCKS, self.lags, strict=True))
        )

    @property
    def free(self) -> Coefficients:
        """For each block, which coefficients are estimated."""
        fixed = dict(self.fixed)
        return Coefficients(*(np.array([name not in fixed for name in names], bool) for names in self.names))

    @property
    def complete(self) -> Coefficients:
        """For each block, whether it has every lag up to its order and none fixed."""
        pairs = zip(self.lags, self.free, strict=True)
        return Coefficients(*(len(lags) == max(lags, default=0) and bool(free.all()) for lags, free in pairs))

    def split(self, vector: Float[Array, "free *lanes"]) -> tuple[Coefficients, Float[Array, "rest *lanes"]]:
        """The blocks at the head of a vector, and what follows them."""
        ends = np.cumsum([0, *map(len, self.lags)])
        return Coefficients(*(vector[a:b] for a, b in zip(ends[:-1], ends[1:], strict=True))), vector[
            ends[-1] :
        ]

    def times_ar(self, x: Float[Array, "n *lanes"], coefficients: Coefficients, size: int) -> Array:
        """The first `size` terms of x(z) times the whole AR polynomial."""
        product = times_lags(x, -coefficients.ar, self.steps.ar, size)
        return times_lags(product, -coefficients.seasonal_ar, self.steps.seasonal_ar, size)

    def polynomials(self, coefficients: Coefficients) -> tuple[Array, Array]:
        """The whole AR and MA polynomials, seasonal factors multiplied in."""
        one = jnp.ones((1, *coefficients.ar.shape[1:]), coefficients.ar.dtype)
        ma = times_lags(one, coefficients.ma, self.steps.ma, self.ma_degree + 1)
        ma = times_lags(ma, coefficients.seasonal_ma, self.steps.seasonal_ma, self.ma_degree + 1)
        return self.times_ar(one, coefficients, self.ar_degree + 1), ma

    def difference(self, x: Float[Array, "n *lanes"], switches: Sequence[Any]) -> Array:
        """x(z) times those differences that are switched on, one at a time so large levels cancel exactly."""
        for lag, switch in zip(self.differences, switches, strict=True):
            x = x - switch * shifted(x, lag)
        return x


def parse_orders(order: Any, seasonal: Any, fixed: Mapping[str, float] | None, constant: bool) -> Orders:
    """Orders from a constructor's arguments, refused with the cause if they make no model."""
    if not isinstance(order, Sequence) or len(order) != 3:
        raise ValueError(f"order must be (p, d, q), not {order!r}")
    seasonal = (0, 0, 0, 1) if seasonal is None else seasonal
    if not isinstance(seasonal, Sequence) or len(seasonal) != 4:
        raise ValueError(f"seasonal must be (P, D, Q, period), not {seasonal!r}")
    lags = Coefficients(
        _lags("p", order[0]), _lags("q", order[2]), _lags("P", seasonal[0]), _lags("Q", seasonal[2])
    )
    seasonal_d = whole_number("D", seasonal[1])
    has_season = bool(lags.seasonal_ar or lags.seasonal_ma or seasonal_d)
    period = whole_number("the period", seasonal[3], 2) if has_season else 1
    values = tuple(sorted((name, float(value)) for name, value in (fixed or {}).items()))
    d = whole_number("d", order[1])
    check_state_dimension(d + seasonal_d * period)
    orders = Orders(lags, d, seasonal_d, period, values)
    check_state_dimension(orders.states)
    known = [name for names in orders.names for name in names] + ["mean"] * constant
    for name, value in values:
        if name not in known:
            raise ValueError(
                f"cannot fix {name!r}: this model's coefficients are {', '.join(known) or 'none'}"
            )
        if not np.isfinite(value):
            raise ValueError(f"the fixed value of {name} must be finite, not {value}")
    return orders


def _lags(name: str, order: Any) -> Lags:
    if isinstance(order, Integral) or not np.iterable(order):
        check_state_dimension(whole_number(name, order))
        return tuple(range(1, int(order) + 1))
    lags = tuple(whole_number(f"each lag of {name}", lag, 1) for lag in order)
    if list(lags) != sorted(set(lags)):
        raise ValueError(f"the lags of {name} must rise without repeats, not {order!r}")
    return lags


def printed(lags: Lags) -> int | list[int]:
    """Lags as a constructor takes them: the order if none is skipped."""
    return len(lags) if len(lags) == max(lags, default=0) else list(lags)
