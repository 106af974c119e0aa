"""Running a method of one model over a batch of models, whose leaves have leading axes."""

from collections.abc import Callable
from typing import Any, TypeVar

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array

R = TypeVar("R")


def each_model(function: Callable[..., R], batch: tuple[int, ...]) -> Callable[..., R]:
    """`function` mapped over the leading axes `batch`, which every array among its arguments has."""
    for _ in batch:
        function = eqx.filter_vmap(function)
    return function


def per_model(name: str, values: Array, rank: int, batch: tuple[int, ...]) -> Array:
    """Data with `rank` axes of its own, given once or for each model, as data for each model."""
    leading: tuple[Any, ...] = values.shape[: values.ndim - rank]
    if values.ndim < rank or leading not in ((), batch):
        raise ValueError(
            f"{name} has shape {values.shape}, which is neither one for all nor one for each of a batch of "
            f"models of shape {batch}"
        )
    return values if leading == batch else jnp.broadcast_to(values, batch + values.shape)
