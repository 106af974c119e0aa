"""Autodiff against finite differences of an independent function, in one compilation."""

import jax
from dense import slopes
from numpy.testing import assert_allclose


def assert_derivatives(function, exact, point, step=1e-6):
    """The gradient of `function` is that of `exact`, and its Hessian that of the gradient, under `vmap`."""
    both = jax.jit(jax.vmap(jax.jacfwd(lambda x: (jax.grad(function)(x),) * 2, has_aux=True)))
    hessian, gradient = both(point[None])
    assert_allclose(gradient[0], slopes(exact, point, step), rtol=1e-5, atol=1e-6)
    assert_allclose(
        hessian[0], slopes(lambda x: jax.device_get(both(x[None])[1])[0], point, step), rtol=1e-4, atol=1e-5
    )
