"""A transfer function's filter: that of its form, or without gaps that of its differences."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts._core.batch import Sample
from jaxts._families.fields import replaced
from jaxts._families.shared.linear import Linear
from jaxts._families.transfer.model import TransferFunction


class TransferFilter(Linear[TransferFunction]):
    def log_likelihood(self, model: TransferFunction, sample: Sample) -> Float[Array, ""]:
        if sample.gaps or not 0 < model.differences < len(sample.y):
            return super().log_likelihood(model, sample)
        # The differences have the same likelihood, and need no diffuse states.
        return super().log_likelihood(replaced(model, differences=0), differenced(sample, model.differences))

    def working_floats(self, model: TransferFunction, time: int, gaps: bool) -> int:
        return time * (60 + 8 * model._states() ** 2)


def differenced(sample: Sample, order: int) -> Sample:
    """The differences, padded to as many rows as the levels."""
    y = jnp.pad(jnp.diff(sample.y, order, axis=0), ((0, order), (0, 0)), constant_values=np.nan)
    return Sample(y, sample.exog, sample.length - order, sample.gaps)


FILTER = TransferFilter(TransferFunction._build)
