"""An oracle for the engine: the joint Gaussian distribution of a whole series, with no recursion in it."""

from typing import NamedTuple

import numpy as np
from scipy import linalg


def log_density(y, cov, mean=0.0, loadings=None):
    """The log-density of the values of `y` that are not NaN, with a flat prior on any `loadings`."""
    y = np.ravel(y - mean)
    seen = ~np.isnan(y)
    y, cov = y[seen], cov[np.ix_(seen, seen)]
    total = 0.0
    if loadings is not None and loadings.shape[1]:
        left, singular, _ = linalg.svd(loadings[seen])
        rank = np.sum(singular > 1e-10 * singular[0])
        contrasts = left[:, rank:]
        y, cov, total = contrasts.T @ y, contrasts.T @ cov @ contrasts, -np.log(singular[:rank]).sum()
    if not len(y):
        return total
    factor = linalg.cholesky(cov, lower=True)
    white = linalg.solve_triangular(factor, y, lower=True)
    return total - len(y) * np.log(2 * np.pi) / 2 - np.log(np.diag(factor)).sum() - white @ white / 2


def slopes(function, point, step=1e-6):
    """One-sided differences of second order, which stay inside the valid region. `step` may be a vector."""
    here, moves = function(point), step * np.eye(len(point))
    return np.array(
        [(4 * function(point + h) - function(point + 2 * h) - 3 * here) / (2 * h.sum()) for h in moves]
    )


class Moments(NamedTuple):
    state_mean: np.ndarray
    state_cov: np.ndarray
    mean: np.ndarray
    cov: np.ndarray
    joint_state_cov: np.ndarray


class Dense:
    """All states, then all outputs, of `rows` rows of a form, as mean + loadings @ flat + noise."""

    def __init__(self, form, rows):
        self.rows, self.m, self.k = rows, form.states, form.outputs or 1
        m, k = self.m, self.k

        def at(name, t, *shape):
            value = getattr(form, name)
            if value is None:
                return np.zeros(shape)
            return np.asarray(value[t] if name in form.time_varying else value, float).reshape(shape)

        known = ~np.array(form.diffuse)
        mean, cov = at("initial_mean", 0, m).copy(), at("initial_cov", 0, m, m).copy()
        if form.initial_cov is None and known.any():
            block = np.ix_(known, known)
            stable = at("transition", 0, m, m)[block]
            cov[block] = linalg.solve_discrete_lyapunov(stable, at("state_cov", 0, m, m)[block])
            if form.initial_mean is None:
                mean[known] = linalg.solve(np.eye(len(stable)) - stable, at("state_offset", 0, m)[known])

        # Every quantity is a row of weights on (1, first state, v[0], w[0], v[1], w[1], ...).
        sources = np.eye(1 + m + rows * (m + k))
        one, shocks = sources[0], sources[1 + m :].reshape(rows, m + k, -1)
        state, states, outputs, covs = np.outer(mean, one) + sources[1 : 1 + m], [], [], [0.0, cov]
        for t in range(rows):
            states.append(state)
            offset = np.outer(at("observation_offset", t, k), one)
            outputs.append(offset + at("design", t, k, m) @ state + shocks[t, m:])
            state = (
                np.outer(at("state_offset", t, m), one) + at("transition", t, m, m) @ state + shocks[t, :m]
            )
            cross = at("cross_cov", t, m, k)
            covs.append(
                np.block([[at("state_cov", t, m, m), cross], [cross.T, at("observation_cov", t, k, k)]])
            )
        weights = np.concatenate(states + outputs)
        self.mean = weights[:, 0]
        self.cov = weights @ linalg.block_diag(*covs) @ weights.T
        self.loadings = weights[:, 1 : 1 + m][:, ~known]

    def _values(self, y):
        values = np.full(len(self.mean), np.nan)
        values[self.rows * self.m :][: np.size(y)] = np.ravel(y)
        return values

    def log_likelihood(self, y):
        return log_density(self._values(y), self.cov, self.mean, self.loadings)

    def given(self, y):
        """Moments of every row given `y`, which may be shorter but must determine the diffuse states."""
        errors = self._values(y) - self.mean
        seen = ~np.isnan(errors)
        flat = self.loadings[seen]
        # The kriging equations, which hold even where the finite covariance is singular.
        bordered = np.block([[self.cov[np.ix_(seen, seen)], flat], [flat.T, np.zeros((flat.shape[1],) * 2)]])
        cross = np.concatenate([self.cov[seen], self.loadings.T])
        weights = np.linalg.solve(bordered, cross)
        mean, cov = self.mean + errors[seen] @ weights[: seen.sum()], self.cov - cross.T @ weights
        split, rows = self.rows * self.m, self.rows

        def blocks(matrix, size):
            return np.einsum("titj->tij", matrix.reshape(rows, size, rows, size))

        return Moments(
            mean[:split].reshape(rows, -1),
            blocks(cov[:split, :split], self.m),
            mean[split:].reshape(rows, -1),
            blocks(cov[split:, split:], self.k),
            cov[:split, :split],
        )
