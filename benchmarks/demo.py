"""Fit all monthly M3 series, write their forecasts, and print the time and the accuracy."""

import time
from pathlib import Path

import numpy as np

import jaxts

train, test = jaxts.datasets.m3_monthly()
model, out = jaxts.ARIMA((0, 1, 1), seasonal=(0, 1, 1, 12)), Path("output/m3_forecasts.csv")

for label in ("with compiling or loading", "again"):
    start = time.perf_counter()
    fit = jaxts.fit(model, train)
    print(f"Fitted {len(fit):,} series in {time.perf_counter() - start:.2f} s ({label})")
print(f"\n{fit}\n")

forecasts = fit.forecast(18).to_frame()
out.parent.mkdir(exist_ok=True)
forecasts.to_csv(out, index=False)

scored = forecasts.merge(test, on=["unique_id", "ds"], validate="one_to_one")
scales = train.groupby("unique_id")["y"].diff(12).abs().groupby(train["unique_id"]).mean()
errors = (scored["y"] - scored["mean"]).abs()
print(
    f"18 months ahead: MASE {np.mean(errors / scored['unique_id'].map(scales).astype(float)):.3f}, "
    f"sMAPE {np.mean(200 * errors / (scored['y'].abs() + scored['mean'].abs())):.2f}, "
    f"95% intervals cover {scored['y'].between(scored['low_95'], scored['high_95']).mean():.1%}"
)
print(f"Wrote {len(forecasts):,} forecasts to {out}")
