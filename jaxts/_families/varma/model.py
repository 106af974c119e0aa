"""Vector autoregressions and vector ARMA models."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from jaxts._analysis.algebra.varma_moments import varma_acvf, varma_psi_weights, varma_spectrum
from jaxts._core.constraints import CONSTRAINTS
from jaxts._core.errors import one_of, whole_number
from jaxts._core.limits import check_state_dimension
from jaxts._core.polynomials import shifted
from jaxts._core.precision import floats, namespace
from jaxts._core.status import Status
from jaxts._families.shared.estimator import Estimator
from jaxts._families.shared.linear import LinearModel, form_of
from jaxts._families.shared.parameters import replaced, shaped
from jaxts._families.varma.constraints import causal_from, companion, free_from
from jaxts._families.varma.estimator import VarmaEstimator
from jaxts._statespace.form import StateSpace
from jaxts._statespace.products import covariance_root, product, sandwich, symmetric


class VARMA(LinearModel):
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

    _vector: ClassVar[bool] = True

    def __init__(
        self,
        p: int,
        q: int,
        *,
        constant: bool = True,
        ar: Any = None,
        ma: Any = None,
        mean: Any = None,
        exog_coef: Any = None,
        sigma2: Any = None,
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
        return form_of(self, exog)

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

    def spectrum(self, frequencies: Any) -> Complex[Array, "*batch frequencies k k"]:
        """The spectral density matrix at `frequencies` in radians."""
        return varma_spectrum(*self._polynomials(), self.sigma2, frequencies=frequencies)

    def _polynomials(self) -> tuple[Array, Array]:
        if not self.mean.shape[-1]:
            raise ValueError(f"{self._label()} has no parameters yet: give some, or use a fit's model")
        return self.ar, self.ma

    def _build(self, exog: Array) -> StateSpace:
        ar, ma = self._polynomials()
        if self.mean.ndim > 1:
            raise ValueError(
                "the model has a batch axis; use jax.vmap, or take one series' model with fit[i]"
            )
        k, blocks = len(self.mean), max(len(ar), len(ma) + 1)
        loading = shifted(jnp.concatenate([jnp.eye(k, dtype=ma.dtype)[None], ma]), 0, blocks).reshape(-1, k)
        return StateSpace(
            transition=companion(ar, blocks),
            design=jnp.eye(k, k * blocks, dtype=ar.dtype),
            state_cov=symmetric(sandwich(loading, self.sigma2)),
            observation_offset=self.mean + product(exog, self.exog_coef) if exog.shape[1] else self.mean,
            time_varying=["observation_offset"] * bool(exog.shape[1]),
        )

    def _sample(self, y: Array, exog: Array | None) -> Any:
        sample, k = super()._sample(y, exog), self._polynomials()[0].shape[-1]
        if y.shape[1] != k:
            raise ValueError(f"the model has {k} variables, but y has {y.shape[1]}")
        return sample

    def _label(self) -> str:
        return "VARMA({},{})".format(*self.order)

    def _config(self) -> dict[str, Any]:
        return {"p": self.order[0], "q": self.order[1], "constant": self.constant}

    def _regressors(self) -> int:
        return self.exog_coef.shape[-2]

    def _sized(self, regressors: int, outputs: int | None) -> Self:
        (p, q), k = self.order, outputs or 0
        if not k:
            raise ValueError(f"{self._label()} needs series of shape (time, variables)")
        if len(self.mean) not in (0, k) or self._regressors() not in (0, regressors):
            raise ValueError(
                f"the model has {len(self.mean)} variables and {self._regressors()} regressors, "
                f"but the data have {k} and {regressors}"
            )
        check_state_dimension(k * max(p, q + 1))
        sized = self if self._regressors() else replaced(self, exog_coef=np.zeros((regressors, k)))
        if len(self.mean):
            return sized
        return replaced(
            sized, ar=np.zeros((p, k, k)), ma=np.zeros((q, k, k)), mean=np.zeros(k), sigma2=np.eye(k)
        )

    def _columns(self, exog_names: Sequence[str]) -> dict[str, Array]:
        columns, k = {}, self.mean.shape[-1]
        for name, matrices in (("ar", self.ar), ("ma", self.ma)):
            for lag, i, j in np.ndindex(matrices.shape[1:]):
                columns[f"{name}{lag + 1}_{i + 1}_{j + 1}"] = matrices[:, lag, i, j]
        columns |= {f"mean_{i + 1}": self.mean[:, i] for i in range(k * self.constant)}
        last = {f"sigma2_{i + 1}_{j + 1}": self.sigma2[:, i, j] for i in range(k) for j in range(i + 1)}
        for column, i in np.ndindex(len(exog_names), k):
            name = f"{exog_names[column]}_{i + 1}"
            columns[f"exog_{name}" if name in columns or name in last else name] = self.exog_coef[
                :, column, i
            ]
        return columns | last

    def _reason(self, status: Status) -> str | None:
        if status == Status.NOT_IDENTIFIED:
            return "a variable is constant, hardly observed, or collinear with the others and their lags"
        return None

    def _working_floats(self, time: int, gaps: bool) -> int:
        (p, q), k = self.order, self.mean.shape[-1]
        size = k * (max(p, q + 1) + 1)
        return (
            time * (size**2 * (gaps or q > 0) + 4 * (size + self._regressors()) + 16 * k * (q > 0))
            + 64 * size**2
        )

    def _estimator(self, method: str) -> Estimator:
        one_of("method", method, ["ml"])
        return VarmaEstimator()

    def _minimum_observations(self) -> int:
        k = self.mean.shape[-1]
        return self.order[0] + (sum(self.order) + 1) * k + self._regressors() + self.constant

    def _unconstrain(self) -> Float[Array, " free"]:
        root = covariance_root(jnp.asarray(self.sigma2))
        return self._packed(free_from(jnp.asarray(self.ar), root), free_from(-jnp.asarray(self.ma), root))

    def _constrain(self, vector: Float[Array, " free"]) -> Self:
        model = self._unpacked(vector)
        root = covariance_root(model.sigma2)
        return replaced(model, ar=causal_from(model.ar, root), ma=-causal_from(model.ma, root))

    def _local_coordinates(self) -> tuple[Float[Array, " free"], Callable[[Array], Self]]:
        return self._packed(self.ar, self.ma), self._unpacked

    def _packed(self, ar: Array, ma: Array) -> Float[Array, " free"]:
        parts = ar, ma, self.mean[: len(self.mean) * self.constant], self.exog_coef
        return jnp.concatenate(
            [*(part.ravel() for part in parts), CONSTRAINTS["covariance"].free(self.sigma2)]
        )

    def _unpacked(self, vector: Array) -> Self:
        sizes = self.ar.size, self.ma.size, len(self.mean) * self.constant, self.exog_coef.size
        ar, ma, mean, exog_coef, cov = jnp.split(vector, np.cumsum(sizes))
        return replaced(
            self,
            ar=ar.reshape(self.ar.shape),
            ma=ma.reshape(self.ma.shape),
            mean=mean if self.constant else self.mean,
            exog_coef=exog_coef.reshape(self.exog_coef.shape),
            sigma2=CONSTRAINTS["covariance"].bound(cov, self.sigma2.shape),
        )


class VAR(VARMA):
    """`VARMA(p, 0)`, fitted by exact maximum likelihood."""

    def __init__(
        self,
        p: int,
        *,
        constant: bool = True,
        ar: Any = None,
        mean: Any = None,
        exog_coef: Any = None,
        sigma2: Any = None,
    ) -> None:
        super().__init__(p, 0, constant=constant, ar=ar, mean=mean, exog_coef=exog_coef, sigma2=sigma2)

    def _label(self) -> str:
        return f"VAR({self.order[0]})"

    def _config(self) -> dict[str, Any]:
        return {"p": self.order[0], "constant": self.constant}


def _check_covariance(cov: np.ndarray) -> None:
    scales = np.sqrt(np.abs(np.diag(cov)))
    scaled = cov / np.where(scales > 0, scales, 1) / np.where(scales > 0, scales, 1)[:, None]
    if np.abs(scaled - scaled.T).max() > 1e-5 or np.linalg.eigvalsh(scaled).min() < -1e-6:
        raise ValueError("sigma2 must be a covariance matrix: symmetric and positive semidefinite")
