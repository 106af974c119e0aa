"""`jaxts.constrain` and `jaxts.unconstrain`."""

from collections.abc import Collection

import equinox as eqx
import jax
from jaxtyping import Array, Float

from jaxts._core.precision import with_precision
from jaxts._families.contract import M, Parameters
from jaxts._families.fields import bound_fields, free_fields, replaced
from jaxts._families.registry import family_of, find, label_of, traits_of
from jaxts._families.shared.batches import each_model


class Declared(Parameters[M]):
    """The parameters as their fields declare them."""


class Holding(Parameters[M]):
    """The declared parameters, but for the fields that `held` names, which keep their values."""

    def held(self, model: M) -> Collection[str]:
        raise NotImplementedError

    def estimated(self, model: M) -> M:
        return replaced(model, **dict.fromkeys(self.held(model)))

    def unconstrain(self, model: M) -> Float[Array, " free"]:
        return free_fields(self.estimated(model))

    def constrain(self, model: M, vector: Float[Array, " free"]) -> M:
        kept = {name: getattr(model, name) for name in self.held(model)}
        return replaced(bound_fields(self.estimated(model), vector), **kept)


class OptionalMean(Holding[M]):
    """For families with the fields `mean` and `constant`. Without a constant, `mean` is held."""

    requirements = "no variance can be negative, and every autoregressive polynomial must be stationary"

    def held(self, model: M) -> Collection[str]:
        return () if getattr(model, "constant") else ("mean",)  # noqa: B009


@with_precision
def unconstrain(model: eqx.Module) -> Float[Array, "*batch free"]:
    """The model's free parameters as one vector that may take any real values; a row each for a batch."""
    parameters, batch = _parameters(model)
    return each_model(parameters.unconstrain, batch)(model)


@with_precision
def constrain(model: M, vector: Float[Array, "*batch free"]) -> M:
    """A model like `model` with the valid parameters that `vector` stands for; inverts `unconstrain`.

    Leading axes of `vector` give a batch of models.
    """
    parameters, batch = _parameters(model)
    expected = eqx.filter_eval_shape(unconstrain, model).shape
    if vector.shape[-len(expected) :] != expected:
        raise ValueError(f"the model takes a vector of shape {expected}, not {vector.shape}")
    bound = each_model(parameters.constrain, batch)
    return each_model(lambda vector: bound(model, vector), vector.shape[: -len(expected)])(vector)


def free_size(model: eqx.Module) -> int:
    return eqx.filter_eval_shape(family_of(model).parameters.unconstrain, jax.tree.map(_shape, model)).size


def _shape(leaf: Array) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype))


def _parameters(model: eqx.Module) -> tuple[Parameters, tuple[int, ...]]:
    kind: type = type(model)
    if find(kind) is None:
        return Declared(), ()
    traits = traits_of(model)
    if traits.outputs == 0:
        raise ValueError(
            f"the number of variables of {label_of(model)} is unknown: give a parameter such as sigma2, "
            "or use a fit's model"
        )
    return family_of(model).parameters, traits.batch
