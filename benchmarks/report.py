"""Tables, and their places in docs/benchmarks.md."""

import platform
import re
import shutil
import subprocess
from importlib.metadata import version
from pathlib import Path

from benchmarks.measure import CORES

PAGE = Path(__file__).parent.parent / "docs" / "benchmarks.md"
HAS_R = shutil.which("Rscript") is not None
_PACKAGES = ("jax", "rustima", "statsforecast", "statsmodels", "arch", "dynamax")


def figure(value: float) -> str:
    """Three significant digits, without an exponent."""
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"


def table(header: str, rows: list[list[object]]) -> str:
    names = header.split(" | ")
    lines = [
        names,
        ["---"] * len(names),
        *([figure(c) if isinstance(c, float) else str(c) for c in row] for row in rows),
    ]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = [f"Python {platform.python_version()}", *(f"{name} {version(name)}" for name in _PACKAGES)]
    if HAS_R:
        script = 'cat(paste0("R ", getRversion(), ", forecast ", packageVersion("forecast")))'
        versions.append(
            subprocess.run(["Rscript", "-e", script], capture_output=True, text=True).stdout or "R"
        )
    processor = found[1] if found else platform.processor()
    return f"{CORES} cores of {processor}, {platform.system()}, float64. {', '.join(versions)}."


def publish(name: str, text: str) -> None:
    marks = f"<!-- {name} -->", f"<!-- end {name} -->"
    before, rest = PAGE.read_text("utf-8").split(marks[0])
    PAGE.write_text(f"{before}{marks[0]}\n{text}\n{marks[1]}{rest.split(marks[1])[1]}", "utf-8")
