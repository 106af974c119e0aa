"""The hand-written gradient of a block, against automatic differentiation of the plain likelihood."""

import itertools

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jaxts._core.batch import Sample
from jaxts._families.estimator import Estimator
from jaxts._families.fields import replaced
from jaxts._families.smoothing.estimator import SmoothingEstimator
from jaxts._families.smoothing.padded import PaddedSmoothing
from jaxts._fitting.blocks import cast_floats, repeated

FORMS = np.array(list(itertools.product(range(2), range(3), range(3))), np.int32).repeat(4, axis=0)
ROWS = 300


@pytest.mark.parametrize(("period", "dtype", "tolerance"), [(5, np.float64, 1e-9), (1, np.float32, 2e-3)])
def test_every_form_has_the_value_and_gradient_of_the_plain_pass(period, dtype, tolerance):
    random, estimator, count = np.random.default_rng(0), SmoothingEstimator(), len(FORMS)
    # Growth makes the product of the predictions leave the range of float32.
    y = np.exp(np.arange(ROWS) / 80 + 0.05 * random.normal(size=(count, ROWS)))
    lengths = random.integers(25, ROWS - 3, count, np.int32)
    y[np.arange(ROWS) >= lengths[:, None]] = np.nan
    models = replaced(repeated(PaddedSmoothing(period), count), form=FORMS)
    samples = Sample(y, np.zeros((count, ROWS, 0)), lengths, False)
    moves = 0.02 * random.normal(size=(count, period + 4 + (period > 1)))

    def both(models, samples, moves):
        prepared = eqx.filter_vmap(estimator.prepare)(models, samples)
        free = (eqx.filter_vmap(estimator.starts)(models, prepared)[:, 1] + moves).T
        data = jax.tree.map(lambda leaf: jax.numpy.moveaxis(leaf, 0, -1), prepared.data)
        return estimator.evaluate(free, data), Estimator.evaluate(estimator, free, data)

    with jax.enable_x64(dtype == np.float64):
        own, plain = jax.device_get(eqx.filter_jit(both)(*cast_floats((models, samples, moves), dtype)))
    assert np.isfinite(plain[0][0]).all()
    for found, expected in zip(jax.tree.leaves(own), jax.tree.leaves(plain), strict=True):
        assert_allclose(found, expected, rtol=tolerance, atol=tolerance / 10)
