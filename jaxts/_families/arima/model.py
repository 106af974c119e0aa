"""ARMA and seasonal ARIMA models."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts._core.batch import Sample
from jaxts._core.constraints import CONSTRAINTS
from jaxts._core.errors import DataError, one_of
from jaxts._core.precision import floats, is_traced, with_precision
from jaxts._core.status import Status
from jaxts._families.arima.estimator import ArimaEstimator
from jaxts._families.arima.filter import Predictions, Process, State
from jaxts._families.arima.form import arima_form
from jaxts._families.arima.orders import BLOCKS, SIGNS, Coefficients, Orders, parse_orders, printed
from jaxts._families.shared import box_cox as box_cox_units
from jaxts._families.shared.model import Future, Model, OneStep
from jaxts._families.shared.parameters import replaced, shaped
from jaxts._families.shared.predictive import Gaussian, Predictive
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

    _draws_paths: ClassVar[bool] = False
    _faster_without_gaps: ClassVar[bool] = True

    def __init__(
        self,
        order: tuple[Order, int, Order],
        seasonal: tuple[Order, int, Order, int] | None = None,
        *,
        constant: bool | None = None,
        fixed: Mapping[str, float] | None = None,
        box_cox: Any = None,
        ar: Any = None,
        ma: Any = None,
        seasonal_ar: Any = None,
        seasonal_ma: Any = None,
        mean: Any = None,
        exog_coef: Any = None,
        sigma2: Any = None,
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
            raise ValueError(f"sigma2 is a variance and cannot be {sigma2}")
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
            raise ValueError("only a model with exactly one difference, ordinary or seasonal, has a drift")
        return self.mean / self._orders.levels

    @with_precision
    def state_space(self, exog: Float[Array, "time regressors"] | None = None) -> StateSpace:
        """The model's form, the earlier levels diffuse. With `box_cox` it is of the transformed series."""
        if exog is None and not self._regressors():
            return arima_form(self._process(), self.sigma2, None)
        exog = self._checked_exog(exog, 1 if exog is None else len(exog))
        return arima_form(self._process(), self.sigma2, exog @ self.exog_coef)

    def _label(self) -> str:
        label = "ARIMA({},{},{})".format(*self.order)
        label += "({},{},{})[{}]".format(*self.seasonal) if self.seasonal else ""
        kind = {0: " with mean", 1: " with drift"}.get(len(self._orders.differences), " with constant")
        return label.replace(" ", "") + kind * self.constant + " after Box-Cox" * (self.box_cox is not None)

    def _config(self) -> dict[str, Any]:
        options = {"constant": self.constant, "fixed": dict(self._orders.fixed)}
        return {
            "order": self.order,
            "seasonal": self.seasonal,
            "box_cox": None if self.box_cox is None else 1,
        } | options

    def _period(self) -> int:
        return self._orders.period

    def _regressors(self) -> int:
        return self.exog_coef.shape[-1]

    def _sized(self, regressors: int, outputs: int | None) -> Self:
        if self._regressors() not in (0, regressors):
            raise ValueError(
                f"the model has {self._regressors()} regression coefficients, exog {regressors} columns"
            )
        return self if self._regressors() else replaced(self, exog_coef=np.zeros(regressors))

    def _columns(self, exog_names: Sequence[str]) -> dict[str, Array]:
        blocks = zip(BLOCKS, self._orders.names, strict=True)
        columns = {
            name: getattr(self, block)[:, i] for block, names in blocks for i, name in enumerate(names)
        }
        columns |= {"mean": self.mean} if self.constant else {}
        last = {"sigma2": self.sigma2} | ({} if self.box_cox is None else {"box_cox": self.box_cox})
        for index, name in enumerate(exog_names):
            columns[f"exog_{name}" if name in columns | last else name] = self.exog_coef[:, index]
        return columns | last

    def _reason(self, status: Status) -> str | None:
        if status != Status.INVALID_DATA:
            return None
        causes = ["Box-Cox needs positive values"] * (self.box_cox is not None)
        return ", and ".join([*causes, "conditional least squares needs a series without gaps"])

    def _refuses(self, y: np.ndarray) -> Any:
        return (y <= 0).any(axis=1) & (self.box_cox is not None and self.box_cox != 1)

    def _working_floats(self, time: int, gaps: bool) -> int:
        states, columns = self._orders.states, self._regressors() + sum(map(len, self._orders.lags))
        return time * (16 + 2 * columns + 8 * states * gaps) + 4 * states**2

    def _estimator(self, method: str) -> ArimaEstimator:
        return ArimaEstimator(self._orders, one_of("method", method, ("ml", "css")) == "css")

    def _minimum_observations(self) -> int:
        return self._orders.levels + self._needed_after_differencing(False)

    def _needed_after_differencing(self, conditional: bool) -> Any:
        coefficients = sum(int(free.sum()) for free in self._orders.free) + self._regressors()
        return coefficients + self._estimates_mean() + 1 + conditional * self._orders.ar_degree

    def _estimates_mean(self) -> bool:
        return self.constant and "mean" not in dict(self._orders.fixed)

    def _has_mean(self) -> Any:
        """1 or 0; with `_mask` and `_switches`, how a subclass makes the order vary by series."""
        return 1

    def _mask(self) -> Float[Array, " coefficients"] | None:
        return None

    def _switches(self) -> tuple[Any, ...]:
        return (1,) * len(self._orders.differences)

    def _process(self) -> Process:
        coefficients = Coefficients(self.ar, self.ma, self.seasonal_ar, self.seasonal_ma)
        return Process(self._orders, coefficients, self._switches(), self.mean)

    def _unconstrain(self) -> Float[Array, " free"]:
        return self._coordinates(constrained=True)[0]

    def _constrain(self, vector: Float[Array, " free"]) -> Self:
        return self._coordinates(constrained=True)[1](vector)

    def _local_coordinates(self) -> tuple[Float[Array, " free"], Callable[[Array], Self]]:
        return self._coordinates(constrained=False)

    def _coordinates(self, constrained: bool) -> tuple[Float[Array, " free"], Callable[[Array], Self]]:
        """The estimated parameters as a vector, and back. `constrained` keeps them causal and invertible."""
        orders, means = self._orders, int(self._estimates_mean())
        maps = [
            CONSTRAINTS[("stationary" if sign > 0 else "invertible") if complete and constrained else "real"]
            for sign, complete in zip(SIGNS, orders.complete, strict=True)
        ]
        parts = list(zip(BLOCKS, maps, map(np.flatnonzero, orders.free), strict=True))
        pieces = [constraint.free(getattr(self, block))[chosen] for block, constraint, chosen in parts]
        pieces += [self.mean[None][:means], self.exog_coef, jnp.log(self.sigma2)[None]]

        def model_at(vector: Array) -> Any:
            *blocks, mean, exog_coef, log_sigma2 = jnp.split(vector, np.cumsum([len(p) for p in pieces[:-1]]))
            changes = {
                block: getattr(self, block).at[chosen].set(constraint.bound(free, free.shape))
                for (block, constraint, chosen), free in zip(parts, blocks, strict=True)
            }
            mean = mean[0] if means else self.mean
            return replaced(self, **changes, mean=mean, exog_coef=exog_coef, sigma2=jnp.exp(log_sigma2[0]))

        return jnp.concatenate(pieces), model_at

    def _sample(self, y: Array, exog: Array | None) -> Sample:
        sample = super()._sample(y, exog)
        if self.box_cox is not None and not is_traced((y, self.box_cox)) and self.box_cox != 1:
            for row in np.flatnonzero(np.asarray(y) <= 0)[:1]:
                raise DataError(f"Box-Cox needs positive values, and y is {y[row]} at row {row}")
        return sample

    def _transformed(self, y: Array) -> tuple[Array, Array | None]:
        return (y, None) if self.box_cox is None else box_cox_units.transform(y, self.box_cox)

    def _restored(self, z: Array) -> Array:
        return z if self.box_cox is None else box_cox_units.restore(z, self.box_cox)

    def _errors(self, sample: Sample) -> tuple[Array, Array, Array]:
        """The ARIMA part of a sample (zero where missing), where it is observed, and the log slopes."""
        observed = ~jnp.isnan(sample.y)
        y, log_slopes = self._transformed(sample.y)
        errors = jnp.where(observed, y - self._regression(sample.exog), 0)
        return errors, observed, jnp.zeros_like(y) if log_slopes is None else log_slopes

    def _regression(self, exog: Array) -> Array:
        return jnp.sum(exog * self.exog_coef[None], axis=1)

    def _log_likelihood(self, sample: Sample) -> Float[Array, ""]:
        errors, observed, log_slopes = self._errors(sample)
        value, counted = self._process().log_likelihood(errors, observed, sample.gaps, self.sigma2)
        return value + jnp.where(counted, log_slopes, 0).sum()

    def _start(self, sample: Sample) -> tuple[State, OneStep]:
        if sample.gaps:
            return self._advance(self._process().initial_state(), sample)
        state, predictions = self._process().start(self._errors(sample)[0], sample.length)
        return state, self._one_step(sample, predictions)

    def _advance(self, state: State, sample: Sample) -> tuple[State, OneStep]:
        state, predictions, _ = self._process().advance(state, *self._errors(sample)[:2], sample.inside)
        return state, self._one_step(sample, predictions)

    def _one_step(self, sample: Sample, predictions: Predictions) -> OneStep:
        errors, observed, log_slopes = self._errors(sample)
        proper = sample.inside & (predictions.diffuse_variance == 0)
        variance = self.sigma2 * jnp.where(proper, predictions.variance, 1)
        standardized = jnp.where(observed & proper, errors - predictions.mean, 0) / jnp.sqrt(variance)
        density = log_slopes - (standardized**2 + jnp.log(2 * jnp.pi * variance)) / 2
        starting = -jnp.log(jnp.where(predictions.diffuse_variance > 0, predictions.diffuse_variance, 1)) / 2
        return OneStep(
            jnp.where(proper, self._restored(predictions.mean + self._regression(sample.exog)), jnp.nan),
            jnp.where(proper, variance, jnp.nan),
            jnp.where(observed & proper, standardized, jnp.nan),
            jnp.where(observed, jnp.where(proper, density, starting), 0),
        )

    def _predict(self, state: State, future: Future, paths: int) -> Predictive:
        regression = self._regression(future.exog)
        unseen = jnp.zeros(len(regression), bool)
        _, predictions, _ = self._process().advance(state, jnp.zeros_like(regression), unseen, None)
        unknown = predictions.diffuse_variance > 0
        location = jnp.where(unknown, jnp.nan, predictions.mean + regression)
        variance = jnp.where(unknown, jnp.inf, self.sigma2 * predictions.variance)
        if self.box_cox is None:
            return Gaussian(location, variance)
        return box_cox_units.BoxCoxGaussian(location, variance, self.box_cox[None])

    def _sample_path(self, state: State | None, future: Future) -> Float[Array, " horizon"]:
        process, regression = self._process(), self._regression(future.exog)
        state_key, noise_key = jax.random.split(future.key)
        shocks = future.shocks
        shocks = (
            jax.random.normal(noise_key, regression.shape, regression.dtype) if shocks is None else shocks
        )
        path = process.sample(state or process.initial_state(), state_key, jnp.sqrt(self.sigma2), shocks)
        if state is not None:
            path = jnp.where(process.depends_on_unknown(state, len(path)), jnp.nan, path)
        return self._restored(path + regression)

    def _check_simulation(self) -> None:
        for block in ("ar", "seasonal_ar"):
            polynomial = np.zeros(max(getattr(self._orders.lags, block), default=0) + 1)
            polynomial[[0, *getattr(self._orders.lags, block)]] = 1, *-np.asarray(getattr(self, block))
            if np.any(np.abs(np.roots(polynomial)) >= 1):
                raise ValueError(f"{block} is not stationary; give a unit root as an order of differencing")


class ARMA(ARIMA):
    """`ARIMA((p, 0, q))`, with the same options."""

    def __init__(
        self,
        p: Order,
        q: Order,
        *,
        constant: bool | None = None,
        fixed: Mapping[str, float] | None = None,
        box_cox: Any = None,
        ar: Any = None,
        ma: Any = None,
        mean: Any = None,
        exog_coef: Any = None,
        sigma2: Any = None,
    ) -> None:
        parameters = {"ar": ar, "ma": ma, "mean": mean, "exog_coef": exog_coef, "sigma2": sigma2}
        super().__init__((p, 0, q), constant=constant, fixed=fixed, box_cox=box_cox, **parameters)

    def _label(self) -> str:
        return super()._label().replace("ARIMA", "ARMA").replace(",0,", ",")

    def _config(self) -> dict[str, Any]:
        options = {
            name: value for name, value in super()._config().items() if name not in ("order", "seasonal")
        }
        return {"p": self.order[0], "q": self.order[2]} | options
