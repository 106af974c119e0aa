import gc
import os

import jax
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")

CHEAP_FLAGS = "--xla_backend_optimization_level=0 --xla_cpu_parallel_codegen_split_count=1"
if jax.__version__.startswith("0.10."):
    CHEAP_FLAGS += " --xla_cpu_use_fusion_emitters=false"


def pytest_configure(config):
    # Compilation dominates the run, so workers and the commands they start share the checkout's caches:
    # jaxts' own for its programs, and JAX's for what the tests compile themselves.
    cache = config.rootpath / ".jax_cache"
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(cache)
    os.environ.pop("JAXTS_CACHE", None)
    jax.config.update("jax_compilation_cache_dir", str(cache))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    # What the tests compile themselves runs once or twice, so it is not optimised. jaxts' programs choose
    # their own level, as they do for users, and tests/core asks for XLA's defaults where they matter.
    if CHEAP_FLAGS not in os.environ.get("XLA_FLAGS", ""):
        os.environ["XLA_FLAGS"] = f"{CHEAP_FLAGS} {os.environ.get('XLA_FLAGS', '')}"
    # Tracing makes millions of objects that live on, and lowering records a traceback for each operation.
    gc.set_threshold(100_000, 20, 100)
    jax.config.update("jax_traceback_in_locations_limit", 0)
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # There is a worker for each core already.


def pytest_sessionfinish():
    gc.freeze()  # Collecting every traced program takes longer than xdist waits for a worker to exit.


@pytest.fixture
def x64():
    """JAX arrays in float64, for tests that differentiate or transform."""
    with jax.enable_x64(True):
        yield
