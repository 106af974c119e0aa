"""A job's settings, read from TOML and checked before any work."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any

from jaxts._api.calendars import checked_periods
from jaxts._core.errors import import_extra, one_of, whole_number
from jaxts._core.limits import check_horizon
from jaxts._frames.wording import interface
from jaxts._io.events import is_file, read_holidays
from jaxts._io.options import ReadOptions
from jaxts._io.writing import PICTURES, table_format
from jaxts._jobs.options import ENSEMBLE_KEYS, interval_level
from jaxts._jobs.spec import Spec, parse_spec, suggestion

_READING = {field.name: (str,) for field in fields(ReadOptions)}
_KEYS: dict[str, dict[str, tuple[type, ...]]] = {
    "data": _READING
    | {
        "path": (str,),
        "future": (str,),
        "freq": (str, int),
        "header": (bool,),
        "skip_rows": (int,),
        "na_values": (str, int, float, list),
        **dict.fromkeys(("id", "time", "value", "exog"), (str, list)),
    },
    "model": {"spec": (str,), "period": (int, float, list), "method": (str,), "max_steps": (int,)}
    | {"holidays": (str, list), "holiday_window": (list,), "totals": (list,), "reconcile": (str,)},
    "forecast": {"horizon": (int,), "level": (float, int, list)},
    "output": {"directory": (str,), "format": (str,), "stderr": (str,), "save_fits": (bool,), "plot": (str,)},
    "run": {"partition_size": (int,), "scheduler": (str,)},
}
_REQUIRED = {"data": "path", "model": "spec", "output": "directory"}
_TYPE_NAMES = {str: "text", int: "a whole number", float: "a number", bool: "true or false", list: "a list"}


@dataclass(frozen=True)
class Config:
    """Everything but the places and the scheduler decides the output."""

    path: Path
    future: Path | None
    directory: Path
    scheduler: str | None
    reading: ReadOptions
    spec: str
    period: Any
    fit_options: dict[str, Any]
    horizon: int | None
    levels: list[float]
    format: str
    stderr: str | None
    save_fits: bool
    partition_size: int
    holidays: list[str] | None
    """Countries, and the paths of files of events."""
    holiday_window: list[int] | None
    totals: list[Any] | None
    reconcile: str | None
    plot: str | None

    @cached_property
    def spec_name(self) -> str:
        return parse_spec(self.spec).term.name

    @cached_property
    def summed(self) -> tuple[Any, str | None]:
        """The levels of the totals, or None, and the method that reconciles them."""
        options = self.parsed().term.options
        return options.get("totals"), options.get("reconcile", "mint") if "totals" in options else None

    @property
    def waits(self) -> bool:
        """Whether forecasts are written only once all partitions are done."""
        return bool(self.summed[1] or self.plot)

    def parsed(self) -> Spec:
        apart = {name: getattr(self, name) for name in ENSEMBLE_KEYS if getattr(self, name) is not None}
        if self.holidays is not None:
            apart["holidays"] = read_holidays(self.holidays)
        return parse_spec(self.spec, self.period, apart)

    def settings(self) -> dict[str, Any]:
        """What must not change between a run and its resumption."""
        found = asdict(self)
        found |= found.pop("reading") | found.pop("fit_options")
        found["holidays"] = self.holidays and [Path(each).name for each in self.holidays]
        places = ("path", "future", "directory", "scheduler")
        return {name: value for name, value in found.items() if name not in places and value is not None}


def read_config(config: str | os.PathLike[str] | Mapping[str, Any], directory: Any = None) -> Config:
    """Paths in a file count from the file's own directory. `directory` overrides the output's."""
    if isinstance(config, Mapping):
        return _checked(config, Path(), directory)
    try:
        tables = tomllib.loads(Path(config).read_text("utf-8-sig"))
        return _checked(tables, Path(config).parent, directory)
    except ValueError as error:
        raise ValueError(f"{config}: {error}") from None


def _checked(tables: Mapping[str, Any], base: Path, directory: Any) -> Config:
    given = {name: _table(name, table) for name, table in tables.items()}
    data, model, forecast, output, run = (given.get(name, {}) for name in _KEYS)
    if directory is not None:
        given["output"] = output = output | {"directory": Path(directory).absolute()}
    for name, key in _REQUIRED.items():
        if key not in given.get(name, {}):
            raise ValueError(f"[{name}] needs the key {key!r}")
    if "forecast" in given and "horizon" not in forecast:
        raise ValueError("[forecast] needs the key 'horizon'")
    horizon = whole_number("horizon", forecast["horizon"], 1) if forecast else None
    check_horizon(horizon or 1)
    if bool(horizon and data.get("exog")) != ("future" in data):
        raise ValueError(
            "'future' in [data], the file of future regressors, goes with 'exog' and a [forecast] table"
        )
    levels = forecast.get("level", 0.95)
    levels = levels if isinstance(levels, list) else [levels]
    if not all(type(level) in (int, float) for level in levels):
        raise ValueError(f"level must hold numbers such as 0.95, not {levels!r}")
    fit_options: dict[str, Any] = {name: model[name] for name in ("method", "max_steps") if name in model}
    if "period" in model:
        checked_periods(model["period"])
    holidays = model.get("holidays")
    holidays = [holidays] if isinstance(holidays, str) else holidays
    if not all(isinstance(each, str) for each in holidays or ()):
        raise ValueError(f"holidays must name countries or files of events, not {holidays!r}")
    format = one_of("format", output.get("format", "csv"), ("csv", "parquet"))

    def place(path: str | None) -> Any:
        return None if path is None else (base / Path(path).expanduser()).resolve()

    config = Config(
        path=place(data["path"]),
        future=place(data.get("future")),
        directory=place(output["directory"]),
        scheduler=run.get("scheduler"),
        reading=ReadOptions(**{name: value for name, value in data.items() if name in _READING}),
        spec=model["spec"],
        period=model.get("period"),
        fit_options=fit_options,
        horizon=horizon,
        levels=[interval_level(level) for level in levels],
        format=table_format(f"part.{format}"),
        stderr=one_of("stderr", output.get("stderr"), ("hessian", "sandwich", None)),
        save_fits=output.get("save_fits", False),
        partition_size=whole_number("partition_size", run.get("partition_size", 20_000), 1),
        holidays=holidays and [str(place(each)) if is_file(each) else each for each in holidays],
        holiday_window=model.get("holiday_window"),
        totals=model.get("totals"),
        reconcile=model.get("reconcile"),
        plot=output.get("plot"),
    )
    with interface("config"):
        _check_together(config)
    return config


def _check_together(config: Config) -> None:
    spec = config.parsed()
    spec.check_options(config.fit_options)
    spec.check_ensemble(config.horizon, ["stderr"] * bool(config.stderr))
    if config.summed[1] and (config.save_fits or not config.horizon):
        raise ValueError(
            "totals need a [forecast] table, and no save_fits, as one partition cannot add up alone"
        )
    if config.plot is not None:
        if Path(config.plot).suffix.lower() not in PICTURES or Path(config.plot).name != config.plot:
            raise ValueError(f"plot is a file name that ends in {', '.join(PICTURES)}, not {config.plot!r}")
        if spec.vector or not config.horizon:
            raise ValueError(
                "plot draws forecasts of scalar series, so it needs those and a [forecast] table"
            )
        import_extra("matplotlib", "plots", "plot")


def _table(name: str, table: Any) -> dict[str, Any]:
    if name not in _KEYS or not isinstance(table, Mapping):
        raise ValueError(f"{name!r} is not a table of a job; {_home(name) or suggestion(name, _KEYS)}")
    checked = {}
    for key, value in table.items():
        if key not in _KEYS[name]:
            raise ValueError(f"[{name}] has no key {key!r}; {_home(key) or suggestion(key, _KEYS[name])}")
        checked[key] = os.fspath(value) if isinstance(value, os.PathLike) else value
        if type(checked[key]) not in _KEYS[name][key]:
            expected = " or ".join(_TYPE_NAMES[kind] for kind in _KEYS[name][key])
            raise ValueError(f"{key} in [{name}] must be {expected}, not {value!r}")
    return checked


def _home(key: str) -> str | None:
    if key in _KEYS:
        return f"write it as [{key}], above its keys"
    return next((f"it belongs in [{name}]" for name, keys in _KEYS.items() if key in keys), None)
