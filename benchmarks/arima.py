"""ARIMA fits and automatic selection against the peers."""

import runpy
from types import SimpleNamespace

import numpy as np
import pandas as pd

from benchmarks import arima_runs as runs
from benchmarks.measure import measure
from benchmarks.report import HAS_R, PAGE, table
from benchmarks.workloads import ARIMAS, DATA, HORIZON, PERIOD, TITLES, Arima, m3

_TESTS = PAGE.parent.parent / "tests"
arima_oracle = SimpleNamespace(**runpy.run_path(str(_TESTS / "arima_oracle.py")))

_PEERS = {
    "R": runs.r_fit,
    "rustima": runs.rustima_fit,
    "statsforecast": runs.statsforecast_fit,
    "statsmodels": runs.statsmodels_fit,
}
# Each peer fits every so-manyth series. Those without an entry cannot difference across gaps exactly.
_STRIDES = {
    "airline": {"R": 1, "rustima": 1, "statsforecast": 2, "statsmodels": 16},
    "seasonal": {"R": 4, "rustima": 4, "statsforecast": 4, "statsmodels": 32},
    "large": {"R": 4, "rustima": 4, "statsforecast": 4, "statsmodels": 64},
    "arma": {"R": 4, "rustima": 4, "statsforecast": 16, "statsmodels": 32},
    "gaps": {"R": 8, "statsmodels": 32},
}
_NEAR = 0.01


def _dense_scores(model: Arima, series: list[np.ndarray], rows: np.ndarray) -> np.ndarray:
    """The dense log-likelihood of each row of parameters; minus infinity if they make no model."""
    scores = np.full(len(series), -np.inf)
    for index, (y, row) in enumerate(zip(series, rows, strict=True)):
        *coefficients, mean = model.split(np.asarray(row))
        ar, ma = arima_oracle.polynomials(*coefficients, PERIOD)
        if np.isfinite(row).all():
            try:
                scores[index] = arima_oracle.log_likelihood(
                    y, ar, ma, mean=mean.sum(), d=model.order[1], seasonal_d=model.seasonal[1], period=PERIOD
                )
            except np.linalg.LinAlgError:
                continue
    return scores


def fits() -> str:
    summary, details = [], []
    for name, model in ARIMAS.items():
        series = list(DATA[model.data]())
        strides = {peer: stride for peer, stride in _STRIDES[name].items() if HAS_R or peer != "R"}
        own = measure(runs.jaxts_fit, model, series)
        measured = {peer: measure(_PEERS[peer], model, series[::stride]) for peer, stride in strides.items()}
        scores = {peer: np.full(len(series), np.nan) for peer in ("jaxts", *strides)}
        for peer, stride in ({"jaxts": min(strides.values())} | strides).items():
            rows = own.result[::stride] if peer == "jaxts" else measured[peer].result
            scores[peer][::stride] = _dense_scores(model, series[::stride], rows)
        best_peer = np.fmax.reduce([scores[peer] for peer in strides])
        best, times = np.fmax(best_peer, scores["jaxts"]), {}
        for peer, run in ({"jaxts": own} | measured).items():
            count, scored = len(run.result), ~np.isnan(scores[peer])
            times[peer] = run.cold(len(series) / count), run.warm * len(series) / count
            valid = np.isfinite(scores[peer]) & np.isfinite(scores["jaxts"])
            reached = np.mean(scores[peer][scored] >= best[scored] - _NEAR)
            gap = np.mean(scores[peer][valid] - scores["jaxts"][valid])
            row = [peer, f"{count:,}", *times[peer], f"{run.megabytes:,.0f}", f"{reached:.1%}", f"{gap:+.3f}"]
            details.append([TITLES[name] if peer == "jaxts" else "", *row])
        fastest, scored = min(strides, key=lambda peer: times[peer][1]), ~np.isnan(best_peer)
        cold = min(times[peer][0] for peer in strides) / times["jaxts"][0]
        matched = np.mean(scores["jaxts"][scored] >= best_peer[scored] - _NEAR)
        summary.append([TITLES[name], fastest, times[fastest][1] / times["jaxts"][1], cold, f"{matched:.1%}"])
    return "\n\n".join(
        [
            table(
                "workload | fastest peer | times faster, warm | times faster, cold | "
                "at the best peer's optimum",
                summary,
            ),
            table(
                "workload | library | series run | cold, s | warm, s | peak MB | at the best optimum | "
                "mean log-likelihood less jaxts'",
                details,
            ),
        ]
    )


def _accuracy(rows: np.ndarray, series: list[np.ndarray], future: np.ndarray) -> list[str]:
    mean, low, high = np.split(np.asarray(rows), 3, axis=1)
    scales = np.array([np.abs(y[PERIOD:] - y[:-PERIOD]).mean() for y in series])
    errors = np.abs(future - mean)
    smape = 200 * errors / (np.abs(future) + np.abs(mean))
    covered = (low <= future) & (future <= high)
    return [
        f"{np.nanmean(errors / scales[:, None]):.4f}",
        f"{np.nanmean(smape):.2f}",
        f"{covered.mean():.3f}",
    ]


def automatic() -> str:
    series, future = m3(), np.array(m3("xx"))[:, :HORIZON]
    own, averaged = measure(runs.jaxts_auto, series), measure(runs.jaxts_auto, series, True)
    speeds = [["jaxts", f"{len(series):,}", own.cold(), f"{own.megabytes:,.0f}", ""]]
    peers = {"statsforecast": (runs.statsforecast_auto, 24), "rustima": (runs.rustima_auto, 72)}
    for peer, (function, stride) in (peers | ({"R": (runs.r_auto, 48)} if HAS_R else {})).items():
        run = measure(function, series[::stride])
        seconds = run.cold(len(series) / len(run.result))
        speeds.append([peer, len(run.result), seconds, f"{run.megabytes:,.0f}", seconds / own.cold()])
    stored = pd.read_csv(_TESTS / "data/m3_monthly_auto_arima.csv").mean(numeric_only=True)
    accuracy: list[list[object]] = [
        [
            "R `auto.arima`, stored",
            357,
            f"{stored.mase:.4f}",
            f"{stored.smape:.2f}",
            f"{stored.coverage95:.3f}",
        ]
    ]
    for stride in (4, 1):
        for label, run in (("jaxts", own), ("jaxts, `average=True`", averaged)):
            scores = _accuracy(run.result[::stride], series[::stride], future[::stride])
            accuracy.append([label, f"{len(series[::stride]):,}", *scores])
    return "\n\n".join(
        [
            table("library | series run | cold, s | peak MB | jaxts is faster by", speeds),
            table("method | series | MASE | sMAPE | coverage of 95% intervals", accuracy),
        ]
    )
