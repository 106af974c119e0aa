"""Likelihoods of counts and volatility, against a grid, dense algebra, particles and finite differences."""

from functools import cache, partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hidden_grid import law_of, on_grid
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxts
from jaxts import statespace

ROWS = 60
RANDOM = np.random.default_rng(0)
X, TRIALS = RANDOM.normal(size=ROWS), RANDOM.integers(0, 6, ROWS)


class Drifting(eqx.Module):
    ar: float = jaxts.parameter("correlation", default=0.7)
    shock: float = jaxts.parameter("positive", default=0.2)
    slope: float = jaxts.parameter(default=0.4)

    def state_space(self, exog):
        return jaxts.StateSpace(
            transition=[[self.ar]],
            design=[1.0],
            state_cov=[[self.shock]],
            initial_cov=[[self.shock / (1 - self.ar**2)]],
            observation_offset=self.slope * exog[:, 0],
            time_varying=["observation_offset"],
        )


WALK = jaxts.Structural("level", irregular=False, level_variance=0.03)
DRIFTING = {"ar": 0.7, "sigma2": 0.2, "offset": 0.4 * X, "exposure": TRIALS}
# The model, its regressors, and the same in the grid's terms.
CASES = {
    "poisson": (jaxts.Counts(WALK, exposure=2.5), None, {"ar": 1, "sigma2": 0.03, "exposure": 2.5}),
    "negative_binomial": (
        jaxts.Counts(Drifting(), "negative_binomial", exposure="exog", dispersion=0.05),
        np.column_stack([TRIALS, X]),
        DRIFTING | {"dispersion": 0.05},
    ),
    "binomial": (
        jaxts.Counts(Drifting(), "binomial", exposure="exog"),
        np.column_stack([TRIALS, X]),
        DRIFTING,
    ),
    "returns": (
        jaxts.StochasticVolatility(zeros="exact", log_variance=-1, persistence=0.9, sigma2=0.15),
        None,
        {"ar": 0.9, "sigma2": 0.15, "offset": -1.0},
    ),
}


@cache
def case(name):
    """A series drawn by SciPy, with gaps and, for returns, zeros."""
    (model, exog, terms), random = CASES[name], np.random.default_rng(1)
    signal, state = np.zeros(ROWS), 0.0
    for row in range(ROWS):
        signal[row] = state = terms["ar"] * state + random.normal() * terms["sigma2"] ** 0.5
    law = law_of(name, signal + terms.get("offset", 0), terms.get("exposure"), terms.get("dispersion"))
    y = law.rvs(random_state=random) * 1.0
    y[[0, 9, 10, 30]] = np.nan
    if name == "returns":
        y[[3, 20, 21]] = 0
    return model, y, exog, on_grid(name, y, **terms)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_the_corrected_likelihood_is_the_grids_within_its_own_standard_error(name):
    model, y, exog, exact = case(name)
    found = [model.importance_sample(y, exog, key=jax.random.key(seed)) for seed in range(12)]
    values, errors, effective, laplace, signal, variance = map(np.array, zip(*found, strict=True))
    scores = (values - exact.log_likelihood) / errors
    assert abs(scores).max() < 3 and 0.5 < np.mean(scores**2) ** 0.5 < 1.6
    assert abs(scores.mean()) < 3 / 12**0.5
    assert errors.max() < 0.03 and effective.min() > 300
    assert abs(laplace[0] - exact.log_likelihood) < 0.3
    assert_allclose(signal.mean(axis=0), exact.smoothed, atol=0.02)
    assert_allclose(variance.mean(axis=0), exact.smoothed_variance, rtol=0.08)


def test_laplaces_value_is_that_of_dense_algebra_with_a_diffuse_level_and_season():
    latent = jaxts.Structural(period=3, irregular_variance=0.1, level_variance=0.05, seasonal_variance=[0.02])
    form, y = latent.state_space(), np.random.default_rng(2).poisson(3, 24) * 1.0
    y[[1, 4, 11]] = np.nan
    seen, powers = ~np.isnan(y), [form.design @ np.linalg.matrix_power(form.transition, n) for n in range(24)]
    shocks = np.array([[powers[t - s - 1] * (s < t) for s in range(24)] for t in range(24)])
    cov = (np.einsum("tsi,ij,usj->tu", shocks, form.state_cov, shocks) + 0.1 * np.eye(24))[seen][:, seen]
    design, inverse = np.array(powers)[seen], np.linalg.inv(cov)
    information = design.T @ inverse @ design
    precision = inverse - inverse @ design @ np.linalg.solve(information, design.T @ inverse)
    mode = optimize.fsolve(lambda s: y[seen] - np.exp(s) - precision @ s, np.ones(seen.sum()), xtol=1e-12)
    volumes = [
        np.linalg.slogdet(m)[1] for m in (cov, information / 2 / np.pi, precision + np.diag(np.exp(mode)))
    ]
    expected = (
        stats.poisson.logpmf(y[seen], np.exp(mode)).sum() - (mode @ precision @ mode + sum(volumes)) / 2
    )

    model = jaxts.Counts(latent)
    assert_allclose(model.importance_sample(y).laplace, expected, rtol=1e-10)
    third = np.arange(24) % 3 == 2
    unseen = model.importance_sample(np.where(third, np.nan, y))
    assert np.isfinite(unseen.log_likelihood) and (np.isnan(unseen.signal) == third).all()
    assert np.isnan(model.importance_sample(np.where(third, 0, y)).laplace)


@given(st.floats(-12, 12), st.floats(-25, 2), st.integers(0, 2**16))
def test_without_latent_noise_it_is_a_regression(level, log_dispersion, seed):
    exposure, dispersion = np.full(ROWS, np.exp(level)), np.exp(log_dispersion)
    means = exposure * np.exp(0.4 * X)
    y = np.random.default_rng(seed).poisson(means)
    model = jaxts.Counts(Drifting(shock=0.0), "negative_binomial", exposure="exog", dispersion=dispersion)
    # The product that defines it, since SciPy's own loses its digits as the dispersion vanishes.
    rising = np.append(0, np.cumsum(np.log1p(dispersion * np.arange(y.max()), dtype=np.longdouble)))[y]
    expected = rising - special.gammaln(y + 1) + y * np.log(means)
    expected -= (y + 1 / dispersion) * np.log1p(dispersion * means)
    found = model.importance_sample(y, np.column_stack([exposure, X]))
    assert_allclose([found.laplace, found.log_likelihood], float(expected.sum()), rtol=1e-7)


@pytest.mark.parametrize("name", ["negative_binomial", "returns"])
def test_derivatives_in_parameters_and_data_match_finite_differences(name, x64):
    model, y, exog, _ = case(name)
    data, size = np.nan_to_num(y) if exog is None else exog, len(point := jaxts.unconstrain(model))

    def value(vector, y=y):
        moved = data + vector[size:].reshape(data.shape) * (1 if exog is None else data)
        arguments = (jnp.where(jnp.isnan(y), np.nan, moved), None) if exog is None else (y, moved)
        return jaxts.constrain(model, vector[:size]).log_likelihood(*arguments)

    start, compiled = np.append(point, np.zeros(data.size)), jax.jit(jax.value_and_grad(value))
    # Counts that are mostly zero take the filter's likelihood, and the others Laplace's.
    sparse = np.where(np.arange(ROWS) % 3, 0, y)
    for series in [y] + [sparse] * (exog is not None):
        both = partial(compiled, y=series)
        found, laplace = both(start)[0], model.importance_sample(series, exog, key=jax.random.key(0)).laplace
        assert abs(found - on_grid(name, series, **CASES[name][2]).log_likelihood) < 0.3
        assert (abs(found - laplace) < 1e-9) == (series is y)
        for part in (np.arange(len(start)) < size, np.arange(len(start)) >= size):
            step = 1e-5 * part * np.random.default_rng(3).normal(size=len(start))
            up, down = both(start + step), both(start - step)
            assert_allclose((up[0] - down[0]) / 2, np.dot(both(start)[1], step), rtol=1e-6)
    if name == "returns":  # The mode's second derivatives count too, through the determinant.
        step = 1e-5 * np.random.default_rng(4).normal(size=len(start))
        change = jax.jit(lambda start, step: jax.jvp(jax.grad(value), (start,), (step,))[1])(start, step)
        assert_allclose(change, (both(start + step)[1] - both(start - step)[1]) / 2, rtol=1e-5, atol=1e-11)


def test_a_particle_filter_agrees_with_the_grid():
    model, y, exog, exact = case("binomial")

    def log_density(value, signal, row):
        return jax.scipy.stats.binom.logpmf(value, jnp.asarray(TRIALS)[row], jax.nn.sigmoid(signal))

    form = Drifting().state_space(exog[:, 1:])
    found = statespace.particle_filter(form, y, log_density, jax.random.key(0), runs=20)
    assert abs(found.log_likelihood - exact.log_likelihood) < 3 * found.standard_error < 0.2
    assert_allclose(found.signal, exact.filtered, atol=0.03)
    assert_allclose(found.effective_particles[[0, 9]], 1000)


def test_a_particle_filter_of_normal_values_is_kalmans_with_its_gradient(x64):
    def form(scale, noise=None):
        transition = jnp.array([[0.6, 0.3], [-0.2, 0.5]]) * scale
        design, cov = [[1.0, 0.0], [0.5, 1.0]], 0.3 * np.eye(2)
        return jaxts.StateSpace(
            transition=transition, design=design, state_cov=cov, observation_cov=noise, initial_cov=cov
        )

    def particles(scale):
        def log_density(value, signal, row):
            return jax.scipy.stats.norm.logpdf(value, signal).sum()

        found = statespace.particle_filter(form(scale), y, log_density, jax.random.key(0), particles=2000)
        return found.log_likelihood, found

    y = np.cumsum(np.random.default_rng(5).normal(size=(12, 2)), axis=0) / 2
    slope, found = jax.jit(jax.grad(particles, has_aux=True))(0.7)
    exact, up, down = (jaxts.filter(form(scale, np.eye(2)), y) for scale in (0.7, 0.7001, 0.6999))
    assert abs(found.log_likelihood - exact.log_likelihood) < 3 * found.standard_error < 0.3
    assert_allclose(found.filtered_mean, exact.filtered_mean, atol=0.05)
    assert_allclose(slope, (up.log_likelihood - down.log_likelihood) / 2e-4, rtol=0.1)
    with pytest.raises(ValueError, match="diffuse start"):
        statespace.particle_filter(WALK.state_space(), y[:, 0], print, jax.random.key(0))
