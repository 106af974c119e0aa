import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxts

pytestmark = pytest.mark.slow
WIDE = {"parameter_uncertainty": True}
NOISE = np.random.default_rng(0).normal(size=(2, 30))
MEAN = jaxts.ARMA(0, 0)


def expected_variance(squares, n, k, own, estimated):
    """The noise's share, `own`, has the relative variance 2 / n of a normal sample's mean square."""
    return squares / (n - k) * (own * np.sqrt(1 + 4 / n) + estimated)


def test_a_regression_has_the_leverage_of_least_squares_and_nearly_the_interval_of_student():
    x, ahead = NOISE[0], np.array([0.0, 2.0, 9.0])
    y, design, rows = 3 + 2 * x + NOISE[1], np.vander(x, 2), np.vander(ahead, 2)
    squares = np.linalg.lstsq(design, y)[1]
    leverage = np.diag(rows @ np.linalg.solve(design.T @ design, rows.T))
    with pytest.warns(jaxts.FitWarning, match="dropped"):
        fit = jaxts.fit(MEAN, y, np.column_stack([x, 0 * x]))
    future = np.column_stack([ahead, ahead])
    wide = fit.forecast(3, future, **WIDE)
    assert_array_equal(wide.mean, fit.forecast(3, future).mean)
    assert_allclose(wide.variance, expected_variance(squares, 30, 2, 1, leverage), rtol=1e-6)
    student = stats.t.ppf(0.975, 28) * np.sqrt(squares / 28 * (1 + leverage))
    assert_allclose(wide.interval()[1][:2] - wide.mean[:2], student[:2], rtol=0.02)


def test_a_drift_in_logarithms_across_trailing_gaps():
    y, steps = np.exp(np.cumsum(0.1 + 0.2 * NOISE[0])), np.arange(3, 6)
    changes, model = np.diff(np.log(y)), jaxts.ARIMA((0, 1, 0), constant=True, box_cox=0)
    variance = expected_variance(29 * changes.var(), 29, 1, steps, steps**2 / 29)
    law = stats.lognorm(np.sqrt(variance), scale=y[-1] * np.exp(steps * changes.mean()))
    wide = jaxts.fit(model, np.append(y, [np.nan] * 2)).forecast(3, **WIDE)
    assert_allclose([wide.quantile(0.1), wide.mean, wide.variance], [law.ppf(0.1), *law.stats()], rtol=1e-6)


def test_intervals_of_a_short_autoregression_cover_nearer_their_level():
    model = jaxts.ARMA(1, 0, ar=[0.5])
    y = np.random.default_rng(1).normal(size=(2000, 60))
    for t in range(1, 60):
        y[:, t] += 0.5 * y[:, t - 1]
    fit = jaxts.fit(model, y[:, -20:])
    law = stats.norm(y[:, -1:] * [0.5, 0.25], np.sqrt([1, 1.25]))

    def coverage(level, **options):
        low, high = fit.forecast(2, **options).interval(level)
        return np.mean(law.cdf(high) - law.cdf(low), axis=0)

    for level in (0.8, 0.95):
        assert (coverage(level) < level - 0.035).all()
        assert_allclose(coverage(level, **WIDE), level, atol=0.015)


def test_a_weight_on_its_edge_is_held_there():
    """With no weight on new values the forecast is the initial level, which is the sample's mean."""
    y = 10 + np.diff(NOISE[0])
    fit = jaxts.fit(jaxts.ExponentialSmoothing(), y)
    assert fit.status == jaxts.Status.BOUNDARY
    expected = expected_variance(29 * y.var(), 29, 2, 1, 1 / 29)
    assert_allclose(fit.forecast(2, **WIDE).variance, expected, rtol=5e-3)


def test_a_distribution_known_through_paths_is_stretched_about_its_mean():
    fit = jaxts.fit(jaxts.ThresholdAR(1), NOISE.ravel())
    plain, wide = fit.forecast(3), fit.forecast(3, **WIDE)
    factor = np.sqrt(wide.variance / plain.variance)
    assert (factor > 1.05).all() and (factor < 1.3).all()
    paths = fit._ensemble.predict(fit._request(3, None, None, 2000, False)).components[0][0].paths[0]
    paths = plain.mean[:, None] + factor[:, None] * (paths - plain.mean[:, None])
    low = np.quantile(paths, 0.1, axis=1)
    assert_allclose(wide.quantile(0.1), low)
    assert_allclose(wide.expected_shortfall(0.9), -paths.mean(axis=1, where=paths <= low[:, None]))
    pairs = [np.abs(each - each[:, None]).sum() / (2000 * 1999) for each in paths]
    assert_allclose(wide.crps(np.ones(3)), np.abs(paths - 1).mean(axis=1) - np.divide(pairs, 2))


def test_a_traced_fit_widens_alike():
    with jax.enable_x64():
        variance = jax.jit(lambda y: jaxts.fit(MEAN, y).forecast(1, **WIDE).variance)(NOISE)
    assert_allclose(variance[:, 0], expected_variance(30 * NOISE.var(axis=1), 30, 1, 1, 1 / 30), rtol=1e-6)


def test_where_it_cannot_be_had_the_cause_is_named(tmp_path):
    with pytest.warns(jaxts.FitWarning, match="DEGENERATE"):
        fit = jaxts.fit(MEAN, [NOISE[0], np.ones(30)])
    with pytest.warns(jaxts.FitWarning, match="series 1 has none: its status is DEGENERATE.*1 of 2"):
        wide = fit.forecast(1, **WIDE)
    assert_allclose(wide.variance[:, 0], [expected_variance(30 * NOISE[0].var(), 30, 1, 1, 1 / 30), np.nan])
    assert wide.mean[1] == pytest.approx(1)
    jaxts.save(fit, tmp_path / "fit")
    far = jaxts.apply(jaxts.ARMA(0, 0, mean=50.0), NOISE[0])
    for call, message in [
        (lambda: fit[1].forecast(1, **WIDE), "DEGENERATE"),
        (lambda: far.forecast(1, **WIDE), "singular"),
        (lambda: fit[0].update([1.0]).forecast(1, **WIDE), "saved or updated"),
        (lambda: jaxts.load(tmp_path / "fit").forecast(1, **WIDE), "saved or updated"),
        (lambda: fit.forecast(1, bootstrap=True, **WIDE), "choose one"),
        (lambda: wide.sample(jax.random.key(0)), "parameters as known"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
