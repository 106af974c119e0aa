"""Forecast all 3,003 series of the M3 competition with the ensemble, and score it beside the published."""

import time
from pathlib import Path

import pandas as pd

import jaxts
from benchmarks.ensemble import FREQUENCIES, LEVELS, accuracy_table, interval_table, m3, scored

out, scores, frames = Path("output/m3_forecasts.csv"), {}, []
for frequency, (period, horizon) in FREQUENCIES.items():
    series, start = m3(frequency)[0], time.perf_counter()
    fit = jaxts.ensemble(series, horizon=horizon, period=period)
    forecast = fit.forecast(horizon)
    print(f"{frequency}, {horizon} steps ahead, in {time.perf_counter() - start:.0f} s\n{fit}\n", flush=True)
    scores[frequency] = scored(frequency, forecast.mean, [forecast.interval(level) for level in LEVELS])
    frames.append(forecast.to_frame(LEVELS).assign(frequency=frequency))

print(accuracy_table({"jaxts.ensemble": scores}), interval_table({"jaxts.ensemble": scores}), sep="\n\n")
out.parent.mkdir(exist_ok=True)
pd.concat(frames).to_csv(out, index=False)
print(f"\nWrote {sum(map(len, frames)):,} forecasts to {out}")
