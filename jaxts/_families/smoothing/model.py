"""Exponential smoothing: simple, Holt's, damped and Holt-Winters."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts._core.batch import Sample
from jaxts._core.errors import one_of, whole_number
from jaxts._core.limits import check_state_dimension
from jaxts._core.precision import floats, is_traced, with_precision
from jaxts._core.programs import kept_jit
from jaxts._core.types import Numbers
from jaxts._families.fields import MaybeNone, shaped
from jaxts._families.registry import label_of
from jaxts._families.shared.batches import each_model
from jaxts._families.shared.inputs import checked_sample
from jaxts._families.shared.linear import form_of
from jaxts._families.smoothing import recursions
from jaxts._families.smoothing.fields import Smoothing
from jaxts._families.smoothing.filter import filtered
from jaxts._statespace.form import StateSpace

_KINDS = "additive", "multiplicative"


class SmoothingComponents(NamedTuple):
    """The states once each row has been seen; None for those that the model lacks."""

    level: Float[Array, " time"]
    trend: Float[Array, " time"] | None
    seasonal: Float[Array, " time"] | None


class ExponentialSmoothing(Smoothing):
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

    def __init__(
        self,
        *,
        trend: str | None = None,
        seasonal: str | None = None,
        period: int | None = None,
        error: str = "additive",
        fixed: Mapping[str, float] | None = None,
        alpha: Numbers | None = None,
        beta: Numbers | None = None,
        gamma: Numbers | None = None,
        damping: Numbers | None = None,
        initial_level: Numbers | None = None,
        initial_trend: Numbers | None = None,
        initial_seasonal: Numbers | None = None,
        exog_coef: Numbers | None = None,
        sigma2: Numbers | None = None,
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

        def leaf(
            name: str,
            value: Numbers | None,
            wanted: str | bool | None,
            default: float,
            shape: tuple[int, ...] = (),
        ) -> Array | MaybeNone:
            if value is not None and not wanted:
                raise ValueError(f"a model with trend={trend!r} and seasonal={seasonal!r} has no {name}")
            return shaped(name, value, shape, held.get(name, default)) if wanted else None

        self.alpha = leaf("alpha", alpha, True, (held.get("beta", 0) + 1 - held.get("gamma", 0)) / 2)
        typical = 0.5 if is_traced(self.alpha) else float(self.alpha)
        self.beta = leaf("beta", beta, trend, typical / 10)
        self.gamma = leaf("gamma", gamma, seasonal, (1 - typical) / 5)
        self.damping = leaf("damping", damping, used["damping"], 0.95)
        self.initial_level = leaf("initial_level", initial_level, True, float(self._form.positive))
        self.initial_trend = leaf("initial_trend", initial_trend, trend, 0.0)
        neutral = float(seasonal == "multiplicative")
        self.initial_seasonal = leaf("initial_seasonal", initial_seasonal, seasonal, neutral, (self.period,))
        self.exog_coef = shaped("exog_coef", exog_coef, (0 if exog_coef is None else floats(exog_coef).size,))
        self.sigma2 = leaf("sigma2", sigma2, True, 0.01 if self._form.positive else 1.0)
        check_regressors(self, len(self.exog_coef))
        if not is_traced(self.sigma2) and self.sigma2 < 0:
            raise ValueError(f"sigma2 is a variance and cannot be {self.sigma2}")

    def state_space(self, exog: Float[Array, "time regressors"] | None = None) -> StateSpace:
        """The form of an additive model; its states are level, trend and the coming seasonal terms."""
        if self._form.positive:
            raise ValueError(f"{label_of(self)} is multiplicative, so it has no linear state-space form")
        return form_of(self, exog, _form)

    @with_precision
    def components(
        self, y: Float[Array, " time"], exog: Float[Array, "time regressors"] | None = None
    ) -> SmoothingComponents:
        """The level, the trend and the seasonal term after each row of one series."""
        return each_model(_components, self.alpha.shape)(self, checked_sample(self, y, exog))


def check_regressors(model: Smoothing, regressors: int) -> None:
    if regressors and np.any(model._form.product):
        raise ValueError("a multiplicative season takes no regressors; fit an additive one to the logarithms")


def _form(model: ExponentialSmoothing, exog: Array) -> StateSpace:
    state = recursions.first_state(model, True)
    view = recursions.outlook(model, state, jnp.zeros_like(model.sigma2))
    return StateSpace(
        transition=recursions.carried(model, jnp.eye(len(state.mean), dtype=state.mean.dtype)),
        design=view.design,
        state_cov=model.sigma2 * jnp.outer(view.loading, view.loading),
        observation_cov=model.sigma2,
        cross_cov=model.sigma2 * view.loading,
        observation_offset=model._offset(exog) if exog.shape[1] else None,
        initial_mean=state.mean,
        initial_cov=state.cov,
        time_varying=["observation_offset"] if exog.shape[1] else [],
    )


@kept_jit
def _components(model: ExponentialSmoothing, sample: Sample) -> SmoothingComponents:
    means = filtered(model, None, sample)[2]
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
