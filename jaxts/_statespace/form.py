"""The linear-Gaussian state-space form."""

from collections.abc import Iterable, Sequence
from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxts._core.errors import one_of
from jaxts._core.limits import check_state_dimension
from jaxts._core.precision import floats, namespace, with_precision
from jaxts._core.types import Numbers
from jaxts._statespace.stationary import initial_moments

# Each field's axes at one time: m runs over states, k over outputs (absent for a scalar series).
SYSTEM_AXES = {
    "transition": "mm",
    "design": "km",
    "state_cov": "mm",
    "observation_cov": "kk",
    "cross_cov": "mk",
    "state_offset": "m",
    "observation_offset": "k",
}
_AXES = SYSTEM_AXES | {"initial_mean": "m", "initial_cov": "mm"}


class StateSpace(eqx.Module):
    """A linear-Gaussian model of a series y, with m states x:

        y[t]     = observation_offset + design @ x[t]     + w[t]
        x[t + 1] = state_offset       + transition @ x[t] + v[t]

    `state_cov` is Var v, `observation_cov` is Var w and `cross_cov` is E v[t] w[t]'. Fields left out
    are zero. `design` is (k, m) for k outputs, or (m,) for a scalar series, whose other fields then
    lack their output axes too. Fields named in `time_varying` have a leading time axis.

    The first state has `initial_mean` and `initial_cov`, except that those marked in `diffuse` (a
    boolean for each state, or one for all) are wholly unknown. Without `initial_cov` the other states
    start from their stationary distribution, at the first row's matrices. `a + b` is the form of the
    sum of two independent series.
    """

    transition: Float[Array, "*time m m"]
    design: Float[Array, "... m"]
    state_cov: Float[Array, "*time m m"]
    observation_cov: Float[Array, "..."] | None
    cross_cov: Float[Array, "..."] | None
    state_offset: Float[Array, "*time m"] | None
    observation_offset: Float[Array, "..."] | None
    initial_mean: Float[Array, " m"] | None
    initial_cov: Float[Array, "m m"] | None
    diffuse: tuple[bool, ...] = eqx.field(static=True)
    time_varying: tuple[str, ...] = eqx.field(static=True)
    outputs: int | None = eqx.field(static=True)
    """The number of outputs; None for a scalar series."""

    def __init__(
        self,
        *,
        transition: Numbers,
        design: Numbers,
        state_cov: Numbers,
        observation_cov: Numbers | None = None,
        cross_cov: Numbers | None = None,
        state_offset: Numbers | None = None,
        observation_offset: Numbers | None = None,
        initial_mean: Numbers | None = None,
        initial_cov: Numbers | None = None,
        diffuse: bool | Sequence[bool] | np.ndarray | None = None,
        time_varying: Iterable[str] = (),
    ) -> None:
        self.transition = floats(transition)
        self.design = floats(design)
        self.state_cov = floats(state_cov)
        self.observation_cov = floats(observation_cov)
        self.cross_cov = floats(cross_cov)
        self.state_offset = floats(state_offset)
        self.observation_offset = floats(observation_offset)
        self.initial_mean = floats(initial_mean)
        self.initial_cov = floats(initial_cov)

        named = [time_varying] if isinstance(time_varying, str) else time_varying
        varying = {one_of("a name in time_varying", name, SYSTEM_AXES) for name in named}
        self.time_varying = tuple(name for name in SYSTEM_AXES if name in varying)
        row = self.design.shape["design" in varying :]
        if len(row) not in (1, 2) or 0 in row:
            raise ValueError(
                "design must have shape (states,) or (outputs, states), after a time axis if it is "
                f"named in time_varying, not {self.design.shape}"
            )
        check_state_dimension(row[-1])
        self.outputs = row[0] if len(row) == 2 else None
        mask = np.asarray(False if diffuse is None else diffuse)
        if mask.dtype != bool or mask.shape not in ((), row[-1:]):
            raise ValueError(f"diffuse must be one boolean, or one for each of the {row[-1]} states")
        self.diffuse = tuple(np.broadcast_to(mask, row[-1]).tolist())
        for name in _AXES:
            _check_field(self, name)

    @property
    def states(self) -> int:
        """The number of states."""
        return len(self.diffuse)

    @property
    def steps(self) -> int | None:
        """The rows that the time-varying fields cover; None if there are no such fields."""
        return len(getattr(self, self.time_varying[0])) if self.time_varying else None

    def __add__(self, other: "StateSpace") -> "StateSpace":
        if not isinstance(other, StateSpace):
            return NotImplemented
        if self.outputs != other.outputs:
            raise ValueError(
                f"forms must have the same outputs to be added, not {self.outputs} and {other.outputs}"
            )
        if None not in (self.steps, other.steps) and self.steps != other.steps:
            raise ValueError(f"forms must vary over the same rows, not {self.steps} and {other.steps}")
        parts = [_fields(self), _fields(other)]
        if any(
            (parts[0][name] is None) != (parts[1][name] is None) for name in ("initial_mean", "initial_cov")
        ):
            for part, form in zip(parts, (self, other), strict=True):
                part["initial_mean"], part["initial_cov"] = with_precision(initial_moments)(form)
        return StateSpace(
            **{name: _joined(name, (self, other), [part[name] for part in parts]) for name in _AXES},
            diffuse=self.diffuse + other.diffuse,
            time_varying=self.time_varying + other.time_varying,
        )

    def __radd__(self, other: int) -> "StateSpace":
        # Lets the built-in sum add forms.
        return self if isinstance(other, int) and other == 0 else NotImplemented


def rebuilt(form: StateSpace, **changes: Any) -> StateSpace:
    """A form with some of its constructor's arguments changed."""
    arguments = _fields(form)
    arguments.update(diffuse=form.diffuse, time_varying=form.time_varying)
    return StateSpace(**arguments | changes)


def _fields(form: StateSpace) -> dict[str, Any]:
    return {name: getattr(form, name) for name in _AXES}


def _axes(form: StateSpace, name: str) -> str:
    return _AXES[name].replace("k", "") if form.outputs is None else _AXES[name]


def _shape(form: StateSpace, name: str) -> tuple[Any, ...]:
    return tuple(form.states if axis == "m" else form.outputs for axis in _axes(form, name))


def _check_field(form: StateSpace, name: str) -> None:
    value = getattr(form, name)
    if name in form.time_varying and (value is None or value.ndim == 0 or len(value) == 0):
        raise ValueError(f"{name} is named in time_varying, so it needs a leading time axis")
    if value is None:
        return
    expected = ((form.steps,) if name in form.time_varying else ()) + _shape(form, name)
    if value.shape != expected:
        hint = "; name it in time_varying if its first axis is time" if value.shape[1:] == expected else ""
        raise ValueError(f"{name} must have shape {expected} to match the form, not {value.shape}{hint}")
    if not isinstance(value, np.ndarray):
        return
    if not np.isfinite(value).all():
        raise ValueError(f"{name} must be finite")
    if _AXES[name] in ("mm", "kk") and name != "transition":
        matrix = value if _axes(form, name) else value[..., None, None]
        variances = np.diagonal(matrix, axis1=-2, axis2=-1)
        if (variances < 0).any():
            raise ValueError(f"{name} holds a negative variance")
        bound = np.sqrt(variances[..., :, None]) * np.sqrt(variances[..., None, :])
        if (np.abs(matrix - matrix.mT) > 1e-5 * bound).any() or (np.abs(matrix) > 1.00001 * bound).any():
            raise ValueError(f"{name} must be a covariance matrix: symmetric, with correlations within 1")


def _joined(name: str, forms: tuple[StateSpace, StateSpace], values: list[Any]) -> Any:
    """A field of the sum: each part is padded with zeros over the other's states."""
    xp = namespace(values)
    first, second = forms
    placed = []
    for form, value, padding in zip(forms, values, [(0, second.states), (first.states, 0)], strict=True):
        if value is not None:
            widths = [(0, 0)] * (name in form.time_varying)
            widths += [padding if axis == "m" else (0, 0) for axis in _axes(form, name)]
            placed.append(xp.pad(value, widths) if widths else value)
    return sum(placed[1:], placed[0]) if placed else None
