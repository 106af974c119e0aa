"""Derivatives along one direction against central differences, where a whole Hessian compiles slowly."""

import jax
import numpy as np


def check_derivatives(function, point, direction, step):
    """Check `grad`, `jvp` and a Hessian product along `direction`, under `vmap`; return the gradient."""
    along = jax.jit(jax.vmap(lambda x: jax.jvp(jax.value_and_grad(function), (x,), (direction,))))
    (values, gradients), (slopes, curvatures) = jax.device_get(
        along(point + step * np.outer([0, 1, -1], direction))
    )
    assert np.isfinite(values).all() and np.isfinite(curvatures).all()
    np.testing.assert_allclose(
        [slopes[0], gradients[0] @ direction], (values[1] - values[2]) / (2 * step), rtol=1e-6
    )
    np.testing.assert_allclose(
        curvatures[0], (gradients[1] - gradients[2]) / (2 * step), rtol=1e-5, atol=1e-6
    )
    return gradients[0]
