"""What ARMA coefficients imply: weights, autocovariances, the spectrum and the estimates' covariance.

Signs: phi(z) = 1 - sum(ar z**j) and theta(z) = 1 + sum(ma z**j).
"""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Complex, Float

from jaxts._analysis.algebra.recursions import levinson_kernel
from jaxts._analysis.shared.arguments import as_arma, report_undefined
from jaxts._analysis.shared.batching import batched
from jaxts._core.errors import whole_number
from jaxts._core.polynomials import differencing, divide, multiply, shifted, times_lags, to_partials
from jaxts._core.precision import with_precision
from jaxts._core.types import Numbers

NOT_CAUSAL = "the AR coefficients are missing or not causal (see jaxts.algebra.causal_invertible)"
NOT_IDENTIFIED = "the model must be causal and invertible, with no factor common to its AR and MA parts"


def monic(coefficients: Float[Array, " n"]) -> Float[Array, " n+1"]:
    """The polynomial 1 + sum(coefficients z**j)."""
    return jnp.concatenate([jnp.ones(1, coefficients.dtype), coefficients])


def delays(x: Float[Array, " n"], columns: int) -> Float[Array, "n columns"]:
    """Entry [i, j] is x[i - j], or zero for j > i."""
    source = jnp.arange(len(x))[:, None] - jnp.arange(columns)
    return jnp.where(source >= 0, x[jnp.maximum(source, 0)], 0)


@batched(1)
def causal_kernel(ar: Float[Array, " p"]) -> Bool[Array, ""]:
    """The Schur-Cohn test: every partial autocorrelation of the step-down recursion is inside (-1, 1)."""
    # The margin keeps a unit root from passing on rounding error.
    return jnp.all(abs(to_partials(ar)) < 1 - 4 * len(ar) * jnp.finfo(ar.dtype).eps)


@batched(1, 1)
def psi_kernel(ar: Float[Array, " p"], ma: Float[Array, " q"], *, lags: int) -> Float[Array, " lags+1"]:
    """The power series theta(z) / phi(z), by long division."""
    return divide(monic(ma), monic(-ar), lags + 1)


@batched(1, 1, 0)
def arma_acvf_kernel(
    ar: Float[Array, " p"], ma: Float[Array, " q"], sigma2: Float[Array, ""], *, lags: int
) -> Float[Array, " lags+1"]:
    """Solves the model's difference equations at lags 0 to p, then runs them on (Brockwell and Davis).

    NaN unless the model is causal.
    """
    p, q = len(ar), len(ma)
    phi = monic(-ar)
    forcing = sigma2 * monic(ma) @ delays(psi_kernel(ar, ma, lags=q), q + 1)
    if p == 0:
        return shifted(forcing, 0, lags + 1)
    index = jnp.arange(p + 1)
    system = jnp.zeros((p + 1, p + 1), ar.dtype).at[index[:, None], abs(index[:, None] - index)].add(phi)
    first = jnp.linalg.solve(system, shifted(forcing, 0, p + 1))
    numerator = jnp.concatenate([delays(first, p + 1) @ phi, forcing[p + 1 :]])
    return jnp.where(causal_kernel(ar), divide(numerator, phi, lags + 1), jnp.nan)


@batched(1, 1)
def _correlations(ar: Array, ma: Array, *, lags: int, partial: bool) -> Array:
    covariances = arma_acvf_kernel(ar, ma, jnp.ones((), ar.dtype), lags=lags)
    return levinson_kernel(covariances).pacf if partial else covariances / covariances[0]


def squared_gain(polynomial: Float[Array, " n"], frequencies: Float[Array, " m"]) -> Float[Array, " m"]:
    """|polynomial(exp(-i frequency))|**2."""
    angles = frequencies[:, None] * jnp.arange(len(polynomial), dtype=frequencies.dtype)
    return (jnp.cos(angles) @ polynomial) ** 2 + (jnp.sin(angles) @ polynomial) ** 2


@batched(1, 1, 0, 1)
def arma_spectrum_kernel(ar: Array, ma: Array, sigma2: Array, frequencies: Array) -> Array:
    return (
        sigma2 / (2 * jnp.pi) * squared_gain(monic(ma), frequencies) / squared_gain(monic(-ar), frequencies)
    )


@batched(1, 1, 0, 1)
def _generating_function(ar: Array, ma: Array, sigma2: Array, z: Array) -> Array:
    def psi(z: Array) -> Array:
        return jnp.polyval(monic(ma)[::-1], z) / jnp.polyval(monic(-ar)[::-1], z)

    return sigma2 * psi(z) * psi(1 / z)


def information(ar: Float[Array, " p"], ma: Float[Array, " q"]) -> Float[Array, "p+q p+q"]:
    """Fisher's information on (ar, ma) per observation."""
    p, q = len(ar), len(ma)
    # Both score processes filter one autoregression, whose polynomial is phi(z) theta(z).
    product = -multiply(monic(-ar), monic(ma))[1:]
    covariances = arma_acvf_kernel(product, ar[:0], jnp.ones((), ar.dtype), lags=p + q)
    filters = jnp.hstack([delays(shifted(monic(ma), 0, p + q), p), delays(shifted(monic(-ar), 0, p + q), q)])
    index = jnp.arange(p + q)
    return filters.T @ covariances[abs(index[:, None] - index)] @ filters


@batched(1, 1)
def asymptotic_covariance_kernel(ar: Float[Array, " p"], ma: Float[Array, " q"]) -> Float[Array, "p+q p+q"]:
    """The inverse of Fisher's information.

    NaN unless the model is causal, invertible and free of common factors.
    """
    if len(ar) + len(ma) == 0:
        return jnp.zeros((0, 0), ar.dtype)
    matrix = information(ar, ma)
    inverse = jnp.linalg.inv(matrix)
    inflation = jnp.diag(inverse) * jnp.diag(matrix)
    regular = jnp.all((inflation > 0) & (inflation < 0.01 / jnp.finfo(ar.dtype).eps))
    return jnp.where(regular, inverse, jnp.nan)


@batched(1, 1, 1, 1)
def _expand(
    ar: Array, ma: Array, seasonal_ar: Array, seasonal_ma: Array, *, period: int, orders: tuple[int, int]
) -> tuple[Array, Array]:
    def product(short: Array, seasonal: Array) -> Array:
        lags = range(period, period * len(seasonal) + 1, period)
        return times_lags(monic(short), seasonal, lags, len(short) + period * len(seasonal) + 1)

    differences = jnp.asarray(differencing(*orders, period), ar.dtype)
    return 0 - multiply(product(-ar, -seasonal_ar), differences)[1:], product(ma, seasonal_ma)[1:]


@batched(1, 1)
def _pi(ar: Array, ma: Array, *, lags: int) -> Array:
    return psi_kernel(-ma, -ar, lags=lags)


@with_precision
def expand_arima(
    ar: Numbers = (),
    ma: Numbers = (),
    *,
    seasonal_ar: Numbers = (),
    seasonal_ma: Numbers = (),
    period: int | None = None,
    differences: int = 0,
    seasonal_differences: int = 0,
) -> tuple[Float[Array, "*batch p"], Float[Array, "*batch q"]]:
    """The plain (ar, ma) of a seasonal ARIMA model, with its factors and differences multiplied out."""
    ar, ma, _, *seasonal = as_arma(ar, ma, seasonal_ar=(seasonal_ar, 1), seasonal_ma=(seasonal_ma, 1))
    orders = (
        whole_number("differences", differences),
        whole_number("seasonal_differences", seasonal_differences),
    )
    if period is None and (seasonal_differences or any(part.shape[-1] for part in seasonal)):
        raise ValueError("seasonal terms need a period")
    return _expand(
        ar, ma, *seasonal, period=whole_number("period", 1 if period is None else period, 1), orders=orders
    )


@with_precision
def psi_weights(ar: Numbers = (), ma: Numbers = (), *, lags: int) -> Float[Array, "*batch lags+1"]:
    """The power series theta(z) / phi(z) up to z**lags: the impulse response, starting at 1.

    Unit roots are allowed; the weights die out only if the model is causal.
    """
    return psi_kernel(*as_arma(ar, ma)[:2], lags=whole_number("lags", lags))


@with_precision
def pi_weights(ar: Numbers = (), ma: Numbers = (), *, lags: int) -> Float[Array, "*batch lags+1"]:
    """The power series phi(z) / theta(z) up to z**lags, starting at 1: noise[t] = sum(pi[j] x[t - j])."""
    return _pi(*as_arma(ar, ma)[:2], lags=whole_number("lags", lags))


@with_precision
def arma_acvf(
    ar: Numbers = (), ma: Numbers = (), sigma2: Numbers = 1.0, *, lags: int
) -> Float[Array, "*batch lags+1"]:
    """Exact autocovariances of a causal ARMA model at lags 0 to `lags`."""
    result = arma_acvf_kernel(*as_arma(ar, ma, sigma2), lags=whole_number("lags", lags))
    report_undefined(result, 1, NOT_CAUSAL)
    return result


@with_precision
def arma_acf(ar: Numbers = (), ma: Numbers = (), *, lags: int) -> Float[Array, "*batch lags+1"]:
    """Exact autocorrelations of a causal ARMA model at lags 0 to `lags`."""
    result = _correlations(*as_arma(ar, ma)[:2], lags=whole_number("lags", lags), partial=False)
    report_undefined(result, 1, NOT_CAUSAL)
    return result


@with_precision
def arma_pacf(ar: Numbers = (), ma: Numbers = (), *, lags: int) -> Float[Array, "*batch lags+1"]:
    """Exact partial autocorrelations of a causal ARMA model at lags 0 to `lags`; 1 at lag 0."""
    result = _correlations(*as_arma(ar, ma)[:2], lags=whole_number("lags", lags), partial=True)
    report_undefined(result, 1, NOT_CAUSAL)
    return result


@with_precision
def arma_spectrum(
    ar: Numbers = (), ma: Numbers = (), sigma2: Numbers = 1.0, *, frequencies: ArrayLike
) -> Float[Array, "*batch frequencies"]:
    """The spectral density at `frequencies` in radians. It integrates to the variance over (-pi, pi]."""
    return arma_spectrum_kernel(*as_arma(ar, ma, sigma2, frequencies=(frequencies, 1)))


@with_precision
def arma_generating_function(
    ar: Numbers = (), ma: Numbers = (), sigma2: Numbers = 1.0, *, z: Numbers
) -> Complex[Array, "*batch points"]:
    """sigma2 psi(z) psi(1 / z), which near the unit circle is the sum of acvf(h) z**h over all h."""
    ar, ma, sigma2 = as_arma(ar, ma, sigma2)
    points = jnp.atleast_1d(jnp.asarray(z, jnp.promote_types(ar.dtype, jnp.complex64)))
    return _generating_function(ar, ma, sigma2, points)


@with_precision
def asymptotic_covariance(ar: Numbers = (), ma: Numbers = ()) -> Float[Array, "*batch p+q p+q"]:
    """n times the large-sample covariance of the maximum-likelihood estimates of (ar, ma)."""
    result = asymptotic_covariance_kernel(*as_arma(ar, ma)[:2])
    report_undefined(result, 2, NOT_IDENTIFIED)
    return result
