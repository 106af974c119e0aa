"""The base of families whose likelihood has no form for a series with gaps."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxts._core.batch import Sample
from jaxts._core.errors import DataError
from jaxts._core.precision import is_traced
from jaxts._core.status import Status
from jaxts._families.shared.model import Model


class CompleteDataModel(Model):
    """Refuses missing values by name. Under a transformation they give a likelihood of minus infinity."""

    _takes_gaps: ClassVar[bool] = False

    def _sample(self, y: Array, exog: Array | None) -> Sample:
        sample = super()._sample(y, exog)
        if not is_traced(y) and sample.gaps:
            raise DataError(f"{self._reason(Status.INVALID_DATA)}; y is NaN at row {np.isnan(y).argmax()}")
        return sample

    def _reason(self, status: Status) -> str | None:
        if status == Status.INVALID_DATA:
            return f"{self._label()} cannot take missing or infinite values: fill the gaps, or use ARIMA"
        return None


def gap_status(sample: Sample) -> Int[Array, ""]:
    has_gaps = jnp.any(jnp.isnan(sample.y) & sample.inside)
    return jnp.where(has_gaps, jnp.int32(Status.INVALID_DATA), jnp.int32(Status.CONVERGED))
