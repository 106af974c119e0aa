"""Vector autoregressions and vector ARMA models."""

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxts._analysis.algebra.varma_moments import varma_acvf, varma_psi_weights, varma_spectrum
from jaxts._core.errors import one_of, whole_number
from jaxts._core.limits import check_state_dimension
from jaxts._core.polynomials import shifted
from jaxts._core.precision import floats, namespace
from jaxts._core.types import Numbers
from jaxts._families.fields import shaped
from jaxts._families.shared.inputs import check_sized
from jaxts._families.shared.linear import form_of
from jaxts._families.shared.model import Model
from jaxts._families.varma.constraints import companion
from jaxts._statespace.form import StateSpace
from jaxts._statespace.products import product, sandwich, symmetric


class VARMA(Model):
    """A series of k variables, of shape (time, k), with

        y[t] = mean + exog[t] @ exog_coef + x[t]
        x[t] = sum(ar[i] @ x[t - 1 - i]) + e[t] + sum(ma[j] @ e[t - 1 - j]),   Var e = sigma2.

    `ar` is (p, k, k), `ma` is (q, k, k) and `exog_coef` is (regressors, k). k comes from the parameters
    given, or else from the data. Without `constant` the mean is zero. Fits are causal and invertible.
    Different mixed models can describe one series, so trust their forecasts more than their coefficients.
    """

    ar: Float[Array, "p k k"]
    ma: Float[Array, "q k k"]
    mean: Float[Array, " k"]
    exog_coef: Float[Array, "regressors k"]
    sigma2: Float[Array, "k k"]
    order: tuple[int, int] = eqx.field(static=True)
    constant: bool = eqx.field(static=True)

    def __init__(
        self,
        p: int,
        q: int,
        *,
        constant: bool = True,
        ar: Numbers | None = None,
        ma: Numbers | None = None,
        mean: Numbers | None = None,
        exog_coef: Numbers | None = None,
        sigma2: Numbers | None = None,
    ) -> None:
        self.order = p, q = whole_number("p", p), whole_number("q", q)
        self.constant = bool(one_of("constant", constant, (True, False)))
        if mean is not None and not constant:
            raise ValueError("a model without a constant takes no mean")
        shapes = [floats(value).shape for value in (sigma2, ar, ma, mean, exog_coef) if value is not None]
        k = next((shape[-1] for shape in shapes if shape), 0)
        check_state_dimension(max(k, 1) * max(p, q + 1))
        self.ar, self.ma = shaped("ar", ar, (p, k, k)), shaped("ma", ma, (q, k, k))
        self.mean = shaped("mean", mean, (k,))
        regressors = () if exog_coef is None else floats(exog_coef).shape[:1]
        self.exog_coef = shaped("exog_coef", exog_coef, (*(regressors or [0]), k))
        self.sigma2 = shaped("sigma2", sigma2, (k, k), np.eye(k))
        if isinstance(self.sigma2, np.ndarray) and k:
            _check_covariance(self.sigma2)

    def state_space(self, exog: Float[Array, "time regressors"] | None = None) -> StateSpace:
        """The form with k max(p, q + 1) states, of which the first k are x[t]."""
        return form_of(self, exog, VARMA._build)

    def impulse_response(self, lags: int, *, orthogonal: bool = False) -> Float[Array, "*batch lags+1 k k"]:
        """The psi weights: entry [h, i, j] is variable i's response, h rows later, to a unit shock in j.

        With `orthogonal` the shocks are independent and of one standard deviation, by the Cholesky
        factor of `sigma2`: each variable's shock moves only itself and the later variables at once.
        """
        weights = varma_psi_weights(*self._polynomials(), lags=lags)
        if not orthogonal:
            return weights
        xp = namespace(weights)
        return xp.sum(weights[..., None] * xp.linalg.cholesky(self.sigma2)[..., None, None, :, :], axis=-2)

    def variance_decomposition(self, horizon: int) -> Float[Array, "*batch horizon k k"]:
        """Entry [h, i, j] is orthogonal shock j's share of variable i's variance, h + 1 rows ahead."""
        responses = self.impulse_response(whole_number("horizon", horizon, 1) - 1, orthogonal=True)
        parts = (responses**2).cumsum(axis=-3)
        return parts / parts.sum(axis=-1, keepdims=True)

    def acvf(self, lags: int) -> Float[Array, "*batch lags+1 k k"]:
        """Cov(x[t + h], x[t]) for h = 0 to `lags`."""
        return varma_acvf(*self._polynomials(), self.sigma2, lags=lags)

    def spectrum(self, frequencies: Numbers) -> Complex[Array, "*batch frequencies k k"]:
        """The spectral density matrix at `frequencies` in radians."""
        return varma_spectrum(*self._polynomials(), self.sigma2, frequencies=frequencies)

    def _polynomials(self) -> tuple[Array, Array]:
        check_sized(self)
        return self.ar, self.ma

    def _build(self, exog: Array) -> StateSpace:
        ar, ma = self._polynomials()
        k, blocks = len(self.mean), max(len(ar), len(ma) + 1)
        loading = shifted(jnp.concatenate([jnp.eye(k, dtype=ma.dtype)[None], ma]), 0, blocks).reshape(-1, k)
        return StateSpace(
            transition=companion(ar, blocks),
            design=jnp.eye(k, k * blocks, dtype=ar.dtype),
            state_cov=symmetric(sandwich(loading, self.sigma2)),
            observation_offset=self.mean + product(exog, self.exog_coef) if exog.shape[1] else self.mean,
            time_varying=["observation_offset"] * bool(exog.shape[1]),
        )


class VAR(VARMA):
    """`VARMA(p, 0)`, fitted by exact maximum likelihood."""

    def __init__(
        self,
        p: int,
        *,
        constant: bool = True,
        ar: Numbers | None = None,
        mean: Numbers | None = None,
        exog_coef: Numbers | None = None,
        sigma2: Numbers | None = None,
    ) -> None:
        super().__init__(p, 0, constant=constant, ar=ar, mean=mean, exog_coef=exog_coef, sigma2=sigma2)


def _check_covariance(cov: np.ndarray) -> None:
    scales = np.sqrt(np.abs(np.diag(cov)))
    scaled = cov / np.where(scales > 0, scales, 1) / np.where(scales > 0, scales, 1)[:, None]
    if np.abs(scaled - scaled.T).max() > 1e-5 or np.linalg.eigvalsh(scaled).min() < -1e-6:
        raise ValueError("sigma2 must be a covariance matrix: symmetric and positive semidefinite")
