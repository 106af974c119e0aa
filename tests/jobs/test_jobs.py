import random
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import stores

import jaxts
from jaxts._io import layout, source
from jaxts._io.writing import write_table
from jaxts._jobs import plan
from jaxts._jobs.config import read_config
from jaxts._jobs.partition import align_columns

run = jaxts.run
CONFIGS = Path(__file__).parents[2] / "configs"


def table(directory, name):
    return pd.concat(map(stores.read_output, sorted((directory / name).iterdir())), ignore_index=True)


@pytest.mark.parametrize("name", ["sales.csv", "sales.parquet"])
def test_a_job_gives_what_one_fit_gives(job, name, monkeypatch):
    monkeypatch.setattr(layout, "CHUNK_CELLS", 1)
    monkeypatch.setattr(source, "CHUNK_CELLS", 1)
    by_date = stores.panel(24).sort_values("month", kind="stable")
    report = run(job(by_date, name, output={"save_fits": True}))
    fit = stores.fitted(24)
    assert (report.series, report.partitions, report.resumed) == (24, 12, 0)
    stores.assert_same_table(table(report.directory, "forecasts"), fit.forecast(3).to_frame())
    np.testing.assert_allclose(table(report.directory, "parameters").ma1, fit.model.ma[:, 0], atol=1e-9)
    assert table(report.directory, "status").status.value_counts().to_dict() == report.statuses
    saved = jaxts.load(report.directory / "fits" / "part-00001.jaxts")
    np.testing.assert_allclose(saved.forecast(3).mean, fit.forecast(3).mean[2:4])
    assert not (report.directory / ".job" / "staged").exists()


def test_long_series_make_smaller_partitions_and_wide_files_work(job, monkeypatch):
    monkeypatch.setattr(plan, "MAX_PARTITION_VALUES", 3 * 51)
    wide = stores.panel().pivot(index="month", columns="store", values="sales").dropna()
    report = run(job(wide.reset_index(), run={"partition_size": 100}))
    assert report.partitions == 2
    expected = jaxts.fit(jaxts.ARIMA((0, 1, 1)), wide).forecast(3).mean
    np.testing.assert_allclose(table(report.directory, "forecasts")["mean"], expected.ravel())


def test_a_bad_series_gets_a_status(job):
    frame = stores.panel(4)
    frame.loc[frame.store == "001", "sales"] = np.nan
    status = table(run(job(frame)).directory, "status").set_index("store")
    assert status.loc["001"].tolist() == ["NO_DATA", "every value is missing"]
    assert (status.status.drop("001") == "CONVERGED").all()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda frame: pd.concat([frame, frame.tail(1)]), "of series '023': line 1178 repeats line 1177"),
        (lambda frame: frame.assign(month=frame.month.mask(frame.index == 900, "2030-05-17")), "irregular"),
    ],
)
def test_bad_dates_anywhere_stop_the_job_before_any_fit(job, tmp_path, spoil, message):
    with pytest.raises(jaxts.DataError, match=message):
        run(job(spoil(stores.panel(24))))
    assert not (tmp_path / "out" / "status").exists()
    assert run(job(stores.panel(4))).series == 4


@pytest.mark.parametrize("seed", range(2))
def test_a_job_killed_at_a_random_moment_resumes_to_the_same_output(job, outputs, tmp_path, seed):
    config = job(stores.panel(40), output={"save_fits": True})
    expected = outputs(run(config, directory=tmp_path / "whole").directory)
    draw = random.Random(seed)
    # Once among the partitions, and once while the input is being split.
    sign = [f"status/part-{draw.randrange(8):05}.csv", ".job/staged"][seed]
    with subprocess.Popen([sys.executable, "-m", "jaxts", "run", config]) as process:
        while not (tmp_path / "out" / sign).exists() and process.poll() is None:
            time.sleep(0.002)
        time.sleep(draw.uniform(0, 0.01))
        process.kill()
    assert process.returncode != 0
    finished = {path: path.stat().st_mtime_ns for path in (tmp_path / "out").glob("status/part-*")}
    report = run(config)
    assert outputs(report.directory) == expected
    assert len(finished) - 1 <= report.resumed < 20
    assert sum(path.stat().st_mtime_ns == stamp for path, stamp in finished.items()) == report.resumed


def test_resuming_onto_changed_data_or_settings_is_refused(job, outputs):
    directory = run(job(stores.panel(4))).directory
    before = outputs(directory)
    assert run(job()).resumed == 2
    (directory / "forecasts" / "part-00001.csv").unlink()
    with pytest.raises(jaxts.DataError, match="horizon was 3 and is 4.*--restart"):
        run(job(forecast={"horizon": 4}))
    with pytest.raises(jaxts.DataError, match="the data have changed"):
        run(job(stores.panel(4).iloc[:-1]))
    assert run(job(stores.panel(4))).resumed == 1 and outputs(directory) == before
    (directory / "notes.txt").write_text("mine")
    assert run(job(stores.panel(2)), restart=True).partitions == 1
    assert len(outputs(directory)) == 3 and (directory / "notes.txt").exists()


def test_a_directory_in_use_is_left_alone(job, tmp_path):
    fcntl = pytest.importorskip("fcntl")
    (tmp_path / "out" / "forecasts").mkdir(parents=True)
    with pytest.raises(jaxts.DataError, match="no job made them"):
        run(job(), restart=True)
    (tmp_path / "out" / ".job").mkdir()
    with (tmp_path / "out" / ".job" / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        with pytest.raises(jaxts.DataError, match="another run"):
            run(job())


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"forecast": {"horizen": 3}}, "no key 'horizen'; did you mean 'horizon'"),
        ({"forcast": {"horizon": 3}}, "did you mean 'forecast'"),
        ({"model": {"horizon": 3}}, r"belongs in \[forecast\]"),
        ({"forecast": {"horizon": "3"}}, "must be a whole number"),
        ({"forecast": {"horizon": 10**9}}, "above the limit"),
        ({"forecast": {"level": [95]}}, "such as 0.95"),
        ({"model": {"spec": "arina(0,1,1)"}}, "did you mean 'arima'"),
        ({"data": {"exog": ["price"]}}, "'future'"),
    ],
)
def test_mistakes_in_a_config(job, tables, message):
    with pytest.raises(ValueError, match=f"job.toml: .*{message}"):
        run(job(**tables))


def test_the_seasonal_example_matches_its_regressors_by_store_and_month(tmp_path):
    report = run(CONFIGS / "seasonal.toml", directory=tmp_path)
    model = jaxts.ARIMA((0, 1, 1), seasonal=(0, 1, 1, 12))
    fit = jaxts.fit(model, jaxts.read(CONFIGS / "data/stores.csv"), "promotion")
    expected = fit.forecast(12, jaxts.read(CONFIGS / "data/promotions.csv")).to_frame([0.8, 0.95])
    stores.assert_same_table(table(report.directory, "forecasts"), expected)


def test_the_volatility_example_gives_the_benchmark_estimates(tmp_path):
    row = table(run(CONFIGS / "volatility.toml", directory=tmp_path).directory, "parameters").iloc[0]
    assert [row.omega, row.alpha1, row.beta1] == pytest.approx(
        [0.010761392, 0.153133905, 0.80597378], rel=1e-4
    )
    assert row.alpha1_stderr > 0 and len(table(tmp_path, "forecasts").volatility) == 10


def test_every_example_is_valid():
    configs = [read_config(path) for path in CONFIGS.glob("*.toml")]
    assert len(configs) == 4 and all(config.path.exists() for config in configs)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_parts_with_different_models_get_the_same_columns(tmp_path, suffix):
    paths = [tmp_path / f"{index}.{suffix}" for index in range(2)]
    write_table(pd.DataFrame({"store": ["007"], "ar1": -1e-9, "aic": 1.0}), paths[0])
    write_table(pd.DataFrame({"store": ["008"], "ma1": 0.5, "aic": 2.0}), paths[1])
    align_columns(paths)
    first, second = map(stores.read_output if suffix == "csv" else pd.read_parquet, paths)
    assert list(first) == list(second) == ["store", "ma1", "ar1", "aic"]
    assert first.fillna(0).iloc[0].tolist() == ["007", 0, -1e-9, 1]
