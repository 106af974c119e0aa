"""The value and gradient of a likelihood under the user's own `jit`, against dynamax."""

import numpy as np

from benchmarks.measure import Timed, measure, timed
from benchmarks.report import table
from benchmarks.workloads import arma

_GENERAL_LENGTH = 200


def _arma_problem(library: str):
    import jax.numpy as jnp

    def ours(point, y):
        import jaxts

        return jaxts.ARMA(2, 1, ar=point[:2], ma=point[2:3], sigma2=point[3]).log_likelihood(y)

    def theirs(point, y):
        transition = jnp.array([[point[0], 1.0], [point[1], 0.0]])
        noise = point[3] * jnp.outer(jnp.array([1.0, point[2]]), jnp.array([1.0, point[2]]))
        start = jnp.linalg.solve(jnp.eye(4) - jnp.kron(transition, transition), noise.ravel()).reshape(2, 2)
        return _dynamax((transition, jnp.eye(1, 2), noise, jnp.zeros((1, 1))), start, y[:, None])

    return ours if library == "jaxts" else theirs, jnp.array([0.5, -0.2, 0.3, 1.0]), jnp.asarray(arma(1)[0])


def _general_problem(library: str):
    import jax
    import jax.numpy as jnp

    random = np.random.default_rng(0)
    one = 0.3 * random.standard_normal((4, 4)), random.standard_normal((2, 4)), np.eye(4), np.eye(2)

    def ours(matrices, y):
        import jaxts

        named = dict(zip(("transition", "design", "state_cov", "observation_cov"), matrices, strict=True))
        return jaxts.statespace.log_likelihood(jaxts.StateSpace(**named, initial_cov=jnp.eye(4)), y)

    each = jax.vmap(ours if library == "jaxts" else lambda matrices, y: _dynamax(matrices, jnp.eye(4), y))
    matrices = tuple(jnp.asarray(matrix * random.uniform(0.8, 1, (256, 1, 1))) for matrix in one)
    return (
        lambda *given: each(*given).sum(),
        matrices,
        jnp.asarray(random.standard_normal((256, _GENERAL_LENGTH, 2))),
    )


def _dynamax(matrices, initial_cov, y):
    from dynamax.linear_gaussian_ssm.inference import lgssm_filter, make_lgssm_params

    transition, design, state_cov, observation_cov = matrices
    params = make_lgssm_params(
        0 * initial_cov[0], initial_cov, transition, state_cov, design, observation_cov
    )
    return lgssm_filter(params, y).marginal_loglik


def value_and_gradient(problem: str, library: str) -> Timed:
    import jax

    jax.config.update("jax_enable_x64", True)
    function, point, y = {"arma": _arma_problem, "general": _general_problem}[problem](library)
    compiled = jax.jit(jax.value_and_grad(function))
    return timed(
        lambda: float(jax.block_until_ready(compiled(point, y))[0]), repeats=200 if problem == "arma" else 10
    )


def gradients() -> str:
    titles = {
        "arma": "ARMA(2,1), one series of 500",
        "general": f"4 states, 2 outputs, 256 series of {_GENERAL_LENGTH}",
    }
    rows: list[list[object]] = []
    for problem, title in titles.items():
        own, other = (measure(value_and_gradient, problem, library) for library in ("jaxts", "dynamax"))
        rows.append(
            [
                title,
                1000 * own.warm,
                1000 * other.warm,
                other.warm / own.warm,
                f"{abs(own.result / other.result - 1):.0e}",
            ]
        )
    return table(
        "value and gradient | jaxts, ms | dynamax, ms | times faster | relative difference in value", rows
    )


# The series is raised to this level for the model that needs positive values.
_LEVEL = 50.0
_FORECASTERS = {
    "ARMA(2,1)": lambda jaxts: jaxts.ARMA(2, 1, ar=[0.5, -0.2], ma=[0.3]),
    "airline model": lambda jaxts: jaxts.ARIMA((0, 1, 1), (0, 1, 1, 12), ma=[-0.4], seasonal_ma=[-0.6]),
    "additive Holt-Winters": lambda jaxts: jaxts.ExponentialSmoothing(
        trend="additive", seasonal="additive", period=12
    ),
    "multiplicative Holt-Winters": lambda jaxts: jaxts.ExponentialSmoothing(
        error="multiplicative", trend="additive", seasonal="multiplicative", period=12, initial_level=_LEVEL
    ),
    "basic structural model": lambda jaxts: jaxts.Structural("linear", period=12),
    "GARCH(1,1)": lambda jaxts: jaxts.GARCH(1, 1),
}


def both_losses(family: str) -> Timed:
    """The result is the seconds for the value and gradient of the likelihood, and of the CRPS."""
    import jax

    jax.config.update("jax_enable_x64", True)
    import jaxts

    series = arma(1, 512)[0] + _LEVEL * family.startswith("multiplicative")
    model, (y, actual) = jax.device_put((_FORECASTERS[family](jaxts), np.split(series, [500])))

    def seconds(compiled) -> float:
        run = timed(lambda: jax.block_until_ready(compiled(model, y)), repeats=100)
        assert all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(run.result))
        return run.warm

    losses = lambda m, y: m.log_likelihood(y), lambda m, y: m.forecast(y, 12).crps(actual).mean()
    both = [jax.jit(jax.value_and_grad(loss)) for loss in losses]
    # In turns, so that both meet the same moments of a shared machine.
    return timed(lambda: np.min([[seconds(each) for each in both] for _ in range(20)], axis=0).tolist())


def forecast_loss() -> str:
    seconds = {family: measure(both_losses, family).result for family in _FORECASTERS}
    return table(
        "value and gradient, one series of 500 | log-likelihood, ms | 12-step CRPS, ms | times as long",
        [[family, 1000 * plain, 1000 * crps, crps / plain] for family, (plain, crps) in seconds.items()],
    )
