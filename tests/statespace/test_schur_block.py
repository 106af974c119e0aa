import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxts._core.lanes import sum_rows
from jaxts._statespace.schur import Generator
from jaxts._statespace.schur_block import block_sums


@pytest.mark.parametrize(("states", "lanes"), [(1, 40), (2, 1), (2, 40), (14, 1), (14, 40), (53, 8)])
def test_no_step_copies_a_buffer_as_long_as_the_series(states, lanes):
    """Such a copy changes no result, but makes a fit quadratic in the length."""
    length, vector = 1000, jnp.ones((states, lanes))
    gradient = jax.jit(jax.grad(lambda *given: sum(block_sums(*given)).sum(), (0, 1)))
    arguments = Generator(vector, vector), jnp.ones((length, lanes)), jnp.full(lanes, length)
    text = gradient.lower(*arguments).compile().as_text()
    bodies = re.findall(r"body=(%[\w.-]+)", text)
    assert len(bodies) >= 2
    for name in bodies:
        body = text[text.index(f"\n{name} (") :].partition("\n}")[0]
        copied_rows = map(int, re.findall(r"= f32\[(\d+)\S* copy\(", body))
        assert max(copied_rows, default=0) < length


def test_rows_sum_by_halving():
    for rows in range(20):
        x = jnp.arange(rows * 3.0).reshape(rows, 3) ** 2
        np.testing.assert_array_equal(sum_rows(x), x.sum(axis=0, keepdims=True))
