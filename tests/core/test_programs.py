"""Programs are found again, by this process or another, and never when they could be stale."""

import io
import os
import subprocess
import sys
import time
from collections import OrderedDict
from functools import partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

import jaxts
from jaxts._core import cache, compiler, fingerprint, notice, polynomials, programs
from jaxts._core.programs import finish_compiling, kept_jit, program

PARTIALS = np.array([0.5, 0.2], np.float32)
AR = [0.5 - 0.2 * 0.5, 0.2]
WEIGHTS = np.ones(2000, np.float32)


@pytest.fixture
def restart(tmp_path, monkeypatch):
    """An empty cache, and a function that forgets all that is not on disk."""

    def forget():
        finish_compiling()
        monkeypatch.setattr(programs, "_programs", OrderedDict())

    forget()
    monkeypatch.setenv("JAXTS_CACHE", str(tmp_path))
    yield forget
    finish_compiling()


def to_ar():
    return program(programs._apply, polynomials.from_partials, ((PARTIALS,), {}), jax.devices()[0])


def name(*parts):
    return fingerprint.of_call(parts, jax.devices()[0])


def test_a_second_process_traces_and_compiles_nothing(tmp_path):
    script = """
import sys, jax, numpy as np, jaxts
from jaxts._core import programs
y = np.random.default_rng(0).standard_normal((40, 2))
fit = jaxts.fit(jaxts.VAR(1), y)  # It calls LAPACK.
print(fit.log_likelihood, fit.forecast(2).mean.tolist())
print(sorted({each._traced is None for each in programs._programs.values()}))
"""

    def run(seed):
        variables = os.environ | {"JAXTS_CACHE": str(tmp_path), "PYTHONHASHSEED": seed}
        done = subprocess.run([sys.executable, "-c", script], env=variables, capture_output=True, text=True)
        assert (done.returncode, done.stderr) == (0, "")
        return done.stdout.splitlines()

    first, second = run("1"), run("2")
    assert (first[1], second) == ("[False]", [first[0], "[True]"])


@pytest.mark.parametrize("harm", ["damaged", "evicted", "unloadable"])
def test_a_lost_executable_is_rebuilt(harm, restart, tmp_path):
    to_ar()((PARTIALS,), {})
    restart()
    path = max(cache.entries(tmp_path), key=lambda path: path.stat().st_size)
    if harm == "damaged":
        path.write_bytes(path.read_bytes()[:-9])
    elif harm == "evicted":
        path.unlink()
    else:
        cache.write(path.stem, b"from something else")
    for is_traced in (True, False):
        found = to_ar()
        np.testing.assert_allclose(found((PARTIALS,), {}), AR, rtol=1e-6)
        assert (found._traced is not None) == is_traced
        restart()


def test_users_code_is_found_by_what_it_computes(restart, tmp_path, monkeypatch):
    def weighted(x):
        return jnp.sum(x * WEIGHTS)

    def run():
        restart()
        total = float(kept_jit(weighted)(np.ones(2000, np.float32)))
        finish_compiling()
        return total, len(cache.entries(tmp_path))

    assert run() == run() == (2000, 1)
    monkeypatch.setitem(globals(), "WEIGHTS", np.where(np.arange(2000) == 1000, 2, WEIGHTS))
    assert run() == (2001, 2)


def test_a_call_back_into_python_is_not_kept(restart, tmp_path):
    seen = []
    kept_jit(lambda x: jax.debug.callback(seen.append, x))(np.float32(1))
    restart()
    jax.effects_barrier()
    assert seen == [1] and not cache.entries(tmp_path)


def test_no_call_with_users_code_has_a_name(monkeypatch):
    class Own(eqx.Module):
        scale: float

    class Subclass(jaxts.ARMA):
        pass

    Subclass.__module__, Subclass.__qualname__ = jaxts.ARMA.__module__, "ARMA"
    for foreign in Own(1.0), Subclass(1, 0), optax.adam(0.1), lambda x: x, partial(to_ar), object():
        assert name(polynomials.from_partials, {"deep": [foreign]}) is None
    assert name(jaxts.ARMA(1, 0)) is not None
    monkeypatch.setattr(jaxts.ARMA, "__repr__", lambda self: "mine")
    assert name(jaxts.ARMA(1, 0)) is None


def test_no_call_has_a_name_once_the_source_has_changed(monkeypatch):
    monkeypatch.setitem(fingerprint._FILES, fingerprint.__file__, (0, 0))
    assert name(1) is None


def test_names_differ_with_all_that_a_program_depends_on(monkeypatch):
    shape = jax.ShapeDtypeStruct
    parts = [1, 1.0, True, "1", (1,), [1], None, jaxts.ARMA(1, 0), jaxts.ARMA(0, 1), np.ones(2), np.zeros(2)]
    parts += [shape((2,), "f4"), shape((3,), "f4"), shape((2,), "i4"), shape((2,), "f4", weak_type=True)]
    parts += [polynomials.from_partials, polynomials.to_partials]
    names = [name(part) for part in parts]
    for setting in jax.enable_x64(True), jax.default_matmul_precision("bfloat16"):
        with setting:
            names.append(name(1))
    changes = [(fingerprint, "_source", partial(str, "new")), (fingerprint, "_processor", list)]
    for change in [*changes, (jax, "__version__", "9"), (os, "environ", {"XLA_FLAGS": "--other"})]:
        with monkeypatch.context() as patch:
            patch.setattr(*change)
            names.append(name(1))
    assert None not in names and len(set(names)) == len(names)
    assert name(jaxts.ARMA(1, 0)) in names


def test_only_small_work_is_compiled_quickly():
    def is_quick(function, *shape):
        return program(programs._apply, function, ((np.ones(shape),), {}), jax.devices()[0])._is_quick

    def long_recursion(x):
        return jax.lax.fori_loop(0, 1000, lambda _, square: square * x, x[:, None] * x)

    assert is_quick(jnp.sin, 1000) and not is_quick(jnp.sin, 1000, 100)
    assert is_quick(long_recursion, 10) and not is_quick(long_recursion, 1000)


def test_an_option_that_xla_does_not_know_is_left_out():
    wanted = compiler.options("cpu", quickly=True) | {"xla_cpu_of_another_release": True}
    assert compiler.compile_with(jax.jit(jnp.negative).lower(1.0), wanted)(1.0) == -1


def test_a_small_program_that_runs_long_is_optimised(restart, tmp_path, monkeypatch):
    monkeypatch.setattr(programs, "_PATIENCE_SECONDS", 0)
    found = to_ar()
    quick = found.start_compiling().result()
    found((PARTIALS,), {})
    finish_compiling()
    assert found.start_compiling().result() is not quick and len(cache.entries(tmp_path)) == 3
    np.testing.assert_allclose(found((PARTIALS,), {}), AR, rtol=1e-6)


def test_kept_jit_is_plain_jit_under_a_transformation(restart):
    scaled = kept_jit(lambda x, factor: {"value": factor * x.sum(), "label": "scaled"})
    assert jax.grad(lambda x: scaled(x, 3)["value"])(1.0) == 3
    assert jax.jit(lambda: scaled(PARTIALS, factor=10)["value"])() == pytest.approx(7)
    with jax.disable_jit():
        assert scaled(PARTIALS, 10)["value"] == pytest.approx(7)
    assert not programs._programs
    result = scaled(PARTIALS, factor=10)
    assert result == {"value": pytest.approx(7), "label": "scaled"} and not result["value"].committed
    assert len(programs._programs) == 1
    key = jax.random.key(1)
    assert kept_jit(jax.random.fold_in)(key, 2) == jax.random.fold_in(key, 2)


def test_debugging_switches_leave_programs_working(restart):
    with jax.disable_jit(), jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        np.testing.assert_allclose(to_ar()((PARTIALS,), {}), AR, rtol=1e-6)


def test_a_fit_imports_only_what_it_needs():
    script = """
import gc, sys, jaxts
jaxts.fit, jaxts.ARIMA, jaxts.diagnose
unneeded = "scipy.special", "jaxts._combining", "jaxts._selection", "jaxts._families.garch", "jaxts._io"
assert not sys.modules.keys() & unneeded and gc.isenabled(), sys.modules.keys() & unneeded
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_fits_run_on_the_default_device():
    script = """
import jax, numpy as np, jaxts
from jaxts._core import programs
jax.config.update("jax_num_cpu_devices", 2)
y = np.random.default_rng(0).standard_normal(40)
with jax.default_device(jax.devices()[1]):
    np.testing.assert_allclose(jaxts.fit(jaxts.ARMA(0, 0), y).model.sigma2, y.var())
    assert programs.kept_jit(jax.numpy.sin)(y).devices() == {jax.devices()[1]}
assert {each._device for each in programs._programs.values()} == {jax.devices()[1]}
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(("is_terminal", "waits", "is_shown"), [(1, 8, True), (1, 1, False), (0, 8, False)])
def test_waits_that_add_up_say_why_in_a_terminal(is_terminal, waits, is_shown, monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    monkeypatch.setattr(notice, "QUIET_SECONDS", 0.3)
    compiling = notice._Notice()
    for _ in range(waits):
        with compiling():
            time.sleep(0.06)
    assert ("compiling" in screen.getvalue()) == is_shown
    assert screen.getvalue().endswith(" \r") == is_shown
