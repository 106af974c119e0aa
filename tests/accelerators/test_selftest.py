"""`jaxts selftest`. `make accelerators` puts every family through the same comparison."""

import numpy as np
import pytest
from family_cases import register_toy

from jaxts._cli import comparison
from jaxts._cli.examples import examples
from jaxts._cli.main import main
from jaxts._core.devices import following
from jaxts._families import registry

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("name", ["GARCH", "ExponentialSmoothing"])
def test_float32_on_the_accelerator_schedule_finds_the_float64_optima_of_real_series(name):
    with following("accelerator"):
        found = comparison.compared(examples()[name], "float32")
    assert 0 < found.log_likelihood.max() < 2e-3 and found.forecast.max() < 5e-3


def test_every_registered_family_has_an_example(monkeypatch):
    register_toy(monkeypatch)
    known = examples()
    assert {id(registry.find(registry.class_named(name))) for name in known} == set(
        map(id, registry.families())
    )
    for example in known.values():
        assert example.model() is not None and example.windows().shape[:2] == (example.number, example.rows)


def test_it_reports_agreement_a_mismatch_and_a_failure(monkeypatch, capsys):
    def report():
        with following("accelerator"):
            return main(["selftest", "--family", "GARCH"]), capsys.readouterr().out

    code, text = report()
    assert (
        code == 0 and "8/8" in text and "float32 on the accelerator schedule" in text and "all agree" in text
    )

    fitted = comparison._fitted
    monkeypatch.setattr(
        comparison, "_fitted", lambda m, y, dtype: fitted(m, y * (1.001 if dtype == "float32" else 1), dtype)
    )
    code, text = report()
    assert code == 1 and "MISMATCH" in text and "1 of 1 families" in text

    def broken(*_):
        raise RuntimeError("no kernel\nimage")

    monkeypatch.setattr(comparison, "_fitted", broken)
    code, text = report()
    assert code == 1 and "FAILED with RuntimeError: no kernel image" in text


def test_an_unknown_family_is_refused(capsys):
    assert main(["selftest", "--family", "Prophet"]) == 1
    assert "GARCH" in capsys.readouterr().err


@pytest.mark.parametrize(("wrong", "passes"), [([], True), ([3], True), ([3, 3], False), ([np.nan], False)])
def test_one_series_in_eight_may_find_another_mode_but_none_may_lack_an_answer(wrong, passes):
    assert comparison.Differences(np.pad(wrong, (0, 8 - len(wrong))), np.zeros(8)).passes == passes
