"""How hard XLA should work on a program for a CPU, and the options that tell it."""

from math import prod
from typing import Any

import jax

_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 3,
    "xla_cpu_experimental_ynn_fusion_type": "",  # A loop that calls this library cannot be one kernel.
    "xla_cpu_use_fusion_emitters": False,  # The older emitters, gone in 0.12, compile twice as fast.
    "xla_cpu_prefer_vector_width": 512,
    "xla_cpu_copy_insertion_use_region_analysis": True,  # Proves more copies in loops needless.
}
# With these, compiling takes a third of the time, and small work runs about half as fast.
_QUICK_OPTIONS = {"xla_backend_optimization_level": 0, "xla_cpu_parallel_codegen_split_count": 1}
_SMALL_VALUES = 2**14
_SMALL_OPERATIONS = 3e8
_ASSUMED_TRIPS = 64


def options(platform: str, quickly: bool) -> dict[str, Any]:
    return _OPTIONS | (_QUICK_OPTIONS if quickly else {}) if platform == "cpu" else {}


def compile_with(lowered: jax.stages.Lowered, wanted: dict[str, Any]) -> jax.stages.Compiled:
    """Options come and go between releases. XLA names one that it refuses, before it does any work."""
    try:
        return lowered.compile(wanted or None)
    except jax.errors.JaxRuntimeError as error:
        known = {name: value for name, value in wanted.items() if name not in str(error)}
        if known == wanted:
            raise
    return compile_with(lowered, known)


def is_small(jaxpr: Any) -> bool:
    """Few values go in, and they do not grow into much work, as they do under a long season."""
    values = sum(prod(argument.shape) for argument in jaxpr.in_avals)
    return values <= _SMALL_VALUES and _operations(jaxpr, {}) <= _SMALL_OPERATIONS


def _operations(jaxpr: Any, known: dict[int, int]) -> int:
    """Roughly how many values a run computes."""
    if id(jaxpr) not in known:
        total = 0
        for equation in jaxpr.eqns:
            name, given = equation.primitive.name, equation.params
            inner = [each for each in (*given.values(), *given.get("branches", ())) if hasattr(each, "eqns")]
            if inner:
                trips = _ASSUMED_TRIPS if name == "while" else given.get("length", 1)
                total += trips * max(_operations(each, known) for each in inner)
            elif name != "dynamic_update_slice":
                total += sum(prod(getattr(result.aval, "shape", ())) for result in equation.outvars)
        known[id(jaxpr)] = total
    return known[id(jaxpr)]
