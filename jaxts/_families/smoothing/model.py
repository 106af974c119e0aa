"""Exponential smoothing: simple, Holt's, damped and Holt-Winters."""

import dataclasses
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxts._core.batch import Sample
from jaxts._core.errors import DataError, one_of, whole_number
from jaxts._core.kernels import one_kernel, one_kernel_scalar
from jaxts._core.limits import check_state_dimension
from jaxts._core.precision import floats, is_traced, with_precision
from jaxts._core.simplex import CLOSED_SIMPLEX, OPEN_SIMPLEX, on_edges
from jaxts._core.status import Status
from jaxts._families.shared.estimator import Estimator
from jaxts._families.shared.model import Future, Model, OneStep
from jaxts._families.shared.parameters import replaced, shaped
from jaxts._families.shared.predictive import Gaussian, Predictive
from jaxts._families.smoothing import coordinates
from jaxts._families.smoothing import filter as recursions
from jaxts._families.smoothing.estimator import SmoothingEstimator
from jaxts._families.smoothing.filter import SmoothingState
from jaxts._statespace.form import StateSpace

_KINDS = "additive", "multiplicative"
_LETTERS = {None: "N", "additive": "A", "damped": "Ad", "multiplicative": "M"}


class SmoothingComponents(NamedTuple):
    """The states once each row has been seen; None for those that the model lacks."""

    level: Float[Array, " time"]
    trend: Float[Array, " time"] | None
    seasonal: Float[Array, " time"] | None


class ExponentialSmoothing(Model):
    """Exponential smoothing as an innovations state-space model. With e the one-step error,

        prediction = level + damping * trend + seasonal + exog @ exog_coef
        level <- level + damping * trend + alpha e,   trend <- damping * trend + beta e,
        seasonal <- seasonal + gamma e, for the term of this season.

    `trend` is None, "additive" or "damped"; `seasonal` is None, "additive" or "multiplicative", and needs
    a `period`. A multiplicative seasonal term multiplies the rest; e is then divided by it in the level and
    the trend, and by the new level in the term itself. With `error="multiplicative"`, `sigma2` is the
    variance of e over the prediction. Either multiplicative option needs positive data.

    The initial states hold just before the first observed value, and `initial_seasonal[0]` is that
    value's term. A fit estimates them, with 0 <= beta <= alpha, 0 <= gamma <= 1 - alpha and a damping from
    0.8 to 0.98; `fixed` holds any of those four at a value, as in {"alpha": 0.3}.
    """

    alpha: Float[Array, ""]
    beta: Float[Array, ""] | None
    gamma: Float[Array, ""] | None
    damping: Float[Array, ""] | None
    initial_level: Float[Array, ""]
    initial_trend: Float[Array, ""] | None
    initial_seasonal: Float[Array, " period"] | None
    exog_coef: Float[Array, " regressors"]
    sigma2: Float[Array, ""]
    trend: str | None = eqx.field(static=True)
    seasonal: str | None = eqx.field(static=True)
    error: str = eqx.field(static=True)
    period: int = eqx.field(static=True)
    """1 without a season."""
    fixed: tuple[tuple[str, float], ...] = eqx.field(static=True)

    _draws_paths: ClassVar[bool] = False
    _faster_without_gaps: ClassVar[bool] = True

    def __init__(
        self,
        *,
        trend: str | None = None,
        seasonal: str | None = None,
        period: int | None = None,
        error: str = "additive",
        fixed: Mapping[str, float] | None = None,
        alpha: Any = None,
        beta: Any = None,
        gamma: Any = None,
        damping: Any = None,
        initial_level: Any = None,
        initial_trend: Any = None,
        initial_seasonal: Any = None,
        exog_coef: Any = None,
        sigma2: Any = None,
    ) -> None:
        self.trend = one_of("trend", trend, (None, "additive", "damped"))
        self.seasonal = one_of("seasonal", seasonal, (None, *_KINDS))
        self.error = one_of("error", error, _KINDS)
        if seasonal is None and period not in (None, 1):
            raise ValueError("a period needs seasonal='additive' or seasonal='multiplicative'")
        self.period = 1 if seasonal is None else whole_number("the period of a seasonal model", period, 2)
        check_state_dimension(self.period + 2)
        held = {name: float(value) for name, value in dict(fixed or {}).items()}
        self.fixed = tuple(sorted(held.items()))
        used = {"alpha": True, "beta": trend, "gamma": seasonal, "damping": trend == "damped"}
        _check_fixed(held, [name for name in used if used[name]])

        def leaf(name: str, value: Any, wanted: Any, default: float, shape: tuple[int, ...] = ()) -> Any:
            if value is not None and not wanted:
                raise ValueError(f"a model with trend={trend!r} and seasonal={seasonal!r} has no {name}")
            return shaped(name, value, shape, held.get(name, default)) if wanted else None

        self.alpha = leaf("alpha", alpha, True, (held.get("beta", 0) + 1 - held.get("gamma", 0)) / 2)
        typical = 0.5 if is_traced(self.alpha) else float(self.alpha)
        self.beta = leaf("beta", beta, trend, typical / 10)
        self.gamma = leaf("gamma", gamma, seasonal, (1 - typical) / 5)
        self.damping = leaf("damping", damping, used["damping"], 0.95)
        self.initial_level = leaf("initial_level", initial_level, True, float(not self._linear))
        self.initial_trend = leaf("initial_trend", initial_trend, trend, 0.0)
        neutral = float(seasonal == "multiplicative")
        self.initial_seasonal = leaf("initial_seasonal", initial_seasonal, seasonal, neutral, (self.period,))
        self.exog_coef = shaped("exog_coef", exog_coef, (0 if exog_coef is None else floats(exog_coef).size,))
        self.sigma2 = leaf("sigma2", sigma2, True, 1.0 if self._linear else 0.01)
        self._sized(self._regressors(), None)
        if not is_traced(self.sigma2) and self.sigma2 < 0:
            raise ValueError(f"sigma2 is a variance and cannot be {sigma2}")

    @with_precision
    def state_space(self, exog: Float[Array, "time regressors"] | None = None) -> StateSpace:
        """The form of an additive model; its states are level, trend and the coming seasonal terms."""
        if not self._linear:
            raise ValueError(f"{self._label()} is multiplicative, so it has no linear state-space form")
        return _form(self, self._checked_exog(exog, 0 if exog is None else len(exog)))

    @with_precision
    def components(
        self, y: Float[Array, " time"], exog: Float[Array, "time regressors"] | None = None
    ) -> SmoothingComponents:
        """The level, the trend and the seasonal term after each row of one series."""
        return _components(self, self._sample(y, exog))

    @property
    def _linear(self) -> bool:
        return "multiplicative" not in (self.error, self.seasonal)

    def _refuses(self, y: np.ndarray) -> np.ndarray:
        return np.logical_and((y <= 0).any(axis=1), not self._linear)

    def _label(self) -> str:
        label = f"ETS({_LETTERS[self.error]},{_LETTERS[self.trend]},{_LETTERS[self.seasonal]})"
        return f"{label}[{self.period}]" if self.seasonal else label

    def _config(self) -> dict[str, Any]:
        names = "trend", "seasonal", "period", "error"
        return {name: getattr(self, name) for name in names} | {"fixed": dict(self.fixed)}

    def _regressors(self) -> int:
        return self.exog_coef.shape[-1]

    def _sized(self, regressors: int, outputs: int | None) -> Self:
        if regressors and self.seasonal == "multiplicative":
            raise ValueError(
                "a multiplicative season takes no regressors; fit an additive one to the logarithms"
            )
        if self._regressors() not in (0, regressors):
            raise ValueError(
                f"the model has {self._regressors()} regression coefficients, exog {regressors} columns"
            )
        return self if self._regressors() == regressors else replaced(self, exog_coef=np.zeros(regressors))

    def _columns(self, exog_names: Sequence[str]) -> dict[str, Array]:
        taken = {field.name for field in dataclasses.fields(self)}
        return super()._columns([f"exog_{name}" if name in taken else name for name in exog_names])

    def _reason(self, status: Status) -> str | None:
        return {
            Status.INVALID_DATA: "a multiplicative model needs positive values; use an additive one",
            Status.NOT_CONVERGED: "the optimiser stalled, or its beta and gamma are so large that the "
            "recursion amplifies old errors; raise max_steps, or fix beta or gamma lower",
            Status.BOUNDARY: "a smoothing weight or the damping is at its limit",
        }.get(status)

    def _working_floats(self, time: int, gaps: bool) -> int:
        states = self.period + 2
        return time * (16 + 2 * self._regressors() + 4 * states**2 * gaps) + 8 * states**2

    def _estimator(self, method: str) -> Estimator:
        one_of("method", method, ["ml"])
        return SmoothingEstimator()

    def _minimum_observations(self) -> int:
        return sum(coordinates.layout(self).values()) + 1

    def _coordinates(self, simplex: Any) -> tuple[Array, Callable[[Array], Self]]:
        def model_at(vector: Array) -> Any:
            model = coordinates.from_blocks(self, coordinates.from_vector(self, vector[:-1], simplex))
            return replaced(model, sigma2=jnp.exp(vector[-1]))

        point = coordinates.to_vector(self, coordinates.to_blocks(self), simplex)
        return jnp.append(point, jnp.log(self.sigma2)), model_at

    def _unconstrain(self) -> Array:
        return self._coordinates(OPEN_SIMPLEX)[0]

    def _constrain(self, vector: Array) -> Self:
        return self._coordinates(OPEN_SIMPLEX)[1](vector)

    def _local_coordinates(self) -> tuple[Array, Callable[[Array], Self]]:
        point, model_at = self._coordinates(CLOSED_SIMPLEX)
        held = coordinates.held(self, len(point))
        return point, lambda vector: model_at(on_edges(vector, point, held))

    def _sample(self, y: Array, exog: Array | None) -> Sample:
        sample = super()._sample(y, exog)
        if not self._linear and not is_traced(y):
            for row in np.flatnonzero(np.asarray(y) <= 0)[:1]:
                raise DataError(f"{self._label()} needs positive values, and y is {y[row]} at row {row}")
        return sample

    def _offset(self, exog: Array) -> Array:
        return jnp.sum(exog * self.exog_coef, axis=1)

    def _log_likelihood(self, sample: Sample) -> Array:
        y, offset = sample.y, self._offset(sample.exog) if self._regressors() else None
        if sample.gaps:
            first = jnp.argmax(~jnp.isnan(y))
            y, offset = jax.tree.map(lambda rows: jnp.roll(rows, -first), (y, offset))
        value = (_with_gaps if sample.gaps else _without_gaps)(self, y, offset)
        return value if self._linear else jnp.where(jnp.any(y <= 0), jnp.nan, value)

    def _run(self, state: SmoothingState | None, sample: Sample) -> tuple[SmoothingState, OneStep, Array]:
        seen, active = ~jnp.isnan(sample.y), sample.inside
        if state is None:
            state = recursions.first_state(self, sample.gaps)
            active &= jnp.arange(len(seen)) >= jnp.argmax(seen)
        state, (fitted, variance, means) = one_kernel(recursions.run)(
            self, state, sample.y, self._offset(sample.exog), active
        )
        variance = self.sigma2 * variance
        safe = jnp.where(seen, variance, 1)
        standardized = jnp.where(seen, sample.y - fitted, 0) / jnp.sqrt(safe)
        density = jnp.where(seen, -(standardized**2 + jnp.log(2 * math.pi * safe)) / 2, 0)
        fitted, variance = jnp.where(active, jnp.stack([fitted, variance]), jnp.nan)
        steps = OneStep(fitted, variance, jnp.where(seen, standardized, jnp.nan), density)
        if state.cov is None:
            state = state._replace(cov=jnp.zeros(2 * state.mean.shape, state.mean.dtype))
        return state, steps, jnp.where(active[:, None], means, jnp.nan)

    def _start(self, sample: Sample) -> tuple[SmoothingState, OneStep]:
        return self._run(None, sample)[:2]

    def _advance(self, state: SmoothingState, sample: Sample) -> tuple[SmoothingState, OneStep]:
        return self._run(state, sample)[:2]

    def _predict(self, state: SmoothingState, future: Future, paths: int) -> Predictive:
        def step(state: SmoothingState, offset: Array) -> tuple[SmoothingState, tuple[Array, Array]]:
            view = recursions.outlook(self, state, offset, second_order=True)
            following = recursions.advance(self, state, view, jnp.zeros_like(offset), jnp.asarray(False))
            return following, (view.mean, self.sigma2 * view.variance)

        return Gaussian(*lax.scan(step, state, self._offset(future.exog))[1])

    def _sample_path(self, state: SmoothingState | None, future: Future) -> Array:
        offset, shocks = self._offset(future.exog), future.shocks
        shocks = jax.random.normal(future.key, offset.shape, offset.dtype) if shocks is None else shocks

        def step(state: SmoothingState, row: tuple[Array, Array]) -> tuple[SmoothingState, Array]:
            view = recursions.outlook(self, state, row[0])
            error = row[1] * jnp.sqrt(self.sigma2 * view.variance)
            return recursions.advance(self, state, view, error, view.variance != 0), view.mean + error

        return lax.scan(
            step, recursions.first_state(self, False) if state is None else state, (offset, shocks)
        )[1]


def _likelihood(gaps: bool) -> Callable[..., Array]:
    @one_kernel_scalar
    def log_likelihood(model: ExponentialSmoothing, y: Array, offset: Array | None) -> Array:
        squares, log_variances = recursions.sums(model, y, offset, gaps)
        return -(squares / model.sigma2 + log_variances) / 2

    def with_constant(model: ExponentialSmoothing, y: Array, offset: Array | None) -> Array:
        count = jnp.sum(~jnp.isnan(y)).astype(y.dtype)
        return log_likelihood(model, y, offset) - count * jnp.log(2 * math.pi * model.sigma2) / 2

    return with_constant


_with_gaps, _without_gaps = _likelihood(True), _likelihood(False)


@jax.jit
def _form(model: ExponentialSmoothing, exog: Array) -> StateSpace:
    state = recursions.first_state(model, True)
    view = recursions.outlook(model, state, jnp.zeros_like(model.sigma2))
    return StateSpace(
        transition=recursions.carried(model, jnp.eye(len(state.mean), dtype=state.mean.dtype)),
        design=view.design,
        state_cov=model.sigma2 * jnp.outer(view.loading, view.loading),
        observation_cov=model.sigma2,
        cross_cov=model.sigma2 * view.loading,
        observation_offset=model._offset(exog) if model._regressors() else None,
        initial_mean=state.mean,
        initial_cov=state.cov,
        time_varying=["observation_offset"] if model._regressors() else [],
    )


@jax.jit
def _components(model: ExponentialSmoothing, sample: Sample) -> SmoothingComponents:
    means = model._run(None, sample)[2]
    return SmoothingComponents(
        means[:, 0], means[:, 1] if model.trend else None, means[:, -1] if model.seasonal else None
    )


def _check_fixed(fixed: dict[str, float], known: Sequence[str]) -> None:
    for name, value in fixed.items():
        if name not in known:
            raise ValueError(f"cannot fix {name!r}: this model's smoothing parameters are {', '.join(known)}")
        if not 0 <= value <= 1:
            raise ValueError(f"the fixed value of {name} must lie from 0 to 1, not {value}")
    beta, gamma = fixed.get("beta", 0.0), fixed.get("gamma", 0.0)
    if not beta <= fixed.get("alpha", beta) <= 1 - gamma + 1e-12:
        raise ValueError(f"fixed weights must allow beta <= alpha <= 1 - gamma, which {fixed} do not")
