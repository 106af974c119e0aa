"""What every model family offers to users, and the hooks it offers to the fitting layer.

Hooks start with an underscore. Unless one says otherwise it sees a single series and JAX leaves in the
user's units, and runs under `jit` and `vmap`.
"""

import abc
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray, PyTree

from jaxts._core.batch import Sample, by_gaps
from jaxts._core.errors import DataError, one_of, whole_number
from jaxts._core.kernels import one_kernel_scalar
from jaxts._core.limits import check_length
from jaxts._core.precision import is_traced, with_precision
from jaxts._core.status import Status
from jaxts._families.shared.estimator import Estimator
from jaxts._families.shared.parameters import bound_fields, free_fields
from jaxts._families.shared.predictive import Predictive, Simulated


class OneStep(NamedTuple):
    """One-step predictions through a sample. NaN where undefined, as during a diffuse start-up."""

    fitted: Float[Array, "time *outputs"]
    """The prediction of each value from the earlier ones, in the units of the data; also in gaps."""
    variance: Float[Array, "time *outputs"]
    """The variance of its error, on the scale where the model is fitted."""
    standardized: Float[Array, "time *outputs"]
    """The error over its standard deviation; NaN in gaps."""
    log_density: Float[Array, " time"]
    """Each row's term of the log-likelihood; 0 in gaps and padding."""


class Future(NamedTuple):
    """What a forecast or a sample path may draw on. The rows of `exog` set the horizon."""

    exog: Float[Array, "horizon regressors"]
    key: PRNGKeyArray
    shocks: Float[Array, "horizon *outputs"] | None = None
    """Resampled standardised residuals, to use instead of drawing the noise."""


class Model(eqx.Module):
    """The base of the built-in families. Orders are static; parameters are leaves in natural units."""

    _vector: ClassVar[bool] = False
    """Whether a series has a last axis of outputs."""
    _takes_gaps: ClassVar[bool] = True
    _draws_paths: ClassVar[bool] = True
    """Whether `_predict` may simulate, which takes memory for every path."""
    _faster_without_gaps: ClassVar[bool] = False
    """Whether a traced series is worth checking for gaps at run time."""

    @with_precision
    def log_likelihood(
        self, y: Float[Array, "time *outputs"], exog: Float[Array, "time regressors"] | None = None
    ) -> Float[Array, ""]:
        """The exact log-likelihood of one series, in which NaN is a missing value.

        It is pure, so `jit`, `grad`, `hessian` and `vmap` apply to parameters, data and regressors.
        Invalid parameters give minus infinity.
        """
        return _log_likelihood(self, self._sample(y, exog), is_traced(y) and self._faster_without_gaps)

    @with_precision
    def simulate(
        self, key: PRNGKeyArray, length: int, exog: Float[Array, "length regressors"] | None = None
    ) -> Float[Array, "length *outputs"]:
        """One series drawn from the model. Non-stationary states start at zero."""
        check_length(whole_number("length", length, 1))
        if not is_traced(self):
            self._check_simulation()
        return _simulate(self, Future(self._checked_exog(exog, length), key))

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
        return "\n".join([self._label(), *lines])

    # Shapes and names. These run on the host, on a template or on leaves with a leading series axis.

    @abc.abstractmethod
    def _label(self) -> str:
        """The model as written in print, such as "ARIMA(0,1,1)"."""

    @abc.abstractmethod
    def _config(self) -> dict[str, Any]:
        """JSON-ready constructor arguments that rebuild the structure; leaves are saved apart."""

    def _regressors(self) -> int:
        """How many regressor columns the leaves are sized for."""
        return 0

    def _sized(self, regressors: int, outputs: int | None) -> Self:
        """The template with leaves sized for such data. Raises if the family cannot take it."""
        if regressors:
            raise ValueError(f"{self._label()} takes no regressors")
        return self

    def _columns(self, exog_names: Sequence[str]) -> dict[str, Array]:
        """Each reported parameter by name, as a vector over series, from leaves with a series axis."""
        columns = {}
        for path, leaf in jax.tree.leaves_with_path(eqx.filter(self, eqx.is_inexact_array)):
            name = jax.tree_util.keystr(path, simple=True, separator=".")
            for index in np.ndindex(leaf.shape[1:]):
                named = name == "exog_coef" and len(index) == 1
                suffix = "_".join(str(i + 1) for i in index)
                columns[exog_names[index[0]] if named else name + suffix] = leaf[(slice(None), *index)]
        return columns

    def _single(self) -> eqx.Module:
        """The model as users see it, given the leaves of one series."""
        return self

    def _batch(self) -> eqx.Module:
        """The model as users see it, given leaves with any leading axes."""
        return self._single()

    def _labels(self) -> Any:
        """The label of every series: one for all, or an array."""
        return self._label()

    def _facts(self) -> dict[str, np.ndarray]:
        """Further columns of a fit's table, which are not parameters."""
        return {}

    def _period(self) -> int | None:
        """The whole-number season, if there is one."""
        period = getattr(self, "period", None)
        return period if isinstance(period, int) else None

    def _counts_rows(self) -> bool:
        """Whether the model depends on a row's position, so that leading gaps must stay."""
        return False

    def _refuses(self, y: Float[np.ndarray, "series time *outputs"]) -> Bool[np.ndarray, " series"]:
        """Which series' new rows hold values that the model cannot take; `_reason` says why."""
        return np.zeros(len(y), bool)

    def _compacted(self, state: PyTree) -> PyTree:
        """The states of a batch with any slack cut off, for families whose states grow."""
        return state

    def _reason(self, status: Status) -> str | None:
        """The family's own words for a status that its estimator gives, if it has any."""
        return None

    def _working_floats(self, time: int, gaps: bool) -> int:
        """Roughly how many floats one series' gradient needs, which bounds the width of a block."""
        return 64 * time

    # Estimation.

    def _estimator(self, method: str) -> Estimator:
        one_of("method", method, ["ml"])
        return Estimator()

    def _minimum_observations(self) -> int:
        """The fewest observed rows that can be fitted. Runs on the host, on a sized template."""
        return jax.eval_shape(lambda model: model._unconstrain(), self).size + 1

    def _unconstrain(self) -> Float[Array, " free"]:
        return free_fields(self)

    def _constrain(self, vector: Float[Array, " free"]) -> Self:
        return bound_fields(self, vector)

    def _local_coordinates(self) -> tuple[Float[Array, " free"], Callable[[Array], Self]]:
        """A point standing for this model and a smooth map from its neighbours, for standard errors."""
        return self._unconstrain(), self._constrain

    def _log_likelihood(self, sample: Sample) -> Float[Array, ""]:
        return self._start(sample)[1].log_density.sum()

    # Filtering and forecasting. A state is a pytree of arrays of fixed shapes. It holds all that is
    # needed to go on without the history, and saved fits store it by its field names.

    @abc.abstractmethod
    def _start(self, sample: Sample) -> tuple[PyTree, OneStep]:
        """Filter from the beginning; the state is the one after row `sample.length`."""

    @abc.abstractmethod
    def _advance(self, state: PyTree, sample: Sample) -> tuple[PyTree, OneStep]:
        """Filter `sample.length` further rows, which may be none."""

    @abc.abstractmethod
    def _predict(self, state: PyTree, future: Future, paths: int) -> Predictive:
        """The forecast distribution. A family with no closed form draws `paths` sample paths."""

    def _bootstrap(
        self, state: PyTree, future: Future, shocks: Float[Array, "horizon ... paths"]
    ) -> Predictive:
        """The forecast distribution when the noise is resampled residuals."""

        def path(key: Array, shocks: Array) -> Array:
            return self._sample_path(state, Future(future.exog, key, shocks))

        return Simulated(jax.vmap(path, (0, -1), -1)(jax.random.split(future.key, shocks.shape[-1]), shocks))

    @abc.abstractmethod
    def _sample_path(self, state: PyTree | None, future: Future) -> Float[Array, "horizon *outputs"]:
        """One random continuation from `state`, or a whole series from the start if it is None."""

    def _check_simulation(self) -> None:
        """Raise if these concrete parameters give no distribution to start a series from."""

    def _sample(self, y: Array, exog: Array | None) -> Sample:
        """A user's series, checked, as a sample."""
        if jnp.ndim(y) != 1 + self._vector or not len(y):
            expected = "(time, outputs)" if self._vector else "(time,)"
            raise ValueError(f"y must have shape {expected}, not {jnp.shape(y)}; use jax.vmap for a batch")
        gaps = is_traced(y) or bool(np.isnan(y).any())
        if not is_traced(y) and np.isinf(y).any():
            raise DataError(f"y is infinite at row {np.argwhere(np.isinf(y))[0, 0]}")
        return Sample(y, self._checked_exog(exog, len(y)), jnp.asarray(len(y), jnp.int32), gaps)

    def _checked_exog(self, exog: Array | None, rows: int) -> Array:
        expected = (rows, self._regressors())
        if exog is None:
            if expected[1]:
                raise ValueError(
                    f"the model has {expected[1]} regressors, so it needs exog of shape {expected}"
                )
            dtypes = [leaf.dtype for leaf in jax.tree.leaves(self) if eqx.is_inexact_array(leaf)]
            return jnp.zeros(expected, dtypes[0] if dtypes else float)
        exog = exog[:, None] if exog.ndim == 1 else exog
        if exog.shape != expected:
            raise ValueError(
                f"exog must have shape {expected}, a row per value and a column per coefficient "
                f"of the model, not {exog.shape}"
            )
        if not is_traced(exog) and not np.isfinite(exog).all():
            row, column = np.argwhere(~np.isfinite(exog))[0]
            raise DataError(f"regressor {column} is missing or infinite at row {row}")
        return exog


_log_likelihood_by_gaps = one_kernel_scalar(
    lambda model, sample: model._log_likelihood(sample),
    lambda kernel, model, sample: by_gaps(partial(kernel, model), sample),
)


@eqx.filter_jit
def _log_likelihood(model: Model, sample: Sample, check_gaps: bool) -> Array:
    value = _log_likelihood_by_gaps(model, sample) if check_gaps else model._log_likelihood(sample)
    return jnp.where(jnp.isnan(value), -jnp.inf, value)


@eqx.filter_jit
def _simulate(model: Model, future: Future) -> Array:
    return model._sample_path(None, future)
