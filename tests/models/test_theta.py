"""Theta models, against statsforecast's figures, the published equations and a dense normal law."""

import warnings
from functools import cache

import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.stats import multivariate_normal

import jaxts
from jaxts import Status, Theta
from jaxts._jobs.spec import parse_spec
from jaxts.trend import classical_decomposition

AIRLINE = jaxts.datasets.airline().to_numpy(float)
NOISE = np.random.default_rng(0).normal(size=144)
PATTERN = np.resize(AIRLINE[-12:], 144)
GAPPY = np.where((np.random.default_rng(1).random(144) < 0.2) & (np.arange(144) > 0), np.nan, AIRLINE)
PANEL = {
    "airline": AIRLINE,
    "negative": AIRLINE - 300,
    "noise": 10 + NOISE,
    "gaps": GAPPY,
    "late": np.r_[[np.nan] * 5, AIRLINE],
    "tiny": AIRLINE * 1e-100,
    "zeros": np.maximum(AIRLINE - 130, 0),
    "one cycle": AIRLINE[:23],
    "four": AIRLINE[:4],
    "three": AIRLINE[:3],
    "constant": np.full(30, 7.0),
    "pattern": PATTERN,
    "line": np.arange(20.0),
    "every other": np.where(np.arange(144) % 2, np.nan, AIRLINE),
}
STEPS = [0, 5, 11]


@cache
def panel_fit():
    with warnings.catch_warnings(action="ignore", category=jaxts.FitWarning):
        return jaxts.fit(Theta(12), list(PANEL.values()))


def fitted(name):
    return panel_fit()[list(PANEL).index(name)]


def continued(model, first, shocks):
    """The equations as Fiorucci et al. print them, with the line from least squares."""
    alpha, share, x = model.alpha, 1 - 1 / model.theta, [first]
    slope, intercept = (0, first) if model.dynamic else (model.slope, 3.0)
    level = first - share * (intercept + slope)
    for t, shock in enumerate(shocks, 1):
        level = alpha * x[-1] + (1 - alpha) * level
        if model.dynamic and t > 1:
            slope, intercept = np.polyfit(np.arange(1, t + 1), x, 1)
        trend = (1 - alpha) ** t * intercept + (1 - (1 - alpha) ** (t + 1)) / alpha * slope
        x.append(level + share * trend + shock)
    return np.resize(model.seasonal_factors, len(x)) * x + np.resize(model.seasonal_offsets, len(x))


@given(st.booleans(), st.floats(0.01, 1), st.floats(1, 50), st.sets(st.integers(1, 11), max_size=6))
def test_likelihood_and_forecast_are_those_of_the_dense_normal_law(dynamic, alpha, theta, gaps):
    season = {"seasonal_factors": [0.5, 1, 1.5], "seasonal_offsets": [1, -2, 1]}
    slope = None if dynamic else 0.4
    model = Theta(3, dynamic=dynamic, alpha=alpha, theta=theta, slope=slope, sigma2=2.0, **season)
    y, mean = continued(model, 5.0, NOISE[:11]), continued(model, 5.0, np.zeros(15))
    loadings = np.array([continued(model, 5.0, shock) - mean for shock in np.eye(15)])
    cov, seen = 2 * loadings.T @ loadings, [t for t in range(1, 12) if t not in gaps]
    gain = np.linalg.solve(cov[np.ix_(seen, seen)], cov[seen, 12:]).T
    y[list(gaps)] = np.nan
    density = multivariate_normal(mean[seen], cov[np.ix_(seen, seen)]).logpdf(y[seen])
    assert_allclose(model.log_likelihood(y), density, rtol=1e-9)
    forecast = model.forecast(y, 4)
    assert_allclose(forecast.mean, mean[12:] + gain @ (y[seen] - mean[seen]), rtol=1e-9, atol=1e-9)
    assert_allclose(forecast.variance, np.diag(cov[12:, 12:] - gain @ cov[seen, 12:]), rtol=1e-9)


# From statsforecast 2.1.1 (Nixtla, Apache 2.0): auto_theta with alpha 0.15, theta 3 and the same first level.
@pytest.mark.parametrize(
    ("name", "dynamic", "expected"),
    [
        ("airline", True, [442.968718, 551.465602, 455.065205]),
        ("airline", False, [442.968718, 551.353802, 454.859641]),
        ("negative", True, [159.327733, 228.407816, 175.093011]),
        ("negative", False, [159.327733, 228.334506, 174.938088]),
    ],
)
def test_given_parameters_forecast_as_in_statsforecast(name, dynamic, expected):
    y, found = PANEL[name], fitted(name).model
    season = {"seasonal_factors": found.seasonal_factors, "seasonal_offsets": found.seasonal_offsets}
    adjusted = (y.reshape(12, 12) - found.seasonal_offsets) / found.seasonal_factors
    slope = None if dynamic else np.polyfit(np.arange(144), adjusted.ravel(), 1)[0]
    model = Theta(12, dynamic=dynamic, alpha=0.15, theta=3, slope=slope, **season)
    assert_allclose(model.forecast(y, 12).mean[STEPS], expected, rtol=1e-8)


def test_fits_forecast_nearly_as_statsforecasts_do():
    """Its DynamicOptimizedTheta and Theta also estimate the first level, and leave out two more errors."""
    assert_allclose(fitted("airline").forecast(12).mean[STEPS], [442.927, 556.122, 463.477], rtol=1e-3)
    standard = jaxts.fit(Theta(12, dynamic=False, optimized=False), AIRLINE)
    assert_allclose(standard.forecast(12).mean[STEPS], [440.969, 546.456, 448.525], rtol=1e-3)
    assert standard.model.theta == 2 and standard.n_params == 14


@pytest.mark.parametrize("name", ["airline", "negative", "noise", "gaps"])
def test_a_fit_reports_its_own_likelihood_which_no_point_of_a_grid_beats(name):
    fit = fitted(name)
    assert_allclose(fit.model.log_likelihood(PANEL[name]), fit.log_likelihood, rtol=1e-10)
    axes = np.linspace(0.1, 0.99, 30), np.linspace(1e-5, 1 - 1e-5, 12), np.linspace(-0.1, 0.1, 3)
    alpha, inverse, change = (axis.ravel() for axis in np.meshgrid(*axes))
    points = [np.log(alpha / (1 - alpha)), np.log(inverse / (1 - inverse)), np.log(fit.model.sigma2) + change]
    rivals = jaxts.constrain(fit.model, np.column_stack(points))
    assert rivals.log_likelihood(PANEL[name]).max() <= fit.log_likelihood + 1e-6


def test_each_series_gets_its_own_classical_adjustment():
    kinds = dict(zip(PANEL, panel_fit().to_frame()["season"], strict=True))
    assert [name for name in PANEL if kinds[name] == "additive"] == ["negative", "zeros"]
    assert {kinds[name] for name in ("noise", "one cycle", "three", "constant")} == {"none"}
    factors = classical_decomposition(AIRLINE, 12, multiplicative=True).seasonal[:12]
    assert_allclose(fitted("airline").model.seasonal_factors, factors, rtol=1e-12)
    assert_allclose(fitted("gaps").model.seasonal_factors, factors, atol=0.02)
    offsets = classical_decomposition(AIRLINE, 12).seasonal[:12]
    assert_allclose(fitted("negative").model.seasonal_offsets, offsets, rtol=1e-10)


def test_awkward_series_get_sound_forecasts_or_a_status():
    means = dict(zip(PANEL, panel_fit().forecast(12).mean, strict=True))
    odd = {name: fitted(name).status for name in PANEL if fitted(name).status > Status.BOUNDARY}
    assert odd == {"three": Status.TOO_SHORT, "constant": Status.DEGENERATE, "pattern": Status.DEGENERATE}
    assert [name for name in PANEL if not np.isfinite(means[name]).all()] == ["three"]
    assert_allclose([means["late"], means["tiny"] * 1e100], [means["airline"]] * 2, rtol=1e-6)
    assert_allclose([means["constant"], means["pattern"]], [[7] * 12, PATTERN[:12]], rtol=1e-12)
    assert_allclose(means["line"], np.arange(20, 32), rtol=1e-3)
    low, high = fitted("gaps").forecast(12).interval(0.8)
    assert np.all((low < means["airline"]) & (means["airline"] < high))


def test_paths_have_the_moments_of_the_forecast_after_a_gap():
    forecast = fitted("airline").update([np.nan, 400.0, np.nan, np.nan]).forecast(12)
    paths = forecast.sample(jax.random.key(0), 20_000)
    assert_allclose(paths.mean(axis=0), forecast.mean, rtol=2e-3)
    assert_allclose(paths.var(axis=0), forecast.variance, rtol=0.04)


def test_specs_labels_and_refusals():
    assert parse_spec("theta").model(lambda: None).period == 1
    model = parse_spec("Theta(STM)").model(lambda: 4)
    assert (model.period, model.dynamic, model.optimized) == (4, False, False)
    assert repr(model).startswith("Theta(STM)[4]")
    for build, message in [
        (lambda: parse_spec("theta(3)"), "kinds of Theta"),
        (lambda: Theta(theta=0.5), "at least 1"),
        (lambda: Theta(slope=1.0), "dynamic=False"),
        (lambda: jaxts.fit(Theta(), AIRLINE, NOISE), "no regressors"),
    ]:
        with pytest.raises(ValueError, match=message):
            build()
