"""Fractionally integrated ARMA: long memory."""

from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxts._analysis.algebra import toeplitz
from jaxts._analysis.spectra.fractional import NOT_STATIONARY, farima_acvf_kernel
from jaxts._core.batch import Sample
from jaxts._core.errors import one_of, whole_number
from jaxts._core.polynomials import shifted
from jaxts._core.precision import floats
from jaxts._families.farima.estimator import ExactEstimator, WhittleEstimator
from jaxts._families.shared.complete import CompleteDataModel
from jaxts._families.shared.estimator import Estimator
from jaxts._families.shared.model import Future, OneStep
from jaxts._families.shared.optional_mean import OptionalMean
from jaxts._families.shared.parameters import parameter, replaced, shaped
from jaxts._families.shared.predictive import Gaussian


class History(NamedTuple):
    """Long memory has no finite state: every deviation from the mean so far, then zeros."""

    deviations: Float[Array, " capacity"]
    rows: Int[Array, ""]


class FARIMA(OptionalMean, CompleteDataModel):
    """phi(B) (1 - B)**d (y - mean - exog @ exog_coef) = theta(B) z, with |d| < 0.5 and z of variance sigma2.

    `p` and `q` are the orders of phi and theta, and `d` is estimated; `constant=False` holds the mean at 0.
    The likelihood and forecasts are exact, in O(T**2) time and O(T) memory. Fitting with `method="whittle"`
    optimises Whittle's approximation instead, at O(T) a step. Missing values are refused.
    """

    _draws_paths: ClassVar[bool] = False

    p: int = eqx.field(static=True)
    q: int = eqx.field(static=True)
    constant: bool = eqx.field(static=True)
    d: Float[Array, ""] = parameter((-0.5, 0.5))
    ar: Float[Array, " p"] = parameter("stationary")
    ma: Float[Array, " q"] = parameter("invertible")
    mean: Float[Array, ""] = parameter()
    exog_coef: Float[Array, " regressors"] = parameter()
    sigma2: Float[Array, ""] = parameter("positive")

    def __init__(
        self,
        p: int = 0,
        q: int = 0,
        *,
        constant: bool = True,
        d: Any = None,
        ar: Any = None,
        ma: Any = None,
        mean: Any = None,
        exog_coef: Any = None,
        sigma2: Any = None,
    ) -> None:
        if isinstance(p, tuple | list):
            raise ValueError("FARIMA takes the orders p and q alone, as in FARIMA(1, 1); d is a parameter")
        if mean is not None and not constant:
            raise ValueError("a mean needs constant=True")
        self.p, self.q = whole_number("p", p), whole_number("q", q)
        self.d = shaped("d", d, ())
        self.ar, self.ma = shaped("ar", ar, (self.p,)), shaped("ma", ma, (self.q,))
        self.mean = shaped("mean", mean, ())
        self.constant = bool(one_of("constant", constant, (True, False)))
        self.exog_coef = shaped("exog_coef", exog_coef, (0 if exog_coef is None else floats(exog_coef).size,))
        self.sigma2 = shaped("sigma2", sigma2, (), 1.0)
        if isinstance(self.d, np.ndarray) and not abs(self.d) < 0.5:
            raise ValueError(
                f"d must lie strictly between -0.5 and 0.5, not {d}; difference the series first"
            )

    def _label(self) -> str:
        return f"FARIMA({self.p},d,{self.q})"

    def _config(self) -> dict[str, Any]:
        return {"p": self.p, "q": self.q, "constant": self.constant}

    def _regressors(self) -> int:
        return self.exog_coef.shape[-1]

    def _sized(self, regressors: int, outputs: int | None) -> Self:
        if self._regressors() not in (0, regressors):
            raise ValueError(f"exog_coef has {self._regressors()} entries, but exog has {regressors} columns")
        return self if self._regressors() else replaced(self, exog_coef=np.zeros(regressors))

    def _working_floats(self, time: int, gaps: bool) -> int:
        return time * (120 + 30 * self._regressors())

    def _estimator(self, method: str) -> Estimator:
        return (
            ExactEstimator(self.p)
            if one_of("method", method, ["ml", "whittle"]) == "ml"
            else WhittleEstimator(self.p)
        )

    def _minimum_observations(self) -> int:
        return self.p + self.q + self._regressors() + self.constant + 3

    def _check_simulation(self) -> None:
        if not (np.isfinite(self._unit_acvf(1)[0]) and self.sigma2 >= 0):
            raise ValueError(f"{NOT_STATIONARY}, and sigma2 must not be negative")

    def _level(self, exog: Array) -> Array:
        return exog @ self.exog_coef + self.mean

    def _unit_acvf(self, size: int) -> Array:
        """For unit noise, so that a zero or huge variance cannot upset the recursions."""
        return farima_acvf_kernel(self.d, self.ar, self.ma, jnp.ones_like(self.d), lags=size - 1)

    def _deviations(self, sample: Sample) -> Array:
        return jnp.where(sample.inside, sample.y - self._level(sample.exog), 0)

    def _log_likelihood(self, sample: Sample) -> Array:
        inverse = toeplitz.invert(self._unit_acvf(len(sample.y)), sample.length)
        squares = inverse.gram((self._deviations(sample) * lax.rsqrt(self.sigma2))[None])[0, 0]
        return -(sample.length * jnp.log(2 * np.pi * self.sigma2) + inverse.log_determinant + squares) / 2

    def _start(self, sample: Sample) -> tuple[History, OneStep]:
        return self._advance(History(sample.y[:0], jnp.zeros_like(sample.length)), sample)

    def _advance(self, state: History, sample: Sample) -> tuple[History, OneStep]:
        time, new = len(sample.y), self._deviations(sample)
        room = shifted(state.deviations, 0, len(state.deviations) + time)
        history = History(
            lax.dynamic_update_slice_in_dim(room, new, state.rows, 0), state.rows + sample.length
        )
        predicted, ratio = (
            jnp.where(sample.inside, lax.dynamic_slice_in_dim(values, state.rows, time), jnp.nan)
            for values in toeplitz.condition(self._unit_acvf(len(room)), *history)[1:]
        )
        variance = self.sigma2 * ratio
        standardized = (new - predicted) * lax.rsqrt(variance)
        log_density = jnp.where(sample.inside, -(jnp.log(2 * np.pi * variance) + standardized**2) / 2, 0)
        return history, OneStep(predicted + self._level(sample.exog), variance, standardized, log_density)

    def _compacted(self, state: Any) -> Any:
        rows = max(int(np.max(state.rows)), 32)
        step = 1 << (rows.bit_length() - 3)
        capacity = -(-rows // step) * step
        kept = state.deviations[..., :capacity]
        return state._replace(
            deviations=np.pad(kept, [(0, 0)] * (kept.ndim - 1) + [(0, capacity - kept.shape[-1])])
        )

    def _ahead(self, state: History, horizon: int) -> toeplitz.Conditional:
        return toeplitz.condition(self._unit_acvf(len(state.deviations) + horizon), *state)[0]

    def _predict(self, state: History, future: Future, paths: int) -> Gaussian:
        ahead = self._ahead(state, len(future.exog))
        return Gaussian(ahead.means + self._level(future.exog), self.sigma2 * ahead.variances())

    def _sample_path(self, state: History | None, future: Future) -> Array:
        horizon, scale = len(future.exog), jnp.sqrt(self.sigma2)
        if state is None:
            return self._level(future.exog) + scale * toeplitz.draw(self._unit_acvf(horizon), future.key)
        shocks = (
            jax.random.normal(future.key, (horizon,), scale.dtype) if future.shocks is None else future.shocks
        )
        return self._level(future.exog) + self._ahead(state, horizon).path(scale * shocks)
