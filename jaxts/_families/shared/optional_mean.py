"""A `mean` that is a parameter only if the model has a constant."""

from collections.abc import Sequence
from typing import Any

from jaxtyping import Array, Float

from jaxts._families.shared.model import Model
from jaxts._families.shared.parameters import bound_fields, free_fields, replaced


class OptionalMean(Model):
    """For families with the fields `mean` and `constant`. Without a constant, `mean` is held."""

    def _estimated(self: Any) -> Any:
        return self if self.constant else replaced(self, mean=None)

    def _unconstrain(self) -> Float[Array, " free"]:
        return free_fields(self._estimated())

    def _constrain(self: Any, vector: Float[Array, " free"]) -> Any:
        moved = bound_fields(self._estimated(), vector)
        return moved if self.constant else replaced(moved, mean=self.mean)

    def _columns(self, exog_names: Sequence[str]) -> dict[str, Array]:
        return Model._columns(self._estimated(), exog_names)
