"""Fits and likelihoods inside other JAX programs."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import optax
import pytest
from arima_cases import dense_log_likelihood, simulated
from lowering import assert_lowers
from numpyro import distributions
from numpyro.infer import MCMC, NUTS

import jaxts
from jaxts.numpyro import SeriesDistribution

MODEL = jaxts.ARMA(1, 1)


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [False, True])
def test_a_traced_fit_is_differentiable_in_the_data(x64, gaps):
    y, direction = simulated(100) + 3, simulated(100, 1)
    y[[5, 50] * gaps] = np.nan

    def outputs(y):
        fit = jaxts.fit(MODEL, y, tolerance=1e-9)
        return [
            fit.model.ar[0],
            fit.model.mean,
            fit.model.sigma2,
            fit.log_likelihood,
            fit.forecast(3).mean[1],
        ]

    values, jacobian = traced_outputs(y)
    np.testing.assert_allclose(values, outputs(y), rtol=1e-7)
    differences = (np.array(outputs(y + 1e-4 * direction)) - outputs(y - 1e-4 * direction)) / 2e-4
    np.testing.assert_allclose(jacobian @ direction, differences, rtol=2e-4)


@jax.jit
def traced_outputs(y):
    def outputs(y):
        fit = jaxts.fit(MODEL, y, tolerance=1e-9)
        values = (
            fit.model.ar[0],
            fit.model.mean,
            fit.model.sigma2,
            fit.log_likelihood,
            fit.forecast(3).mean[1],
        )
        return (jnp.stack(values),) * 2

    return jax.jacrev(outputs, has_aux=True)(y)[::-1]


@pytest.mark.slow
def test_a_traced_batch_marks_its_bad_series_and_is_a_pytree(x64):
    y = np.array([simulated(40), np.full(40, np.nan), simulated(40, 1), np.full(40, np.inf)])
    y[2, :7] = np.nan
    model = jaxts.ARMA(0, 0)
    for fit in (jax.jit(lambda y: jaxts.fit(model, y))(y), jax.vmap(lambda one: jaxts.fit(model, one))(y)):
        assert fit.status.tolist() == [0, jaxts.Status.NO_DATA, 0, jaxts.Status.INVALID_DATA]
        np.testing.assert_allclose(fit.model.mean, [y[0].mean(), np.nan, y[2, 7:].mean(), np.nan])
    np.testing.assert_allclose(fit.stderr.mean[::2], [y[0].std() / 40**0.5, y[2, 7:].std() / 33**0.5])


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        jaxts.ARIMA((1, 1, 1), (0, 1, 1, 4)),
        jaxts.GARCH(1, 1),
        jaxts.Structural("level"),
        jaxts.ExponentialSmoothing(trend="additive"),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_whole_fit_and_forecast_lower_for_accelerators(model):
    assert_lowers(lambda y: jaxts.fit(model, y).forecast(3).mean, jnp.zeros((2, 30)))


def posterior(build, priors, y):
    def model():
        values = [numpyro.sample(f"p{index}", prior) for index, prior in enumerate(priors)]
        numpyro.sample("y", SeriesDistribution(build(*values), len(y)), obs=y)

    sampler = MCMC(NUTS(model), num_warmup=200, num_samples=300, progress_bar=False)
    sampler.run(jax.random.key(0))
    return np.array(list(sampler.get_samples().values()))


@pytest.mark.slow
def test_nuts_recovers_arma_parameters(x64):
    def build(ar, ma, sigma2):
        return jaxts.ARMA(1, 1, ar=[ar], ma=[ma], sigma2=sigma2)

    y = simulated(500)
    y[100:110] = np.nan
    draws = posterior(build, [distributions.Uniform(-1, 1)] * 2 + [distributions.LogNormal()], y)
    np.testing.assert_array_less(np.abs(draws.mean(axis=1) - [0.6, 0.3, 1]), 3 * draws.std(axis=1))
    assert draws.std(axis=1).max() < 0.1


@pytest.mark.slow
def test_nuts_recovers_garch_parameters(x64):
    def build(omega, persistence, share):
        return jaxts.GARCH(
            mean="zero", omega=omega, alpha=[persistence * share], beta=[persistence * (1 - share)]
        )

    y = build(0.1, 0.9, 0.2).simulate(jax.random.key(1), 2000)
    draws = posterior(build, [distributions.LogNormal(-2, 2)] + [distributions.Uniform()] * 2, y)
    np.testing.assert_array_less(np.abs(draws.mean(axis=1) - [0.1, 0.9, 0.2]), 3 * draws.std(axis=1))
    assert draws.std(axis=1).max() < 0.06


def test_the_distribution_samples_and_scores_batches(x64):
    model = jaxts.ARMA(1, 0, ar=[0.5], mean=2.0)
    distribution = SeriesDistribution(model, 5)
    draws = distribution.sample(jax.random.key(0), (3, 4000))
    assert draws.shape == (3, 4000, 5)
    assert draws.var() == pytest.approx(4 / 3, rel=0.03)
    assert distribution.log_prob(draws[:, :2])[1, 1] == pytest.approx(
        model.log_likelihood(np.asarray(draws[1, 1]))
    )
    with pytest.raises(ValueError, match="length 5"):
        distribution.log_prob(draws[0, 0, :4])


def test_a_batch_of_models_is_a_distribution_in_a_plate(x64):
    panel = np.array([simulated(5, seed) for seed in range(3)])
    ars = np.array([0.2, -0.5, 0.8])

    def program():
        with numpyro.plate("series", 3):
            ar = numpyro.sample("ar", distributions.Uniform(-1, 1))
            models = jax.vmap(lambda ar: jaxts.ARMA(1, 0, ar=[ar]))(ar)
            assert SeriesDistribution(models, 5).batch_shape == (3,)
            numpyro.sample("y", SeriesDistribution(models, 5, validate_args=True), obs=panel)

    density = numpyro.infer.util.log_density(program, (), {}, {"ar": jnp.asarray(ars)})[0]
    dense = [dense_log_likelihood(jaxts.ARMA(1, 0, ar=[ar]), y) for ar, y in zip(ars, panel, strict=True)]
    assert density == pytest.approx(sum(dense) + 3 * np.log(0.5))
    with pytest.raises(ValueError, match="make no model"):
        SeriesDistribution(jaxts.ARMA(1, 0, ar=[1.5]), 5, validate_args=True)


def test_given_the_past_the_distribution_is_the_forecast():
    y, x, ars = simulated(8), np.arange(8.0), np.array([0.2, -0.5, 0.8])
    each = [jaxts.ARMA(1, 0, ar=[ar], exog_coef=[0.5]) for ar in ars]

    def program():
        model = jaxts.ARMA(1, 0, ar=[numpyro.sample("ar", distributions.Uniform())], exog_coef=[0.5])
        numpyro.sample("next", SeriesDistribution(model, 3, x[5:], given=y[:5], given_exog=x[:5]))

    draws = numpyro.infer.Predictive(program, {"ar": jnp.full(4000, 0.8)})(jax.random.key(0))["next"]
    forecast = each[2].forecast(y[:5], 3, x[:5], x[5:])
    np.testing.assert_allclose(
        [draws.mean(axis=0), draws.var(axis=0)], [forecast.mean, forecast.variance], atol=0.15
    )
    models = jax.tree.map(lambda *leaves: np.stack(leaves), *each)
    batch = SeriesDistribution(models, 3, x[5:], given=y[:5], given_exog=x[:5])
    assert batch.sample(jax.random.key(0), (2,)).shape == (2, 3, 3)
    errors = y - 0.5 * x
    shocks = errors[5:] - ars[:, None] * errors[4:-1]
    expected = -np.sum(shocks**2 + np.log(2 * np.pi), axis=1) / 2
    np.testing.assert_allclose(batch.log_prob(np.tile(y[5:], (2, 1, 1))), [expected] * 2, rtol=1e-5)
    with pytest.raises(ValueError, match="need both"):
        SeriesDistribution(each[0], 3, x[5:], given=y[:5])


def test_a_network_that_emits_arma_parameters_trains_end_to_end():
    features = jnp.linspace(-1, 1, 64)[:, None]
    truth = 0.8 * np.sin(2 * np.asarray(features[:, 0]))
    panel = jnp.asarray([simulated(100, seed, ar=[1, -ar], ma=[1]) for seed, ar in enumerate(truth)])
    template, optimizer = jaxts.ARMA(1, 0, constant=False), optax.adam(0.02)
    network = eqx.nn.MLP(1, 2, 16, 1, jnp.tanh, key=jax.random.key(0))

    def loss(network):
        return -jax.vmap(lambda x, y: jaxts.constrain(template, network(x)).log_likelihood(y))(
            features, panel
        ).mean()

    @eqx.filter_jit
    def step(network, state):
        updates, state = optimizer.update(eqx.filter_grad(loss)(network), state)
        return eqx.apply_updates(network, updates), state

    state = optimizer.init(eqx.filter(network, eqx.is_array))
    for _ in range(300):
        network, state = step(network, state)
    learnt = jax.vmap(lambda x: jaxts.constrain(template, network(x)).ar[0])(features)
    assert np.abs(learnt - truth).mean() < 0.04
