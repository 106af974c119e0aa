"""Updates of a fit that has no variance."""

import numpy as np
import pytest

import jaxts
from jaxts import Status

TIME = np.arange(36.0)


@pytest.mark.parametrize(
    ("model", "exact"),
    [
        (jaxts.ExponentialSmoothing(), 0 * TIME),
        (jaxts.ARIMA((0, 0, 0)), 0 * TIME + 4.2),
        (jaxts.ARIMA((0, 2, 0)), 1 + 0.1 * TIME),
        (jaxts.Structural(), 0 * TIME + 4.2),
        (jaxts.GARCH(1, 1), 0 * TIME),
    ],
    ids=["smoothing", "mean", "line", "structural", "garch"],
)
def test_only_values_that_depart_from_an_exact_fit_end_its_forecasts(model, exact, tmp_path):
    noisy = exact + np.random.default_rng(0).normal(size=36)
    with pytest.warns(jaxts.FitWarning, match="DEGENERATE"):
        fit = jaxts.fit(model, [exact[:30], exact[:30], noisy[:30]])
    jaxts.save(fit, tmp_path / "fit.jaxts")
    with pytest.warns(jaxts.FitWarning, match="CONTRADICTED, series 1: .*fit the series again"):
        updated = jaxts.load(tmp_path / "fit.jaxts").update(
            [exact[30:33], exact[30:33] + 50, noisy[30:33] + 50]
        )
    assert updated.status.tolist() == [Status.DEGENERATE, Status.CONTRADICTED, fit.status[2]]
    assert fit.status[1] == Status.DEGENERATE
    jaxts.save(updated, tmp_path / "fit.jaxts")
    mean = jaxts.load(tmp_path / "fit.jaxts").update([[exact[33]]] * 3).forecast(2).mean
    np.testing.assert_allclose(mean[0], exact[34:], atol=1e-9)
    assert np.isnan(mean[1]).all() and np.isfinite(mean[2]).all()
