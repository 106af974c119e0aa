import jax
import numpy as np
import pytest
import textbook
from lowering import assert_lowers
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxts
from jaxts import Status, ThresholdAR

KEY = jax.random.key(0)
LYNX = np.log10(textbook.column("lynx", "lynx"))
BOOK = textbook.EXAMPLES["lynx-setar-one-step"]["params"]
TONG = ThresholdAR(
    (6, 3),
    delay=2,
    threshold=3.05,
    intercept=[BOOK["lower"][0], BOOK["upper"][0]],
    lower_ar=BOOK["lower"][1:],
    upper_ar=BOOK["upper"][1:],
    sigma2=np.square(BOOK["sd"]),
)


@pytest.fixture(scope="module")
def fit():
    return jaxts.fit(ThresholdAR((6, 3), delay=2, threshold=3.05, hold_back=10), LYNX[:100])


def moments(model, past):
    side = int(past[-int(model.delay)] > model.threshold)
    ar = (model.lower_ar, model.upper_ar)[side]
    return model.intercept[side] + ar @ past[::-1][: len(ar)], model.sigma2[side] ** 0.5


def by_loops(model, y):
    return sum(stats.norm.logpdf(y[t], *moments(model, y[:t])) for t in range(model.hold_back, len(y)))


def test_lynx_setar_one_step():
    predictors = TONG.skeleton(np.stack([LYNX[t - 6 : t] for t in range(100, 114)]), 1)[:, 0]
    textbook.check(
        "lynx-setar-one-step", predictors=predictors, rmse=np.mean((predictors - LYNX[100:]) ** 2) ** 0.5
    )


def test_lynx_setar_limit_cycle():
    path = TONG.skeleton(LYNX[:100], 3000)
    period = next(lag for lag in range(1, 50) if np.allclose(path[-50:], path[-50 - lag : -lag], atol=1e-8))
    cycle = path[-period:]
    textbook.check("lynx-setar-limit-cycle", period=period, cycle=np.roll(cycle, -cycle.argmin()))


def test_lynx_setar_fit(fit):
    model = fit.model
    textbook.check(
        "lynx-setar-fit",
        lower=np.r_[model.intercept[0], model.lower_ar],
        upper=np.r_[model.intercept[1], model.upper_ar],
        sd=model.sigma2**0.5,
    )
    assert (fit.nobs, fit.n_params) == (90, 13)
    assert fit.log_likelihood == pytest.approx(by_loops(model, LYNX[:100]))
    assert model.log_likelihood(LYNX[:100]) == pytest.approx(fit.log_likelihood)


def test_standard_errors_are_those_of_least_squares(fit):
    rows = np.array([t for t in range(10, 100) if LYNX[t - 2] > 3.05])
    design = np.column_stack([np.ones(len(rows)), LYNX[rows[:, None] - np.arange(1, 4)]])
    expected = np.sqrt(fit.model.sigma2[1] * np.diag(np.linalg.inv(design.T @ design)))
    assert_allclose(np.r_[fit.stderr.intercept[1], fit.stderr.upper_ar], expected, rtol=1e-7)
    assert np.isnan(fit.stderr.threshold) and "upper_ar3" in fit.to_frame()


def brute_force(y):
    rows, found = np.arange(3, len(y)), []
    for delay in (1, 2, 3):
        for threshold in np.unique(y[rows - delay]):
            sides = rows[y[rows - delay] <= threshold], rows[y[rows - delay] > threshold]
            if min(map(len, sides)) >= 0.15 * len(rows):
                value = 0
                for side, order in zip(sides, (2, 1), strict=True):
                    design = np.column_stack([np.ones(len(side)), y[side[:, None] - np.arange(1, order + 1)]])
                    variance = np.linalg.lstsq(design, y[side])[1][0] / len(side)
                    value -= len(side) * np.log(2 * np.pi * np.e * variance) / 2
                found.append((value, delay, threshold))
    return max(found)


def test_search_agrees_with_brute_force_in_a_batch_with_bad_series():
    tied, spike = np.round(LYNX[:105], 1), np.eye(1, 114, 50)[0]
    series = [LYNX, tied, 1e-8 * LYNX + 1e-3, np.full(114, 4.0), spike]
    with pytest.warns(jaxts.FitWarning):
        fit = jaxts.fit(ThresholdAR((2, 1), delay=(1, 2, 3)), series)
    assert fit.status.tolist() == [0, 0, 0, Status.DEGENERATE, Status.NOT_IDENTIFIED]
    for row in (0, 1):
        found = fit.log_likelihood[row], fit.model.delay[row], fit.model.threshold[row]
        assert_allclose(found, brute_force(series[row]))
    assert_allclose(fit.model.lower_ar[2], fit.model.lower_ar[0], rtol=1e-7)
    assert fit.n_params[0] == 9
    skeletons = fit[:4].model.skeleton(np.stack([y[-3:] for y in series[:4]]), 1)[:, 0]
    assert_allclose(skeletons[[1, 3]], [moments(fit[1].model, tied)[0], 4])


def test_forecasts_are_exact_to_the_delay_and_right_beyond(fit):
    model, forecast = fit.model, fit.forecast(3, paths=20_000)
    mean, deviation = moments(model, LYNX[:100])
    assert_allclose(forecast.mean[:2], model.skeleton(LYNX[:100], 2), rtol=1e-9)
    assert forecast.variance[0] == pytest.approx(deviation**2)
    assert forecast.quantile(0.975)[0] == pytest.approx(mean + 1.96 * deviation, abs=1e-3)

    def third(first):
        past = np.r_[LYNX[:100], first]
        return moments(model, np.r_[past, moments(model, past)[0]])[0] * stats.norm.pdf(
            first, mean, deviation
        )

    expected = integrate.quad(third, 1, 4, points=[3.05])[0]
    assert forecast.mean[2] == pytest.approx(expected, abs=2e-3)
    paths = fit.simulate(KEY, 3, paths=20_000)
    assert_allclose(paths.mean(axis=0), forecast.mean, atol=0.01)
    assert_allclose(paths.var(axis=0), forecast.variance, rtol=0.05)


def test_update_continues_the_recursion(fit):
    updated = fit.update(LYNX[100:102]).update(LYNX[102:])
    assert_allclose(updated.fitted_values, [moments(fit.model, LYNX[:t])[0] for t in range(102, 114)])
    assert updated.forecast(3, paths=20_000).mean[0] == pytest.approx(moments(fit.model, LYNX)[0])
    with pytest.raises(jaxts.DataError, match="missing"):
        fit.update([np.nan, 1.0])


def test_simulated_errors_are_standard_normal():
    y = TONG.simulate(KEY, 2000)
    errors = [(y[t] - mean) / deviation for t in range(6, 2000) for mean, deviation in [moments(TONG, y[:t])]]
    assert stats.kstest(errors, "norm").pvalue > 0.01


def test_derivatives_and_lowering(x64):
    def value(point, y):
        return jaxts.constrain(TONG, point).log_likelihood(y)

    point, move = jaxts.unconstrain(TONG), np.linspace(-1, 1, 13)

    @jax.jit
    def derivatives(y):
        return jax.jvp(lambda p: value(p, y), (point,), (move,))[1], jax.hessian(value)(point, y)

    slopes, curvatures = jax.vmap(derivatives)(np.stack([LYNX[::-1], LYNX]))
    low, middle, high = (by_loops(jaxts.constrain(TONG, point + h * move), LYNX) for h in (-1e-4, 0, 1e-4))
    assert slopes[1] == pytest.approx((high - low) / 2e-4, rel=1e-5)
    assert move @ curvatures[1] @ move == pytest.approx((high - 2 * middle + low) / 1e-8, rel=1e-5)
    assert_lowers(lambda m, key: jax.grad(ThresholdAR.log_likelihood)(m, m.simulate(key, 30)), TONG, KEY)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"orders": (1, 2, 3)}, "orders"),
        ({"delay": 0}, "delay"),
        ({"trim": 0.5}, "trim"),
        ({"hold_back": 0}, "hold_back"),
    ],
)
def test_wrong_structure_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ThresholdAR(**options)
