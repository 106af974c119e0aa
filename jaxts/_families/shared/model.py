"""What every model offers to users."""

import equinox as eqx
import jax
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxts._core.errors import whole_number
from jaxts._core.limits import check_horizon, check_length
from jaxts._core.precision import is_traced, with_precision
from jaxts._core.programs import kept_jit
from jaxts._families.contract import Future
from jaxts._families.registry import family_of, find, label_of, traits_of
from jaxts._families.shared import pure
from jaxts._families.shared.batches import each_model
from jaxts._families.shared.forecast import DEFAULT_PATHS, ModelForecast
from jaxts._families.shared.inputs import check_sized, checked_exog, checked_sample


class Model(eqx.Module):
    """The base of the built-in families. Orders are static; parameters are leaves in natural units.

    Leaves with leading axes make a batch of models, which takes one series for all or one for each.
    """

    @with_precision
    def log_likelihood(
        self, y: Float[Array, "*batch time"], exog: Float[Array, "*batch time regressors"] | None = None
    ) -> Float[Array, "*batch"]:
        """The exact log-likelihood of one series, in which NaN is a missing value.

        It is pure, so `jit`, `grad`, `hessian` and `vmap` apply to parameters, data and regressors.
        Invalid parameters give minus infinity, with a gradient of zero.
        """
        return pure.log_likelihood(self, checked_sample(self, y, exog, to_the_end=False), is_traced(y))

    @with_precision
    def forecast(
        self,
        y: Float[Array, "*batch time"],
        horizon: int,
        exog: Float[Array, "*batch time regressors"] | None = None,
        future_exog: Float[Array, "*batch horizon regressors"] | None = None,
        *,
        key: PRNGKeyArray | None = None,
        paths: int = DEFAULT_PATHS,
    ) -> ModelForecast:
        """The distribution of the `horizon` values after `y`: a pytree with the statistics of a `Forecast`.

        It is pure, as `log_likelihood` is. NaN after the last value are rows that have passed, so pad a
        ragged batch on the left. Where a model has no closed form, `paths` sample paths are drawn with
        `key`, by default a fixed one. Invalid parameters give NaN.
        """
        check_horizon(whole_number("horizon", horizon, 1))
        sample = checked_sample(self, y, exog)
        ahead = checked_exog(self, future_exog, horizon, "future_exog")
        check_valid(self)
        predictive = pure.forecast(self, sample, ahead, key, whole_number("paths", paths, 2), is_traced(y))
        return ModelForecast(predictive, self, sample, ahead)

    @with_precision
    def simulate(
        self, key: PRNGKeyArray, length: int, exog: Float[Array, "*batch length regressors"] | None = None
    ) -> Float[Array, "*batch length"]:
        """One series drawn from the model. Non-stationary states start at zero."""
        check_length(whole_number("length", length, 1))
        check_sized(self)
        check_valid(self)
        return _simulate(self, checked_exog(self, exog, length), key)

    def __repr__(self) -> str:
        leaves = jax.tree.leaves_with_path(eqx.filter(self, eqx.is_inexact_array))
        lines = [
            f"  {jax.tree_util.keystr(path, simple=True, separator='.')} = "
            + (
                np.array2string(np.asarray(leaf), precision=5)
                if leaf.size <= 24 and not is_traced(leaf)
                else f"{leaf.dtype}{list(leaf.shape)}"
            )
            for path, leaf in leaves
            if leaf.size
        ]
        kind: type = type(self)
        return "\n".join([label_of(self) if find(kind) else kind.__name__, *lines])


def check_valid(model: Model) -> None:
    """One model's concrete parameters are refused. In a batch, as in a fit, a bad one gives NaN."""
    if not is_traced(model) and not traits_of(model).batch:
        with jax.core.eval_context():
            valid = pure.valid(model)
        if not valid:
            raise ValueError(f"these parameters make no model: {family_of(model).parameters.requirements}")


@kept_jit
def _simulate(model: Model, exog: Array, key: PRNGKeyArray) -> Array:
    def one(model: Model, exog: Array, key: PRNGKeyArray) -> Array:
        return pure.where_valid(model, family_of(model).forecaster.path(model, None, Future(exog, key)))

    batch = traits_of(model).batch
    return each_model(one, batch)(model, exog, jax.random.split(key, batch) if batch else key)
