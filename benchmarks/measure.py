"""Timing one library on one task, in a process of its own."""

import compileall
import multiprocessing
import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
# Peers run a process per core, so their linear algebra must not start threads as well.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "NUMBA_NUM_THREADS": "1"}
_ROOT = Path(__file__).parent.parent
_FIRST_RELEASE = "bcc85bc"


class Timed(NamedTuple):
    """`first` and `warm` are the seconds that the work took the first time, and at best."""

    result: Any
    first: float
    warm: float
    finished: float
    """The wall clock when the first result was there."""


class Measured(NamedTuple):
    result: Any
    startup: float
    """Seconds from the start of the process to the start of the work."""
    first: float
    warm: float
    megabytes: float

    def cold(self, scale: float = 1) -> float:
        """Seconds from starting a process to the result, for `scale` times as much work."""
        return self.startup + self.first * scale


def timed(work: Callable[[], Any], repeats: int = 0) -> Timed:
    start = time.perf_counter()
    result = work()
    times, finished = [time.perf_counter() - start], time.time()
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return Timed(result, times[0], min(times), finished)


_each: Callable[[Any], Any]


def _call_each(item: Any) -> Any:
    return _each(item)


def on_all_cores(function: Callable[[Any], Any], items: list[Any]) -> Timed:
    """A single-series peer, warmed up on one series, then run with a process per core."""
    global _each
    _each = function
    warnings.simplefilter("ignore")  # Again, as importing statsmodels switches its own back on.
    function(min(items, key=len))
    with multiprocessing.get_context("fork").Pool(CORES) as pool:
        return timed(lambda: pool.map(_call_each, items, chunksize=max(1, len(items) // (16 * CORES))))


def measure(
    function: Callable[..., Timed],
    *arguments: Any,
    cache: str | None = None,
    python: str = sys.executable,
    source: str | None = None,
) -> Measured:
    """Run a module-level function in a new process, with an empty cache unless a directory is given.

    `source` is a directory that holds another version of jaxts.
    """
    inherited = {name: value for name, value in os.environ.items() if not name.startswith(("JAX_", "XLA_"))}
    with tempfile.TemporaryDirectory() as directory:
        file = Path(directory) / "exchange"
        file.write_bytes(pickle.dumps((function.__module__, function.__name__, arguments)))
        variables = inherited | _ONE_THREAD | {"JAXTS_CACHE": cache or str(Path(directory) / "cache")}
        started = time.time()
        subprocess.run([python, "-m", "benchmarks.measure", file, source or _ROOT], env=variables, check=True)
        result, first, warm, finished, megabytes = pickle.loads(file.read_bytes())
    return Measured(result, finished - first - started, first, warm, megabytes)


@contextmanager
def first_release() -> Iterator[str | None]:
    """A `source` with the first release of jaxts, or None in a checkout without its history."""
    with tempfile.TemporaryDirectory() as directory:
        archive = Path(directory) / "release.zip"
        command = ["git", "-C", _ROOT, "archive", "--output", archive, _FIRST_RELEASE, "jaxts"]
        if not shutil.which("git") or subprocess.run(command, capture_output=True).returncode:
            yield None
            return
        shutil.unpack_archive(archive, directory)
        compileall.compile_dir(directory, quiet=1)
        yield directory


def _peak_megabytes() -> float:
    """Of the largest process. Linux's own counter would carry over the peak of the parent that forked us."""
    import resource

    unit = 2**20 if sys.platform == "darwin" else 2**10
    own, children = (
        resource.getrusage(who).ru_maxrss / unit for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    if (status := Path("/proc/self/status")).exists():
        own = next(
            int(line.split()[1]) / unit
            for line in status.read_text().splitlines()
            if line.startswith("VmHWM")
        )
    return max(own, children)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    exchange = Path(sys.argv[1])
    sys.path.insert(0, sys.argv[2])
    module, name, given = pickle.loads(exchange.read_bytes())
    exchange.write_bytes(pickle.dumps((*getattr(import_module(module), name)(*given), _peak_megabytes())))
