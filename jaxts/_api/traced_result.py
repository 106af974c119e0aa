"""The fit that `jaxts.fit` returns inside a JAX transformation."""

import dataclasses
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxts._api.criteria import Criteria
from jaxts._api.forecast import Forecast
from jaxts._core.batch import Sample, by_gaps
from jaxts._core.errors import one_of, whole_number
from jaxts._core.limits import check_horizon
from jaxts._core.precision import to_device, with_precision
from jaxts._families.shared.model import Future, Model
from jaxts._fitting import inference
from jaxts._fitting.ensemble import Mixture
from jaxts._fitting.estimation import Settings
from jaxts._fitting.record import DEFAULT_PATHS
from jaxts._fitting.search import Fitted
from jaxts._fitting.traced import estimate_traced, screened
from jaxts._frames.labels import Labels


class TracedFit(eqx.Module, Criteria):
    """A pytree with a fit's numbers, differentiable in the data. It has no tables, labels or `update`."""

    _fitted: Fitted
    _samples: Sample

    @property
    def model(self) -> Any:
        return self._fitted.model._batch()

    @property
    def status(self) -> Int[Array, "*series"]:
        return self._fitted.status

    @property
    def stderr(self) -> Any:
        return self.standard_errors()

    def standard_errors(self, kind: str = "hessian") -> Any:
        errors = partial(inference.standard_errors, one_of("kind", kind, inference.COVARIANCES))
        return self._each(errors, self._fitted.dropped)._batch()

    def forecast(
        self, horizon: int, exog: Any = None, *, key: PRNGKeyArray | None = None, paths: int = DEFAULT_PATHS
    ) -> Forecast:
        check_horizon(whole_number("horizon", horizon, 1))
        shape = *self.status.shape, horizon, self._samples.exog.shape[-1]
        future = _regressors(exog, shape, self._samples.y.dtype)
        chosen = jax.random.key(0) if key is None else key

        def predict(model: Any, future: Array, sample: Sample) -> Any:
            return model._predict(model._start(sample)[0], Future(future, chosen), paths)

        count = self.status.size
        lengths = np.full(count, self._samples.exog.shape[-2])
        labels = Labels(np.arange(count), lengths, np.zeros(count, int), single=not self.status.ndim)
        return Forecast(
            Mixture([(self._each(predict, future), None, None)], count), labels, lambda values: values
        )

    def _read(self, function: Any) -> Any:
        return function(self._fitted)

    def _each(self, function: Any, argument: Array) -> Any:
        for _ in self.status.shape:
            function = eqx.filter_vmap(function)
        with jax.default_matmul_precision("highest"):
            return eqx.filter_jit(by_gaps)(eqx.Partial(function, self._fitted.model, argument), self._samples)


@with_precision
def traced_fit(
    model: Model, y: Float[Array, "..."], exog: Any, lengths: Any, warm: Model | None, settings: Settings
) -> TracedFit:
    single = y.ndim == 1 + model._vector
    if not single and y.ndim != 2 + model._vector:
        raise ValueError(f"y must be one series or a batch of them, and has shape {y.shape}")
    y = y[None] if single else y
    count, time = y.shape[:2]
    columns = 0 if exog is None else 1 if exog.ndim == 1 else exog.shape[-1]
    model = to_device(model._sized(columns, y.shape[2] if model._vector else None), y.dtype)
    lengths = jnp.broadcast_to(time if lengths is None else lengths, count).astype(jnp.int32)
    samples, status = jax.vmap(partial(screened, not model._counts_rows()))(
        y, _regressors(exog, (count, time, columns), y.dtype), lengths
    )

    def per_series(like: Any, leaf: Any) -> Any:
        return jnp.broadcast_to(leaf, (count, *like.shape)) if eqx.is_array(like) else leaf

    models, warm = (None if each is None else jax.tree.map(per_series, model, each) for each in (model, warm))
    settings = dataclasses.replace(settings, dtype=y.dtype)
    result = TracedFit(
        estimate_traced(models, warm, samples, status, settings, model._minimum_observations()), samples
    )
    return jax.tree.map(lambda leaf: leaf[0] if eqx.is_array(leaf) else leaf, result) if single else result


def _regressors(exog: Any, shape: tuple[int, ...], dtype: Any) -> Array:
    exog = jnp.zeros((shape[-2], 0), dtype) if exog is None else jnp.asarray(exog, dtype)
    exog = exog[:, None] if exog.ndim == 1 else exog
    if exog.shape not in (shape, shape[-2:]):
        raise ValueError(f"exog must have shape {shape[-2:]}, after any series axis, not {exog.shape}")
    return jnp.broadcast_to(exog, shape)
