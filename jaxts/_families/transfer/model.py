"""Transfer-function models: one series driven by another through a rational filter."""

from collections.abc import Sequence
from typing import Any

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, ArrayLike, Float

from jaxts._analysis.algebra.arma_moments import arma_acvf_kernel, monic
from jaxts._analysis.shared.arguments import as_arma, largest_lag, report_undefined
from jaxts._analysis.shared.linear import toeplitz
from jaxts._analysis.shared.quantiles import normal_bound
from jaxts._analysis.spectra.periodogram import complete_series
from jaxts._core.errors import one_of, whole_number
from jaxts._core.limits import check_state_dimension
from jaxts._core.polynomials import divide, multiply, shifted
from jaxts._core.precision import with_precision
from jaxts._core.programs import kept_jit
from jaxts._core.types import Numbers
from jaxts._families.fields import parameter, shaped
from jaxts._families.shared.batches import each_model, per_model
from jaxts._families.shared.linear import form_of
from jaxts._families.shared.model import Model
from jaxts._families.transfer.identification import Identification, filtered_from, identification_kernel
from jaxts._statespace.form import StateSpace


class TransferFunction(Model):
    """A pair of series (time, 2), the input first. After `differences` differences, and less their `mean`,

        output = B**delay w(B) / v(B) input + noise,

    where w(z) = numerator[0] + numerator[1] z + ..., v(z) = 1 - denominator[0] z - ..., and input and
    noise are independent ARMA processes of orders `input_order` and `noise_order`. `order` holds the
    degrees of w and v. `constant` estimates the two means; by default it is on without differencing.
    Both series are forecast, so the output's errors include those of the input's forecasts.
    """

    order: tuple[int, int] = eqx.field(static=True)
    delay: int = eqx.field(static=True)
    input_order: tuple[int, int] = eqx.field(static=True)
    noise_order: tuple[int, int] = eqx.field(static=True)
    differences: int = eqx.field(static=True)
    constant: bool = eqx.field(static=True)
    numerator: Float[Array, " s+1"] = parameter()
    denominator: Float[Array, " r"] = parameter("stationary")
    input_ar: Float[Array, " input_p"] = parameter("stationary")
    input_ma: Float[Array, " input_q"] = parameter("invertible")
    noise_ar: Float[Array, " noise_p"] = parameter("stationary")
    noise_ma: Float[Array, " noise_q"] = parameter("invertible")
    mean: Float[Array, "2"] = parameter()
    input_sigma2: Float[Array, ""] = parameter("positive")
    noise_sigma2: Float[Array, ""] = parameter("positive")

    def __init__(
        self,
        order: tuple[int, int] = (0, 0),
        *,
        delay: int = 0,
        input_order: tuple[int, int] = (0, 0),
        noise_order: tuple[int, int] = (0, 0),
        differences: int = 0,
        constant: bool | None = None,
        numerator: Numbers | None = None,
        denominator: Numbers | None = None,
        input_ar: Numbers | None = None,
        input_ma: Numbers | None = None,
        noise_ar: Numbers | None = None,
        noise_ma: Numbers | None = None,
        mean: Numbers | None = None,
        input_sigma2: Numbers | None = None,
        noise_sigma2: Numbers | None = None,
    ) -> None:
        self.order = _pair("order", order)
        self.input_order, self.noise_order = (
            _pair("input_order", input_order),
            _pair("noise_order", noise_order),
        )
        self.delay, self.differences = whole_number("delay", delay), whole_number("differences", differences)
        check_state_dimension(self._states())
        wanted = mean is not None or not differences
        self.constant = wanted if constant is None else bool(one_of("constant", constant, (True, False)))
        if mean is not None and not self.constant:
            raise ValueError("a mean needs constant=True")
        self.numerator = shaped("numerator", numerator, (self.order[0] + 1,))
        self.denominator = shaped("denominator", denominator, self.order[1:])
        self.input_ar = shaped("input_ar", input_ar, self.input_order[:1])
        self.input_ma = shaped("input_ma", input_ma, self.input_order[1:])
        self.noise_ar = shaped("noise_ar", noise_ar, self.noise_order[:1])
        self.noise_ma = shaped("noise_ma", noise_ma, self.noise_order[1:])
        self.mean = shaped("mean", mean, (2,))
        self.input_sigma2 = shaped("input_sigma2", input_sigma2, (), 1.0)
        self.noise_sigma2 = shaped("noise_sigma2", noise_sigma2, (), 1.0)

    def state_space(self, exog: Array | None = None) -> StateSpace:
        """The form of both series together, with the earlier levels diffuse."""
        return form_of(self, exog, TransferFunction._build)

    @staticmethod
    @with_precision
    def identify(
        y: ArrayLike,
        lags: int | None = None,
        *,
        ar: Numbers = (),
        ma: Numbers = (),
        differences: int = 0,
        level: float = 0.95,
    ) -> Identification:
        """Estimate the impulse response of pairs (..., time, 2), given the input's ARMA coefficients.

        Both series are differenced, centred and passed through the input's exact whitening filter; the
        weights are then their cross-correlations times the ratio of their standard deviations.
        """
        pair = _complete_pair(y, "identify", whole_number("differences", differences) + 3)
        ar, ma, _, pair = as_arma(ar, ma, y=(pair, 2))
        lags = largest_lag(lags, pair.shape[-2] - differences)
        result = identification_kernel(
            pair, ar, ma, lags=lags, differences=differences, quantile=normal_bound(level)
        )
        report_undefined(result.bound, 0, "the input is constant, or its AR coefficients are not causal")
        return result

    @with_precision
    def impulse_response(self, lags: int) -> Float[Array, " lags+1"]:
        """The effect on the output, 0 to `lags` steps later, of one unit of input."""
        size = whole_number("lags", lags) + 1
        return each_model(
            lambda one: divide(one._delayed(), monic(-one.denominator), size), self.input_sigma2.shape
        )(self)

    @with_precision
    def noise(self, y: ArrayLike) -> Float[Array, " time-differences"]:
        """What the filter leaves of the differenced output, from which to choose the noise's orders.

        It is zero until every lag of the filter has been observed.
        """
        batch = self.input_sigma2.shape
        pair = _complete_pair(y, "noise", self.differences + self._reach() + 1)
        if pair.ndim != 2 and not batch:
            raise ValueError(f"y must have shape (time, 2), not {pair.shape}; use jax.vmap for a batch")
        changes = per_model("y", jnp.diff(pair, self.differences, axis=-2), 2, batch)
        return each_model(kept_jit(TransferFunction._noise), batch)(self, changes)

    def _noise(self, changes: Float[Array, "time 2"]) -> Array:
        source, target = (changes - self.mean).T
        v, start = monic(-self.denominator), self._reach()
        return filtered_from(target, v, v, start) - filtered_from(source, self._delayed(), v, start)

    def _delayed(self) -> Array:
        return shifted(self.numerator, self.delay, self.delay + len(self.numerator))

    def _reach(self) -> int:
        return max(self.delay + self.order[0], self.order[1])

    def _block_sizes(self) -> tuple[int, int]:
        (p, q), (noise_p, noise_q) = self.input_order, self.noise_order
        return max(p + self.order[1], self._reach() + q + 1), max(noise_p, noise_q + 1)

    def _states(self) -> int:
        return sum(self._block_sizes()) + 2 * self.differences

    def _build(self, exog: Array) -> StateSpace:
        """The states are lags of two autoregressions, which both series average, and then the levels."""
        v, theta, dtype = monic(-self.denominator), monic(self.input_ma), self.mean.dtype
        driven, free = self._block_sizes()
        blocks = zip(
            _autoregression(-multiply(monic(-self.input_ar), v)[1:], self.input_sigma2, driven),
            _autoregression(self.noise_ar, self.noise_sigma2, free),
            strict=True,
        )
        transition, state_cov, initial_cov = (block_diag(*pair) for pair in blocks)
        size, sums = driven + free, 2 * self.differences
        design = jnp.stack(
            [
                shifted(multiply(theta, v), 0, size),
                shifted(multiply(theta, self._delayed()), 0, size)
                + shifted(monic(self.noise_ma), driven, size),
            ]
        )
        # Level block j holds the previous j-th differences, and the current ones add up all from j on.
        accumulate = np.kron(np.triu(np.ones((self.differences,) * 2)), np.eye(2)).astype(dtype)
        inflow = np.tile(np.eye(2, dtype=dtype), (self.differences, 1))
        return StateSpace(
            transition=jnp.vstack(
                [jnp.pad(transition, ((0, 0), (0, sums))), jnp.hstack([inflow @ design, accumulate])]
            ),
            design=jnp.hstack([design, inflow.T]),
            state_cov=jnp.pad(state_cov, (0, sums)),
            state_offset=jnp.pad(inflow @ self.mean, (size, 0)) if sums else None,
            observation_offset=self.mean,
            initial_mean=jnp.zeros(size + sums, dtype),
            initial_cov=jnp.pad(initial_cov, (0, sums)),
            diffuse=[False] * size + [True] * sums,
        )


def _pair(name: str, values: Sequence[int]) -> tuple[int, int]:
    if np.shape(values) != (2,):
        raise ValueError(f"{name} must be a pair of whole numbers, not {values!r}")
    return whole_number(name, values[0]), whole_number(name, values[1])


def _complete_pair(y: Any, function: str, minimum: int) -> Any:
    if np.shape(y)[-1:] != (2,):
        raise ValueError(f"y must have shape (time, 2), the input first, not {np.shape(y)}")
    return complete_series(y, function, minimum=minimum, rank=2)


def _autoregression(ar: Array, sigma2: Array, size: int) -> tuple[Array, Array, Array]:
    """The transition, noise covariance and stationary covariance of its last `size` values."""
    transition = jnp.vstack([shifted(ar, 0, size), np.eye(size - 1, size, dtype=ar.dtype)])
    state_cov = jnp.pad(sigma2.reshape(1, 1), (0, size - 1))
    return transition, state_cov, toeplitz(arma_acvf_kernel(ar, ar[:0], sigma2, lags=size - 1))
