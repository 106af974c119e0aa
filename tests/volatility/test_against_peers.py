"""The published DEM/GBP benchmark, and the arch package."""

import numpy as np
import pytest
from arch import arch_model
from returns import dem_gbp, index_returns
from scipy import optimize

import jaxts

# Every variance model and every distribution, in pairs chosen for their interplay.
PAIRS = [
    ("arch", "ged"),
    ("garch", "normal"),
    ("garch", "t"),
    ("gjr", "skewt"),
    ("egarch", "normal"),
    ("egarch", "skewt"),
]
# Our orders and variant, and arch's options.
VARIANCES = {
    "arch": ((3, 0, "garch"), {"p": 3, "q": 0}),
    "garch": ((1, 1, "garch"), {}),
    "gjr": ((1, 1, "gjr"), {"o": 1}),
    "egarch": ((1, 1, "egarch"), {"vol": "EGARCH", "o": 1}),
}


def ours(orders, distribution, values=None, **options):
    """The model with arch's start-up, and with arch's parameters if they are given."""
    if values is not None:
        options |= {"mean": values.iloc[0], "omega": values["omega"], "skew": values.get("lambda")}
        options |= {name: values.filter(like=f"{name}[").to_numpy() for name in ("alpha", "gamma", "beta")}
        options["nu"] = values.get("nu", values.get("eta"))
    p, q, variant = orders
    return jaxts.GARCH(p, q, variant=variant, distribution=distribution, startup="backcast", **options)


def test_dem_gbp_benchmark():
    fit = jaxts.fit(jaxts.GARCH(1, 1), dem_gbp())

    def values(model):
        return [model.mean, model.omega, model.alpha[0], model.beta[0]]

    assert fit.status == jaxts.Status.CONVERGED and fit.n_params == 4
    np.testing.assert_allclose(
        values(fit.model), [-0.006190414, 0.010761392, 0.153133905, 0.805973780], rtol=5e-6
    )
    np.testing.assert_allclose(values(fit.stderr), [0.008462, 0.002853, 0.026523, 0.033553], rtol=1e-3)
    assert fit.log_likelihood == pytest.approx(-1106.607881, abs=1e-6)


@pytest.mark.parametrize(("variance", "distribution"), PAIRS)
def test_likelihood_and_optimum_are_those_of_arch(variance, distribution):
    orders, options = VARIANCES[variance]
    fit = jaxts.fit(ours(orders, distribution), index_returns())
    assert fit.converged.all()
    for y, own in zip(index_returns(), fit, strict=True):
        peer = arch_model(y, dist=distribution, **options).fit(disp="off")
        # arch's optimiser may leave a coefficient a rounding error below its bound of zero.
        values = peer.params.mask(peer.params.abs() < 1e-10, 0.0)
        expected = peer.model.fix(values).loglikelihood
        assert ours(orders, distribution, values).log_likelihood(y) == pytest.approx(expected, abs=1e-8)
        assert own.model.log_likelihood(y) == pytest.approx(own.log_likelihood, abs=1e-7)
        if jaxts.volatility.persistence(ours(orders, distribution, values)) <= 1:
            assert -1e-6 < own.log_likelihood - peer.loglikelihood < 1e-3
        else:  # arch counts half of gamma whatever the skew, which lets the true persistence pass one.
            assert (variance, distribution) == ("gjr", "skewt") and own.status == jaxts.Status.BOUNDARY
            assert own.log_likelihood == pytest.approx(peer.loglikelihood, abs=1e-3)


def test_integrated_model_reaches_the_constrained_optimum_of_archs_likelihood():
    fit = jaxts.fit(ours((1, 1, "igarch"), "t"), index_returns())
    np.testing.assert_allclose(fit.model.alpha + fit.model.beta, 1, atol=1e-15)
    assert (fit.status == jaxts.Status.CONVERGED).all() and (fit.n_params == 4).all()
    for y, own in zip(index_returns(), fit, strict=True):
        peer = arch_model(y, dist="t")

        def loss(x, peer=peer):
            return -peer.fix([*x[:3], 1 - x[2], *x[3:]]).loglikelihood

        bounds = [(-1, 1), (1e-3, 1), (0.01, 0.5), (3, 30)]
        best = optimize.minimize(loss, [0.05, 0.02, 0.1, 7], bounds=bounds, method="SLSQP", tol=1e-9)
        assert own.log_likelihood == pytest.approx(-best.fun, abs=1e-4)


@pytest.mark.parametrize(("variant", "p", "asymmetry", "q"), [("gjr", 2, 1, 2), ("egarch", 2, 0, 2)])
def test_higher_orders_have_archs_likelihood(variant, p, asymmetry, q):
    y = index_returns()[1]
    peer = arch_model(y, vol="EGARCH" if variant == "egarch" else "GARCH", p=p, o=asymmetry, q=q).fit(
        disp="off"
    )
    values = peer.params.mask(peer.params.abs() < 1e-10, 0.0)
    model = ours((p, q, variant), "normal", values, asymmetry=asymmetry)
    assert model.log_likelihood(y) == pytest.approx(peer.model.fix(values).loglikelihood, abs=1e-8)
    if variant == "gjr":
        assert jaxts.fit(model, y).log_likelihood > peer.loglikelihood - 1e-6


def test_regression_mean_robust_errors_volatility_and_forecasts_are_those_of_arch():
    y, market = index_returns()[::-1]
    peer = arch_model(y, x=market[:, None], mean="LS", o=1).fit(disp="off", tol=1e-12)
    fit = jaxts.fit(ours((1, 1, "gjr"), "normal"), y, market)

    def values(model):
        return np.hstack([model.mean, model.exog_coef, model.omega, model.alpha, model.gamma, model.beta])

    assert fit.log_likelihood == pytest.approx(peer.loglikelihood, abs=1e-6)
    np.testing.assert_allclose(values(fit.model), peer.params, rtol=1e-3)
    np.testing.assert_allclose(values(fit.standard_errors("sandwich")), peer.std_err, rtol=0.01)
    same = peer.model.fix(values(fit.model))
    np.testing.assert_allclose(fit.volatility, same.conditional_volatility, rtol=1e-10)
    np.testing.assert_allclose(fit.standardized_residuals, same.std_resid, atol=1e-10)
    future = np.linspace(-1, 1, 8)
    forecast, expected = fit.forecast(8, future), same.forecast(horizon=8, x=future[None])
    np.testing.assert_allclose(forecast.mean, expected.mean.iloc[-1], rtol=1e-10)
    np.testing.assert_allclose(forecast.variance, expected.variance.iloc[-1], rtol=1e-10)
