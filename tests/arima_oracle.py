"""ARIMA likelihoods and forecasts from dense covariance matrices, sharing no code with jaxts."""

import numpy as np
from scipy import linalg
from scipy.signal import lfilter


def polynomial(coefficients, sign, period=1):
    spread = np.zeros(len(coefficients) * period + 1)
    spread[0], spread[period::period] = 1, sign * np.asarray(coefficients, float)
    return spread


def polynomials(ar=(), ma=(), seasonal_ar=(), seasonal_ma=(), period=1):
    return (
        np.convolve(polynomial(ar, -1), polynomial(seasonal_ar, -1, period)),
        np.convolve(polynomial(ma, 1), polynomial(seasonal_ma, 1, period)),
    )


def autocovariances(ar, ma, count):
    """For whole polynomials and unit noise, by the linear system of Brockwell & Davis, section 3.3."""
    size = max(len(ar), len(ma))
    psi = lfilter(ma, ar, np.eye(1, len(ma))[0])
    right = np.zeros(max(size, count))
    right[: len(ma)] = np.correlate(ma, psi, "full")[len(ma) - 1 :]
    system = np.zeros((size, size))
    for lag, coefficient in enumerate(ar):
        np.add.at(system, (np.arange(size), np.abs(np.arange(size) - lag)), coefficient)
    gamma = np.concatenate([np.linalg.solve(system, right[:size]), right[size:]])
    for k in range(size, len(gamma)):
        gamma[k] -= ar[1:] @ gamma[k - 1 : k - len(ar) : -1]
    return gamma[:count]


def difference_matrix(length, d=0, seasonal_d=0, period=1):
    matrix = np.eye(length)
    for lag in [1] * d + [period] * seasonal_d:
        matrix = matrix[lag:] - matrix[:-lag]
    return matrix


def _whitened(y, ar, ma, mean, differences):
    """The known part of the differences and the loadings of the missing values, whitened; and log det."""
    missing = np.isnan(y)
    factor = np.linalg.cholesky(linalg.toeplitz(autocovariances(ar, ma, len(differences))))
    columns = np.column_stack([differences @ np.where(missing, 0, y) - mean, differences[:, missing]])
    white = linalg.solve_triangular(factor, columns, lower=True)
    return white[:, 0], white[:, 1:], 2 * np.log(np.diag(factor)).sum()


def log_likelihood(y, ar, ma, *, mean=0.0, sigma2=None, d=0, seasonal_d=0, period=1):
    """The density of the differences, with missing values integrated out; at the best `sigma2` if None."""
    known, loadings, log_det = _whitened(y, ar, ma, mean, difference_matrix(len(y), d, seasonal_d, period))
    basis, triangle = np.linalg.qr(loadings)
    squares, count = np.sum((known - basis @ (basis.T @ known)) ** 2), len(known) - loadings.shape[1]
    log_det += 2 * np.log(np.abs(np.diag(triangle))).sum()
    sigma2 = squares / count if sigma2 is None else sigma2
    return -(count * np.log(2 * np.pi * sigma2) + log_det + squares / sigma2) / 2


def forecast(y, horizon, ar, ma, *, mean=0.0, sigma2=1.0, d=0, seasonal_d=0, period=1):
    """Means and variances, treating the future as more missing values."""
    y = np.concatenate([y, np.full(horizon, np.nan)])
    known, loadings, _ = _whitened(y, ar, ma, mean, difference_matrix(len(y), d, seasonal_d, period))
    cov = np.linalg.inv(loadings.T @ loadings)
    return -(cov @ loadings.T @ known)[-horizon:], sigma2 * np.diag(cov)[-horizon:]
