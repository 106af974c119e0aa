"""`jaxts cache`: show, clear or fill the directory of compiled programs. Only filling imports JAX."""

import argparse
import itertools
import os
import warnings
from pathlib import Path

from jaxts._core import cache as disk

SUMMARY = "show, clear or fill the cache of compiled code"
USAGE = "[show | clear | fill]"
_USUAL_MODELS = ("auto[12]", "arima(0,1,1)(0,1,1)[12]", "holt-winters[12]")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("action", nargs="?", default="show", choices=["show", "clear", "fill"])
    add = parser.add_argument_group("what to fill it for; give an option again for each value").add_argument
    add("--model", action="append", metavar="SPEC", help=f"the model ({', '.join(_USUAL_MODELS)})")
    add("--length", action="append", type=int, metavar="N", help="the rows of a series (120)")
    add("--series", action="append", type=int, metavar="N", help="the series fitted at once (1)")
    add("--horizon", action="append", type=int, metavar="H", help="the steps of a forecast (12)")


def cache(options: argparse.Namespace) -> int:
    folder = disk.directory()
    wanted = {name: getattr(options, name) for name in ("model", "length", "series", "horizon")}
    if options.action != "fill" and any(wanted.values()):
        raise ValueError("--model, --length, --series and --horizon are for jaxts cache fill")
    if folder is None:
        if options.action != "show":
            raise ValueError(f"the cache is off; set {disk.VARIABLE} to a directory")
        print(f"off; set {disk.VARIABLE} to a directory to keep compiled code")
        return 0
    if options.action == "clear":
        disk.clear(folder)
    elif options.action == "fill":
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if obstacle := _obstacle(folder):
            raise ValueError(f"{folder} cannot be filled: {obstacle}")
        _fill(**wanted)
    sizes = [status.st_size for status in disk.entries(folder).values()]
    print(f"{folder}: {len(sizes):,} files, {sum(sizes) / 1e6:.1f} MB of at most {disk.MAX_BYTES / 1e6:.0f}")
    if folder.exists() and (obstacle := _obstacle(folder)):
        print(obstacle)
    return 0


def _obstacle(folder: Path) -> str | None:
    if not disk.is_private(folder.stat()):
        return "it is not used, because another user owns it or can write to it"
    return None if os.access(folder, os.W_OK) else "it is read-only, so nothing new is kept"


def _fill(
    model: list[str] | None, length: list[int] | None, series: list[int] | None, horizon: list[int] | None
) -> None:
    """Programs depend on the shape of data and not on its values, so made-up series will do."""
    import numpy as np

    from jaxts._core.errors import whole_number
    from jaxts._core.programs import finish_compiling
    from jaxts._jobs.spec import parse_spec

    specs = [parse_spec(text) for text in model or _USUAL_MODELS]
    lengths, counts, horizons = length or [120], series or [1], horizon or [12]
    for name, values in ("--length", lengths), ("--series", counts), ("--horizon", horizons):
        for value in values:
            whole_number(name, value, 1)
    for spec, rows, count in itertools.product(specs, lengths, counts):
        noise = np.random.default_rng(0).standard_normal((count, rows, 2))
        y = 100 + noise + 0.1 * noise.cumsum(axis=1)
        y = y if spec.vector else y[..., 0]
        with warnings.catch_warnings(action="ignore"):
            fit = spec.fitter(lambda: None)(y if count > 1 else y[0])
            for steps in horizons:
                fit.forecast(steps).interval(0.95)
            if count == 1:
                fit.summary()
    finish_compiling()
