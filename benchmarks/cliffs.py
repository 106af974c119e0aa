"""What gaps, further components, length and long seasons add to the time of a warm fit."""

import numpy as np

from benchmarks.measure import Timed, measure, timed
from benchmarks.report import table
from benchmarks.workloads import PERIOD, seasonal_panel

_SERIES = 64  # Enough that every program is compiled as large work.
_LENGTHS = (256, 1024, 2048)
_WEEK = 168


def _structural_panel(length: int, missing: float) -> np.ndarray:
    """Series of the basic structural model."""
    random = np.random.default_rng(length)
    irregular, level, slope, seasonal = random.standard_normal((4, _SERIES, length))
    seasonal *= 0.2
    for t in range(1, length):
        seasonal[:, t] -= seasonal[:, max(0, t - PERIOD + 1) : t].sum(axis=1)
    y = irregular + (0.5 * level + 0.02 * slope.cumsum(axis=1)).cumsum(axis=1) + seasonal
    return np.where(random.random(y.shape) < missing, np.nan, y)


def structural_fits(length: int, missing: float, options: dict) -> Timed:
    import jaxts

    y, model = _structural_panel(length, missing), jaxts.Structural("linear", period=PERIOD, **options)
    return timed(lambda: float(np.mean(jaxts.fit(model, y).converged)), repeats=1)


def hourly_fits(order: tuple, seasonal: tuple) -> Timed:
    import jaxts

    y, model = seasonal_panel(_SERIES, 6 * _WEEK, _WEEK), jaxts.ARIMA(order, (*seasonal, _WEEK))
    return timed(lambda: float(np.mean(jaxts.fit(model, y).converged)), repeats=1)


def structural() -> str:
    def seconds(length: int, missing: float = 0, **options) -> float:
        return measure(structural_fits, length, missing, options).warm

    lengths = {length: (seconds(length), seconds(length, 0.05)) for length in _LENGTHS}
    rows = [
        [
            f"{length:,}",
            whole,
            gaps,
            gaps / whole,
            *(1e6 * each / (_SERIES * length) for each in (whole, gaps)),
        ]
        for length, (whole, gaps) in lengths.items()
    ]
    short = _LENGTHS[0]
    parts = {"a cycle": seconds(short, cycle=True), "ARMA(1,1) noise": seconds(short, arma=(1, 1))}
    header = "complete, s | 5% missing, s | times as long | complete, µs a row | 5% missing, µs a row"
    return "\n\n".join(
        [
            table(f"rows in each of {_SERIES} series | {header}", rows),
            table(
                f"{short} complete rows, with | seconds | times as long as without",
                [[part, each, each / lengths[short][0]] for part, each in parts.items()],
            ),
        ]
    )


def long_seasons() -> str:
    orders = [((0, 1, 1), (0, 1, 1)), ((2, 0, 1), (0, 1, 1)), ((1, 0, 1), (1, 1, 1))]
    runs = [measure(hourly_fits, *each) for each in orders]
    return table(
        f"{_SERIES} series of {6 * _WEEK:,} hours | cold, s | warm, s | times the first, warm | converged",
        [
            [
                f"{a}{b}[{_WEEK}]".replace(" ", ""),
                run.cold(),
                run.warm,
                run.warm / runs[0].warm,
                f"{run.result:.0%}",
            ]
            for (a, b), run in zip(orders, runs, strict=True)
        ],
    )
