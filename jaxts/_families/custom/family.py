"""The record of users' own modules."""

import inspect
from collections.abc import Sequence

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxts._core.batch import Sample
from jaxts._core.status import Status
from jaxts._families.contract import Family, Parameters, Report, Structure, Traits
from jaxts._families.custom.model import CustomModel
from jaxts._families.estimator import Prepared
from jaxts._families.fields import field_columns, fields_hold
from jaxts._families.shared.linear import Linear, whitened
from jaxts._families.shared.plain import PlainEstimator
from jaxts._families.shared.vectors import free_size
from jaxts._statespace.stationary import initial_moments
from jaxts._statespace.system import as_columns, has_variances


class CustomFilter(Linear[CustomModel]):
    def log_likelihood(self, model: CustomModel, sample: Sample) -> Float[Array, ""]:
        holds = has_variances(self.form(model, sample.exog, None, sample.length))
        return jnp.where(holds, super().log_likelihood(model, sample), jnp.nan)


_LINEAR = CustomFilter(CustomModel.form)


class CustomStructure(Structure[CustomModel]):
    def traits(self, model: CustomModel) -> Traits:
        return Traits(
            model.batch,
            model.regressors,
            model.outputs,
            counts_rows=model.anchored or model.steps is not None,
        )

    def config(self, model: CustomModel) -> None:
        return None

    def sized(self, model: CustomModel, regressors: int, outputs: int | None) -> CustomModel:
        arguments = list(inspect.signature(model.whole().state_space).parameters.values())
        if regressors and not arguments:
            raise ValueError(f"{model.name} takes no regressors: its state_space has no exog argument")
        if not regressors and arguments and arguments[0].default is inspect.Parameter.empty:
            raise ValueError(f"{model.name}.state_space needs regressors: pass exog")
        sized = model.probed(regressors)
        if sized.outputs != outputs:
            found, wanted = (f"{k} variables" if k else "scalar series" for k in (outputs, sized.outputs))
            raise ValueError(f"{model.name} is a model of {wanted}, but the data are {found}")
        return sized


class CustomParameters(Parameters[CustomModel]):
    requirements = (
        "each parameter must meet its constraint, no variance can be negative, and unless the form has an "
        "initial_cov, the states that are not diffuse need a stationary distribution"
    )

    def valid(self, model: CustomModel) -> Bool[Array, ""]:
        if model.regressors:  # The form waits for them; `CustomFilter` looks at its variances.
            return fields_hold(model)
        dtypes = [leaf.dtype for leaf in jax.tree.leaves(model) if eqx.is_inexact_array(leaf)]
        form = lax.stop_gradient(model).form(jnp.zeros((1, 0), dtypes[0] if dtypes else float))
        return fields_hold(model) & has_variances(form) & jnp.isfinite(initial_moments(form)[1]).all()


class CustomReport(Report[CustomModel]):
    def label(self, model: CustomModel) -> str:
        return model.name

    def columns(self, models: CustomModel, exog_names: Sequence[str]) -> dict[str, Array]:
        return {
            name.removeprefix("module."): column for name, column in field_columns(models, exog_names).items()
        }

    def reason(self, model: CustomModel, status: Status) -> str | None:
        if status == Status.INVALID_DATA and model.steps is not None:
            return f"the series is longer than the {model.steps} rows that the time-varying fields cover"
        return None

    def shown(self, model: CustomModel, single: bool) -> eqx.Module:
        return model.whole()


class CustomEstimator(PlainEstimator[CustomModel]):
    """The plain estimator, except that a diffuse start-up is not counted."""

    def prepare(self, model: CustomModel, sample: Sample) -> Prepared:
        y = as_columns(sample.y)
        observed = ~jnp.isnan(y)
        errors, counted, _ = whitened(
            _LINEAR.form(model, sample.exog, None, sample.length), y[..., None], observed
        )
        nobs = counted.sum(dtype=jnp.int32)
        constant = jnp.all(jnp.nanmax(y, axis=0) == jnp.nanmin(y, axis=0))
        explained = constant & jnp.all(abs(errors) <= 64 * jnp.finfo(y.dtype).eps * jnp.nanmax(abs(y)))
        status = jnp.where(explained & (free_size(model) > 0), Status.DEGENERATE, Status.CONVERGED)
        status = jnp.where(nobs <= free_size(model), Status.TOO_SHORT, status)
        if model.steps is not None:
            status = jnp.where(sample.length > model.steps, Status.INVALID_DATA, status)
        return Prepared((model, sample, nobs), None, nobs, status)


FAMILY = Family(
    models=(CustomModel,),
    structure=CustomStructure(),
    parameters=CustomParameters(),
    filter=_LINEAR,
    forecaster=_LINEAR,
    report=CustomReport(),
    estimators={"ml": lambda _: CustomEstimator()},
)
