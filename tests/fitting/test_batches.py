"""Statuses, degenerate series, scales and the independence of the series in a batch."""

import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
import pytest
from arima_cases import AIRLINE, dense_forecast, log_airline, seasonal_panel, simulated

import jaxts
from jaxts import Status
from jaxts._core import programs
from jaxts._fitting.inference import inverse_information

PANEL = seasonal_panel(20)


def coefficients(fit):
    return np.hstack([fit.model.ma, fit.model.seasonal_ma])


def test_a_series_gets_the_same_answer_alone_reordered_or_in_another_batch():
    ragged = [y[: 70 + 2 * i] for i, y in enumerate(PANEL)]
    batch, backwards = jaxts.fit(AIRLINE, ragged), jaxts.fit(AIRLINE, ragged[:4:-1])
    np.testing.assert_allclose(coefficients(backwards), coefficients(batch)[:4:-1], atol=1e-8)
    for row in (0, 19):
        alone = jaxts.fit(AIRLINE, ragged[row])
        np.testing.assert_allclose(coefficients(alone), coefficients(batch[row]), atol=1e-8)
        np.testing.assert_allclose(
            batch.forecast(12).mean[row], dense_forecast(alone.model, ragged[row], 12)[0]
        )
    assert [len(residuals) for residuals in batch.residuals] == [len(y) for y in ragged]


def test_bad_series_neither_change_nor_slow_the_others():
    infinite = np.where(np.arange(120) == 17, np.inf, PANEL[0])
    bad = [np.full(120, np.nan), infinite, PANEL[0, :15], np.full(120, 7.0), np.array([])]
    clean = jaxts.fit(AIRLINE, PANEL)
    compiled = len(programs._programs)
    with pytest.warns(jaxts.FitWarning, match="5 of 25 series") as caught:
        fit = jaxts.fit(AIRLINE, [*bad, *PANEL])
    assert len(caught) == 1
    assert len(programs._programs) == compiled
    assert fit.status[:5].tolist() == [
        Status.NO_DATA,
        Status.INVALID_DATA,
        Status.TOO_SHORT,
        Status.DEGENERATE,
        Status.NO_DATA,
    ]
    assert "row 17" in fit.message[1]
    assert "has 15 observations and the model needs at least 16" in fit.message[2]
    assert fit.evaluations.tolist() == [0] * 5 + clean.evaluations.tolist()
    np.testing.assert_array_equal(coefficients(fit)[5:], coefficients(clean))
    mean = fit.forecast(12).mean
    assert np.isnan(mean[[0, 1, 2, 4]]).all()
    np.testing.assert_array_equal(mean[5:], clean.forecast(12).mean)
    with pytest.raises(jaxts.DataError, match="row 17"):
        jaxts.fit(AIRLINE, infinite)


def test_exact_patterns_are_flagged_and_continued():
    time = np.arange(132)
    patterns = np.array([0 * time, 0 * time + 3.3, 5 + 0.1 * time, np.tile(PANEL[0, :12], 11), 1e12 + time])
    with pytest.warns(jaxts.FitWarning, match="5 DEGENERATE"):
        fit = jaxts.fit(AIRLINE, [*patterns[:, :120], np.eye(1, 120, 60)[0]])
    forecast = fit.forecast(12)
    np.testing.assert_allclose(forecast.mean[:5], patterns[:, 120:], rtol=1e-12)
    np.testing.assert_allclose(np.array(fit.fitted_values)[:5, 13:], patterns[:, 13:120], rtol=1e-12)
    assert not forecast.variance[:5].any()
    assert fit.converged[5]
    assert np.isfinite(forecast.interval()).all()


def test_a_constant_series_with_a_mean_forecasts_itself():
    with pytest.warns(jaxts.FitWarning, match="DEGENERATE"):
        fit = jaxts.fit(jaxts.ARMA(1, 1), np.full(100, 0.1))
    np.testing.assert_allclose([*fit.fitted_values, *fit.forecast(3).mean], 0.1, rtol=1e-14)


def test_every_length_gives_numbers_or_a_reason():
    with pytest.warns(jaxts.FitWarning):
        fit = jaxts.fit(AIRLINE, [PANEL[0, :length] for length in [*range(1, 30), 120]])
    assert (fit.status == Status.TOO_SHORT).tolist() == [True] * 15 + [False] * 15
    assert all(fit.message[:15])
    assert np.isfinite(fit.forecast(12).interval()[0][15:]).all()
    assert np.isfinite(fit.log_likelihood[15:]).all()


def test_units_do_not_matter():
    y = np.round(1000 * PANEL[0])
    scales = np.array([1, 1e-8, 1e12, 1])
    fit = jaxts.fit(AIRLINE, [y, y * 1e-8, y * 1e12, y.astype(np.int64) + 10**12])
    np.testing.assert_allclose(coefficients(fit), coefficients(fit)[[0] * 4], atol=1e-9)
    np.testing.assert_allclose(fit.log_likelihood + 107 * np.log(scales), fit.log_likelihood[0], rtol=1e-12)
    np.testing.assert_allclose(fit.stderr.ma, fit.stderr.ma[[0] * 4], rtol=1e-8)
    variance = fit.forecast(12).variance / scales[:, None] ** 2
    np.testing.assert_allclose(variance, variance[[0] * 4], rtol=1e-8)


def test_padding_is_not_a_missing_final_observation():
    y = PANEL[0, :100]
    padded = np.append(y, [np.nan] * 3)
    expected = jaxts.fit(AIRLINE, y).forecast(12).mean
    np.testing.assert_allclose(jaxts.fit(AIRLINE, padded).forecast(12).mean[:9], expected[3:], rtol=1e-10)
    declared = jaxts.fit(AIRLINE, [padded, PANEL[1, :103]], lengths=[100, 103])
    np.testing.assert_allclose(declared.forecast(12).mean[0], expected, rtol=1e-8)


def test_exhausted_steps_are_a_repeatable_status():
    with pytest.warns(jaxts.FitWarning, match="NOT_CONVERGED"):
        first, second = (jaxts.fit(AIRLINE, PANEL, max_steps=2) for _ in range(2))
    assert not first.converged.any()
    np.testing.assert_array_equal(first.log_likelihood, second.log_likelihood)
    assert np.isfinite(first.forecast(12).mean).all()


def test_an_undefined_likelihood_never_wins():
    y = simulated(100).cumsum().cumsum()
    fit = jaxts.fit(jaxts.ARMA(2, 0, fixed={"ar2": -0.5}), y)
    assert np.abs(np.roots([1, *-fit.model.ar])).max() < 1
    assert (fit.model.ar[1], fit.n_params) == (-0.5, 3)
    with pytest.raises(jaxts.DataError, match="undefined at every starting point"):
        jaxts.fit(jaxts.ARMA(1, 0, fixed={"ar1": 1.5}), y)


def test_singular_information_leaves_no_standard_errors(x64):
    assert np.isnan(inverse_information(jnp.array([[1.0, 2.0], [2.0, 4.0]]))).all()
    assert np.isnan(inverse_information(jnp.array([[1.0, 3.0], [3.0, 4.0]]))).all()
    np.testing.assert_allclose(inverse_information(jnp.diag(jnp.array([1e-20, 0.0]))), np.diag([1e20, 0]))


@pytest.mark.slow
def test_a_fit_without_standard_errors_still_forecasts():
    # Three differences hold no pair twelve apart, so nothing determines the seasonal coefficient.
    fit = jaxts.fit(jaxts.ARIMA((1, 0, 0), (1, 0, 1, 12), constant=False), simulated(9))
    assert np.isnan(fit.stderr.seasonal_ar).all()
    assert "unavailable" in str(fit.summary())
    assert np.isfinite(fit.forecast(3).mean).all()


def test_warm_starts_match_by_identifier_and_save_work():
    frame = pd.DataFrame(PANEL.T, columns=[f"s{i}" for i in range(20)])
    cold = jaxts.fit(AIRLINE, frame)
    warm = jaxts.fit(AIRLINE, frame.iloc[:, ::-1], start=cold[:19])
    assert warm.evaluations[0] == cold.evaluations[19]
    assert warm.evaluations[1:].sum() < cold.evaluations[:19].sum() / 2
    assert warm["s3"].log_likelihood == pytest.approx(cold[3].log_likelihood, abs=1e-7)
    with pytest.raises(ValueError, match="structure"):
        jaxts.fit(jaxts.ARMA(1, 1), frame, start=cold)


@pytest.mark.parametrize("optimizer", [optax.adam(0.03), optax.lbfgs()], ids=["adam", "lbfgs"])
def test_any_optax_optimiser_reaches_the_optimum(optimizer):
    model, y = jaxts.ARIMA((0, 1, 1)), log_airline()
    expected = jaxts.fit(model, y).log_likelihood
    assert jaxts.fit(model, y, optimizer=optimizer).log_likelihood == pytest.approx(expected, abs=1e-4)


def test_later_changes_to_the_input_do_not_reach_the_fit():
    panel = PANEL.copy()
    fit = jaxts.fit(AIRLINE, panel)
    panel[:] = 0
    np.testing.assert_array_equal(fit.forecast(12).mean, jaxts.fit(AIRLINE, PANEL).forecast(12).mean)


def test_tables_keep_labels_and_dates(capsys):
    dates = pd.date_range("2000-01-31", periods=120, freq="ME")
    long = pd.DataFrame(
        {"unique_id": np.repeat(["007", "b"], 120), "ds": np.tile(dates, 2), "y": PANEL[:2].ravel()}
    )
    fit = jaxts.fit(AIRLINE, long, progress=True)
    assert "series" in capsys.readouterr().err
    table = fit.to_frame("hessian")
    assert table.loc["007", "ma1_stderr"] == fit["007"].stderr.ma[0]
    assert table.loc["b", "bic"] == pytest.approx(3 * np.log(107) - 2 * fit.log_likelihood[1])
    assert fit.forecast(12).to_frame([0.8, 0.95]).loc[13, ["unique_id", "ds"]].tolist() == [
        "b",
        pd.Timestamp("2010-02-28"),
    ]
    assert "2 series: ARIMA(0,1,1)(0,1,1)[12]" in repr(fit)
    assert "seasonal_ma1" in fit[0]._repr_html_()
    with pytest.raises(KeyError, match="no series 'c'"):
        fit["c"]


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"method": "mle"}, ValueError, "'ml', 'css'"),
        ({"optimizer": "adam"}, TypeError, "optax"),
        ({"max_steps": 0}, ValueError, "max_steps"),
        ({"tolerance": -1}, ValueError, "tolerance"),
        ({"id": "store"}, ValueError, "for frames"),
    ],
)
def test_wrong_options_raise(options, error, cause):
    with pytest.raises(error, match=cause):
        jaxts.fit(AIRLINE, PANEL, **options)


@pytest.mark.slow
def test_float32_airline_fits_on_m3_are_near_the_float64_optimum():
    import arima_oracle

    train = jaxts.datasets.m3_monthly()[0]
    series = [group.to_numpy() for _, group in train.groupby("unique_id", observed=True)["y"]]
    exact, single = (
        jaxts.fit(AIRLINE, series),
        jaxts.fit(AIRLINE, [jnp.asarray(y, jnp.float32) for y in series]),
    )
    assert single.model.ma.dtype == jnp.float32
    scores = [
        arima_oracle.log_likelihood(
            y, *arima_oracle.polynomials(ma=c[:1], seasonal_ma=c[1:], period=12), d=1, seasonal_d=1, period=12
        )
        for y, c in zip(series, coefficients(single), strict=True)
    ]
    assert exact.converged.all()
    assert np.mean(exact.log_likelihood - scores < 0.05) >= 0.99


@pytest.mark.slow
def test_blocks_are_shared_among_all_devices():
    script = """
import jax, numpy as np
jax.config.update("jax_num_cpu_devices", 3)
import jaxts
from jaxts._core.programs import _programs
y = np.random.default_rng(0).standard_normal((200, 40))
fit = jaxts.fit(jaxts.ARMA(0, 0), y)
np.testing.assert_allclose(fit.model.sigma2, y.var(axis=1))
np.testing.assert_allclose(fit.forecast(1).mean[:, 0], y.mean(axis=1))
assert {key[4] for key in _programs} == set(jax.local_devices())
assert "pandas" not in __import__("sys").modules and not jax.config.jax_enable_x64
"""
    subprocess.run([sys.executable, "-c", script], check=True)
