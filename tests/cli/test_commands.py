import io
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import stores
from stores import SPEC, assert_same_table, read_output

import jaxts
from jaxts._cli.main import main


class Outcome(NamedTuple):
    code: int
    out: str
    err: str

    @property
    def table(self):
        assert self.code == 0, self.err
        return read_output(io.StringIO(self.out))


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Runs a command line in a directory that holds sales.csv."""
    monkeypatch.chdir(tmp_path)
    stores.panel().to_csv("sales.csv", index=False)
    return lambda line: Outcome(main(shlex.split(line)), *capsys.readouterr())


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from jaxts._cli.main import main\n"
        "for name in ('', 'inspect', 'cache', 'fit', 'forecast', 'update', 'backtest', 'diagnose', 'run'):\n"
        "    assert main([*name.split(), '--help']) == 0\n"
        "assert not {'jax', 'numpy', 'pandas'} & set(sys.modules)"
    )
    shown = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True).stdout
    assert "exit codes" in shown and "arima(0,1,1)(0,1,1)[12]" in shown


def test_the_command_reads_a_pipe_and_keeps_its_compiled_code(tmp_path):
    environment = {name: value for name, value in os.environ.items() if not name.startswith("JAX_")}
    done = subprocess.run(
        [sys.executable, "-m", "jaxts", "forecast", "-", "--model", "naive", "--horizon", "1"],
        input="y\n1\n4\n2\n8\n5\n",
        env=environment | {"XDG_CACHE_HOME": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    assert done.stderr.splitlines() == [
        "jaxts: read standard input: value 'y'; rows in order; 1 series, 5 rows, no gaps",
        "jaxts: 1 series: 1 CONVERGED",
    ]
    row = read_output(io.StringIO(done.stdout)).iloc[0]
    assert [row["time"], row["mean"], row["variance"]] == pytest.approx([5, 5, (9 + 4 + 36 + 9) / 4])
    assert any((tmp_path / "jaxts").iterdir())


def test_fit_and_forecast_agree_with_the_library(cli):
    fit = stores.fitted()
    outcome = cli(f"fit sales.csv --model {SPEC} --stderr --progress")
    assert_same_table(
        outcome.table.astype({"message": object}).fillna({"message": ""}),
        fit.to_frame("hessian").reset_index(),
    )
    assert "series/s" in outcome.err and "6 CONVERGED" in outcome.err
    outcome = cli(f"forecast sales.csv -m {SPEC} --horizon 3 --level 0.8,90 --quiet")
    assert_same_table(outcome.table, fit.forecast(3).to_frame([0.8, 0.9]))
    assert outcome.err == ""
    assert cli(f"fit sales.csv -m {SPEC} --summary").out == f"{fit.summary(None)}\n"
    assert cli(f"forecast sales.csv -m {SPEC} --horizon 3 --out next.xlsx").out == ""
    assert_same_table(pd.read_excel("next.xlsx", dtype={"store": str}), fit.forecast(3).to_frame())


@pytest.mark.parametrize("wide", [False, True])
def test_a_nightly_update(cli, wide):
    frame = stores.panel()
    frame = frame.pivot(index="month", columns="store", values="sales").reset_index()[:48] if wide else frame
    old, new = frame[frame.month < "2023-10"], frame[frame.month > "2023-11"]
    old.to_csv("old.csv", index=False)
    new.rename(columns=str.upper).to_csv("new.csv", index=False, sep=";", decimal=",", date_format="%d.%m.%Y")
    assert cli(f"fit old.csv -m {SPEC} --save fit.jaxts").code == 0
    assert cli("update fit.jaxts new.csv").code == 0
    expected = jaxts.fit(jaxts.ARIMA((0, 1, 1)), old).update(new).forecast(3).to_frame()
    outcome = cli("forecast fit.jaxts --horizon 3")
    np.testing.assert_allclose(outcome.table["mean"], expected["mean"])
    assert outcome.table.month.tolist() == expected.month.tolist()
    again = cli("update fit.jaxts new.csv")
    assert again.code == 1 and "2023-11-30 at line 2" in again.err and "overlaps" in again.err
    assert cli("forecast fit.jaxts --horizon 3").out == outcome.out
    warm = cli(f"fit old.csv -m {SPEC} --start fit.jaxts").table
    np.testing.assert_allclose(warm.ma1, jaxts.load("fit.jaxts").model.ma[:, 0], atol=1e-5)


def test_regressors_from_data_to_a_saved_fit_and_its_update(cli):
    frame = stores.panel().assign(price=lambda frame: np.sin(frame.index))
    frame[frame.month < "2023-12"].to_csv("old.csv", index=False)
    frame[frame.month > "2023-12"].to_csv("new.csv", index=False)
    future = pd.DataFrame({"Date": stores.MONTHS, "Price": np.cos(np.arange(60))})
    future.to_csv("future.csv", index=False)
    fit = jaxts.fit(jaxts.ARIMA((0, 1, 1)), frame[frame.month < "2023-12"], "price")
    outcome = cli(f"forecast old.csv -m {SPEC} --exog price --future future.csv --horizon 3 --save fit.jaxts")
    assert_same_table(outcome.table, fit.forecast(3, future).to_frame())
    assert cli("update fit.jaxts new.csv --save later.jaxts").code == 0
    outcome = cli("forecast later.jaxts --future future.csv --horizon 3")
    assert_same_table(
        outcome.table, fit.update(frame[frame.month > "2023-12"]).forecast(3, future).to_frame()
    )
    assert "--future" in cli("forecast later.jaxts --horizon 3").err
    assert (
        "'price' of series '000' is missing"
        in cli("forecast later.jaxts --future future.csv --horizon 30").err
    )


def test_backtest_and_diagnose_agree_with_the_library(cli):
    expected = jaxts.backtest(jaxts.ARIMA((0, 1, 1)), stores.panel(), horizon=3, windows=2, step=1, level=0.8)
    outcome = cli(
        f"backtest sales.csv -m {SPEC} --horizon 3 --windows 2 --step 1 --level 0.8 --forecasts f.csv"
    )
    assert_same_table(outcome.table, expected.scores.reset_index())
    np.testing.assert_allclose(read_output("f.csv")["mean"], expected.forecasts["mean"])
    outcome = cli(f"diagnose sales.csv -m {SPEC} --lags 6")
    table = outcome.table
    assert "jaxts: residuals of 6 series: " in outcome.err
    assert_same_table(
        table.astype({"message": object}).fillna({"message": ""}),
        jaxts.diagnose(stores.fitted(), 6).reset_index(),
    )


def test_forecast_can_include_the_uncertainty_of_parameters(cli):
    expected = jaxts.fit(jaxts.ARIMA((0, 1, 1)), stores.panel()).forecast(3, parameter_uncertainty=True)
    flags = "--horizon 3 --parameter-uncertainty"
    assert_same_table(cli(f"forecast sales.csv -m {SPEC} {flags} --save f.jaxts").table, expected.to_frame())
    assert cli(f"forecast f.jaxts {flags}").code == 2


def test_backtest_compares_several_models(cli):
    models = {"arima(0,1,1)": jaxts.ARIMA((0, 1, 1)), "naive": jaxts.ARIMA((0, 1, 0))}
    expected = jaxts.backtest(models, stores.panel(), horizon=2, windows=4, refit=False)
    line = "backtest sales.csv -m 'arima(0,1,1)' -m naive --horizon 2 --windows 4 --no-refit"
    assert_same_table(cli(f"{line} --plot picture.svg").table, expected.scores.reset_index())
    assert "naive" in Path("picture.svg").read_text()
    assert_same_table(cli(f"{line} --test crps").table, expected.diebold_mariano("crps").reset_index())
    assert f"{expected.diebold_mariano(pooled=True)['p_value'][0]:.4g}" in cli(f"{line} --summary --test").out
    assert cli(f"{line} -m nonsense").code == 2


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"fit sales.csv -m {SPEC}", "one-step prediction"),
        (f"forecast sales.csv -m {SPEC} --horizon 3", "95% interval"),
        ("forecast fit.jaxts --horizon 3", "95% interval"),
        (f"backtest sales.csv -m {SPEC} --horizon 3", "observed"),
        (f"diagnose sales.csv -m {SPEC}", "lag"),
    ],
)
def test_plots(cli, tmp_path, line, words):
    stores.panel(2).to_csv("sales.csv", index=False)
    jaxts.save(stores.fitted(2), "fit.jaxts")
    assert cli(f"{line} --plot picture.svg").code == 0
    assert words in (tmp_path / "picture.svg").read_text()


@pytest.mark.filterwarnings("default::jaxts.FitWarning")
def test_a_bad_series_is_a_warning_unless_strict_or_alone(cli):
    frame = stores.panel()
    frame.assign(sales=frame.sales.mask(frame.store == "001")).to_csv("one.csv", index=False)
    outcome = cli(f"forecast one.csv -m {SPEC} --horizon 3")
    assert outcome.table.groupby("store")["mean"].count().tolist() == [3, 0, 3, 3, 3, 3]
    assert "jaxts: warning: 1 of 6" in outcome.err and "'001': every value is missing" in outcome.err
    assert cli(f"forecast one.csv -m {SPEC} --horizon 3 --strict").code == 3
    frame.assign(sales=np.inf).to_csv("all.csv", index=False)
    assert cli(f"fit all.csv -m {SPEC}").code == 1


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("", 2, "usage"),
        (f"forecast sales.csv -m {SPEC} --horizon 0", 2, "at least 1"),
        (f"forecast sales.csv -m {SPEC} --horizon 1000000000", 2, "above the limit"),
        (f"forecast sales.csv -m {SPEC} --horizon 1 --level 5", 2, "such as 0.8,0.95"),
        ("fit sales.csv --model ensemble", 2, "fitted for a horizon"),
        ("forecast sales.csv --horizon 1 --bootstrap", 2, "--bootstrap applies to single models"),
        ("forecast sales.csv --horizon 1 --model ensemble(pooled)", 2, "another beside it"),
        ("forecast fit.jaxts -m auto --horizon 1", 2, "--model does not apply"),
        ("fit sales.csv -m arima(1)", 2, "arima(p,d,q)"),
        ("fit sales.csv -m auto --method css", 2, "--method applies to one given model"),
        (f"fit sales.csv -m {SPEC} --period 12", 2, "no seasonal part"),
        (f"fit sales.csv -m {SPEC} --out sales.csv", 2, "would overwrite"),
        (f"fit sales.csv -m {SPEC} --out table.doc", 2, ".xlsx"),
        (f"fit sales.csv -m {SPEC} --plot picture", 2, ".png"),
        (f"fit sales.csv -m {SPEC} --out nowhere/table.csv", 1, "no directory nowhere"),
        (f"fit sales.csv -m {SPEC} --plot-series 001", 2, "give --plot"),
        (f"fit sales.csv -m {SPEC} --plot a.png --plot-series 01", 1, "--plot-series: "),
        ("inspect sales.csv --na-values -99,9", 2, "write -99.9 for one"),
        (f"fit absent.csv -m {SPEC}", 1, "absent.csv: No such file"),
        (f"fit . -m {SPEC}", 1, "directory"),
        (f"fit sales.csv -m {SPEC} --value sale", 1, "did you mean 'sales'"),
        (f"fit sales.csv -m {SPEC} --freq fortnightly", 1, "such as 'D'"),
        (f"fit sales.csv -m {SPEC} --freq W", 1, "2020-02-29 at line 3"),
        (f"fit sales.csv -m {SPEC} --method magic", 1, "'css'"),
        (f"fit sales.csv -m {SPEC} --encoding klingon", 1, "not an encoding"),
        ("fit sales.csv -m snaive --freq rows", 1, "seasonal period"),
        ("fit sales.csv -m transfer(0,0)", 1, "two series"),
        ("diagnose fit.jaxts -m auto", 1, "holds no history"),
        ("forecast cut.jaxts --horizon 1", 1, "truncated"),
        ("update sales.csv fit.jaxts", 1, "not a fit saved by jaxts"),
        ("fit sales.csv -m naive --outliers odd.csv", 2, "--outliers is for the ensemble"),
        ("forecast fit.jaxts --horizon 2 --outliers odd.csv", 2, "--outliers is for the ensemble"),
        ("run sales.csv", 1, "sales.csv: "),
    ],
)
def test_a_mistake_gets_a_message_and_no_traceback(cli, tmp_path, line, code, words):
    jaxts.save(stores.fitted(), "fit.jaxts")
    (tmp_path / "cut.jaxts").write_bytes((tmp_path / "fit.jaxts").read_bytes()[:900])
    outcome = cli(line)
    assert (outcome.code, outcome.out) == (code, "")
    assert words in outcome.err and "Traceback" not in outcome.err


def test_inspect_tells_what_is_read_and_imports_no_jax(tmp_path):
    frame = stores.panel().drop(index=[5, 6])
    frame.assign(sales=frame.sales.mask(frame.index == 9)).to_csv(tmp_path / "in.csv", index=False)
    code = "import sys; from jaxts._cli.main import main\n"
    code += "main(['inspect', 'in.csv']); assert 'jax' not in sys.modules"
    environment = os.environ | {"PYTHONPATH": str(Path(jaxts.__file__).parents[1])}
    shown = subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=environment,
        check=True,
        capture_output=True,
        text=True,
    ).stdout
    lines = [" ".join(line.split()) for line in shown.splitlines()]
    assert lines[1:8] == [
        "id 'store'",
        "time 'month'",
        "value 'sales'",
        "frequency every month, so a seasonal period of 12",
        "range 2020-01-31 to 2024-02-29",
        "series 6, in 292 rows",
        "gaps 2 skipped times, 1 missing value; the first skipped is 2020-06-30 in series 000",
    ]
    assert lines[-6].startswith(f"000 2020-01-31 2024-02-29 47 3 {frame.sales[0]} {frame.sales[49]}")


def test_two_identifiers_and_a_split_time_from_fit_to_update(cli):
    frame = stores.paired()
    frame[frame.year < 2024].to_csv("old.csv", index=False)
    frame[frame.year == 2024].to_csv("new.csv", index=False)
    outcome = cli(f"fit old.csv -m {SPEC} --id shop,item --time year,month --save fit.jaxts")
    assert outcome.err.splitlines()[0] == (
        "jaxts: read old.csv: id 'shop', 'item'; time 'year', 'month'; value 'sales'; "
        "every month from 2020-01-01 to 2023-12-01; 6 series, 288 rows, no gaps"
    )
    assert list(outcome.table)[:2] == ["shop", "item"]
    assert "from 2024-01-01 to 2024-02-01; 4 series, 6 rows, no gaps" in cli("update fit.jaxts new.csv").err
    outcome = cli("forecast fit.jaxts --horizon 1 --plot a.svg --plot-series b,z")
    assert "a fit of 6 series" in outcome.err and "next at 2024-01-01 to 2024-03-01" in outcome.err
    assert outcome.table[["shop", "item"]].sum(axis=1).tolist() == ["ax", "ay", "az", "bx", "by", "bz"]
    assert outcome.table.date.tolist() == ["2024-03-01", "2024-02-01", "2024-01-01"] * 2
    assert "b, z" in Path("a.svg").read_text() and "a, x" not in Path("a.svg").read_text()
    assert "CONVERGED" in cli("inspect fit.jaxts").out


@pytest.mark.parametrize(
    ("times", "form", "new", "following"),
    [
        (pd.date_range(end="2024-01-15", periods=50, freq="W-MON"), "%G%V", "202404", "2024-01-29"),
        (pd.date_range(end="2024-03-01", periods=50), "%d/%m/%Y", "02/03/2024", "2024-03-03"),
    ],
)
def test_an_update_is_read_as_the_fit_was(cli, times, form, new, following):
    pd.DataFrame({"when": times.strftime(form), "y": stores.panel(1).sales}).to_csv("old.csv", index=False)
    Path("new.csv").write_text(f"when,y\n{new},100\n")
    assert cli(f"fit old.csv -m {SPEC} --time when --save fit.jaxts").code == 0
    assert cli("update fit.jaxts new.csv").code == 0
    assert cli("forecast fit.jaxts --horizon 1").table.when.tolist() == [following]


def test_a_mistyped_year_overwrites_no_fit(cli):
    jaxts.save(stores.fitted(), "fit.jaxts")
    before = Path("fit.jaxts").read_bytes()
    Path("new.csv").write_text("store,month,sales\n000,2042-03-31,100\n")
    Path("sales.csv").write_text(Path("sales.csv").read_text().replace("2021-09", "2201-09", 1))
    for line, year in (
        ("update fit.jaxts new.csv", "2042"),
        (f"fit sales.csv -m {SPEC} --save fit.jaxts", "2201"),
    ):
        outcome = cli(line)
        assert outcome.code == 1 and year in outcome.err
    assert Path("fit.jaxts").read_bytes() == before


@pytest.mark.parametrize(
    "content",
    [
        "date,y\n01/02/2020,1\n01/03/2020,2\n01/04/2020,2\n",
        "Month,y\n1-01,1\n1-02,2\n1-03,2\n",
        "t;y\n1;1.234\n2;987\n",
        "t,y\n1,5\n2,-closed\n3,not open\n4,6\n5,7\n",
        "date,y\n2020-01,1\n2020-02,1\n2020-03,1\nGrand total,2\n",
        "date,the shop,item,y\n"
        + "".join(f"2020-0{t},{s},{i},1.5\n" for t in "12" for s in "ab" for i in "xy"),
        "y\n1\n\n3\n4\n",
    ],
)
def test_the_flag_that_a_message_names_then_works(cli, content):
    Path("in.csv").write_text(content)
    refusal = cli("inspect in.csv")
    assert refusal.code == 1 and "in.csv: " in refusal.err and "=" not in refusal.err
    flag = re.search(r"--[a-z-]+ ('[^']+'|\S+)", refusal.err)[0]
    assert cli(f"inspect in.csv {flag}").code == 0


def test_boundary_is_explained_and_the_cache_is_wired_in(cli, monkeypatch):
    frame = stores.panel()
    frame.assign(sales=frame.index % 2).to_csv("sales.csv", index=False)
    assert "6 BOUNDARY (usable, with a parameter at its limit" in cli(f"fit sales.csv -m {SPEC}").err
    monkeypatch.setenv("JAXTS_CACHE", "off")
    assert cli("cache").out.startswith("off")
