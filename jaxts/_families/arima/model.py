"""ARMA and seasonal ARIMA models."""

from collections.abc import Mapping, Sequence
from typing import Any

import equinox as eqx
from jaxtyping import Array, Float

from jaxts._core.errors import Undefined, one_of
from jaxts._core.precision import floats, is_traced
from jaxts._core.types import Numbers
from jaxts._families.arima.form import arima_form
from jaxts._families.arima.orders import BLOCKS, Coefficients, Orders, parse_orders, printed
from jaxts._families.arima.process import Process
from jaxts._families.fields import shaped
from jaxts._families.shared import box_cox as box_cox_units
from jaxts._families.shared.linear import form_of
from jaxts._families.shared.model import Model
from jaxts._statespace.form import StateSpace

Order = int | Sequence[int]


class ARIMA(Model):
    """Regression with seasonal ARIMA errors: with w the differences of y - exog @ exog_coef,

        ar(B) seasonal_ar(B^s) (w - mean) = ma(B) seasonal_ma(B^s) e,   Var e = sigma2,

    where AR polynomials are 1 - sum of coefficients, and MA polynomials 1 + sum of coefficients.

    `order` is (p, d, q) and `seasonal` is (P, D, Q, s). Any of p, q, P and Q may be a list of lags,
    and its coefficients are then those at these lags. `constant` estimates `mean`; by default it is
    on if there is no differencing or `mean` is given. `fixed` holds coefficients at values, by the
    names in a fit's table, as in {"ar2": 0.3}. With `box_cox`, a power, the model describes the
    transformed series and reports in the original units. Parameters left out are 0, and `sigma2` is 1.
    """

    ar: Float[Array, " p"]
    ma: Float[Array, " q"]
    seasonal_ar: Float[Array, " P"]
    seasonal_ma: Float[Array, " Q"]
    mean: Float[Array, ""]
    exog_coef: Float[Array, " regressors"]
    sigma2: Float[Array, ""]
    box_cox: Float[Array, ""] | None
    constant: bool = eqx.field(static=True)
    _orders: Orders = eqx.field(static=True)

    def __init__(
        self,
        order: tuple[Order, int, Order],
        seasonal: tuple[Order, int, Order, int] | None = None,
        *,
        constant: bool | None = None,
        fixed: Mapping[str, float] | None = None,
        box_cox: Numbers | None = None,
        ar: Numbers | None = None,
        ma: Numbers | None = None,
        seasonal_ar: Numbers | None = None,
        seasonal_ma: Numbers | None = None,
        mean: Numbers | None = None,
        exog_coef: Numbers | None = None,
        sigma2: Numbers | None = None,
    ) -> None:
        self._orders = orders = parse_orders(order, seasonal, fixed, constant is not False)
        held = dict(orders.fixed)
        wanted = mean is not None or "mean" in held or not orders.levels
        self.constant = wanted if constant is None else bool(one_of("constant", constant, (True, False)))
        given = ar, ma, seasonal_ar, seasonal_ma
        self.ar, self.ma, self.seasonal_ar, self.seasonal_ma = (
            shaped(block, value, (len(names),), [held.get(name, 0.0) for name in names])
            for block, value, names in zip(BLOCKS, given, orders.names, strict=True)
        )
        self.mean = shaped("mean", mean, (), held.get("mean", 0.0))
        self.exog_coef = shaped("exog_coef", exog_coef, (0 if exog_coef is None else floats(exog_coef).size,))
        self.sigma2 = shaped("sigma2", sigma2, (), 1.0)
        self.box_cox = None if box_cox is None else shaped("box_cox", box_cox, ())
        if not is_traced(self.sigma2) and self.sigma2 < 0:
            raise ValueError(f"sigma2 is a variance and cannot be {self.sigma2}")
        if not is_traced(self.mean) and self.mean != 0 and not self.constant:
            raise ValueError("constant=False means a mean of 0; to hold another, use fixed={'mean': ...}")

    @property
    def order(self) -> tuple[Any, Any, Any]:
        """(p, d, q)."""
        return printed(self._orders.lags.ar), self._orders.d, printed(self._orders.lags.ma)

    @property
    def seasonal(self) -> tuple[Any, Any, Any, int] | None:
        """(P, D, Q, s), or None."""
        orders, lags = self._orders, self._orders.lags
        seasonal = printed(lags.seasonal_ar), orders.seasonal_d, printed(lags.seasonal_ma), orders.period
        return seasonal if orders.period > 1 else None

    @property
    def ar_lags(self) -> tuple[int, ...]:
        """The lag of each entry of `ar`."""
        return self._orders.lags.ar

    @property
    def ma_lags(self) -> tuple[int, ...]:
        """The lag of each entry of `ma`."""
        return self._orders.lags.ma

    @property
    def intercept(self) -> Float[Array, ""]:
        """The constant of the difference equation: `mean` times the AR polynomials at 1."""
        return self.mean * (1 - self.ar.sum(axis=-1)) * (1 - self.seasonal_ar.sum(axis=-1))

    @property
    def drift(self) -> Float[Array, ""]:
        """The trend's slope per time step, for a model with one difference."""
        if len(self._orders.differences) != 1:
            raise Undefined("only a model with exactly one difference, ordinary or seasonal, has a drift")
        return self.mean / self._orders.levels

    def state_space(self, exog: Float[Array, "time regressors"] | None = None) -> StateSpace:
        """The model's form, the earlier levels diffuse. With `box_cox` it is of the transformed series."""
        return form_of(self, exog, _form)

    def _needed_after_differencing(self, conditional: bool) -> Any:
        coefficients = sum(int(free.sum()) for free in self._orders.free) + self.exog_coef.shape[-1]
        return coefficients + self._estimates_mean() + 1 + conditional * self._orders.ar_degree

    def _estimates_mean(self) -> bool:
        return self.constant and "mean" not in dict(self._orders.fixed)

    def _has_mean(self) -> Any:
        """1 or 0; with the four methods below, how a subclass makes the order vary by series."""
        return 1

    def _mask(self) -> Float[Array, " coefficients"] | None:
        return None

    def _sizes(self) -> tuple[Any, ...]:
        return tuple(map(len, self._orders.lags))

    def _is_seasonally_differenced(self) -> Any:
        return self._orders.seasonal_d > 0

    def _switches(self) -> tuple[Array | int, ...]:
        return (1,) * len(self._orders.differences)

    def _process(self) -> Process:
        coefficients = Coefficients(self.ar, self.ma, self.seasonal_ar, self.seasonal_ma)
        return Process(self._orders, coefficients, self._switches(), self.mean)

    def _transformed(self, y: Array) -> tuple[Array, Array | None]:
        return (y, None) if self.box_cox is None else box_cox_units.transform(y, self.box_cox)


class ARMA(ARIMA):
    """`ARIMA((p, 0, q))`, with the same options."""

    def __init__(
        self,
        p: Order,
        q: Order,
        *,
        constant: bool | None = None,
        fixed: Mapping[str, float] | None = None,
        box_cox: Numbers | None = None,
        ar: Numbers | None = None,
        ma: Numbers | None = None,
        mean: Numbers | None = None,
        exog_coef: Numbers | None = None,
        sigma2: Numbers | None = None,
    ) -> None:
        parameters: dict[str, Any] = {
            "ar": ar,
            "ma": ma,
            "mean": mean,
            "exog_coef": exog_coef,
            "sigma2": sigma2,
        }
        super().__init__((p, 0, q), constant=constant, fixed=fixed, box_cox=box_cox, **parameters)


def _form(model: ARIMA, exog: Array) -> StateSpace:
    return arima_form(model._process(), model.sigma2, exog @ model.exog_coef if exog.shape[1] else None)
