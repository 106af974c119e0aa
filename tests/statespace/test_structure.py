"""Forms, their sums, their steady states and their reduction."""

import jax
import numpy as np
import pytest
import textbook
from dense import Dense
from forms import ROWS, local_level, random_form, random_series
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import linalg

import jaxts
from jaxts import StateSpace, statespace


def scalar(transition=0.5, design=1.0, state_cov=1.0, observation_cov=1.0, **fields):
    return StateSpace(
        transition=[[transition]],
        design=[design],
        state_cov=[[state_cov]],
        observation_cov=observation_cov,
        **fields,
    )


def output_moments(form):
    dense = Dense(form, ROWS)
    return dense.mean[ROWS * form.states :], dense.cov[ROWS * form.states :, ROWS * form.states :]


def test_forms_add_as_independent_series():
    varying = StateSpace(
        transition=[[0.5]],
        design=np.arange(ROWS)[:, None],
        state_cov=[[2.0]],
        initial_cov=[[7.0]],
        time_varying="design",
    )
    parts = [random_form(0, "scalar"), varying, local_level(1.0, 2.0)]
    total = sum(parts)
    assert total.diffuse == (False,) * 4 + (True,)
    for actual, *expected in zip(output_moments(total), *map(output_moments, parts), strict=True):
        assert_allclose(actual, sum(expected), rtol=1e-10)


def test_kalman_explosive_steady_state():
    form = scalar(2.0, initial_mean=[1.0], initial_cov=[[0.0]])
    limits = statespace.steady_state(form)
    lagged = statespace.smooth_fixed_point(form, np.zeros(30), 28).cov[1]
    textbook.check(
        "kalman-explosive-steady-state",
        predicted=limits.predicted_cov.item(),
        filtered=limits.filtered_cov.item(),
        smoothed_lag1=lagged.item(),
    )


@given(seed=st.integers(0, 10_000))
def test_steady_state_solves_the_riccati_equation(seed):
    form = random_form(seed, "mixed")
    f, g = form.transition, form.design
    cov = linalg.solve_discrete_are(f.T, g.T, form.state_cov, form.observation_cov, s=form.cross_cov)
    inverse = np.linalg.inv(g @ cov @ g.T + form.observation_cov)
    limits = statespace.steady_state(form)
    assert_allclose(limits.predicted_cov, cov, rtol=1e-8, atol=1e-8)
    assert_allclose(limits.gain, (f @ cov @ g.T + form.cross_cov) @ inverse, atol=1e-8)
    assert_allclose(limits.filter_gain, cov @ g.T @ inverse, atol=1e-8)


@pytest.mark.parametrize(("ma", "variance", "gain"), [(0.5, 1, 0.5), (2.0, 4, 0.5), (-1.0, 1, -1)])
def test_steady_state_of_a_moving_average_is_its_invertible_twin(ma, variance, gain):
    form = StateSpace(transition=np.eye(2, k=1), design=[1.0, 0.0], state_cov=np.outer([1, ma], [1, ma]))
    limits = statespace.steady_state(form)
    assert_allclose([limits.innovation_cov, limits.gain[0]], [variance, gain], rtol=1e-6)


def test_steady_gain_of_a_local_level_and_its_derivative(x64):
    def gain(ratio):
        return statespace.steady_state(local_level(ratio, 1.0)).gain[0]

    for ratio in (1e-12, 0.1):
        root = np.sqrt(ratio**2 + 4 * ratio)
        assert_allclose(
            jax.value_and_grad(gain)(ratio), [(root - ratio) / 2, ((ratio + 2) / root - 1) / 2], rtol=1e-7
        )


@pytest.mark.parametrize("state_cov", [0.0, 1.0])
def test_a_hidden_random_walk_has_no_steady_state(state_cov):
    with pytest.raises(ValueError, match="no steady state"):
        statespace.steady_state(scalar(1.0, 0.0, state_cov, initial_mean=[1.0], initial_cov=[[0.0]]))


def test_innovations_form_describes_the_same_series():
    form = random_form(1, "mixed")
    y, twin = random_series(1, form), statespace.innovations_form(form)
    assert np.linalg.matrix_rank(twin.state_cov) == 2
    assert_allclose(Dense(twin, ROWS).log_likelihood(y), Dense(form, ROWS).log_likelihood(y), rtol=1e-9)


def test_controllability_rank():
    given = textbook.EXAMPLES["controllability-rank"]["params"]
    matrix, rank = statespace.controllability(given["F"], given["H"])
    textbook.check("controllability-rank", matrix=matrix, rank=rank)
    assert statespace.observability(given["F"], [0.0, 1.0]).rank == 1
    seen = statespace.observability(given["F"], [1e-9, 0.0])
    assert seen.rank == 2
    assert_allclose(seen.matrix * 1e9, [[1, 0], [0.5, 1]])


def test_rank_survives_an_ill_conditioned_matrix_of_powers():
    result = statespace.controllability(np.diag(np.linspace(0.1, 0.9, 30)), np.ones(30))
    assert result.rank == 30 > np.linalg.matrix_rank(result.matrix)


def test_minimal_removes_unmoved_and_unseen_states():
    form = random_form(2, "scalar") + scalar(state_cov=0.0) + scalar(0.3, design=0.0)
    reduced = statespace.minimal(form)
    assert reduced.states == 3
    for actual, expected in zip(output_moments(reduced), output_moments(form), strict=True):
        assert_allclose(actual, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: scalar(state_cov=-1.0), "negative variance"),
        (lambda: scalar(np.nan), "transition must be finite"),
        (lambda: scalar(observation_offset=np.zeros(5)), "name it in time_varying"),
        (lambda: scalar(time_varying=["observation_offset"]), "needs a leading time axis"),
        (lambda: scalar(time_varying=["initial_mean"]), "a name in time_varying"),
        (lambda: scalar(diffuse=[0]), "diffuse must be"),
        (
            lambda: StateSpace(transition=np.eye(2), design=[1, 0], state_cov=[[1, 2], [2, 1]]),
            "covariance matrix",
        ),
        (lambda: scalar() + random_form(0, "mixed"), "same outputs"),
        (lambda: jaxts.filter(scalar(1.0), [1.0, 2.0]), "no stationary distribution"),
        (lambda: jaxts.filter(scalar(), [1.0, np.inf]), "infinite at row 1"),
        (lambda: jaxts.filter(scalar(), np.zeros((3, 2))), "use jax.vmap"),
        (lambda: jaxts.filter(scalar(), [1.0], method="fast"), "method must be"),
        (lambda: jaxts.filter(random_form(0, "varying"), np.zeros((11, 4))), "cover 10 rows"),
        (lambda: statespace.steady_state(random_form(0, "varying")), "must not vary"),
        (lambda: statespace.minimal(local_level()), "no diffuse states"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_a_model_is_not_a_form():
    with pytest.raises(TypeError, match=r"model.state_space\(\)"):
        jaxts.smooth(jaxts.Structural(), [1.0, 2.0])
