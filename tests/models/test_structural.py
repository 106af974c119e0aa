"""Structural models against statsmodels and the dense Gaussian."""

import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import statsmodels.api as sm
import textbook
from dense import Dense, slopes
from derivatives import assert_derivatives
from forms import nile
from hypothesis import given, settings
from hypothesis import strategies as st
from lowering import assert_lowers
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa.statespace.initialization import Initialization

import jaxts
from jaxts import Status, Structural
from jaxts._core.batch import Sample
from jaxts._core.kernels import IS_CHECKED_RELEASE
from jaxts._families.estimator import Optimum
from jaxts._families.registry import estimator_of, family_of, label_of
from jaxts._statespace.diffuse import undetermined

HALF_LOG_2PI = np.log(2 * np.pi) / 2
AIRLINE = np.log(textbook.column("airline", "passengers"))


def peer(y, *args, **options):
    return sm.tsa.UnobservedComponents(y, *args, use_exact_diffuse=True, **options)


def polished(model, start):
    """statsmodels' optimum, reached from `start` with a tolerance well below its default."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return model.fit(start, disp=0, pgtol=1e-8, factr=10, maxiter=200, cov_type="approx")


def test_nile_variances_standard_errors_and_forecasts():
    fit, expected = jaxts.fit(Structural(), nile()), polished(peer(nile(), "llevel"), [15000, 1500])
    assert fit.status == Status.CONVERGED and fit.nobs == 99
    assert_allclose([fit.model.irregular_variance, fit.model.level_variance], [15099, 1469.1], rtol=1e-4)
    assert_allclose(fit.log_likelihood, expected.llf + HALF_LOG_2PI, atol=1e-6)
    assert_allclose([fit.stderr.irregular_variance, fit.stderr.level_variance], expected.bse, rtol=1e-3)
    assert_allclose(fit.forecast(4).mean, expected.get_forecast(4).predicted_mean, rtol=1e-4)
    assert_allclose(fit.forecast(4).variance, expected.get_forecast(4).var_pred_mean, rtol=1e-3)
    assert np.isnan(fit.residuals[0]) and np.isfinite(fit.residuals[1:]).all()


def test_basic_structural_model_in_a_batch_of_awkward_series():
    rows = np.arange(144.0)
    batch = [
        AIRLINE,
        1e-8 * AIRLINE,
        1e9 + 1e3 * AIRLINE,
        np.full(140, 7.0),
        2 * rows + rows % 12,
        AIRLINE[:15],
    ]
    with pytest.warns(jaxts.FitWarning):
        fit = jaxts.fit(Structural("linear", period=12), batch)
    assert_array_equal(fit.status, [Status.BOUNDARY] * 3 + [Status.DEGENERATE] * 2 + [Status.TOO_SHORT])
    names = ["irregular_variance", "level_variance", "slope_variance", "seasonal_variance"]
    found = fit.to_frame()[names].to_numpy()
    expected = polished(peer(AIRLINE, "lltrend", seasonal=12), [1e-4, 7e-4, 1e-8, 1e-4])
    assert_allclose(fit.log_likelihood[0], expected.llf + 13 * HALF_LOG_2PI, atol=1e-4)
    assert_allclose(found[0], expected.params, rtol=5e-3, atol=1e-10)
    assert found[0, 2] == 0
    assert_allclose(found[1:3] / [[1e-16], [1e6]], found[[0, 0]], rtol=1e-4)
    forecast = fit.forecast(3)
    assert_allclose(forecast.mean[3:5], [[7, 7, 7], [288, 291, 294]], rtol=1e-12)
    assert_array_equal(forecast.variance[3:5], 0)


@pytest.mark.parametrize(
    "model",
    [
        Structural("smooth", period=4, harmonics=2),
        Structural("none", period=5, harmonics=2),
        Structural("drift", irregular=False),
    ],
    ids=label_of,
)
def test_likelihood_of_the_differences_is_the_diffuse_likelihood(x64, model):
    y, estimator = AIRLINE[:24], estimator_of(model)

    @jax.jit
    def through_differences(model):
        prepared = estimator.prepare(model, Sample(jnp.asarray(y), jnp.zeros((24, 0)), jnp.int32(24), False))
        assert prepared.data.levels is None
        value = estimator.objective(estimator.encode(model, prepared), prepared.data)[0]
        return prepared.context.constant - prepared.nobs * (value + jnp.log(prepared.context.scale))

    assert_allclose(through_differences(model), Dense(model.state_space(), 24).log_likelihood(y), rtol=1e-9)


def test_a_long_series_takes_its_differences_only_while_they_are_accurate(x64):
    rows, model = 20_000, jax.tree.map(jnp.asarray, Structural("linear"))
    estimator, y = estimator_of(model), np.random.default_rng(0).normal(size=rows) + np.arange(rows) / 50
    sample = Sample(jnp.asarray(y), jnp.zeros((rows, 0)), jnp.int32(rows), False)
    data = jax.jit(lambda: estimator.prepare(model, sample).data)()

    @jax.jit
    def evaluated(free, data):
        (value, _), gradient = estimator.evaluate(*jax.tree.map(lambda x: x[..., None], (free, data)))
        return jnp.concatenate([value, gradient[:, 0], estimator.objective(free, data)[0][None]])

    spoilt = data._replace(levels=jax.tree.map(jnp.zeros_like, data.levels))
    for level, slope, moves in [(0.5, 0.1, True), (0.3, 0, True), (0, 4e-4, True), (0, 2e-5, False)]:
        free = np.array([1, level, slope])
        found, expected = evaluated(free, data), evaluated(free, data._replace(differences=None))
        assert_allclose(found[::4], expected[::4], rtol=0, atol=5e-10)
        assert_allclose(found[1:4], expected[1:4], rtol=1e-3, atol=1e-7)
        assert np.array_equal(evaluated(free, spoilt), found) == moves


EVERYTHING = {"period": (4, 7.5), "harmonics": (None, 2), "cycle": True, "arma": (2, 1)}


def gappy(seed, rows=32):
    """A series with padding and gaps. Under odd seeds, one quarter of the year is never seen."""
    random = np.random.default_rng(seed)
    y, length = random.normal(size=rows).cumsum(), rows - seed % 5
    y[random.random(rows) < 0.1] = y[length:] = np.nan
    if seed % 2:
        y[2::4] = np.nan
    return y, length


@pytest.mark.parametrize(
    "template",
    [
        Structural("linear", **EVERYTHING, drifting=[1], exog_coef=[0.0]),
        Structural("none", period=4, harmonics=2),
        Structural("smooth", irregular=False),
    ],
    ids=label_of,
)
def test_a_block_with_gaps_has_the_dense_likelihood_and_its_slopes(x64, template):
    estimator, random = estimator_of(template), np.random.default_rng(0)
    y, lengths = map(np.array, zip(*map(gappy, range(4)), strict=True))
    exog = random.normal(size=(*y.shape, template._regressors()))
    free = random.uniform(0.3, 1, (4, template._estimated()))
    template = jax.tree.map(jnp.asarray, template)

    @jax.jit
    def evaluated(free):
        prepared = jax.vmap(lambda *own: estimator.prepare(template, Sample(*own)))(y, exog, lengths)
        (values, _), gradients = estimator.evaluate(
            *jax.tree.map(lambda leaf: jnp.moveaxis(leaf, 0, -1), (free, prepared.data))
        )
        return values, gradients.T, jax.vmap(estimator.objective)(free, prepared.data)[0], prepared

    values, gradients, objectives, prepared = evaluated(free)
    assert_allclose(objectives, values, rtol=1e-10)
    for index, move in enumerate(1e-5 * np.eye(free.shape[1])):
        differences = (evaluated(free + move)[0] - evaluated(free - move)[0]) / 2e-5
        assert_allclose(gradients[:, index], differences, rtol=1e-6, atol=1e-8)
    # Told that this is the best value there is, `finish` sets no variance to zero.
    best = Optimum(free, np.full(4, -np.inf), None)
    models = jax.jit(jax.vmap(partial(estimator.finish, template)))(prepared, best).model
    found = prepared.context.constant - prepared.nobs * (values + np.log(prepared.context.scale))
    for row in range(4):
        form = jax.tree.map(lambda leaf, row=row: leaf[row], models).state_space(exog[row])
        assert_allclose(found[row], Dense(form, y.shape[1]).log_likelihood(y[row]), rtol=1e-9)


@pytest.mark.parametrize(
    "model",
    [Structural("linear", **EVERYTHING, ar=[0.5, -0.2], ma=[0.4]), Structural("none", period=4, harmonics=2)],
    ids=label_of,
)
def test_likelihood_and_last_state_are_the_reference_filters(x64, model):
    own, model = family_of(model).filter, jax.tree.map(jnp.asarray, model)

    @jax.jit
    def both(y, length):
        sample = Sample(y, jnp.zeros((len(y), 0)), length)
        return own.log_likelihood(model, sample), own.last_state(model, sample), *own.run(model, None, sample)

    @settings(max_examples=30, deadline=None, derandomize=True)
    @given(st.integers(0, 1000), st.integers(0, 32))
    def check(seed, length):
        y = np.where(np.arange(32) < length, gappy(seed)[0], np.nan)
        value, state, expected, rows = both(y, np.int32(length))
        assert_allclose(value, rows.log_density.sum(), rtol=1e-8, atol=1e-9)
        assert state.time == length and jax.tree.map(np.shape, state) == jax.tree.map(np.shape, expected)
        infinite = [each.diffuse.factor @ each.diffuse.factor.T for each in (state, expected)]
        assert_array_equal(undetermined(state.diffuse), np.diag(infinite[1]) > 1e-20)
        for found, wanted in [(state.mean, expected.mean), (state.cov, expected.cov), infinite]:
            assert_allclose(found, wanted, atol=1e-8 * (1 + abs(wanted).max()))

    check()


def test_without_any_variance_a_series_is_certain_or_impossible():
    model, line = (
        Structural("linear", irregular_variance=0, level_variance=0, slope_variance=0),
        np.arange(9.0),
    )
    assert model.log_likelihood(0.1 * line) == 0 and model.log_likelihood(line**2) == -np.inf


def test_components_match_statsmodels():
    y, exog = AIRLINE[:48].copy(), np.cos(np.arange(48.0))[:, None]
    y[[2, 30]] = np.nan
    model = Structural(
        "linear",
        period=(4, 7.5),
        harmonics=(None, 2),
        cycle=True,
        arma=(1, 0),
        irregular_variance=0.5,
        level_variance=0.2,
        slope_variance=0.01,
        seasonal_variance=[0.1, 0.05],
        cycle_variance=0.3,
        cycle_period=9.0,
        cycle_damping=0.8,
        ar=[-0.4],
        arma_variance=0.7,
        exog_coef=[0.2],
    )
    other = peer(
        y,
        "lltrend",
        seasonal=4,
        freq_seasonal=[{"period": 7.5, "harmonics": 2}],
        cycle=True,
        stochastic_cycle=True,
        damped_cycle=True,
        autoregressive=1,
        exog=exog,
    )
    # statsmodels starts even a damped cycle diffuse.
    start = Initialization(12)
    start.set((0, 9), "diffuse")
    start.set((9, 12), "stationary")
    other.ssm.initialization = start
    expected = other.smooth(
        [0.5, 0.2, 0.01, 0.1, 0.05, 0.3, 0.7, 2 * np.pi / 9, 0.8, -0.4, 0.2], cov_type="none"
    )
    assert_allclose(model.log_likelihood(y, exog), expected.llf + 9 * HALF_LOG_2PI, rtol=1e-8)
    parts = model.components(y, exog)
    named = {"level": expected.level, "slope": expected.trend, "seasonal_4": expected.seasonal}
    for name, part in (named | {"cycle": expected.cycle, "arma": expected.autoregressive}).items():
        assert_allclose(parts[name].mean, part.smoothed, atol=1e-7)
        assert_allclose(parts[name].variance, part.smoothed_cov, rtol=1e-6)
    assert_allclose(parts["seasonal_7.5"].mean, expected.freq_seasonal[0].smoothed, atol=1e-7)
    assert_allclose(
        parts["irregular"].variance, expected.smoothed_measurement_disturbance_cov[0, 0], rtol=1e-6
    )
    total = sum(part.mean for name, part in parts.items() if name != "slope")
    assert_allclose(total[~np.isnan(y)], y[~np.isnan(y)], rtol=1e-9)


def test_cycle_and_regressors_with_gaps_reach_the_dense_optimum():
    random = np.random.default_rng(0)
    exog = random.normal(size=(100, 3)) * [1e3, 1e-3, 0] + [0, 0, 5]
    options = {"cycle": True, "drifting": [0], "fixed": {"irregular_variance": 0.25}}
    cycle = {"cycle_period": 7.0, "cycle_damping": 0.9}
    truth = Structural("constant", **options, **cycle, exog_coef=[2e3, 0], exog_variance=[1e-7])
    dense = Dense(truth.state_space(exog), 100)
    y = (
        random.multivariate_normal(dense.mean[-100:], dense.cov[-100:, -100:], method="cholesky")
        + exog[:, 0] / 500
    )
    y[[1, 40, 41]] = np.nan
    with pytest.warns(jaxts.FitWarning, match="regressor"):
        fit = jaxts.fit(Structural("constant", **options), y, exog)
    found = fit.model
    assert fit.status == Status.DROPPED_REGRESSORS
    assert found.exog_coef[1] == 0 and found.irregular_variance == 0.25 and abs(found.cycle_period - 7) < 1

    def exact(point):
        names = dict(zip(["cycle_variance", "cycle_period", "cycle_damping"], point, strict=False))
        model = Structural("constant", **options, **names, exog_coef=[point[3], 0], exog_variance=point[4:])
        return Dense(model.state_space(exog), 100).log_likelihood(y)

    point = np.r_[
        found.cycle_variance, found.cycle_period, found.cycle_damping, found.exog_coef[0], found.exog_variance
    ]
    assert_allclose(fit.log_likelihood, exact(point), rtol=1e-9)
    assert_allclose(slopes(lambda ratio: exact(point * ratio), np.ones(5)), 0, atol=5e-3)


def test_overlapping_seasons_share_no_harmonic():
    assert Structural("none", period=(4, 12), harmonics=(None, 6)).state_space().states == 11
    assert Structural("none", period=(24, 168), harmonics=(2, 8)).state_space().states == 18


@pytest.mark.slow
def test_derivatives_near_a_unit_root_and_lowering(x64):
    y = np.where(np.arange(12) % 5 == 1, np.nan, AIRLINE[:12])

    def model(point):
        return Structural(arma=(1, 1), ar=point[:1], ma=point[1:2], level_variance=point[2])

    point = np.array([0.99, 0.3, 0.5])
    assert_derivatives(
        lambda x: model(x).log_likelihood(y),
        lambda x: Dense(model(x).state_space(), 12).log_likelihood(y),
        point,
    )
    assert_lowers(jax.grad(lambda x: model(x).log_likelihood(y)), point)


def test_a_traced_fit_of_every_component_stays_in_float32(x64):
    model = Structural("linear", period=4, cycle=True, arma=(1, 1), drifting=[1])
    y, exog = jnp.zeros(40, np.float32), jnp.zeros((40, 3), np.float32)
    found = jax.eval_shape(lambda y, exog: jaxts.fit(model, y, exog).model, y, exog)
    assert found.exog_coef.shape == (2,) and found.exog_variance.shape == (1,)
    assert {leaf.dtype for leaf in jax.tree.leaves(found)} == {np.dtype(np.float32)}


def test_float32_fit_of_the_nile():
    fit = jaxts.fit(Structural(), jnp.asarray(nile(), np.float32))
    assert fit.model.level_variance.dtype == np.float32
    assert_allclose([fit.model.irregular_variance, fit.model.level_variance], [15099, 1469.1], rtol=1e-2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trend": "cubic"}, "trend must be one of"),
        ({"period": 365.25}, "needs harmonics"),
        ({"period": 12, "harmonics": 7}, "at most 6"),
        ({"harmonics": 2}, "one for each period"),
        ({"period": (24, 168)}, "share a factor"),
        ({"period": 8760}, "fourier"),
        ({"slope_variance": 1.0}, "no component with a parameter slope_variance"),
        ({"level_variance": -1.0}, "must not be negative"),
        ({"cycle": True, "cycle_damping": 1.0}, "below 1"),
        ({"trend": "none"}, "besides the irregular"),
        ({"trend": "line", "irregular": False}, "nothing random"),
        ({"fixed": {"ar": 0.5}}, "a name in fixed"),
    ],
)
def test_wrong_structure_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        Structural(**options)


@pytest.mark.skipif(not IS_CHECKED_RELEASE, reason="this release of JAX runs without kernels")
def test_the_gradient_of_a_long_series_is_still_one_kernel(x64):
    model = jaxts.Structural("linear", period=4, exog_coef=[1.0])
    gradient = jax.jit(jax.grad(lambda model, y, x: model.log_likelihood(y, x)))
    assert "xla_cpu_small_call" in gradient.lower(model, np.zeros(5000), np.zeros((5000, 1))).as_text()
