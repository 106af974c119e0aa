import os
import signal
import time
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import stores
from distributed import Client, LocalCluster

from jaxts._cli.main import main
from jaxts._jobs.job import run

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    local = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, scheduler_kwargs=local
    )
    with cluster, Client(cluster, set_as_default=False) as client:
        yield client


def test_a_cluster_writes_what_one_process_writes(client, job, outputs, tmp_path):
    config = job(output={"save_fits": True})
    expected = outputs(run(config, directory=tmp_path / "local").directory)
    assert main(["run", str(config), "--scheduler", client.scheduler.address]) == 0
    assert outputs(tmp_path / "out") == expected
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) == 12


def test_the_cluster_example(client, tmp_path, monkeypatch):
    monkeypatch.chdir(Path(__file__).parents[2] / "configs")
    # The model that the workers have compiled already stands in for the example's.
    config = tomllib.loads(Path("cluster.toml").read_text()) | {"model": {"spec": stores.SPEC}}
    report = run(config, client=client, directory=tmp_path)
    assert (report.series, report.partitions) == (12, 4)
    assert set(report.statuses) <= {"CONVERGED", "BOUNDARY"}


def test_a_worker_killed_midway_changes_nothing(client, job, outputs, tmp_path):
    config = job(stores.panel(60))
    expected = outputs(run(config, directory=tmp_path / "local").directory)
    victim = min(client.run(os.getpid).values())
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(run, config, client=client)
        while len(list(tmp_path.glob("out/status/part-*"))) < 4 and not running.done():
            time.sleep(0.002)
        os.kill(victim, signal.SIGKILL)
        assert len(list(tmp_path.glob("out/status/part-*"))) < 30
        assert outputs(running.result().directory) == expected


def test_an_ensemble_learns_on_a_worker_what_it_learns_in_one_process(client, job, outputs, tmp_path):
    frame = stores.panel(24).groupby("store").head(48)
    config = job(
        frame, model={"spec": f"ensemble({stores.SPEC},pooled)", "totals": [[]]}, run={"partition_size": 8}
    )
    expected = outputs(run(config, directory=tmp_path / "local").directory)
    assert outputs(run(config, client=client).directory) == expected
