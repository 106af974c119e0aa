"""Time and memory as the work grows."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import Timed, measure, timed
from benchmarks.report import table
from benchmarks.workloads import seasonal_panel


def airline_fits(count: int, length: int, period: int) -> Timed:
    import jaxts

    y, model = seasonal_panel(count, length, period), jaxts.ARIMA((0, 1, 1), (0, 1, 1, period))
    return timed(lambda: float(np.mean(jaxts.fit(model, y).converged)), repeats=1)


def long_gradient(family: str) -> Timed:
    import jax

    jax.config.update("jax_enable_x64", True)
    import jaxts

    y = jax.numpy.asarray(np.random.default_rng(0).standard_normal(1_000_000))
    models = {
        "arma": jaxts.ARMA(2, 1, ar=[0.5, -0.2], ma=[0.3]),
        "structural": jaxts.Structural("linear", period=12),
    }
    gradient = jax.jit(jax.grad(lambda model, y: model.log_likelihood(y)))
    return timed(lambda: jax.block_until_ready(gradient(models[family], y)) and None, repeats=1)


def write_panel(path: str, count: int) -> Timed:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def work() -> None:
        schema = pa.schema({"unique_id": pa.int64(), "ds": pa.int64(), "y": pa.float64()})
        with pq.ParquetWriter(path, schema) as writer:
            for first in range(0, count, 10_000):
                ids, times = np.divmod(np.arange(100 * first, 100 * (first + 10_000)), 100)
                values = seasonal_panel(10_000 + first // 10_000, 100, 12)[:10_000].ravel()
                writer.write_table(pa.table([ids, times, values], schema=schema))

    return timed(work)


def job(path: str) -> Timed:
    import jaxts

    config = {
        "data": {"path": path},
        "model": {"spec": "arima(0,1,1)(0,1,1)[12]"},
        "forecast": {"horizon": 12},
        "output": {"directory": path + ".out", "format": "parquet"},
    }
    return timed(lambda: jaxts.run(config) and None)


def scale() -> str:
    rows: list[list[object]] = []

    def add(title: str, run) -> None:
        rows.append([title, run.cold(), run.warm, f"{run.megabytes:,.0f}"])

    for count, length, period in ((10_000, 200, 12), (100_000, 200, 12), (1000, 260, 52), (1000, 1008, 168)):
        run = measure(airline_fits, count, length, period)
        add(f"airline model, period {period}, {count:,} × {length:,} ({run.result:.1%} converged)", run)
    add("gradient of ARMA(2,1), T = 1,000,000", measure(long_gradient, "arma"))
    add("gradient of a 13-state structural model, T = 1,000,000", measure(long_gradient, "structural"))
    return table("task | cold, s | warm, s | peak MB", rows)


def jobs() -> str:
    rows: list[list[object]] = []
    with tempfile.TemporaryDirectory() as directory:
        for count in (100_000, 1_000_000):
            path = str(Path(directory) / f"{count}.parquet")
            measure(write_panel, path, count)
            run = measure(job, path)
            rows.append([f"{count:,}", run.cold(), f"{run.megabytes:,.0f}"])
    return table("series of length 100 | seconds | peak MB", rows)
