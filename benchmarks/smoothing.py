"""`auto_ets` against statsforecast's AutoETS, on M3."""

import numpy as np

from benchmarks.ensemble import FREQUENCIES, LEVELS, m3, scored
from benchmarks.measure import Timed, measure, on_all_cores, timed
from benchmarks.report import table


def jaxts_auto_ets(frequency: str) -> Timed:
    import jaxts

    series, (period, horizon) = m3(frequency)[0], FREQUENCIES[frequency]

    def work() -> tuple:
        forecast = jaxts.auto_ets(series, period=period).forecast(horizon)
        return forecast.mean, [forecast.interval(level) for level in LEVELS]

    return timed(work, repeats=2)


def statsforecast_auto_ets(frequency: str) -> Timed:
    from statsforecast.models import AutoETS

    series, (period, horizon) = m3(frequency)[0], FREQUENCIES[frequency]
    run = on_all_cores(lambda y: AutoETS(season_length=period).forecast(y, horizon, level=[80, 95]), series)
    found = {name: np.array([each[name] for each in run.result]) for name in run.result[0]}
    return run._replace(result=(found["mean"], [(found[f"lo-{n}"], found[f"hi-{n}"]) for n in (80, 95)]))


def auto_ets() -> str:
    rows: list[list[object]] = []
    totals = np.zeros((2, 2))
    for frequency in FREQUENCIES:
        runs = [measure(each, frequency) for each in (jaxts_auto_ets, statsforecast_auto_ets)]
        totals += [[run.cold(), run.warm] for run in runs]
        for run, start, ratio in zip(
            runs,
            ([frequency, "jaxts"], ["", "statsforecast"]),
            (runs[1].warm / runs[0].warm, ""),
            strict=True,
        ):
            scores = {name: each.mean() for name, each in scored(frequency, *run.result).items()}
            accuracy = f"{scores['MASE']:.3f}", f"{scores['sMAPE']:.2f}", f"{scores['cover 95%']:.1%}"
            rows.append([*start, *accuracy, run.cold(), run.warm, ratio])
    rows.append(["all", "jaxts", "", "", "", *totals[0], totals[1, 1] / totals[0, 1]])
    rows.append(["", "statsforecast", "", "", "", *totals[1], ""])
    return table("M3 | library | MASE | sMAPE | 95% cover | cold, s | warm, s | times faster, warm", rows)
