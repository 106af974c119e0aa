"""Run some or all of the benchmarks, and rewrite their tables in docs/benchmarks.md."""

import argparse

from benchmarks.arima import automatic, fits
from benchmarks.families import families
from benchmarks.gradients import gradients
from benchmarks.report import machine, publish
from benchmarks.scale import jobs, scale

SECTIONS = {section.__name__: section for section in (fits, automatic, families, gradients, scale, jobs)}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; all by default")
names = parser.parse_args().sections or list(SECTIONS)
if unknown := set(names) - set(SECTIONS):
    parser.error(f"no section {unknown.pop()!r}")
publish("machine", machine())
for name in names:
    publish(name, SECTIONS[name]())
