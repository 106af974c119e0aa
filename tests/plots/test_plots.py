import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from statsmodels.tsa import stattools

import jaxts
from jaxts import datasets, plots, spectra
from jaxts._cli import pictures
from jaxts._frames.labels import Labels
from jaxts._plots import captions, choice
from jaxts.trend import Decomposition

plt.switch_backend("agg")
AIRLINE, SUNSPOTS = np.log(datasets.airline()), datasets.sunspots()
MODEL = jaxts.ARIMA((0, 1, 1), (0, 1, 1, 12))
BOTH = pd.DataFrame({"a": AIRLINE, "b": 2 * AIRLINE})
LABEL = "ARIMA(0,1,1)(0,1,1)[12]"


@pytest.fixture(autouse=True)
def rendered():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


@pytest.fixture(scope="module")
def fit():
    return jaxts.fit(MODEL, AIRLINE)


@pytest.fixture(scope="module")
def both():
    return jaxts.fit(MODEL, BOTH)


def line(ax, label):
    return next(each for each in ax.lines if each.get_label() == label).get_data()


def extent(band):
    heights = band.get_paths()[0].vertices[:, 1]
    return heights.min(), heights.max()


@pytest.mark.parametrize("kind", ["fit", "series", "array"])
def test_forecast_follows_its_history_in_a_fan(fit, kind):
    history = {"fit": fit, "series": AIRLINE, "array": AIRLINE.to_numpy()[-60:]}[kind]
    forecast, ax = fit.forecast(12), plt.subplots()[1]
    assert plots.forecast(forecast, history, last=24, ax=ax) is ax
    times, values = line(ax, "observed")
    assert_array_equal(times, pd.date_range("1959-01", periods=24, freq="MS"))
    assert_allclose(values, AIRLINE[-24:])
    assert_array_equal(line(ax, "forecast")[0], pd.date_range("1961-01", periods=12, freq="MS"))
    assert_allclose(line(ax, "forecast")[1], forecast.mean)
    for band, level in zip(ax.collections, (0.8, 0.95), strict=True):
        low, high = forecast.interval(level)
        assert_allclose(extent(band), (low.min(), high.max()))


def test_one_series_of_a_batch_is_chosen_by_name(both):
    frame, forecast = BOTH, both.forecast(1)
    ax = plots.forecast(forecast, frame[["b", "a"]], series="b", level=0.9)
    assert ax.get_title() == f"b: {LABEL}"
    assert_allclose(line(ax, "observed")[1], frame.b)
    assert_allclose(line(ax, "forecast")[1], forecast.mean[1])
    with pytest.raises(ValueError, match="choose one with series="):
        plots.forecast(forecast)
    with pytest.raises(KeyError, match="no series 'c'"):
        plots.forecast(forecast, series="c")


def test_residual_panel_and_volatility_skip_the_start_up(fit):
    axes, expected = plots.residuals(fit), fit.standardized_residuals
    assert_allclose(axes[0, 0].lines[-1].get_ydata(), expected)
    assert_allclose(axes[1, 1].lines[-1].get_ydata(), np.sort(expected.dropna()))
    assert_allclose(extent(axes[0, 1].collections[-1]), np.array([-1.96, 1.96]) / 131**0.5, rtol=1e-4)
    assert_allclose(line(plots.volatility(fit, last=30), "volatility")[1], fit.volatility[-30:])
    with pytest.raises(ValueError, match="only a volatility model"):
        plots.volatility(fit, fit.forecast(12))
    with pytest.raises(ValueError, match="needs 4 axes"):
        plots.residuals(fit, axes=axes[0])


def test_correlograms_agree_with_statsmodels():
    values, interval = stattools.acf(SUNSPOTS, nlags=20, alpha=0.05, result_object=False)
    ax = plots.acf(SUNSPOTS, bounds="bartlett")
    assert_allclose(ax.lines[0].get_ydata(), values[1:])
    assert extent(ax.collections[-1])[1] == pytest.approx(interval[-1, 1] - values[-1])
    assert ax.get_ylim()[0] < extent(ax.collections[-1])[0]
    assert_allclose(plots.pacf(SUNSPOTS).lines[0].get_ydata(), stattools.pacf(SUNSPOTS, 20, "ldb")[1:])
    lags, values = plots.ccf(SUNSPOTS.to_numpy(), np.roll(SUNSPOTS, 3)).lines[0].get_data()
    assert lags[values.argmax()] == -3
    with pytest.raises(ValueError, match="one series"):
        plots.acf(np.ones((2, 30)))


def test_roots_include_skipped_lags_and_seasonal_factors():
    ax = plots.roots(jaxts.ARIMA(([2], 0, 1), (0, 0, 1, 4), ar=[0.25], ma=[0.3], seasonal_ma=[-0.0625]))
    assert_allclose(np.sort(line(ax, "AR")[0]), [-0.5, 0.5])
    assert_allclose(np.sort(np.hypot(*line(ax, "MA"))), [0.3, 0.5, 0.5, 0.5, 0.5])
    assert_allclose(line(plots.roots(ma=[2.0]), "MA")[0], [-2])


def test_spectra_share_one_scale():
    raw, smooth = spectra.periodogram(SUNSPOTS), spectra.smoothed_periodogram(SUNSPOTS)
    ax = plots.spectrum(SUNSPOTS, label="smooth", ax=plots.spectrum(raw, label="raw"))
    assert_allclose(line(ax, "raw")[1], raw.ordinates[1:] / (2 * np.pi))
    assert_allclose(line(ax, "smooth")[1], smooth.density)
    assert_allclose(extent(ax.collections[0]), (smooth.interval()[0].min(), smooth.interval()[1].max()))
    assert plots.cumulative_periodogram(SUNSPOTS).lines[0].get_ydata()[-1] == pytest.approx(1)


def test_coherency_phase_and_gain():
    changes = datasets.sales_lead().diff()
    cross = spectra.cross_spectrum(changes.lead, changes.sales, 13)
    curve, bound = plots.coherency(cross).lines
    assert_allclose(curve.get_ydata(), cross.coherency)
    assert bound.get_ydata()[0] == pytest.approx(0.47, abs=1e-3)
    assert np.polyfit(*plots.phase(cross).lines[0].get_data(), 1)[0] == pytest.approx(3, abs=0.4)
    assert_allclose(plots.gain(cross).lines[0].get_ydata(), cross.gain)


@pytest.mark.parametrize("neutral", [0, 1])
def test_decomposition_measures_the_remainder_from_its_neutral_value(neutral):
    wave = np.sin(np.arange(144)) / 10
    axes = plots.decomposition(Decomposition(AIRLINE.to_numpy(), neutral + wave, neutral - wave), AIRLINE)
    assert [ax.get_ylabel() for ax in axes] == ["observed", "trend", "seasonal", "remainder"]
    assert axes[-1].lines[0].get_ydata()[0] == neutral
    assert axes[1].lines[0].get_xdata()[0] == np.datetime64("1949-01-01")


def test_without_matplotlib_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="'plots' extra"):
        plots.acf(SUNSPOTS)


def test_titles_name_the_series_and_the_model(fit, both):
    assert plots.forecast(fit.forecast(12)).get_title() == f"{AIRLINE.name}: {LABEL}"
    assert plots.volatility(both, series="b").get_title() == f"b: {LABEL}"
    assert plots.roots(both["a"]).get_title() == f"a: {LABEL}"
    assert plots.roots(MODEL).get_title() == LABEL
    assert plots.residuals(both, series=-1)[0, 0].figure.get_suptitle().startswith(f"b: {LABEL}\n")
    for plot in plots.acf, plots.pacf, plots.spectrum, plots.cumulative_periodogram:
        assert plot(SUNSPOTS.rename("$x_$")).get_title() == "$x_$"
        assert plot(SUNSPOTS.to_numpy()).get_title() == ""
    own = plt.subplots()[1]
    own.set_title("mine")
    assert plots.volatility(fit, ax=own).get_title() == "mine"


@pytest.mark.parametrize(
    ("ids", "wanted", "shown"),
    [
        (np.array([7, 0]), "0", "series 0"),
        (np.array([7, 3]), 1, "series 3"),
        (pd.Index([("a", 1), ("a", 2)], tupleize_cols=False).to_numpy(), ("a", 2), "a, 2"),
        (pd.Index([("a", 1), ("a", 2)], tupleize_cols=False).to_numpy(), "a,2", "a, 2"),
        (pd.Index([("a, b", "c"), ("a", "b, c")], tupleize_cols=False).to_numpy(), ("a", "b, c"), "a, b, c"),
        (np.array(["2020-01-01", "2021-01-01"], "M8[ns]"), "2021-01-01", "2021-01-01"),
        (np.array(["2020-01-01", "2021-01-01"], "M8[ns]"), pd.Timestamp("2021"), "2021-01-01"),
    ],
)
def test_any_kind_of_identifier_chooses_and_names_a_series(ids, wanted, shown):
    labels = Labels(ids, np.ones(2, int), np.zeros(2, int))
    assert choice.series_row(labels, wanted) == choice.matching_row(labels, labels, 1) == 1
    assert captions.heading(labels, 1, "model") == f"{shown}: model"
    with pytest.raises(IndexError, match='series="7"'):
        choice.series_row(labels, 7)


@pytest.mark.parametrize("size", [None, (3.5, 2.5), (12, 2)])
def test_the_legend_covers_no_data(fit, size):
    changes = datasets.sales_lead().diff()
    for draw in (
        lambda ax: plots.forecast(fit.forecast(12), fit, ax=ax),
        lambda ax: plots.volatility(fit, ax=ax),
        lambda ax: plots.roots(fit, ax=ax),
        lambda ax: plots.spectrum(SUNSPOTS, label="smooth", ax=ax),
        lambda ax: plots.coherency(spectra.cross_spectrum(changes.lead, changes.sales, 13), ax=ax),
    ):
        ax = draw(size and plt.subplots(figsize=size, layout="constrained")[1])
        ax.figure.draw_without_rendering()
        highest = ax.transData.transform((ax.dataLim.x1, ax.dataLim.y1))[1]
        assert ax.get_legend().get_window_extent().y0 >= highest
        plt.close()


def test_the_residual_plot_shows_what_diagnose_tests(fit):
    tests, axes = jaxts.diagnose(fit).iloc[0], plots.residuals(fit)
    assert axes[0, 1].lines[0].get_xdata()[-1] == tests.lags == 24
    assert axes[0, 1].get_title() == f"Ljung-Box to lag 24: p = {tests.ljung_box_p:.2g}"
    assert axes[0, 1].figure.get_suptitle().endswith(tests.verdict)
    assert plots.residuals(fit, 7)[0, 1].lines[0].get_xdata()[-1] == 7


def test_the_command_line_draws_the_series_that_are_named(both, tmp_path, monkeypatch):
    figures, path = [], str(tmp_path / "plot.png")
    monkeypatch.setattr(plt.Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    pictures.draw_fit(both, path, ["b", "a", "b"])
    pictures.draw_forecast(both, both.forecast(1), [0.9], path, False, ["b"])
    pictures.draw_residuals(both, None, path, ["b", "a"])
    assert [ax.get_title() for ax in figures[0].axes] == [f"b: {LABEL}", f"a: {LABEL}"]
    assert [ax.get_title() for ax in figures[1].axes] == [f"b: {LABEL}"]
    assert [part.get_suptitle()[0] for part in figures[2].subfigs] == ["b", "a"]
    with pytest.raises(jaxts.DataError, match="--plot-series: there is no series 'bb'; try 'b'"):
        pictures.draw_fit(both, path, ["bb"])


def test_several_identifier_columns_choose_and_name_a_series():
    long = BOTH.rename_axis("month").melt(var_name="store", ignore_index=False).reset_index().assign(item=7)
    fit = jaxts.fit(MODEL, long, id=["store", "item"], time="month")
    ax = plots.forecast(fit.forecast(1), fit, series=("b", 7))
    assert ax.get_title() == f"b, 7: {LABEL}"
    assert_allclose(line(ax, "observed")[1], BOTH.b)
    assert plots.residuals(fit, series="b,7")[0, 0].figure.get_suptitle().startswith("b, 7: ")
    assert jaxts.diagnose(fit).index.tolist() == [("a", 7), ("b", 7)]
    with pytest.raises(KeyError, match="try 'b,7'"):
        plots.volatility(fit, series="b,8")
