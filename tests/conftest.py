import gc
import os

import jax
import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=20, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_configure(config):
    # Compilation dominates the run, so workers and the commands they start share one cache.
    cache = str(config.rootpath / ".jax_cache")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = cache
    jax.config.update("jax_compilation_cache_dir", cache)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)


def pytest_sessionfinish():
    gc.freeze()  # Collecting every traced program takes longer than xdist waits for a worker to exit.


@pytest.fixture
def x64():
    """JAX arrays in float64, for tests that differentiate or transform."""
    with jax.enable_x64(True):
        yield
