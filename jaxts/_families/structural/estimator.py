"""A structural model's likelihood as the optimiser sees it.

The free vector holds standard deviations, so a variance of zero is an ordinary optimum, then angles for
the cycle and the ARMA noise, then the regression in an orthonormal basis. The data are standardised.
"""

import dataclasses
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, PyTree

from jaxts._core.batch import Sample
from jaxts._core.polynomials import from_partials, shifted, to_partials
from jaxts._core.status import Status
from jaxts._families.estimator import Estimate, Estimator, Optimum, Prepared
from jaxts._families.fields import replaced
from jaxts._families.shared.linear import whitened
from jaxts._families.shared.regression import Basis, orthonormal_basis
from jaxts._families.structural.layout import TRENDS, VARIANCES, Layout, Reduced, reduced
from jaxts._families.structural.model import Structural
from jaxts._statespace import schur
from jaxts._statespace.likelihood import form_log_likelihood
from jaxts._statespace.schur_block import block_sums

# Each standard deviation's usual size beside the irregular's, and its multiples at the starts.
_DEVIATIONS = {
    "irregular_variance": (1.0, (0.8, 1.0, 0.3)),
    "level_variance": (1.0, (0.5, 0.05, 1.0)),
    "slope_variance": (0.1, (0.1, 0.3, 1.5)),
    "seasonal_variance": (0.3, (0.3, 0.1, 1.0)),
    "cycle_variance": (2.0, (0.8, 1.0, 0.8)),
    "arma_variance": (1.0, (0.8, 1.0, 0.8)),
    "exog_variance": (0.3, (0.5, 0.1, 1.0)),
}
_SHAPES = ("cycle_period", "cycle_damping", "ar", "ma")
_BOUNDARY = 0.999
# The covariance of d-th differences has a condition number of up to time ** (2 d).
_LARGEST_CONDITION = 2.0**40


class Data(NamedTuple):
    """The series less its regression, over its scale: levels, or differences if `model` is None."""

    series: Float[Array, " time"]
    basis: Float[Array, "time steady"]
    nobs: Int[Array, ""]
    held: dict[str, Array]
    """The fixed parameters, standardised."""
    model: PyTree
    drifting: Float[Array, "time drifting"] | None
    observed: Bool[Array, " time"] | None


class Context(NamedTuple):
    residual: Float[Array, " time"]
    basis: Basis
    least_squares: Float[Array, " steady"]
    scale: Float[Array, ""]
    drifting_scales: Float[Array, " drifting"]


class StructuralEstimator(Estimator[Structural]):
    layout: Layout = eqx.field(static=True)

    def takes_differences(self, time: int, gaps: bool, dtype: Any) -> bool:
        """Whether the likelihood can be had from the differences, in O(states) a step, to full accuracy."""
        conditioned = float(time) ** (2 * max(self.layout.trend_states, 1)) <= _LARGEST_CONDITION
        return not gaps and dtype == np.float64 and conditioned and reduced(self.layout) is not None

    def least_observations(self, model: Structural) -> int:
        moving = self.layout.drifting_columns(model._regressors())
        return self.layout.diffuse_states + len(moving) + model._estimated() + 1

    def prepare(self, model: Structural, sample: Sample) -> Prepared:
        layout, dtype, observed = self.layout, sample.y.dtype, ~jnp.isnan(sample.y)
        exog = jnp.where(observed[:, None], sample.exog, 0)
        steady = exog[:, np.array(layout.steady_columns(exog.shape[1]), int)]
        drifting = exog[:, np.array(layout.drifting_columns(exog.shape[1]), int)]
        drifting_scales = _positive(lax.stop_gradient(abs(drifting).max(axis=0)))
        drifting = drifting / drifting_scales
        levels = jnp.concatenate([jnp.where(observed, sample.y, 0)[:, None], steady], axis=1)
        sizes = lax.stop_gradient(abs(levels).max(axis=0))
        if layout.trend_states:
            levels = jnp.where(observed[:, None], levels - levels[jnp.argmax(observed)], 0)

        # The errors under typical parameters show the scale, and which regressors add nothing.
        blank = replaced(model, exog_coef=model.exog_coef[:0])
        free = self._start(model, 0, jnp.asarray(10, dtype))
        typical = self._parameters(self._split(model, free), {}) | self._stand_ins(model)
        hidden = jnp.bool_(False)
        if differenced := self.takes_differences(len(levels), sample.gaps, dtype):
            polynomial = self._reduced().differencing
            terms = [c * shifted(levels, lag + 1 - len(polynomial)) for lag, c in enumerate(polynomial) if c]
            used = jnp.arange(len(levels)) <= sample.length - len(polynomial)
            levels = jnp.where(used[:, None], sum(terms[1:], terms[0]), 0)
            errors = levels * lax.rsqrt(self._autocovariances(typical)[0])
        else:
            form = self._form(blank, typical, drifting)
            errors, used, unknown = whitened(form, levels[:, None], observed[:, None])
            errors, used, hidden = errors[:, 0], used[:, 0], unknown[form.states - drifting.shape[1] :].any()
        nobs = used.sum(dtype=jnp.int32)
        root = jnp.sqrt(jnp.maximum(nobs, 1).astype(dtype))
        basis = orthonormal_basis(errors[:, 1:], 4 * sizes[1:] * root)
        residual, least_squares = errors[:, 0], jnp.zeros_like(sizes[1:])
        for _ in range(2 if steady.size else 0):  # The second pass removes the rounding of a large effect.
            correction = jnp.sum(basis.columns * residual[:, None], axis=0)
            residual, least_squares = (
                residual - jnp.sum(basis.columns * correction, axis=1),
                least_squares + correction,
            )

        unit = _positive(sizes[0])
        relative = jnp.sqrt(lax.stop_gradient(jnp.sum((residual / unit) ** 2))) / root
        exact = relative <= (16 if dtype == np.float64 else 2) * jnp.finfo(dtype).eps
        largest_fixed = max((max(values) for name, values in layout.fixed if name in VARIANCES), default=0.0)
        scale = jnp.where(exact, largest_fixed**0.5 or 1.0, relative * unit)
        columns = jnp.sum(levels[:, 1:, None] * basis.weights, axis=1)
        series = (levels[:, 0] - jnp.sum(columns * least_squares, axis=1)) / scale
        held = {
            name: getattr(model, name) / (scale**2 if name in VARIANCES else 1) for name, _ in layout.fixed
        }
        rest = (None, None, None) if differenced else (blank, drifting, observed)

        status = jnp.where(exact & (largest_fixed == 0), Status.DEGENERATE, Status.CONVERGED)
        status = jnp.where(hidden, Status.NOT_IDENTIFIED, status)
        status = jnp.where(nobs <= model._estimated(), Status.TOO_SHORT, status)
        context = Context(residual / scale, basis, least_squares, scale, drifting_scales)
        return Prepared(Data(series, columns * root, nobs, held, *rest), context, nobs, status)

    def starts(self, model: Structural, prepared: Prepared) -> Float[Array, "starts free"]:
        residual = prepared.context.residual
        if "cycle_period" not in self._names(model):
            variances = sum(getattr(model, name).size for name in self._names(model) if name in VARIANCES)
            count = 3 if variances > 1 or any(self.layout.arma) else 1
            return jnp.stack([self._start(model, which, residual[0]) for which in range(count)])
        # The likelihood has an optimum near every spectral peak, so try the highest and some other periods.
        power = abs(jnp.fft.rfft(residual, 2 * len(residual)))[4:-1]
        peak = (2 * len(residual) / (4 + jnp.argmax(power))).astype(residual.dtype)
        periods = [peak, model.cycle_period, jnp.maximum(prepared.nobs / 4, 6), jnp.asarray(4)]
        pairs = [(which, peak) for which in (1, 2)] + [
            (0, period.astype(residual.dtype)) for period in periods
        ]
        return jnp.stack([self._start(model, *pair) for pair in pairs])

    def encode(self, model: Structural, prepared: Prepared) -> Float[Array, " free"]:
        context, pieces = prepared.context, []
        for name in self._names(model):
            value = getattr(model, name)
            if name in VARIANCES:
                value = value / self._unit(name, context)
                value = value / (1 - model.cycle_damping**2) if name == "cycle_variance" else value
                # At exactly zero the gradient vanishes, and the variance could never come back.
                pieces.append(jnp.maximum(jnp.sqrt(value) / _DEVIATIONS[name][0], 0.01).ravel())
            else:
                pieces.append(_angles(name, value).ravel())
        weights = context.basis.weights + jnp.diag(context.basis.dropped.astype(context.scale.dtype))
        coordinates = (
            jax.scipy.linalg.solve_triangular(weights, model.exog_coef) if len(weights) else model.exog_coef
        )
        return jnp.concatenate([*pieces, (coordinates - context.least_squares) / _regression_unit(prepared)])

    def objective(self, free: Array, data: Data) -> tuple[Array, None]:
        return self._value(free, data, schur.sums), None

    def evaluate(self, free: Array, data: Data) -> tuple[tuple[Array, None], Array]:
        if data.model is not None:
            return super().evaluate(free, data)
        values, pull_back = jax.vjp(lambda free: self._value(free, data, block_sums), free)
        return (values, None), pull_back(jnp.ones_like(values))[0]

    def finish(self, model: Structural, prepared: Prepared, best: Optimum) -> Estimate:
        data, context = prepared.data, prepared.context
        degenerate, eps = prepared.status == Status.DEGENERATE, float(jnp.finfo(best.free.dtype).eps)
        # A variance is zero if the likelihood is no lower without it, however small or large it looks.
        count = sum(getattr(model, name).size for name in self._names(model) if name in VARIANCES)
        each = np.eye(count, len(best.free), dtype=bool)
        without = lax.map(lambda one: self.objective(jnp.where(one, 0, best.free), data)[0], each)
        vanishes = without <= best.value + max(1e-9, 8 * eps)
        zero = jnp.pad(vanishes, (0, len(best.free) - count))
        pieces = self._split(model, jnp.where(zero | degenerate, 0, best.free))
        values = self._parameters(pieces, data.held)
        edges = [to_partials(sign * values[name]) for name, sign in (("ar", 1), ("ma", -1)) if name in pieces]
        edges += [values["cycle_damping"][None]] if "cycle_damping" in pieces else []
        at_edge = vanishes.any() | jnp.any(abs(jnp.concatenate([best.free[:0], *edges])) > _BOUNDARY)

        changes = {
            name: values[name] * (self._unit(name, context) if name in VARIANCES else 1)
            for name in self._names(model)
        }
        coordinates = context.least_squares + pieces["exog_coef"] * _regression_unit(prepared)
        fitted = replaced(model, **changes, exog_coef=jnp.sum(context.basis.weights * coordinates, axis=1))
        log_likelihood = (
            -prepared.nobs * (best.value + jnp.log(context.scale)) - jnp.log(context.drifting_scales).sum()
        )
        steady = np.eye(model._regressors(), dtype=bool)[self.layout.steady_columns(model._regressors())]
        return Estimate(
            fitted,
            jnp.where(degenerate, jnp.nan, log_likelihood),
            len(best.free) - context.basis.dropped.sum(dtype=jnp.int32),
            jnp.where(at_edge, Status.BOUNDARY, Status.CONVERGED),
            jnp.any(steady & context.basis.dropped[:, None], axis=0),
        )

    def _value(self, free: Array, data: Data, sums: Any) -> Array:
        """Minus the standardised log-likelihood per observation. Differences may have lanes last."""
        pieces = self._split(data.model, free)
        values = self._parameters(pieces, data.held)
        series = data.series - jnp.sum(data.basis * pieces["exog_coef"][None], axis=1)
        if data.observed is not None:
            form = self._form(data.model, values, data.drifting)
            return -form_log_likelihood(form, jnp.where(data.observed, series, jnp.nan)) / data.nobs
        products = self._autocovariances(values)
        squares, logs = sums(schur.Generator(products, shifted(products, -1)), series, data.nobs)
        return ((squares + logs) / 2 - self._reduced().constant) / data.nobs + float(np.log(2 * np.pi)) / 2

    def _reduced(self) -> Reduced:
        found = reduced(self.layout)
        assert found is not None
        return found

    def _autocovariances(self, values: dict[str, Array]) -> Float[Array, "lags *lanes"]:
        variances = [
            values[name][0] if name == "seasonal_variance" else values[name]
            for name in VARIANCES
            if name in values
        ]
        terms = [
            row.reshape(-1, *[1] * v.ndim) * v[None]
            for row, v in zip(self._reduced().autocovariances, variances, strict=True)
        ]
        return sum(terms[1:], terms[0])

    def _form(self, model: Structural, values: dict[str, Array], drifting: Any) -> Any:
        """The form of the standardised series, whose only regressors are the drifting ones."""
        layout = dataclasses.replace(self.layout, drifting=bool(self.layout.drifting))
        return replaced(model, **values, _layout=layout)._build(drifting)

    def _sizes(self, model: Structural) -> dict[str, tuple[int, ...]]:
        """The shape of each estimated parameter but the regression, in the order of the free vector."""
        layout = self.layout
        present = dict.fromkeys(["irregular_variance"] * layout.irregular + list(TRENDS[layout.trend][1]), ())
        shapes: dict[str, Any] = present | {
            "seasonal_variance": (len(layout.seasons),),
            "ar": layout.arma[:1],
            "ma": layout.arma[1:],
        }
        shapes |= dict.fromkeys(["cycle_variance", "cycle_period", "cycle_damping"] * layout.cycle, ())
        shapes |= {"arma_variance": ()} if any(layout.arma) else {}
        shapes |= {"exog_variance": model.exog_variance.shape} if layout.drifting else {}
        names = [name for name in VARIANCES + _SHAPES if name not in dict(layout.fixed)]
        return {name: shapes[name] for name in names if shapes.get(name, (0,)) != (0,)}

    def _names(self, model: Structural) -> list[str]:
        return list(self._sizes(model))

    def _split(self, model: Structural, free: Array) -> dict[str, Array]:
        pieces, used = {}, 0
        for name, shape in self._sizes(model).items():
            pieces[name] = free[used : used + shape[0]] if shape else free[used]
            used += shape[0] if shape else 1
        return pieces | {"exog_coef": free[used:]}

    def _parameters(self, pieces: dict[str, Array], held: dict[str, Array]) -> dict[str, Array]:
        """The standardised parameters, but for the regression."""
        values = dict(held)
        for name, piece in pieces.items():
            if name != "exog_coef":
                values[name] = (
                    (_DEVIATIONS[name][0] * piece) ** 2 if name in VARIANCES else _from_angles(name, piece)
                )
        if (
            "cycle_variance" in pieces
        ):  # The cycle's own variance is free, which stays finite as damping nears 1.
            values["cycle_variance"] *= 1 - values.get("cycle_damping", 0.9) ** 2
        return values

    def _stand_ins(self, model: Structural) -> dict[str, Array]:
        """Unit-free values for the fixed parameters."""
        return {
            name: jnp.full_like(getattr(model, name), _DEVIATIONS[name][0] ** 2 / 4)
            if name in VARIANCES
            else getattr(model, name)
            for name, _ in self.layout.fixed
        }

    def _start(self, model: Structural, which: int, period: Array) -> Float[Array, " free"]:
        pieces = []
        for name, shape in self._sizes(model).items():
            if name in VARIANCES:
                value: Any = _DEVIATIONS[name][1][which]
            elif name == "cycle_period":
                value = _angles(name, period)
            else:
                first = {"cycle_damping": (1.25, 1.4, 1.1), "ar": (0.5, 1.1, -0.3), "ma": (0.0, 0.0, 0.0)}[
                    name
                ][which]
                value = np.eye(1, max(shape, default=1))[0].reshape(shape) * first
            pieces.append(jnp.broadcast_to(jnp.asarray(value, period.dtype), shape).ravel())
        return jnp.concatenate([*pieces, jnp.zeros(model.exog_coef.shape, period.dtype)])

    def _unit(self, name: str, context: Context) -> Array:
        """The user's variance that is 1 when standardised."""
        return (context.scale / (context.drifting_scales if name == "exog_variance" else 1)) ** 2


def _from_angles(name: str, angles: Array) -> Array:
    """Sines put the edge of the valid region at a finite point, where the likelihood is flat."""
    inside = 1 - float(jnp.finfo(angles.dtype).eps) ** 0.5
    if name == "cycle_period":
        return 2 + jnp.exp(angles / 2)
    if name == "cycle_damping":
        return inside * jnp.sin(angles) ** 2
    return (1 if name == "ar" else -1) * from_partials(inside * jnp.sin(angles))


def _angles(name: str, value: Array) -> Array:
    if name == "cycle_period":
        return 2 * jnp.log(value - 2)
    sines = jnp.sqrt(value) if name == "cycle_damping" else to_partials((1 if name == "ar" else -1) * value)
    return jnp.arcsin(jnp.clip(sines, -0.9999, 0.9999))


def _positive(sizes: Array) -> Array:
    return jnp.where(sizes > 0, sizes, 1)


def _regression_unit(prepared: Prepared) -> Array:
    scale = prepared.context.scale
    return scale * jnp.sqrt(jnp.maximum(prepared.nobs, 1).astype(scale.dtype))
