"""GARCH, structural and Holt-Winters fits against their peers."""

import numpy as np

from benchmarks.measure import Timed, measure, on_all_cores, timed
from benchmarks.report import table
from benchmarks.workloads import PERIOD, m3, returns


def jaxts_garch(series: list[np.ndarray]) -> Timed:
    import jaxts

    def work() -> np.ndarray:
        model = jaxts.fit(jaxts.GARCH(1, 1, startup="backcast"), panel).model
        return np.column_stack([model.mean, model.omega, model.alpha, model.beta])

    panel = np.array(series)
    return timed(work, repeats=3)


def arch_garch(series: list[np.ndarray]) -> Timed:
    from arch import arch_model

    return on_all_cores(lambda y: arch_model(y, rescale=False).fit(disp="off").params.to_numpy(), series)


def _garch_score(y: np.ndarray, parameters: np.ndarray) -> float:
    from arch import arch_model

    model = arch_model(y, rescale=False)
    start = model.volatility.backcast(y - y.mean())
    errors, variance = y - parameters[0], np.empty(len(y))
    model.volatility.compute_variance(
        parameters[1:], errors, variance, start, model.volatility.variance_bounds(errors)
    )
    return -np.sum(np.log(2 * np.pi * variance) + errors**2 / variance) / 2


def jaxts_structural(series: list[np.ndarray]) -> Timed:
    import jaxts

    def work() -> np.ndarray:
        model = jaxts.fit(jaxts.Structural("linear", period=PERIOD), series).model
        parts = model.irregular_variance, model.level_variance, model.slope_variance, model.seasonal_variance
        return np.column_stack(parts)

    return timed(work, repeats=3)


def _basic_structural(y: np.ndarray, **options: bool):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    return UnobservedComponents(y, "local linear trend", seasonal=PERIOD, **options)


def statsmodels_structural(series: list[np.ndarray]) -> Timed:
    return on_all_cores(
        lambda y: _basic_structural(y, use_exact_diffuse=True).fit(disp=False, return_params=True), series
    )


def _structural_score(y: np.ndarray, parameters: np.ndarray) -> float:
    """The dense density of the differences, a sum of four moving averages."""
    from scipy.linalg import toeplitz
    from scipy.stats import multivariate_normal

    year, step = np.append(1, np.append(np.zeros(PERIOD - 1), -1)), [1, -1]
    differences = np.diff(y[PERIOD:] - y[:-PERIOD])
    covariances = np.zeros(len(differences))
    filters = np.convolve(year, step), year, np.ones(PERIOD), np.convolve(step, step)
    for variance, taps in zip(parameters, filters, strict=True):
        covariances[: len(taps)] += variance * np.correlate(taps, taps, "full")[len(taps) - 1 :]
    return multivariate_normal(cov=toeplitz(covariances), allow_singular=True).logpdf(differences)


def jaxts_holt_winters(series: list[np.ndarray]) -> Timed:
    import jaxts

    model = jaxts.ExponentialSmoothing(trend="additive", seasonal="additive", period=PERIOD)
    run = timed(lambda: jaxts.fit(model, series), repeats=3)
    return run._replace(result=run.result.residuals)


def statsforecast_holt_winters(series: list[np.ndarray]) -> Timed:
    from statsforecast.models import AutoETS

    return on_all_cores(
        lambda y: AutoETS(PERIOD, model="AAA", damped=False).fit(y).model_["residuals"], series
    )


def _residual_score(y: np.ndarray, residuals: np.ndarray) -> float:
    return -len(y) / 2 * np.log(np.mean(residuals**2))


def families() -> str:
    cases = [
        ("GARCH(1,1), 2,048 × 2,000", list(returns()), jaxts_garch, "arch", arch_garch, 4, _garch_score),
        (
            "basic structural model, M3",
            m3(),
            jaxts_structural,
            "statsmodels",
            statsmodels_structural,
            16,
            _structural_score,
        ),
        (
            "additive Holt-Winters, M3",
            m3(),
            jaxts_holt_winters,
            "statsforecast",
            statsforecast_holt_winters,
            4,
            _residual_score,
        ),
    ]
    rows: list[list[object]] = []
    for title, series, ours, peer, theirs, stride, score in cases:
        sample = series[::stride]
        own, other, scale = measure(ours, series), measure(theirs, sample), len(series) / len(sample)
        own_scores, scores = (
            np.array(list(map(score, sample, found))) for found in (own.result[::stride], other.result)
        )
        reached = [
            f"{np.mean(each >= np.maximum(own_scores, scores) - 0.01):.1%}" for each in (own_scores, scores)
        ]
        ratio = other.warm * scale / own.warm
        rows.append(
            [
                title,
                "jaxts",
                f"{len(series):,}",
                own.cold(),
                own.warm,
                f"{own.megabytes:,.0f}",
                reached[0],
                ratio,
            ]
        )
        rows.append(
            [
                "",
                peer,
                len(sample),
                other.cold(scale),
                other.warm * scale,
                f"{other.megabytes:,.0f}",
                reached[1],
                "",
            ]
        )
    return table(
        "workload | library | series run | cold, s | warm, s | peak MB | at the best optimum | "
        "times faster, warm",
        rows,
    )
