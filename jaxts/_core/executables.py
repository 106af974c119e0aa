"""Executables in the cache, under the fingerprint of their lowered code, and signposts to them.

Lowered code holds all that a program computes, whoever wrote it, so such an entry is never stale. But
finding it takes tracing. A signpost, under the fingerprint of a call, saves that too.
"""

import pickle
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental.serialize_executable import deserialize_and_load, serialize

from jaxts._core import cache as disk


class Signpost(NamedTuple):
    result: Any
    """The result's pytree, with shapes in place of its arrays."""
    is_quick: bool
    executable: str


def read_signpost(key: str | None) -> Signpost | None:
    if key is not None and (content := disk.read(key)) is not None:
        with suppress(Exception):
            return Signpost(*pickle.loads(content))
    return None


def write_signpost(key: str, signpost: Signpost) -> None:
    """Unless the result holds something that does not survive pickling, such as a closure."""
    with suppress(Exception):
        content = pickle.dumps(tuple(signpost))
        revived: Any = jax.tree.structure(pickle.loads(content)[0])
        if revived == jax.tree.structure(signpost.result):
            disk.write(key, content)


def read_executable(key: str | None, device: jax.Device) -> jax.stages.Compiled | None:
    if key is not None and (content := disk.read(key)) is not None:
        with suppress(Exception):
            if b"lapack_" in content:
                _bind_lapack()
            code, takes, gives = pickle.loads(content)
            return deserialize_and_load(code, takes, gives, device.client, [device])
    return None


def write_executable(key: str, compiled: jax.stages.Compiled) -> None:
    """Only one that was just compiled: XLA serialises a loaded one without its machine code."""
    with suppress(Exception):  # Some back ends serialise nothing.
        disk.write(key, pickle.dumps(serialize(compiled)))


@cache
def _bind_lapack() -> None:
    """JAX finds LAPACK's routines when it first lowers a call to one. Code run before that would crash."""
    jax.jit(jax.lax.linalg.cholesky).trace(np.eye(2, dtype=np.float32)).lower(lowering_platforms=("cpu",))
