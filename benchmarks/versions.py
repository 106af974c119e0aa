"""The warm workloads on the newest JAX, and with the first release of jaxts."""

import os
import subprocess
import sys
from pathlib import Path

from benchmarks import families
from benchmarks.arima_runs import jaxts_fit
from benchmarks.gradients import value_and_gradient
from benchmarks.measure import first_release, measure
from benchmarks.report import table
from benchmarks.workloads import ARIMAS, DATA, TITLES, m3, returns

_NEWEST = os.environ.get("NEWEST_PYTHON") or str(Path(__file__).parent.parent / ".venv-newest/bin/python")


def _jax_version(python: str) -> str:
    command = [python, "-c", "from importlib.metadata import version; print(version('jax'))"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()


def versions() -> str:
    if not Path(_NEWEST).exists():
        return "Not measured: no environment with the newest JAX was found."
    tasks = {TITLES[name]: (jaxts_fit, model, list(DATA[model.data]())) for name, model in ARIMAS.items()} | {
        "GARCH(1,1), 2,048 × 2,000": (families.jaxts_garch, list(returns())),
        "basic structural model, M3": (families.jaxts_structural, m3()),
        "additive Holt-Winters, M3": (families.jaxts_holt_winters, m3()),
        "gradient of ARMA(2,1), one series": (value_and_gradient, "arma", "jaxts"),
        "gradient of 4 states, 256 series": (value_and_gradient, "general", "jaxts"),
    }
    rows: list[list[object]] = []
    with first_release() as source:
        for title, task in tasks.items():
            own, newest = measure(*task), measure(*task, python=_NEWEST)
            before = own.warm / measure(*task, source=source).warm if source else ""
            ratios = newest.warm / own.warm, newest.cold() / own.cold()
            rows.append([title, 1000 * own.warm, 1000 * newest.warm, *ratios, before])
    old, new = _jax_version(sys.executable), _jax_version(_NEWEST)
    return table(
        f"workload | jax {old}, warm ms | jax {new}, warm ms | {new} over {old}, warm | the same, cold | "
        f"this jaxts over its first release, warm, on {old}",
        rows,
    )
