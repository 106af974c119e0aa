"""What is learned from earlier origins, and that nothing is learned from later ones."""

import numpy as np
import pytest
import quarters
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from quarters import HORIZON, LENGTH, PERIOD
from scipy import stats

import jaxts
from jaxts._combining.blend import Opinions, consensus, spread_of
from jaxts._combining.descent import learn_weights, learn_widths
from jaxts._combining.distribution import Calibrated


@pytest.mark.slow
@pytest.mark.parametrize("refit", [True, False])
def test_values_after_an_origin_change_nothing_forecast_from_it(refit):
    y = quarters.values()
    changed = np.where(np.arange(y.shape[1]) >= LENGTH, -3 * y[::-1], y)
    plain, other = (
        jaxts.backtest("ensemble", each, horizon=HORIZON, windows=2, period=PERIOD, refit=refit).forecasts
        for each in (y, changed)
    )
    first, columns = plain["cutoff"] == plain["cutoff"].min(), ["mean", "low_95", "high_95"]
    # A program that has run for a while is optimised, which changes its rounding.
    assert_allclose(plain.loc[first, columns], other.loc[first, columns], rtol=1e-9)
    assert (plain.loc[~first, "mean"] != other.loc[~first, "mean"]).all()
    assert_allclose(plain.loc[first, "mean"], quarters.fitted().forecast(HORIZON).mean.ravel(), rtol=1e-9)


def test_weights_approach_the_best_for_independent_errors():
    errors = np.random.default_rng(0).normal(size=(1, 2000, 4, 2)) * [1, 2]
    opinions = Opinions(errors, np.full_like(errors, 3), np.ones_like(errors))
    weights = learn_weights(opinions, np.zeros((1, 2000, 4)), np.ones(2))
    assert 0.65 < weights[0, 0] < 0.8  # Inverse variances give 0.8, and the prior 0.5.


@pytest.mark.parametrize("errors", [stats.norm(scale=0.5), stats.t(3, scale=2)], ids=["normal", "t"])
def test_intervals_cover_at_each_step_whatever_the_members_claim(errors):
    actual = errors.rvs((2, 4000, 6), random_state=0) * np.arange(1, 7) ** 0.4
    agreed = consensus(Opinions(np.zeros((4000, 6, 1)), *np.ones((2, 4000, 6, 1))), np.ones((4000, 1)))
    widths = learn_widths(type(agreed)(*(each[None] for each in agreed)), actual[:1])
    found = Calibrated(agreed.point, *spread_of(agreed, widths, 6), np.full((1, 1), -np.inf))
    for level in (0.8, 0.95):
        assert_allclose((abs(actual[1]) < found.quantile((1 + level) / 2)).mean(axis=0), level, atol=0.02)


@given(st.floats(0.2, 5), st.floats(0.02, 1), st.sampled_from([0, -np.inf]))
def test_the_distributions_statistics_are_those_of_its_rising_quantiles(mean, tail, floor):
    found = Calibrated.with_mean(*(np.full((1, 1), float(x)) for x in (mean, 1, tail, floor)))
    scores = np.linspace(-9, 9, 36_000, endpoint=False) + 0.00025
    values, mass = found.at_score(scores)[0], stats.norm.pdf(scores) * 0.0005
    assert (np.diff(values) >= 0).all()
    assert_allclose([found.mean()[0, 0], values @ mass], mean, rtol=1e-3)
    assert_allclose(found.variance(), (values - values @ mass) ** 2 @ mass, rtol=1e-5)
    below = scores < -1
    assert_allclose(found.tail_mean(stats.norm.cdf(-1)), np.average(values, weights=mass * below), atol=1e-5)
    apart = 2 * (values * (2 * stats.norm.cdf(scores) - 1)) @ mass
    assert_allclose(found.crps(np.ones((1, 1))), abs(values - 1) @ mass - apart / 2, rtol=2e-3)
