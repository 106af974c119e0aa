"""Parameters that are held at given values: their names, and which values are possible."""

from collections.abc import Mapping
from numbers import Real
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxts._core.precision import namespace, with_precision
from jaxts._core.programs import kept_jit
from jaxts._families.shared import subsets
from jaxts._statespace.distributions import SkewT

Fixed = tuple[tuple[str, float], ...]
"""Pairs of a name, as in a fit's table, and a value."""

DEFAULT_NU = {"normal": np.inf, "t": 8.0, "skewt": 8.0, "ged": 1.5}
ROUNDING = 1e-9
"""How far a sum of fixed weights may miss one."""


class Held(NamedTuple):
    """Which entries of one leaf are estimated, and the values of the others."""

    lags: tuple[int, ...]
    free: Bool[np.ndarray, " entries"]
    values: Float[np.ndarray, " entries"]
    """Zero where free."""

    @classmethod
    def of(cls, fixed: Fixed, name: str, lags: tuple[int, ...]) -> "Held":
        """A scalar has the one lag 0."""
        found = [dict(fixed).get(f"{name}{lag or ''}") for lag in lags]
        free = np.array([value is None for value in found], bool)
        return cls(lags, free, np.array([value or 0.0 for value in found]))

    @property
    def size(self) -> int:
        return int(self.free.sum())

    @property
    def complete(self) -> bool:
        """Whether every lag up to the last is estimated, so that partial autocorrelations can serve."""
        return self.size == max(self.lags, default=0)

    @property
    def subset(self) -> tuple[tuple[int, ...], subsets.Fixed]:
        """The free lags, and the others with their values."""
        entries = list(zip(self.lags, self.free, self.values.tolist(), strict=True))
        held = tuple((lag, value) for lag, free, value in entries if not free)
        return tuple(lag for lag, free, _ in entries if free), held

    def pick(self, leaf: Float[Array, " entries"]) -> Float[Array, " free"]:
        if self.free.all():
            return leaf
        return jnp.concatenate([leaf[:0], *(leaf[i : i + 1] for i in np.flatnonzero(self.free).tolist())])

    def fill(self, estimated: Float[Array, " free"]) -> Float[Array, " entries"]:
        """The inverse of `pick`."""
        if self.free.all():
            return estimated
        given = iter(estimated)
        entries = zip(self.free, self.values, strict=True)
        return jnp.stack([next(given) if free else jnp.asarray(x, estimated.dtype) for free, x in entries])

    def imposed(self, leaf: Array) -> Array:
        """`leaf` with the fixed values in their places."""
        if self.free.all():
            return leaf
        free, values = self.free.reshape(leaf.shape), self.values.reshape(leaf.shape).astype(leaf.dtype)
        return namespace(leaf).where(free, leaf, values)


class Floor(NamedTuple):
    """The least weights of a quadratic model that its fixed ones allow."""

    alpha: Float[np.ndarray, " p"]
    gamma: Float[np.ndarray, " asymmetry"]
    beta: Float[np.ndarray, " q"]

    @classmethod
    def of(cls, alpha: Held, gamma: Held, beta: Held) -> "Floor":
        falls = np.pad(gamma.values, (0, len(alpha.lags) - len(gamma.lags)))
        least = np.where(alpha.free, np.maximum(-falls, 0), alpha.values)
        return cls(least, np.where(gamma.free, -least[: len(gamma.lags)], gamma.values), beta.values)

    def room(self, lower: Array | float) -> Array | float:
        """The persistence that is left, where `lower` is E(z²; z < 0)."""
        symmetric = 1 - float(self.alpha.sum() + self.beta.sum())
        return symmetric - float(self.gamma.sum()) * lower if self.gamma.any() else symmetric


def parsed(fixed: Mapping[str, float] | None, of_mean: Mapping[str, float], known: list[str]) -> Fixed:
    """The constructor's `fixed` together with that of an ARMA mean."""
    if not isinstance(fixed, Mapping | None):
        raise TypeError(f"fixed must map names to values, as in {{'beta1': 0.9}}, not {fixed!r}")
    values = dict(of_mean)
    for name, value in (fixed or {}).items():
        if name not in known:
            raise ValueError(f"cannot fix {name!r}: this model's parameters are {', '.join(known)}")
        number = np.asarray(value)[()]
        if not isinstance(number, Real) or not np.isfinite(number):
            raise ValueError(f"the fixed value of {name} must be a finite number, not {value!r}")
        if values.setdefault(name, float(number)) != float(number):
            raise ValueError(f"{name} is fixed at {value}, but at {values[name]} in the ARMA mean")
    return tuple(sorted(values.items()))


def check_possible(fixed: Fixed, held: Mapping[str, Held], variant: str, distribution: str) -> None:
    """Refuse fixed values with which no model of this kind exists."""
    values, least_nu = dict(fixed), 0 if distribution == "ged" else 2
    if values.get("nu", np.inf) <= least_nu:
        raise ValueError(f"the fixed value of nu must exceed {least_nu}, not {values['nu']}")
    if abs(values.get("skew", 0)) >= 1:
        raise ValueError(f"the fixed value of skew must lie inside -1 to 1, not {values['skew']}")
    _check_stationary("ar", held["ar"], 1 - ROUNDING)
    if variant == "egarch":
        _check_stationary("beta", held["beta"], 1 + ROUNDING)
        return
    for name, value in fixed:
        if name.startswith(("omega", "alpha", "beta")) and value < 0:
            raise ValueError(f"the fixed value of {name} cannot be negative, but is {value}")
    floor = Floor.of(held["alpha"], held["gamma"], held["beta"])
    for lag in np.flatnonzero(floor.alpha[: len(floor.gamma)] + floor.gamma < 0) + 1:
        raise ValueError(f"the fixed values make alpha{lag} + gamma{lag} negative")
    lower = 0.5
    if values.get("skew") and floor.gamma.any():
        with jax.core.eval_context():
            lower = float(_lower_variance(np.array([values.get("nu", DEFAULT_NU["skewt"]), values["skew"]])))
    room = float(floor.room(lower))
    if room < -ROUNDING:
        raise ValueError(f"the fixed values give a persistence of {1 - room:.6g}, and it can be at most one")
    if variant == "igarch" and room > ROUNDING and not held["alpha"].size + held["beta"].size:
        raise ValueError(f"in an integrated model alpha and beta must sum to one, not {1 - room:.6g}")
    weighted = held["alpha"].size + held["gamma"].size + held["beta"].size or any(map(np.any, floor))
    if values.get("omega") == 0 and not weighted:
        raise ValueError("the fixed values leave no variance: omega and every weight are zero")


def _check_stationary(name: str, held: Held, limit: float) -> None:
    lags, pairs = held.subset
    if not pairs:
        return
    polynomial = np.eye(1, 1 + max(held.lags))[0]
    polynomial[list(held.lags)] = -held.values
    if subsets._causal_point(lags, pairs, 1) is None if lags else abs(np.roots(polynomial)).max() > limit:
        given = ", ".join(f"{name}{lag} = {value:g}" for lag, value in pairs)
        raise ValueError(f"{name} must be stationary, and cannot be with {given}")


@with_precision
@kept_jit
def _lower_variance(shape: Float[np.ndarray, "2"]) -> Float[Array, ""]:
    return SkewT(*jnp.asarray(shape)).lower_variance()
