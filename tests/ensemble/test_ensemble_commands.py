"""The ensemble on the command line and in jobs."""

import pandas as pd
import pytest
import quarters
from numpy.testing import assert_allclose
from quarters import HORIZON, LENGTH

import jaxts
from jaxts._cli.main import main

COLUMNS = ["mean", "low_95", "high_95"]


@pytest.fixture(autouse=True)
def sales(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quarters.frame(quarters.values()[:, :LENGTH]).to_csv("sales.csv", index=False)


def job(spec, size):
    config = {
        "data": {"path": "sales.csv", "id": ["shop", "item"]},
        "model": {"spec": spec},
        "forecast": {"horizon": HORIZON},
        "output": {"directory": f"out{size}"},
        "run": {"partition_size": size},
    }
    files = sorted(jaxts.run(config).directory.glob("forecasts/*"))
    return pd.concat(map(pd.read_csv, files))[COLUMNS]


def test_forecast_uses_the_ensemble_by_default_and_can_save_it():
    expected = quarters.fitted().forecast(HORIZON).to_frame()[COLUMNS]
    line = "forecast sales.csv --id shop,item --horizon 4 --out a.csv --save fit --plot a.png"
    assert main(line.split()) == 0
    assert main(["forecast", "fit", "--horizon", "4", "--out", "b.csv"]) == 0
    for name in ("a.csv", "b.csv"):
        assert_allclose(pd.read_csv(name)[COLUMNS], expected, rtol=1e-9)


def test_a_backtest_sets_it_beside_a_member():
    line = (
        "backtest sales.csv --id shop,item --model ensemble --model theta --horizon 4 --windows 1 --out a.csv"
    )
    assert main(line.split()) == 0
    scores = pd.read_csv("a.csv").groupby("model")["mase"].mean()
    assert scores["ensemble"] < scores["theta"]


@pytest.mark.parametrize("options", [{"members": ["theta", "pooled"]}, {"members": ["theta"], "pool": False}])
def test_a_job_gives_what_one_fit_gives_however_it_is_partitioned(options):
    spec = f"ensemble({','.join(options['members'])},pool={options.get('pool', True)})"
    expected = quarters.ensemble(quarters.values()[:, :LENGTH], **options).forecast(HORIZON).to_frame()
    for size in (5, 24):
        assert_allclose(job(spec, size), expected[COLUMNS], rtol=1e-7)
