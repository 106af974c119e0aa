"""The estimator of a family that needs none of its own."""

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxts._core.batch import Sample
from jaxts._core.status import Status
from jaxts._families.contract import M
from jaxts._families.estimator import Estimate, Estimator, Optimum, Prepared
from jaxts._families.fields import bounded_sides
from jaxts._families.registry import family_of
from jaxts._families.shared.vectors import free_size

# A step this long in a free coordinate takes a bounded parameter to its bound.
_TO_THE_EDGE = 30.0
# The optimiser stops on a slope that flattens towards the edge, with about this much still to gain.
_NO_LOSS = 1e-6
# Where the hyperbolic tangent is 0.999.
_NEAR_THE_EDGE = 3.8


class PlainEstimator(Estimator[M]):
    """Maximises a model's likelihood over its unconstrained vector, starting from its own leaves."""

    def least_observations(self, model: M) -> int:
        return free_size(model) + 1

    def prepare(self, model: M, sample: Sample) -> Prepared:
        nobs = jnp.sum(~jnp.isnan(sample.y), dtype=jnp.int32)
        return Prepared((model, sample, nobs), None, nobs, jnp.int32(Status.CONVERGED))

    def starts(self, model: M, prepared: Prepared) -> Float[Array, "starts free"]:
        return self.encode(model, prepared)[None]

    def encode(self, model: M, prepared: Prepared) -> Float[Array, " free"]:
        return family_of(model).parameters.unconstrain(model)

    def objective(
        self, free: Float[Array, " free"], data: tuple[M, Sample, Int[Array, ""]]
    ) -> tuple[Array, None]:
        model, sample, nobs = data
        family = family_of(model)
        return -family.filter.log_likelihood(family.parameters.constrain(model, free), sample) / nobs, None

    def finish(self, model: M, prepared: Prepared, best: Optimum) -> Estimate:
        fitted = family_of(model).parameters.constrain(model, best.free)
        status = jnp.where(self._at_edge(fitted, prepared, best), Status.BOUNDARY, Status.CONVERGED)
        return Estimate(fitted, -best.value * prepared.nobs, len(best.free), status)

    def _at_edge(self, fitted: M, prepared: Prepared, best: Optimum) -> Array:
        """Whether some bounded parameter is at a bound, or could go there at no loss of likelihood.

        Bounds lie at infinity in these coordinates, so the optimiser only ever comes close to one.
        """
        low, high = bounded_sides(fitted)
        if len(low) != len(best.free) or not (low.any() or high.any()):
            return jnp.bool_(False)
        places = np.flatnonzero(low | high)
        free = lax.stop_gradient(best.free)
        signs = jnp.where(low[places] & high[places], jnp.sign(free[places]), np.where(low[places], -1, 1))
        pushed = free + (signs * _TO_THE_EDGE)[:, None] * np.eye(len(free), dtype=free.dtype)[places]
        values = lax.map(lambda point: self.objective(point, lax.stop_gradient(prepared.data))[0], pushed)
        allowance = max(_NO_LOSS, 8 * float(jnp.finfo(free.dtype).eps))
        near = low[places] & high[places] & (jnp.abs(free[places]) > _NEAR_THE_EDGE)
        return jnp.any(near | ((values <= best.value + allowance) & (signs != 0)))
