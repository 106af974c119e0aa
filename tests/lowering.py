"""Checks that a kernel lowers for accelerators, which needs none to be present."""

import re

import equinox as eqx
import jax
import numpy as np


def assert_lowers(function, *args):
    """`function(*args)` exports for cuda and tpu in float32, with no host callback and no float64.

    Arguments are any pytrees, models included; their float arrays are traced, as float32.
    """
    arrays, static = eqx.partition(args, eqx.is_array)
    leaves, structure = jax.tree.flatten(arrays)

    def flat(*leaves):
        result = function(*eqx.combine(structure.unflatten(leaves), static))
        return jax.tree.leaves(eqx.filter(result, eqx.is_array))

    with jax.enable_x64(False):
        shapes = [
            jax.ShapeDtypeStruct(
                leaf.shape, jax.dtypes.canonicalize_dtype(leaf.dtype, allow_extended_dtype=True)
            )
            for leaf in leaves
        ]
        exported = jax.export.export(jax.jit(flat), platforms=["cuda", "tpu"])(*shapes)
    assert exported.out_avals, "the function returns no arrays, so nothing was lowered"
    module = exported.mlir_module()
    targets = re.findall(r"custom_call @([\w.]+)", module)
    assert not [target for target in targets if "callback" in target or "lapack" in target]
    assert not re.search(r"[<x]f64>", module), "the module holds float64"
    assert all(aval.dtype != np.float64 for aval in exported.out_avals)
