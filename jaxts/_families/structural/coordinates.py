"""The optimiser's coordinates for a structural model of standardised data.

The free vector holds standard deviations, so a variance of zero is an ordinary optimum, then angles for
the cycle and the ARMA noise, then the regression in an orthonormal basis.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts._core.polynomials import from_partials, to_partials
from jaxts._families.structural.layout import TRENDS, VARIANCES, Layout

# Each standard deviation's usual size beside the irregular's, and its multiples at the starts.
DEVIATIONS = {
    "irregular_variance": (1.0, (0.8, 1.0, 0.3)),
    "level_variance": (1.0, (0.5, 0.05, 1.0)),
    "slope_variance": (0.1, (0.1, 0.3, 1.5)),
    "seasonal_variance": (0.3, (0.3, 0.1, 1.0)),
    "cycle_variance": (2.0, (0.8, 1.0, 0.8)),
    "arma_variance": (1.0, (0.8, 1.0, 0.8)),
    "exog_variance": (0.3, (0.5, 0.1, 1.0)),
}
_FIRST_ANGLES = {"cycle_damping": (1.25, 1.4, 1.1), "ar": (0.5, 1.1, -0.3)}
_SHAPES = ("cycle_period", "cycle_damping", "ar", "ma")


class Coordinates(NamedTuple):
    layout: Layout
    drifting: int
    """How many coefficients drift."""

    @property
    def shapes(self) -> dict[str, tuple[int, ...]]:
        """Of each estimated parameter but the regression, in the order of the free vector."""
        layout = self.layout
        scalars = ["irregular_variance"] * layout.irregular + list(TRENDS[layout.trend][1])
        scalars += ["cycle_variance", "cycle_period", "cycle_damping"] * layout.cycle
        scalars += ["arma_variance"] * any(layout.arma)
        shapes: dict[str, tuple[int, ...]] = {
            "seasonal_variance": (len(layout.seasons),),
            "exog_variance": (self.drifting,),
            "ar": layout.arma[:1],
            "ma": layout.arma[1:],
            **dict.fromkeys(scalars, ()),
        }
        names = [name for name in VARIANCES + _SHAPES if name not in dict(layout.fixed)]
        return {name: shapes[name] for name in names if shapes.get(name, (0,)) != (0,)}

    @property
    def variances(self) -> int:
        return sum(max(shape, default=1) for name, shape in self.shapes.items() if name in VARIANCES)

    def decoded(
        self, free: Float[Array, "free *lanes"], held: dict[str, Array]
    ) -> tuple[dict[str, Array], Float[Array, "steady *lanes"]]:
        """The parameters, with those that are `held`, and the coordinates of the regression."""
        values, used = dict(held), 0
        for name, shape in self.shapes.items():
            piece = free[used : used + shape[0]] if shape else free[used]
            values[name] = (
                (DEVIATIONS[name][0] * piece) ** 2 if name in VARIANCES else _from_angles(name, piece)
            )
            used += max(shape, default=1)
        if "cycle_variance" in self.shapes:
            # The cycle's own variance is free, which stays finite as damping nears 1.
            values["cycle_variance"] *= 1 - values.get("cycle_damping", 0.9) ** 2
        return values, free[used:]

    def start(self, which: int, steady: int, dtype: np.dtype) -> Float[np.ndarray, " free"]:
        """One of three starts. A cycle has a period of 10."""
        pieces = []
        for name, shape in self.shapes.items():
            size = max(shape, default=1)
            if name in VARIANCES:
                pieces.append(np.full(size, DEVIATIONS[name][1][which]))
            elif name == "cycle_period":
                pieces.append(2 * np.log([10 - 2]))
            else:
                pieces.append(np.eye(1, size)[0] * (_FIRST_ANGLES[name][which] if name != "ma" else 0))
        return np.concatenate([*pieces, np.zeros(steady)]).astype(dtype)


def angles(name: str, value: Array) -> Array:
    if name == "cycle_period":
        return 2 * jnp.log(value - 2)
    sines = jnp.sqrt(value) if name == "cycle_damping" else to_partials((1 if name == "ar" else -1) * value)
    return jnp.arcsin(jnp.clip(sines, -0.9999, 0.9999))


def _from_angles(name: str, angles: Array) -> Array:
    """Sines put the edge of the valid region at a finite point, where the likelihood is flat."""
    inside = 1 - float(jnp.finfo(angles.dtype).eps) ** 0.5
    if name == "cycle_period":
        return 2 + jnp.exp(angles / 2)
    if name == "cycle_damping":
        return inside * jnp.sin(angles) ** 2
    return (1 if name == "ar" else -1) * from_partials(inside * jnp.sin(angles))
