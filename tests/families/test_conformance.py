"""What every family owes its users, run over the registry, users' own modules and a toy family."""

import contextlib
import subprocess
import sys
import warnings
from functools import cache, partial
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from family_cases import CASES, HORIZON, LENGTH, NOISE, register_toy
from numpy.testing import assert_allclose, assert_array_equal

import jaxts
from jaxts import statespace
from jaxts._core import programs
from jaxts._families import registry
from jaxts._families.custom.model import as_model
from jaxts._jobs.spec import parse_spec

PADDING = 200
WITHOUT_FORM = (
    "farima",
    "threshold",
    "smoothing",
    "padded_smoothing",
    "theta",
    "intermittent",
    "multiseasonal",
    "counts",
    "switching",
    "dcc",
    "stochastic_volatility",
)
every_case = pytest.mark.parametrize("name", CASES)
# The tests that compile most are marked slow, except for these cases.
QUICK_CASES = ("arima", "garch", "smoothing", "own", "toy")
every_case_some_slow = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK_CASES)) for name in CASES]
)


@pytest.fixture(autouse=True)
def toy(monkeypatch):
    register_toy(monkeypatch)


@contextlib.contextmanager
def strictly():
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        yield


def model_of(name):
    """A user's own module gets the methods of a model through the wrapper that `jaxts.fit` uses."""
    return as_model(CASES[name].model, CASES[name].regressors)


@cache
def data(name):
    """A series from the model, the values after it, and the regressors of each."""
    exog = np.cos(np.arange(LENGTH + HORIZON))[:, None] if CASES[name].regressors else None
    y = model_of(name).simulate(jax.random.key(1), LENGTH + HORIZON, exog)
    return y[:LENGTH], y[LENGTH:], *((None, None) if exog is None else (exog[:LENGTH], exog[LENGTH:]))


@cache
def expected(name):
    y, _, exog, future = data(name)
    return model_of(name).log_likelihood(y, exog), model_of(name).forecast(y, HORIZON, exog, future)


def single(tree):
    return jax.tree.map(lambda x: jnp.asarray(x, jnp.float32) if eqx.is_inexact_array(x) else x, tree)


def stacked(*trees):
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def padded(rows, before):
    widths = [(before, PADDING - before)] + [(0, 0)] * (np.ndim(rows) - 1)
    return None if rows is None else np.pad(rows, widths, constant_values=np.nan)


def loss(model, y, exog, future, actual):
    return model.log_likelihood(y, exog), model.forecast(y, HORIZON, exog, future).crps(actual).mean()


def test_every_registered_family_has_a_case():
    forecasting = {id(family) for family in registry.families() if family.filter.predicts}
    assert {id(registry.family_of(model_of(name))) for name in CASES} == forecasting


@every_case
def test_it_matches_its_form_through_the_reference_filter(name):
    model, (y, _, exog, future), (value, forecast) = CASES[name].model, data(name), expected(name)
    if name in WITHOUT_FORM:
        # These offer no linear form; their own tests hold them to a dense density or a plain loop.
        assert not hasattr(model, "state_space") or "no linear" in str(
            pytest.raises(ValueError, model.state_space).value
        )
        return
    with jax.enable_x64(True):
        form = model.state_space() if exog is None else model.state_space(np.vstack([exog, future]))
    form = jax.tree.map(np.asarray, form)
    filtered = jaxts.filter(form, y)
    assert_allclose(value, filtered.log_likelihood, rtol=1e-9)
    if isinstance(form, jaxts.StateSpace):
        ahead = statespace.predict(form, filtered.state, HORIZON)
        assert_allclose(
            [forecast.mean, forecast.variance], [ahead.mean, ahead.variance], rtol=1e-8, atol=1e-12
        )


@every_case_some_slow
def test_float32_gradients_under_every_transformation_survive_padding_and_invalid_parameters(name):
    model, (y, actual, exog, future) = model_of(name), data(name)
    invalid = as_model(CASES[name].invalid(CASES[name].model), CASES[name].regressors)
    rows = [(padded(y, before), padded(exog, before), future, actual) for before in (PADDING, 0, 77, PADDING)]
    arguments = single((stacked(model, model, model, invalid), *stacked(*rows)))
    mesh = jax.make_mesh((1,), ("series",), axis_types=(jax.sharding.AxisType.Auto,))
    each = jax.shard_map(jax.vmap(loss), mesh=mesh, in_specs=jax.P("series"), out_specs=jax.P("series"))

    def total(models, *rest):
        values, scores = each(models, *rest)
        return jnp.where(jnp.isfinite(values), values, 0).sum() - scores[0], (values, scores)

    with strictly():
        slopes, (values, scores) = eqx.filter_jit(eqx.filter_grad(total, has_aux=True))(*arguments)
    assert values.dtype == scores.dtype == np.float32
    assert_allclose(values[:3], expected(name)[0], rtol=2e-4)
    assert values[3] == -np.inf and np.isnan(scores[3])
    drawn = registry.family_of(model).forecaster.simulates  # Draws differ between the precisions.
    assert_allclose(scores[0], expected(name)[1].crps(actual).mean(), rtol=0.1 if drawn else 2e-3)

    floats, rest = eqx.partition(model, eqx.is_inexact_array)
    random = np.random.default_rng(0)
    direction = jax.tree.map(lambda leaf: random.normal(size=leaf.shape) * abs(leaf) * (leaf != 1), floats)
    direction = jax.tree.map(
        lambda leaf: (leaf + leaf.T) / 2 if leaf.ndim == 2 and name == "varma" and leaf.size else leaf,
        direction,
    )

    def moved(step):
        return eqx.combine(jax.tree.map(lambda leaf, move: leaf + step * move, floats, direction), rest)

    differences = np.subtract(*(loss(moved(step), y, exog, future, actual) for step in (1e-6, -1e-6))) / 2e-6
    along = sum(
        np.sum(np.reshape(slope * move, (4, -1)), axis=1)
        for slope, move in zip(*map(jax.tree.leaves, (slopes, direction)), strict=True)
    )
    assert_allclose(along[1:3], differences[0], rtol=5e-3, atol=2e-3)
    assert_allclose(
        along[1] - along[0], differences[1], rtol=0.3 if drawn else 2e-2, atol=0.03 if drawn else 2e-3
    )
    assert all(np.all(slope[3] == 0) for slope in jax.tree.leaves(slopes))


@every_case_some_slow
def test_it_exports_for_three_platforms_at_once_with_raw_keys_and_no_float64(name):
    model, (y, actual, exog, future) = model_of(name), data(name)

    def program(model, y, exog, future, actual, key):
        forecast = model.forecast(y, HORIZON, exog, future, key=key, paths=10)
        statistics = forecast.crps(actual), forecast.quantile(jnp.array([0.1, 0.9])), forecast.sample(key, 2)
        return model.log_likelihood(y, exog), model.simulate(key, LENGTH, exog), statistics

    with strictly(), jax.default_prng_impl("rbg"):
        arguments = *single((model, y, exog, future, actual)), jax.random.PRNGKey(0)
        leaves, structure = jax.tree.flatten(arguments)
        flat = jax.jit(lambda *leaves: program(*structure.unflatten(leaves)))
        exported = jax.export.export(flat, platforms=["cpu", "cuda", "tpu"])(*leaves)
    assert "f64" not in exported.mlir_module() and "callback" not in exported.mlir_module()
    shapes = [(), y.shape, actual.shape, (2, *actual.shape), (2, *actual.shape)]
    assert [(aval.shape, aval.dtype) for aval in exported.out_avals] == [
        (shape, np.float32) for shape in shapes
    ]


@every_case_some_slow
def test_every_vector_gives_a_batch_of_models_with_finite_likelihoods(name):
    model, (y, _, exog, _) = model_of(name), data(name)
    point = jaxts.unconstrain(model)
    vectors = np.random.default_rng(0).normal(size=(300, len(point))) * np.repeat([1, 3, 10], 100)[:, None]
    vectors[0], vectors[1] = point, 0
    values = jax.jit(lambda vectors: jaxts.constrain(model, vectors).log_likelihood(y, exog))(single(vectors))
    assert np.isfinite(values).all(), vectors[~np.isfinite(values)][:3]
    assert_allclose(values[0], expected(name)[0], rtol=2e-4)


@every_case_some_slow
def test_a_float32_fit_finds_the_boundary_and_saves_loads_and_updates(name, tmp_path):
    case, (y, actual, exog, future) = CASES[name], data(name)
    before = set(programs._programs)
    with strictly(), warnings.catch_warnings():
        warnings.simplefilter("ignore" if case.boundary is None else "error", jaxts.FitWarning)
        fit = jaxts.fit(case.model, single(y if case.boundary is None else case.boundary), single(exog))
        updated = fit.update(single(actual), future).forecast(HORIZON, future)
        assert jaxts.diagnose(fit)["n"].min() > LENGTH / 2
    assert case.boundary is None or fit.status == jaxts.Status.BOUNDARY
    assert updated.mean.dtype == np.float32 and np.isfinite(updated.mean).all()
    assert not [key for key in programs._programs.keys() - before if programs._programs[key]._settings[0]]
    jaxts.save(fit, tmp_path / "fit")
    loaded = jaxts.load(tmp_path / "fit", like=case.model)
    assert_array_equal(loaded.update(np.float32(actual), future).forecast(HORIZON, future).mean, updated.mean)
    assert loaded.to_frame()["model"].tolist() == fit.to_frame()["model"].tolist()
    if case.spec:
        assert registry.label_of(parse_spec(case.spec).model(lambda: None)) == registry.label_of(case.model)


@every_case
def test_applying_it_and_updating_is_its_pure_forecast(name):
    (y, actual, exog, future), (value, forecast) = data(name), expected(name)
    parts = [(y[rows], None if exog is None else exog[rows]) for rows in (slice(-5), slice(-5, None))]
    whole, updated = (
        jaxts.apply(CASES[name].model, y, exog),
        jaxts.apply(CASES[name].model, *parts[0]).update(*parts[1]),
    )
    assert_allclose(whole.log_likelihood, value, rtol=1e-10)
    for ahead in (fit.forecast(HORIZON, future) for fit in (whole, updated)):
        for statistic in (lambda f: f.mean, lambda f: f.variance, lambda f: f.crps(actual)):
            assert_allclose(statistic(ahead), statistic(forecast), rtol=1e-8, atol=1e-12)
    jax.tree.map(partial(assert_allclose, rtol=1e-8, atol=1e-9), whole.state, updated.state)


def compute_on_the_second_device():
    registry.HOMES["toy.family"] = ("NoisyAR",)
    with jax.default_device(second := jax.devices()[1]):
        for name, case in CASES.items():
            y = 10 + (NOISE[:2, :8].T if registry.traits_of(model_of(name)).vector else NOISE[0, :8])
            y = y.round() if registry.family_of(model_of(name)).structure.support(model_of(name)) else y
            value = model_of(name).log_likelihood(single(y), np.ones((8, 1)) if case.regressors else None)
            assert value.devices() == {second} and np.isfinite(value), name
        assert jaxts.fit(jaxts.ARMA(0, 0), single(NOISE[0])).forecast(1).mean.devices() == {second}
    assert {key[4] for key in programs._programs} == {second}


@pytest.mark.slow
def test_it_computes_on_the_default_device():
    code = (
        "import jax; jax.config.update('jax_num_cpu_devices', 2); "
        "import test_conformance; test_conformance.compute_on_the_second_device()"
    )
    paths = f"import sys; sys.path[:0] = {[str(Path(__file__).parents[n]) for n in (0, 1)]}; "
    subprocess.run([sys.executable, "-c", paths + code], check=True)
