"""Run some or all of the benchmarks, and rewrite their tables in docs/benchmarks.md."""

import argparse
import compileall
from pathlib import Path

from benchmarks.arima import automatic, fits
from benchmarks.cliffs import long_seasons, structural
from benchmarks.ensemble import ensemble
from benchmarks.families import families
from benchmarks.first_hour import first_hour
from benchmarks.gradients import forecast_loss, gradients
from benchmarks.report import machine, publish
from benchmarks.scale import jobs, scale
from benchmarks.smoothing import auto_ets
from benchmarks.startup import startup
from benchmarks.versions import versions

_WAITS = first_hour, startup
_SPEEDS = fits, automatic, families, gradients, forecast_loss, structural, long_seasons, scale, jobs, versions
SECTIONS = {section.__name__: section for section in (*_WAITS, ensemble, auto_ets, *_SPEEDS)}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
parser.add_argument("--print", action="store_true", help="only print the tables")
options = parser.parse_args()
names = options.sections or list(SECTIONS)
if unknown := set(names) - set(SECTIONS):
    parser.error(f"no section {unknown.pop()!r}")
# As pip has done for the peers.
compileall.compile_dir(Path(__file__).parent.parent / "jaxts", quiet=1)
for name in ["machine", *names]:
    text = SECTIONS.get(name, machine)()
    print(f"\n{text}\n", flush=True)
    if not options.print:
        publish(name, text)
