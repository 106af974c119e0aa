"""Structural models: a series as a sum of components that each evolve at random."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts._core.constraints import elementwise
from jaxts._core.errors import one_of, whole_number
from jaxts._core.limits import check_state_dimension
from jaxts._core.polynomials import shifted
from jaxts._core.precision import floats, with_precision
from jaxts._core.programs import kept_jit
from jaxts._core.types import Numbers
from jaxts._families.fields import MaybeNone, parameter, replaced, shaped
from jaxts._families.shared.batches import each_model
from jaxts._families.shared.inputs import checked_sample
from jaxts._families.shared.linear import form_of
from jaxts._families.shared.model import Model
from jaxts._families.structural.layout import TRENDS, VARIANCES, Block, Layout, fixed_blocks, seasons_from
from jaxts._statespace.form import StateSpace, rebuilt
from jaxts._statespace.products import applied, outer
from jaxts._statespace.smoother import kalman_smoother
from jaxts._statespace.stationary import stationary_cov

_ABOVE_TWO = elementwise(
    lambda period: jnp.log(period - 2),
    lambda vector: 2 + jnp.exp(jnp.clip(vector, -12, 40)),
    holds=lambda period: period >= 2,
)
_FIXABLE = (*VARIANCES[:-1], "cycle_period", "cycle_damping")


class Component(NamedTuple):
    """A component's moments at each row, given the whole series."""

    mean: Float[Array, " time"]
    variance: Float[Array, " time"]


class Structural(Model):
    """y = trend + seasons + cycle + ARMA noise + regression + irregular.

    `trend` is "level" (a random walk), "linear" (its slope is one too), "smooth" (only the slope
    moves), "drift" (the slope is constant), "line", "constant" or "none". `period` is one seasonal
    period or several. A season is in dummy form unless it has `harmonics`, which a period that is not
    whole needs. `cycle` adds a damped stochastic cycle, and `arma=(p, q)` ARMA noise; the irregular is
    on unless q >= p > 0 or q > p would hide it. `drifting` lists the columns of `exog` (or is True for
    all) whose coefficients are random walks; `exog_coef` holds the others'. `fixed` maps the names of
    variances, `cycle_period` or `cycle_damping` to values that are not estimated.

    Variances are those of the shocks, and default to 1. Parameters of absent components are None.
    Trend, seasons and drifting coefficients start exactly diffuse.
    """

    irregular_variance: Float[Array, ""] | MaybeNone = parameter("positive")
    level_variance: Float[Array, ""] | MaybeNone = parameter("positive")
    slope_variance: Float[Array, ""] | MaybeNone = parameter("positive")
    seasonal_variance: Float[Array, " seasons"] | MaybeNone = parameter("positive")
    cycle_variance: Float[Array, ""] | MaybeNone = parameter("positive")
    cycle_period: Float[Array, ""] | MaybeNone = eqx.field(metadata={"constraint": _ABOVE_TWO}, kw_only=True)
    cycle_damping: Float[Array, ""] | MaybeNone = parameter("unit")
    ar: Float[Array, " p"] | MaybeNone = parameter("stationary")
    ma: Float[Array, " q"] | MaybeNone = parameter("invertible")
    arma_variance: Float[Array, ""] | MaybeNone = parameter("positive")
    exog_coef: Float[Array, " steady"] = parameter()
    exog_variance: Float[Array, " drifting"] | MaybeNone = parameter("positive")
    _layout: Layout = eqx.field(static=True, kw_only=True)

    def __init__(
        self,
        trend: str = "level",
        *,
        period: float | Sequence[float] | None = None,
        harmonics: int | Sequence[int | None] | None = None,
        cycle: bool = False,
        arma: Sequence[int] = (0, 0),
        irregular: bool | None = None,
        drifting: Sequence[int] | bool = False,
        fixed: Mapping[str, Numbers] | None = None,
        irregular_variance: Numbers | None = None,
        level_variance: Numbers | None = None,
        slope_variance: Numbers | None = None,
        seasonal_variance: Numbers | None = None,
        cycle_variance: Numbers | None = None,
        cycle_period: Numbers | None = None,
        cycle_damping: Numbers | None = None,
        ar: Numbers | None = None,
        ma: Numbers | None = None,
        arma_variance: Numbers | None = None,
        exog_coef: Numbers | None = None,
        exog_variance: Numbers | None = None,
    ) -> None:
        one_of("trend", trend, TRENDS)
        if np.shape(arma) != (2,):
            raise ValueError(f"arma must be the orders (p, q), not {arma!r}")
        p, q = (whole_number("an order in arma", order) for order in arma)
        irregular = (q < p or q == 0) if irregular is None else one_of("irregular", irregular, (True, False))
        seasons, cycle = seasons_from(period, harmonics), one_of("cycle", cycle, (True, False))
        columns = drifting if isinstance(drifting, bool) else _drifting_columns(drifting)
        fixed = {one_of("a name in fixed", name, _FIXABLE): value for name, value in (fixed or {}).items()}
        moving = len(columns) if isinstance(columns, tuple) else _count(exog_variance) * columns
        steady = max(columns) + 1 - moving if isinstance(columns, tuple) else 0
        # Each parameter: whether the model has it, its value, its shape and its default.
        declared = {
            "irregular_variance": (irregular, irregular_variance, (), 1),
            "level_variance": ("level_variance" in TRENDS[trend][1], level_variance, (), 1),
            "slope_variance": ("slope_variance" in TRENDS[trend][1], slope_variance, (), 1),
            "seasonal_variance": (seasons, seasonal_variance, (len(seasons),), 1),
            "cycle_variance": (cycle, cycle_variance, (), 1),
            "cycle_period": (cycle, cycle_period, (), 10),
            "cycle_damping": (cycle, cycle_damping, (), 0.9),
            "ar": (p, ar, (p,), 0),
            "ma": (q, ma, (q,), 0),
            "arma_variance": (p + q, arma_variance, (), 1),
            "exog_coef": (True, exog_coef, (0 if columns is True else max(_count(exog_coef), steady),), 0),
            "exog_variance": (columns, exog_variance, (moving,), 1),
        }
        held = []
        for name, (present, value, shape, default) in declared.items():
            if not present and (value is not None or name in fixed):
                raise ValueError(f"this model has no component with a parameter {name}")
            if name in fixed:
                if value is not None:
                    raise ValueError(f"{name} is given twice: as a parameter and in fixed")
                value = np.full(shape, fixed[name]) if np.ndim(fixed[name]) == 0 else fixed[name]
                held.append((name, tuple(shaped(name, value, shape).ravel().tolist())))
            setattr(self, name, _in_range(name, shaped(name, value, shape, default)) if present else None)
        self._layout = Layout(trend, seasons, bool(cycle), (p, q), bool(irregular), columns, tuple(held))
        _check_layout(self)

    def state_space(self, exog: Float[Array, "time regressors"] | None = None) -> StateSpace:
        """The form, with states in the order trend, seasons, cycle, ARMA noise, drifting coefficients."""
        return form_of(self, exog, Structural._build)

    @with_precision
    def components(
        self, y: Float[Array, " time"], exog: Float[Array, "time regressors"] | None = None
    ) -> dict[str, Component]:
        """Each component given the whole series, with its variance.

        The keys are those that apply of "level", "slope", "seasonal" (with several periods,
        "seasonal_7" and so on), "cycle", "arma", "regression", "coefficient_0" and so on for the
        drifting columns, and "irregular". All but the slope and the coefficients add up to `y`.
        """
        sample = checked_sample(self, y, exog)
        return each_model(_components, self.exog_coef.shape[:-1])(self, sample.y, sample.exog)

    def _parts(self, exog: Array) -> list[StateSpace]:
        layout, dtype = self._layout, exog.dtype
        parts = self._trend_parts(dtype)
        for index, block in enumerate(fixed_blocks(layout)[len(parts) :]):
            parts.append(_fixed_part(block, self.seasonal_variance[index : index + 1]))
        parts += self._stationary_parts(dtype)
        if columns := layout.drifting_columns(exog.shape[1]):
            design = jnp.stack([exog[:, column] for column in columns], axis=1)
            parts.append(_diffuse_part(jnp.eye(len(columns), dtype=dtype), design, self.exog_variance))
        if not parts:
            raise ValueError("drifting coefficients need regressors: pass exog")
        return parts

    def _trend_parts(self, dtype: np.dtype) -> list[StateSpace]:
        layout = self._layout
        if not layout.trend_states:
            return []
        shocks = [getattr(self, name)[None] for name in TRENDS[layout.trend][1]]
        return [_fixed_part(fixed_blocks(layout)[0], jnp.concatenate([jnp.zeros(0, dtype), *shocks]))]

    def _stationary_parts(self, dtype: np.dtype) -> list[StateSpace]:
        layout, parts = self._layout, []
        if layout.cycle:
            angle, identity = 2 * np.pi / self.cycle_period, jnp.eye(2, dtype=dtype)
            turn = jnp.cos(angle) * identity + jnp.sin(angle) * jnp.asarray([[0, 1], [-1, 0]], dtype)
            shrink = jnp.where(
                abs(self.cycle_damping) < 1, (1 - self.cycle_damping) * (1 + self.cycle_damping), jnp.nan
            )
            noise = self.cycle_variance * identity
            parts.append(
                StateSpace(
                    transition=self.cycle_damping * turn,
                    design=identity[0],
                    state_cov=noise,
                    initial_cov=noise / shrink,
                )
            )
        if sum(layout.arma):
            size, none = layout.stationary_states - 2 * layout.cycle, jnp.zeros(0, dtype)
            first = jnp.eye(1, size, dtype=dtype)[0]
            ar, ma = (none if value is None else value for value in (self.ar, self.ma))
            transition = jnp.eye(size, k=1, dtype=dtype) + outer(shifted(ar, 0, size), first)
            loading = first + shifted(ma, 1, size)
            noise = self.arma_variance * outer(loading, loading)
            parts.append(
                StateSpace(
                    transition=transition,
                    design=first,
                    state_cov=noise,
                    initial_cov=stationary_cov(transition, noise),
                )
            )
        return parts

    def _build(self, exog: Array) -> StateSpace:
        first, *rest = self._parts(exog)
        form = rebuilt(sum(rest, first), observation_cov=self.irregular_variance)
        columns = self._layout.steady_columns(exog.shape[1])
        if not columns:
            return form
        offset = applied(jnp.stack([exog[:, column] for column in columns], axis=1), self.exog_coef)
        return rebuilt(
            form, observation_offset=offset, time_varying=(*form.time_varying, "observation_offset")
        )

    def _regressors(self) -> int:
        return self.exog_coef.shape[-1] + (0 if self.exog_variance is None else self.exog_variance.shape[-1])

    def _estimated(self) -> int:
        free = replaced(self, **dict.fromkeys(dict(self._layout.fixed)))
        return sum(int(np.size(leaf)) for leaf in jax.tree.leaves(free))


def _count(value: Numbers | None) -> int:
    return 0 if value is None else floats(value).size


def _drifting_columns(columns: Sequence[int]) -> tuple[int, ...] | bool:
    chosen = tuple(whole_number("a column in drifting", column) for column in np.atleast_1d(columns).tolist())
    if list(chosen) != sorted(set(chosen)):
        raise ValueError(f"drifting must list positions of columns in rising order, not {columns!r}")
    return chosen or False


def _in_range(name: str, value: Array | np.ndarray) -> Array | np.ndarray:
    if isinstance(value, np.ndarray):
        if name in VARIANCES and (value < 0).any():
            raise ValueError(f"{name} must not be negative, not {value}")
        if name == "cycle_period" and value <= 2:
            raise ValueError(f"cycle_period must be above 2, not {value}")
        if name == "cycle_damping" and not 0 <= value < 1:
            raise ValueError(f"cycle_damping must be at least 0 and below 1, not {value}")
    return value


def _check_layout(model: Structural) -> None:
    layout = model._layout
    check_state_dimension(layout.diffuse_states + layout.stationary_states)
    if not (layout.diffuse_states or layout.stationary_states or layout.drifting):
        raise ValueError("the model needs a component besides the irregular")
    if all(getattr(model, name) is None for name in VARIANCES):
        raise ValueError("the model has nothing random in it: keep the irregular, or let the trend move")
    for index, season in enumerate(layout.seasons):
        if season.harmonics and not layout.harmonics(index):
            raise ValueError(f"the other seasons already have every harmonic of period {season.period:g}")


def _fixed_part(block: Block, variances: Array) -> StateSpace:
    transition, design, shocked = (jnp.asarray(array, variances.dtype) for array in block)
    return _diffuse_part(transition, design, applied(shocked.T, variances))


def _diffuse_part(transition: Array, design: Array, variances: Array) -> StateSpace:
    return StateSpace(
        transition=transition,
        design=design,
        state_cov=jnp.eye(len(variances), dtype=variances.dtype) * variances,
        initial_cov=jnp.zeros_like(transition),
        diffuse=True,
        time_varying=["design"] * (design.ndim == 2),
    )


def season_names(layout: Layout) -> list[str]:
    return (
        ["seasonal"]
        if len(layout.seasons) == 1
        else [f"seasonal_{season.period:g}" for season in layout.seasons]
    )


@kept_jit
def _components(model: Structural, y: Array, exog: Array) -> dict[str, Component]:
    layout, form = model._layout, model._build(exog)
    moving = layout.drifting_columns(exog.shape[1])
    names = ["level"] * bool(layout.trend_states) + season_names(layout) + ["cycle"] * layout.cycle
    names += ["arma"] * any(layout.arma) + ["regression"] * bool(moving)
    owner = np.repeat(names, [part.states for part in model._parts(exog)])
    units = jnp.eye(form.states, dtype=y.dtype)
    weights = {name: jnp.where(owner == name, form.design, 0) for name in names}
    weights |= {"slope": units[1]} if layout.trend_states == 2 else {}
    weights |= {f"coefficient_{column}": units[index - len(moving)] for index, column in enumerate(moving)}
    readout = jnp.stack([jnp.broadcast_to(row, (len(y), form.states)) for row in weights.values()], axis=1)
    smoothed = kalman_smoother(form, y, readout=readout)
    found = {
        name: Component(smoothed.state_mean[:, i], smoothed.state_variance[:, i])
        for i, name in enumerate(weights)
    }
    if form.observation_offset is not None:
        mean, variance = found.get("regression", (0, jnp.zeros_like(y)))
        found["regression"] = Component(mean + form.observation_offset, variance)
    if layout.irregular:
        gap = jnp.isnan(y)
        errors = jnp.where(gap, 0, smoothed.imputed - smoothed.signal)
        found["irregular"] = Component(
            errors, jnp.where(gap, model.irregular_variance, smoothed.signal_variance)
        )
    return found
