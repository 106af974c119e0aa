"""A `mean` that is a parameter only if the model has a constant."""

from collections.abc import Sequence
from typing import Self

import equinox as eqx
from jaxtyping import Array, Float

from jaxts._models.base import Model
from jaxts._models.parameters import bound_fields, free_fields, replaced


class OptionalMean(Model):
    """Without a constant, `mean` stays as it is and is left out of tables."""

    mean: eqx.AbstractVar[Array]
    constant: eqx.AbstractVar[bool]

    def _estimated(self) -> Self:
        return self if self.constant else replaced(self, mean=None)

    def _unconstrain(self) -> Float[Array, " free"]:
        return free_fields(self._estimated())

    def _constrain(self, vector: Float[Array, " free"]) -> Self:
        moved = bound_fields(self._estimated(), vector)
        return moved if self.constant else replaced(moved, mean=self.mean)

    def _columns(self, exog_names: Sequence[str]) -> dict[str, Array]:
        return Model._columns(self._estimated(), exog_names)
