import errno
import random
import subprocess
import sys
import time
from pathlib import Path

import filelock
import numpy as np
import pandas as pd
import pytest
import stores

import jaxts
from jaxts._cli.main import main
from jaxts._io import layout, parquet
from jaxts._io.writing import write_table
from jaxts._jobs import ledger, partition, plan
from jaxts._jobs.config import read_config
from jaxts._jobs.partition import align_columns

run = jaxts.run
CONFIGS = Path(__file__).parents[2] / "configs"


def table(directory, name):
    return pd.concat(map(stores.read_output, sorted((directory / name).iterdir())), ignore_index=True)


@pytest.mark.parametrize("name", ["sales.csv", "sales.parquet"])
def test_a_job_gives_what_one_fit_gives(job, name, monkeypatch):
    monkeypatch.setattr(layout, "CHUNK_CELLS", 1)
    monkeypatch.setattr(parquet, "CHUNK_CELLS", 1)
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


@pytest.mark.slow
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
    with pytest.raises(jaxts.DataError, match="horizon was 3 and is 4.*restart=True"):
        run(job(forecast={"horizon": 4}))
    with pytest.raises(jaxts.DataError, match="the data have changed"):
        run(job(stores.panel(4).iloc[:-1]))
    assert run(job(stores.panel(4))).resumed == 1 and outputs(directory) == before
    (directory / "notes.txt").write_text("mine")
    assert run(job(stores.panel(2)), restart=True).partitions == 1
    assert len(outputs(directory)) == 3 and (directory / "notes.txt").exists()


def test_a_directory_in_use_is_left_alone(job, tmp_path):
    (tmp_path / "out" / "forecasts").mkdir(parents=True)
    with pytest.raises(jaxts.DataError, match="no job made them"):
        run(job(), restart=True)
    (tmp_path / "out" / ".job").mkdir()
    with filelock.FileLock(tmp_path / "out/.job/lock"), pytest.raises(jaxts.DataError, match="another run"):
        run(job())


def test_a_task_that_outlives_its_run_cannot_write_into_a_later_one(job, outputs, monkeypatch):
    tasks = []

    def interrupted(*arguments):
        tasks.append(arguments)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("jaxts._jobs.job.process", interrupted)
        run(job(stores.panel(2), forecast={"horizon": 5}))
    config, later = job(), {}

    def write_late(frame, path):
        """The old task has its results in hand when the later run begins."""
        monkeypatch.undo()
        later.update(outputs(run(config, restart=True).directory))
        write_table(frame, path)

    old, old_plan, index, drafts, version = tasks[0]
    drafts.mkdir()
    monkeypatch.setattr(partition, "write_table", write_late)
    with pytest.raises(OSError):
        partition.process(old, old_plan, index, drafts, version)
    assert outputs(old.directory) == later and len(table(old.directory, "forecasts")) == 2 * 3


def test_old_results_are_gone_from_the_disk_before_the_manifest_changes(job, tmp_path, monkeypatch):
    run(job(stores.panel(2)))
    manifest, synced = tmp_path / "out/.job/job.json", []
    before = manifest.read_text()

    def record(folder):
        synced.append((folder.name, any(folder.glob("part-*")), manifest.read_text() == before))

    monkeypatch.setattr(ledger, "sync_directory", record)
    run(job(forecast={"horizon": 2}), restart=True)
    assert {(name, False, True) for name in ("forecasts", "status", "parameters", ".job")} <= set(synced)


def test_two_identifiers_and_a_split_time_stay_apart(job, tmp_path, capsys):
    frame = stores.paired().assign(price=lambda frame: np.sin(frame.index))
    future = stores.paired().assign(year=lambda frame: frame.year + 1, price=0.5).drop(columns="sales")
    future.to_csv(tmp_path / "future.csv", index=False)
    keys = {"id": ["shop", "item"], "time": ["year", "month"]}
    data = keys | {"exog": "price", "future": "future.csv", "skip_rows": 0, "na_values": [-999, "shut"]}
    config = job(frame, data=data, forecast={"level": 80}, output={"save_fits": True})
    frame.assign(sales=frame.sales.mask(frame.index == 7, -999)).to_csv(tmp_path / "sales.csv", index=False)
    assert main(["run", str(config)]) == 0
    assert "id 'shop', 'item'; time 'year', 'month'" in (said := capsys.readouterr().err)
    assert "from 2020-01-01 to 2024-02-01; 6 series, 294 rows, 1 missing value" in said
    fit = jaxts.fit(
        jaxts.ARIMA((0, 1, 1)), frame.assign(sales=frame.sales.mask(frame.index == 7)), "price", **keys
    )
    found = table(tmp_path / "out", "forecasts").assign(date=lambda frame: pd.to_datetime(frame.date))
    stores.assert_same_table(found, fit.forecast(3, future).to_frame(0.8))
    assert list(table(tmp_path / "out", "status"))[:2] == ["shop", "item"]
    assert jaxts.load(tmp_path / "out/fits/part-00001.jaxts").to_frame().index.tolist() == [
        ("a", "z"),
        ("b", "x"),
    ]


def test_messages_spell_options_as_a_config_does(job):
    with pytest.raises(jaxts.DataError, match=r'id = \["shop", "item"\]'):
        run(job(stores.paired()))


def test_a_failed_write_names_its_path(job, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    config = job()
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="No space left.*out"):
        run(config)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"forecast": {"horizen": 3}}, "no key 'horizen'; did you mean 'horizon'"),
        ({"forcast": {"horizon": 3}}, "did you mean 'forecast'"),
        ({"model": {"horizon": 3}}, r"belongs in \[forecast\]"),
        ({"forecast": {"horizon": "3"}}, "must be a whole number"),
        ({"forecast": {"horizon": 10**9}}, "above the limit"),
        ({"forecast": {"level": [5]}}, "such as 0.95"),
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
    assert len(configs) == 5 and all(config.path.exists() for config in configs)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_parts_with_different_models_get_the_same_columns(tmp_path, suffix):
    paths = [tmp_path / f"{index}.{suffix}" for index in range(2)]
    write_table(pd.DataFrame({"store": ["007"], "ar1": -1e-9, "aic": 1.0}), paths[0])
    write_table(pd.DataFrame({"store": ["008"], "ma1": 0.5, "aic": 2.0}), paths[1])
    align_columns(paths)
    first, second = map(stores.read_output if suffix == "csv" else pd.read_parquet, paths)
    assert list(first) == list(second) == ["store", "ma1", "ar1", "aic"]
    assert first.fillna(0).iloc[0].tolist() == ["007", 0, -1e-9, 1]
