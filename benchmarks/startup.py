"""From starting a process to a result, with an empty cache and a filled one."""

import tempfile

import numpy as np

from benchmarks import arima_runs as runs
from benchmarks.measure import Timed, first_release, measure, timed
from benchmarks.report import HAS_R, table
from benchmarks.workloads import ARIMAS, PERIOD, airline, m3


def jaxts_one_auto(y: np.ndarray) -> Timed:
    import jaxts

    return timed(lambda: float(jaxts.auto_arima(y, period=PERIOD).log_likelihood))


def statsforecast_one_auto(y: np.ndarray) -> Timed:
    from statsforecast.models import AutoARIMA

    return timed(lambda: AutoARIMA(season_length=PERIOD).fit(y).model_["loglik"])


def jaxts_one_forecast(y: np.ndarray) -> Timed:
    import jaxts

    return timed(lambda: jaxts.forecast(y, PERIOD, period=PERIOD).interval(0.95))


def statsforecast_one_forecast(y: np.ndarray) -> Timed:
    from statsforecast.models import AutoARIMA, AutoCES, AutoETS, DynamicOptimizedTheta

    kinds = AutoARIMA, AutoETS, AutoCES, DynamicOptimizedTheta
    return timed(lambda: [kind(season_length=PERIOD).forecast(y, PERIOD, level=[95]) for kind in kinds])


def _empty_and_filled(*task) -> list[float]:
    with tempfile.TemporaryDirectory() as cache:
        empty, *filled = (measure(*task, cache=cache).cold() for _ in range(3))
    return [empty, min(filled)]


def startup() -> str:
    panel, y = (ARIMAS["airline"], m3()), airline()
    peers = {"rustima": runs.rustima_fit, "statsforecast": runs.statsforecast_fit}
    peers |= {"R": runs.r_fit} if HAS_R else {}
    seconds = {peer: measure(function, *panel).cold() for peer, function in peers.items()}
    fastest = min(seconds, key=seconds.get)
    fits, auto = _empty_and_filled(runs.jaxts_fit, *panel), _empty_and_filled(jaxts_one_auto, y)
    one = "`auto_arima`, the airline series"
    cases = [
        ("airline model, M3", fits, f"{fastest}, the fastest peer", seconds[fastest]),
        (one, auto, "statsforecast", measure(statsforecast_one_auto, y).cold()),
    ]
    with first_release() as source:
        if source:
            cases.append(
                (one, auto, "jaxts' first release", measure(jaxts_one_auto, y, source=source).cold())
            )
    own, other = _empty_and_filled(jaxts_one_forecast, y), measure(statsforecast_one_forecast, y).cold()
    cases.append(("`forecast`, the airline series", own, "statsforecast's four automatic models", other))
    return table(
        "task | empty cache, s | filled cache, s | against | its seconds | times faster, empty | "
        "times faster, filled",
        [[task, *own, peer, other, *(other / each for each in own)] for task, own, peer, other in cases],
    )
