"""Fixed parameters, against constrained optima of a plain loop."""

import equinox as eqx
import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from returns import dem_gbp, normal_log_likelihood, variances
from scipy import optimize

import jaxts
from jaxts import ARMA, GARCH, Status, volatility
from jaxts._families.registry import family_of
from jaxts._jobs.spec import parse_spec

Y = dem_gbp()[:400]


def gjr_log_likelihood(mean, omega, alpha1, beta1, gamma1=0.0):
    e = Y - mean
    return normal_log_likelihood(e, variances(e, omega, alpha1, beta1, np.mean(e**2), gamma1))


def test_a_fit_is_the_constrained_optimum_and_follows_through(tmp_path):
    fixed = {"mean": 0.01, "gamma1": -0.02, "omega": 0.03}
    model = parse_spec(f"gjr(1,1,fixed={fixed})").model(lambda: None)
    fit = jaxts.fit(model, Y)
    best = optimize.minimize(
        lambda x: -gjr_log_likelihood(alpha1=x[0], beta1=x[1], **fixed),
        [0.1, 0.7],
        bounds=[(0.02, 1), (0, 1)],
        constraints={"type": "ineq", "fun": lambda x: 1.01 - x.sum()},
        tol=1e-12,
    )
    assert fit.status == Status.CONVERGED and fit.n_params == 2
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-6)
    table = fit.to_frame().iloc[0]
    assert_allclose(table[["alpha1", "beta1"]].astype(float), best.x, atol=1e-4)
    assert table[list(fixed)].to_dict() == fixed
    errors = fit.stderr
    assert np.isnan([errors.mean, errors.omega, *errors.gamma]).all() and errors.alpha > 0 and errors.beta > 0
    assert jaxts.fit(model, Y, start=fit, max_steps=1).status == Status.CONVERGED
    jaxts.save(fit, tmp_path / "fit")
    assert eqx.tree_equal(jaxts.load(tmp_path / "fit").model, fit.model)


def test_with_nothing_left_to_estimate_a_fit_is_riskmetrics():
    fit = jaxts.fit(GARCH(variant="igarch", fixed={"mean": 0, "omega": 0, "beta1": 0.94}), Y)
    assert fit.status == Status.CONVERGED and fit.n_params == 0
    assert fit.log_likelihood == pytest.approx(gjr_log_likelihood(0, 0, 0.06, 0.94), abs=1e-8)


def test_a_fixed_arma_mean_and_omega_in_an_exponential_model():
    mean = ARMA(2, 0, fixed={"ar2": -0.1, "mean": 0.02})
    model = GARCH(mean=mean, variant="egarch", startup="backcast", fixed={"omega": -0.2, "gamma1": 0})
    fit = jaxts.fit(model, Y)
    assert fit.status == Status.CONVERGED and fit.n_params == 3
    assert [fit.model.ar[1], fit.model.mean, fit.model.omega, fit.model.gamma[0]] == [-0.1, 0.02, -0.2, 0]

    def loss(x):
        leaves = np.array([x[0], -0.1]), x[1:2], x[2:]
        return -eqx.tree_at(lambda m: (m.ar, m.alpha, m.beta), model, leaves).log_likelihood(Y)

    best = optimize.minimize(loss, [0, 0.2, 0.85], method="Nelder-Mead", tol=1e-7)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-5)
    assert family_of(model).diagnostics.coefficients(fit.model) == 1


@pytest.mark.parametrize(
    "model",
    [
        GARCH(3, 2, variant="gjr", fixed={"alpha1": 0.2, "gamma2": -0.1, "beta2": 0.3}),
        GARCH(variant="gjr", distribution="skewt", fixed={"alpha1": 0.04, "gamma1": 0.1, "beta1": 0.9}),
        GARCH(1, 3, variant="igarch", fixed={"alpha1": 0.3, "beta2": 0.1}),
    ],
)
def test_every_vector_keeps_the_fixed_values_and_the_constraints(model):
    point = jaxts.unconstrain(model)
    vectors = np.vstack([point, 2 * np.random.default_rng(0).normal(size=(50, len(point)))])
    with jax.enable_x64(True):
        models = jax.device_get(jax.jit(lambda vectors: jaxts.constrain(model, vectors))(vectors))
        assert_allclose(jax.jit(jaxts.unconstrain)(models), vectors, atol=1e-6)
    columns = family_of(model).report.columns(models, ())
    assert len(point) == len(columns) - len(model.fixed) - (model.variant == "igarch")
    assert all((columns[name] == value).all() for name, value in model.fixed)
    jax.tree.map(lambda all_, own: assert_allclose(all_[0], own, atol=1e-9), models, model)
    persistence = volatility.persistence(models)  # NaN if a weight is negative.
    assert (persistence <= 1 + 1e-12).all() and (model.variant != "igarch" or persistence.min() > 1 - 1e-12)


def test_a_model_without_fixed_values_is_saved_without_the_word():
    assert "fixed" not in family_of(GARCH()).structure.config(GARCH(fixed={}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fixed": {"nu": 5}}, "parameters are mean, omega, alpha1, beta1"),
        ({"fixed": {"mean": 1}, "mean": "zero"}, "cannot fix 'mean'"),
        ({"fixed": {"omega": np.nan}}, "finite number"),
        ({"fixed": {"beta1": -0.1}}, "cannot be negative"),
        ({"fixed": {"alpha1": 0.2, "beta1": 0.9}}, "persistence of 1.1"),
        ({"fixed": {"gamma1": -0.4, "beta1": 0.9}, "variant": "gjr"}, "persistence of 1.1"),
        ({"fixed": {"alpha1": 0.1, "gamma1": -0.2}, "variant": "gjr"}, "alpha1 . gamma1 negative"),
        ({"fixed": {"alpha1": 0.1, "beta1": 0.8}, "variant": "igarch"}, "sum to one"),
        ({"fixed": {"omega": 0, "alpha1": 0, "beta1": 0}}, "no variance"),
        ({"fixed": {"beta1": 1.1}, "variant": "egarch"}, "stationary"),
        ({"fixed": {"nu": 2}, "distribution": "t"}, "exceed 2"),
        ({"fixed": {"skew": -1}, "distribution": "skewt"}, "inside -1 to 1"),
        ({"fixed": {"ar2": 1.2}, "mean": ARMA(2, 0)}, "stationary"),
        ({"fixed": {"ar1": 0.2}, "mean": ARMA(1, 0, fixed={"ar1": 0.3})}, "in the ARMA mean"),
    ],
)
def test_impossible_values_are_refused_at_once(options, message):
    with pytest.raises(ValueError, match=message):
        GARCH(**options)
