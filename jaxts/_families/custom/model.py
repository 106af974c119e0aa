"""A user's own `equinox.Module` with a `state_space` method, presented as a model."""

import inspect
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxts._core.batch import Sample
from jaxts._core.errors import one_of
from jaxts._core.precision import floats, to_device
from jaxts._core.status import Status
from jaxts._families.shared.estimator import Estimator, Prepared
from jaxts._families.shared.linear import LinearModel, whitened
from jaxts._families.shared.model import Model
from jaxts._families.shared.parameters import replaced
from jaxts._statespace.form import StateSpace
from jaxts._statespace.system import as_columns


class CustomModel(LinearModel):
    """Wraps a user's module; its float leaves are the parameters, and their values the start."""

    module: Any
    regressors: int = eqx.field(static=True, default=0)
    outputs: int | None = eqx.field(static=True, default=None)
    steps: int | None = eqx.field(static=True, default=None)
    """The rows that the module's own time-varying fields cover, if it has any and no regressors."""

    @property
    def _vector(self) -> bool:  # type: ignore[override]
        return self.outputs is not None

    def state_space(self, exog: Float[Array, "time regressors"] | None = None) -> StateSpace:
        form = self.module.state_space() if exog is None else self.module.state_space(exog)
        if not isinstance(form, StateSpace):
            raise TypeError(
                f"{self._label()}.state_space must return a jaxts.StateSpace, not {type(form).__name__}"
            )
        # The module's constants may be NumPy arrays, or of another precision than its parameters.
        leaves = jax.tree.leaves(eqx.filter((exog, self.module), eqx.is_inexact_array))
        return to_device(form, jnp.result_type(*leaves or [float]))

    def _label(self) -> str:
        return type(self.module).__name__

    def _config(self) -> dict[str, Any]:
        return {"regressors": self.regressors, "outputs": self.outputs, "steps": self.steps}

    def _regressors(self) -> int:
        return self.regressors

    def _sized(self, regressors: int, outputs: int | None) -> Self:
        arguments = list(inspect.signature(self.module.state_space).parameters.values())
        if regressors and not arguments:
            raise ValueError(f"{self._label()} takes no regressors: its state_space has no exog argument")
        if not regressors and arguments and arguments[0].default is inspect.Parameter.empty:
            raise ValueError(f"{self._label()}.state_space needs regressors: pass exog")
        sized = self._probed(regressors)
        if sized.outputs != outputs:
            found, wanted = (f"{k} variables" if k else "scalar series" for k in (outputs, sized.outputs))
            raise ValueError(f"{self._label()} is a model of {wanted}, but the data are {found}")
        return sized

    def _probed(self, regressors: int) -> Self:
        """The wrapper with the shapes of the form that so many regressors give."""
        exog = np.zeros((2, regressors)) if regressors else None
        form = eqx.filter_eval_shape(lambda model, exog: model.state_space(exog), self, exog)
        if regressors and form.time_varying and form.steps != 2:
            raise ValueError(
                f"the time-varying fields of {self._label()} must have a row for each row of exog"
            )
        return replaced(
            self, regressors=regressors, outputs=form.outputs, steps=None if regressors else form.steps
        )

    def _counts_rows(self) -> bool:
        return self.steps is not None

    def _columns(self, exog_names: Sequence[str]) -> dict[str, Array]:
        return {name.removeprefix("module."): column for name, column in super()._columns(exog_names).items()}

    def _single(self) -> eqx.Module:
        return self.module

    def _reason(self, status: Status) -> str | None:
        if status == Status.INVALID_DATA and self.steps is not None:
            return f"the series is longer than the {self.steps} rows that the time-varying fields cover"
        return None

    def _estimator(self, method: str) -> Estimator:
        one_of("method", method, ["ml"])
        return _CustomEstimator()


class _CustomEstimator(Estimator):
    """The plain estimator, except that a diffuse start-up is not counted."""

    def prepare(self, model: Any, sample: Sample) -> Prepared:
        y = as_columns(sample.y)
        observed = ~jnp.isnan(y)
        errors, counted, _ = whitened(model._form(sample.exog, None, sample.length), y[..., None], observed)
        nobs = counted.sum(dtype=jnp.int32)
        constant = jnp.all(jnp.nanmax(y, axis=0) == jnp.nanmin(y, axis=0))
        explained = constant & jnp.all(abs(errors) <= 64 * jnp.finfo(y.dtype).eps * jnp.nanmax(abs(y)))
        status = jnp.where(explained & (model._unconstrain().size > 0), Status.DEGENERATE, Status.CONVERGED)
        status = jnp.where(nobs <= model._unconstrain().size, Status.TOO_SHORT, status)
        if model.steps is not None:
            status = jnp.where(sample.length > model.steps, Status.INVALID_DATA, status)
        return Prepared((model, sample, nobs), None, nobs, status)


def as_model(module: Any) -> Model:
    """A built-in model as it is; any other `equinox.Module` with a `state_space` method, wrapped."""
    if isinstance(module, Model):
        return module
    if not isinstance(module, eqx.Module) or not callable(getattr(module, "state_space", None)):
        raise TypeError(
            "expected a model such as jaxts.ARIMA((1, 0, 1)), or an equinox.Module with a state_space "
            f"method, not {module if isinstance(module, type) else type(module).__name__}"
        )
    model = CustomModel(jax.tree.map(lambda leaf: floats(leaf) if isinstance(leaf, float) else leaf, module))
    if not inspect.signature(model.module.state_space).parameters:
        return model._probed(0)
    # Whether a series is a vector must be known before the data are read, and so before the number of
    # regressors is. That is usually a dimension of some leaf; if none fits, `_sized` has the last word.
    sizes = {size for leaf in jax.tree.leaves(module) for size in np.shape(leaf)}
    for regressors in sorted(sizes | {0, 1}):
        with suppress(TypeError, ValueError, IndexError, AttributeError):
            return model._probed(regressors)
    return model
