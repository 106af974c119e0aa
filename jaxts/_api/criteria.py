"""What every kind of fit derives from its likelihood."""

from typing import Any

from jaxtyping import Array, Bool, Float, Int

from jaxts._core.status import LAST_OPTIMUM
from jaxts._fitting.inference import criterion


class Criteria:
    def _read(self, function: Any) -> Any:
        """A function of the per-series results, in the shape and array type that the user expects."""
        raise NotImplementedError

    @property
    def log_likelihood(self) -> Float[Array, "*series"]:
        """The exact log-likelihood at the estimates; NaN for a series that is degenerate or has no fit."""
        return self._read(lambda fitted: fitted.log_likelihood)

    @property
    def nobs(self) -> Int[Array, "*series"]:
        """The observations that the likelihood counts: neither gaps nor a diffuse start-up."""
        return self._read(lambda fitted: fitted.nobs)

    @property
    def n_params(self) -> Int[Array, "*series"]:
        """The estimated parameters, variances included."""
        return self._read(lambda fitted: fitted.n_params)

    @property
    def evaluations(self) -> Int[Array, "*series"]:
        """How often the likelihood was evaluated, over all starts."""
        return self._read(lambda fitted: fitted.evaluations)

    @property
    def converged(self) -> Bool[Array, "*series"]:
        """Whether there is a usable optimum: the status is CONVERGED, BOUNDARY or DROPPED_REGRESSORS."""
        return self._read(lambda fitted: fitted.status <= LAST_OPTIMUM)

    @property
    def aic(self) -> Float[Array, "*series"]:
        """2 n_params - 2 log_likelihood."""
        return self._criterion("aic")

    @property
    def aicc(self) -> Float[Array, "*series"]:
        """AIC with the small-sample correction."""
        return self._criterion("aicc")

    @property
    def bic(self) -> Float[Array, "*series"]:
        """n_params log(nobs) - 2 log_likelihood."""
        return self._criterion("bic")

    def _criterion(self, name: str) -> Any:
        return self._read(lambda fitted: criterion(name, fitted.log_likelihood, fitted.n_params, fitted.nobs))
