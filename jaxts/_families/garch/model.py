"""GARCH and its relatives, with a constant, regression or ARMA mean."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts._core.errors import one_of, whole_number
from jaxts._core.limits import check_state_dimension
from jaxts._core.precision import floats, namespace, with_precision
from jaxts._core.programs import kept_jit
from jaxts._core.types import Numbers
from jaxts._families.fields import shaped
from jaxts._families.garch.fixed import DEFAULT_NU, Fixed, Floor, Held, check_possible, parsed
from jaxts._families.registry import class_named, family_of, traits_of
from jaxts._families.shared.batches import each_model
from jaxts._families.shared.inputs import checked_exog
from jaxts._families.shared.model import Model
from jaxts._families.shared.subsets import at_lags
from jaxts._statespace.conditional import ConditionalForm
from jaxts._statespace.distributions import Distribution, GeneralizedError, Normal, SkewT, StudentT
from jaxts._statespace.volatility import Dynamics

VARIANTS = {"garch": "GARCH", "gjr": "GJR-GARCH", "egarch": "EGARCH", "igarch": "IGARCH"}
FIXABLE = "mean", "ar", "ma", "omega", "alpha", "gamma", "beta", "nu", "skew"


class GARCH(Model):
    """A series whose shocks e = z √h have a variance h that follows earlier shocks; `p` counts those.

        "garch", "gjr", "igarch":  h = omega + Σ (alpha + gamma [e < 0]) e² + Σ beta h
        "egarch":              log h = omega + Σ (alpha (|z| - √(2/π)) + gamma z) + Σ beta log h

    `variant` picks the equation; "igarch" holds Σ alpha + Σ beta at one. `asymmetry` is the number of
    gammas, by default `p` for "gjr" and "egarch". z is "normal", "t", "skewt" (Hansen's) or "ged", with
    variance one, tail parameter `nu` and, for "skewt", `skew`.

    `mean` is "constant", "zero", the constant's value, or an ARMA model (or a dict of its arguments),
    whose `ar`, `ma` and `mean` become leaves of this one. The columns of `exog` listed in `variance_exog`
    are added to omega, with `variance_coef`; the others enter the mean, with `exog_coef`.

    `startup` is the variance before the first value: "sample" (the mean squared residual), "backcast"
    (the arch package's weighted mean of the first 75) or a number. A missing value's shock terms are
    replaced by their expectations.

    `fixed` holds parameters at values, by their names in a fit's table, as in {"beta1": 0.9, "nu": 6}.
    """

    mean: Float[Array, ""]
    exog_coef: Float[Array, " regressors"]
    ar: Float[Array, " ar"]
    ma: Float[Array, " ma"]
    omega: Float[Array, ""]
    alpha: Float[Array, " p"]
    gamma: Float[Array, " asymmetry"]
    beta: Float[Array, " q"]
    variance_coef: Float[Array, " variance_regressors"]
    nu: Float[Array, ""] | None
    skew: Float[Array, ""] | None
    variant: str = eqx.field(static=True)
    distribution: str = eqx.field(static=True)
    constant: bool = eqx.field(static=True)
    ar_lags: tuple[int, ...] = eqx.field(static=True)
    ma_lags: tuple[int, ...] = eqx.field(static=True)
    variance_exog: tuple[int, ...] = eqx.field(static=True)
    startup: str | float = eqx.field(static=True)
    fixed: Fixed = eqx.field(static=True)

    def __init__(
        self,
        p: int = 1,
        q: int = 1,
        *,
        mean: str | Numbers | Mapping[str, object] | eqx.Module = "constant",
        distribution: str = "normal",
        variant: str = "garch",
        asymmetry: int | None = None,
        variance_exog: Sequence[int] = (),
        startup: str | float = "sample",
        fixed: Mapping[str, float] | None = None,
        omega: Numbers | None = None,
        alpha: Numbers | None = None,
        gamma: Numbers | None = None,
        beta: Numbers | None = None,
        nu: Numbers | None = None,
        skew: Numbers | None = None,
        exog_coef: Numbers | None = None,
        variance_coef: Numbers | None = None,
    ) -> None:
        p, q = whole_number("p, the number of ARCH terms,", p, 1), whole_number("q", q)
        check_state_dimension(max(p, q))
        self.variant = one_of("variant", variant, VARIANTS)
        self.distribution = one_of("distribution", distribution, DEFAULT_NU)
        self.startup = _startup(startup)
        self.variance_exog = _column_numbers(variance_exog)

        parts = _mean_parts(mean)
        self.constant, self.ar_lags, self.ma_lags = parts.constant, parts.ar_lags, parts.ma_lags
        self.mean, self.ar, self.ma = parts.mean, parts.ar, parts.ma
        exog_coef = parts.exog_coef if exog_coef is None else exog_coef
        fewest = max(self.variance_exog, default=-1) + 1 - len(self.variance_exog)
        count = fewest if exog_coef is None else floats(exog_coef).size
        self.exog_coef = shaped("exog_coef", exog_coef, (max(count, fewest),))
        self.variance_coef = shaped("variance_coef", variance_coef, (len(self.variance_exog),))

        self.omega = shaped("omega", omega, (), 0.0 if variant == "egarch" else 0.05)
        self.alpha, self.beta = (
            shaped("alpha", alpha, (p,), 0.1 / p),
            shaped("beta", beta, (q,), 0.85 / (q or 1)),
        )
        self.gamma = shaped("gamma", gamma, (_asymmetry(asymmetry, p, variant, gamma),))
        for name, value, used in (
            ("nu", nu, distribution != "normal"),
            ("skew", skew, distribution == "skewt"),
        ):
            if value is not None and not used:
                raise ValueError(f"distribution={distribution!r} has no parameter {name}")
        self.nu = None if distribution == "normal" else shaped("nu", nu, (), DEFAULT_NU[distribution])
        self.skew = shaped("skew", skew, ()) if distribution == "skewt" else None

        known = [f"{name}{lag or ''}" for name in FIXABLE for lag in self._lags(name)]
        self.fixed = parsed(fixed, parts.fixed, known)
        held = {name: self._held(name) for name in FIXABLE}
        check_possible(self.fixed, held, variant, distribution)
        for name in FIXABLE:
            setattr(self, name, held[name].imposed(getattr(self, name)))
        if variant != "egarch":
            self.alpha, self.beta = _balanced(self, alpha is None, beta is None)

    @with_precision
    def state_space(self, exog: Float[Array, "time regressors"] | None = None) -> ConditionalForm:
        """The conditionally Gaussian form, which `jaxts.filter` and `jaxts.sample` take."""
        return _form(self, checked_exog(self, exog))

    def _lags(self, name: str) -> tuple[int, ...]:
        """Of a leaf's entries: 0 for a scalar, and none if the model lacks it."""
        if name in ("ar", "ma"):
            return self.ar_lags if name == "ar" else self.ma_lags
        if name in ("alpha", "gamma", "beta"):
            return tuple(range(1, getattr(self, name).shape[-1] + 1))
        return (0,) * (self.constant if name == "mean" else getattr(self, name) is not None)

    def _held(self, name: str) -> Held:
        return Held.of(self.fixed, name, self._lags(name))

    def _floor(self) -> Floor:
        return Floor.of(*map(self._held, ("alpha", "gamma", "beta")))

    def _regressors(self) -> int:
        return self.exog_coef.shape[-1] + len(self.variance_exog)

    def _mean_exog(self) -> tuple[int, ...]:
        return tuple(column for column in range(self._regressors()) if column not in self.variance_exog)

    def _innovations(self) -> Distribution:
        if self.nu is None:
            return Normal(self.omega.dtype)
        if self.skew is not None:
            return SkewT(self.nu, self.skew)
        return StudentT(self.nu) if self.distribution == "t" else GeneralizedError(self.nu)

    def _dynamics(self) -> Dynamics:
        arma = at_lags(self.ar, self.ar_lags), at_lags(self.ma, self.ma_lags)
        weights = self.alpha, self.gamma, self.beta
        return Dynamics.build(arma, weights, self._innovations(), self.variant == "egarch")

    def _valid(self, dynamics: Dynamics) -> Array:
        valid = jnp.isfinite(dynamics.distribution.constant + dynamics.unit_cov.sum())
        if self.variant == "egarch":
            return valid
        falls = self.alpha[: len(self.gamma)] + self.gamma
        return valid & jnp.all(jnp.concatenate([self.omega[None], self.alpha, falls, self.beta]) >= 0)

    def _form(self, exog: Float[Array, "time regressors"]) -> ConditionalForm:
        dynamics = self._dynamics()
        offset, regressors = self.mean if self.constant else jnp.zeros_like(self.omega), None
        intercept = jnp.where(self._valid(dynamics), self.omega, jnp.nan)
        if self._mean_exog():
            regressors = exog[:, np.array(self._mean_exog())]
            offset = offset + regressors @ self.exog_coef
        if self.variance_exog:
            intercept = intercept + exog[:, np.array(self.variance_exog)] @ self.variance_coef
        return ConditionalForm(dynamics, offset, intercept, regressors, self.constant, self.startup)


@kept_jit
def _form(model: GARCH, exog: Array) -> ConditionalForm:
    return each_model(GARCH._form, model.omega.shape)(model, exog)


class _Mean(NamedTuple):
    constant: bool
    mean: Array
    ar_lags: tuple[int, ...] = ()
    ma_lags: tuple[int, ...] = ()
    ar: Array = floats(())
    ma: Array = floats(())
    exog_coef: Array | None = None
    fixed: Mapping[str, float] = {}


def _mean_parts(mean: Any) -> _Mean:
    """`mean` is as the user gave it. An ARMA model is another family's, and known by its fields alone."""
    if isinstance(mean, Mapping | eqx.Module):
        arma = class_named("ARMA")
        mean = arma(**mean) if arma and isinstance(mean, Mapping) else mean
        config = (isinstance(mean, Model) and family_of(mean).structure.config(mean)) or {}
        plain = hasattr(mean, "ar_lags") and hasattr(mean, "order") and not mean.order[1]
        if not plain or any(config.get(name) for name in ("seasonal", "box_cox")):
            raise ValueError(
                "mean must be a plain ARMA model, without differencing, a season or a transform; chosen "
                "lags such as ARMA([1, 5], 0) can stand in for a season"
            )
        level, coef = shaped("mean", mean.mean, ()), mean.exog_coef if traits_of(mean).regressors else None
        fixed = config.get("fixed", {})
        return _Mean(mean.constant, level, mean.ar_lags, mean.ma_lags, mean.ar, mean.ma, coef, fixed)
    named = isinstance(mean, str)
    if mean is None or isinstance(mean, bool) or (named and mean not in ("constant", "zero")):
        raise ValueError(f"mean must be 'constant', 'zero', a number or an ARMA model, not {mean!r}")
    return _Mean(not named or mean == "constant", shaped("mean", None if named else mean, ()))


def _balanced(model: GARCH, default_alpha: bool, default_beta: bool) -> tuple[Array, Array]:
    """A quadratic model's alpha and beta, with their defaults fitted into what the other weights leave."""
    alpha, beta, floor = model.alpha, model.beta, model._floor()
    open_alpha, open_beta = model._held("alpha").free & default_alpha, model._held("beta").free & default_beta
    if model.variant != "igarch":
        # Free gammas are zero by default, which is above their floor.
        room = max(float(floor._replace(gamma=model._held("gamma").values).room(0.5)), 0)
        return _opened(open_alpha, floor.alpha, room, alpha), _opened(open_beta, 0.0, room, beta)
    xp = namespace(alpha, beta)
    if open_beta.any():
        alpha = _opened(open_alpha, 0.0, float(floor.room(0.5)), alpha)
        rest = 1 - alpha.sum() - float(floor.beta.sum())
        return alpha, xp.where(open_beta, rest / int(open_beta.sum()), floor.beta.astype(rest.dtype))
    if open_alpha.any():
        rest = 1 - beta.sum() - float(floor.alpha.sum())
        return xp.where(open_alpha, rest / int(open_alpha.sum()), floor.alpha.astype(rest.dtype)), beta
    if xp is np and abs(alpha.sum() + beta.sum() - 1) > 1e-6:
        raise ValueError("in an integrated model alpha and beta must sum to one; give just one of them")
    return alpha, beta


def _opened(entries: np.ndarray, least: np.ndarray | float, room: float, weights: Array) -> Array:
    """`weights` with the defaults at `entries` taken as shares of the room above `least`."""
    return floats(np.where(entries, least + room * weights, weights)) if entries.any() else weights


def _asymmetry(asymmetry: int | None, p: int, variant: str, gamma: Numbers | None) -> int:
    if variant in ("garch", "igarch"):
        if asymmetry or (gamma is not None and np.size(gamma)):
            raise ValueError(f"variant={variant!r} is symmetric; gamma belongs to 'gjr' and 'egarch'")
        return 0
    count = p if asymmetry is None else whole_number("asymmetry", asymmetry, int(variant == "gjr"))
    if count > p:
        raise ValueError(f"asymmetry cannot exceed p = {p}, but is {count}")
    return count


def _startup(startup: object) -> str | float:
    if isinstance(startup, Real) and not isinstance(startup, bool) and 0 < float(startup) < np.inf:
        return float(startup)
    if not isinstance(startup, str) or startup not in ("sample", "backcast"):
        raise ValueError(f"startup must be 'sample', 'backcast' or a positive variance, not {startup!r}")
    return startup


def _column_numbers(columns: Sequence[int]) -> tuple[int, ...]:
    listed = columns if np.iterable(columns) and not isinstance(columns, str) else [columns]
    numbers = tuple(whole_number("each position in variance_exog", column) for column in listed)
    if len(set(numbers)) < len(numbers):
        raise ValueError(f"variance_exog repeats a column: {columns!r}")
    return numbers
