"""The library's own error and warning, and checks of arguments that raise at once."""

from collections.abc import Collection
from importlib import import_module
from numbers import Integral
from types import ModuleType
from typing import Any


class DataError(ValueError):
    """The data, or a file, cannot be used; the message names the cause."""


class Undefined(ValueError, AttributeError):
    """This model has no such property. `hasattr` and `inspect` take it for a missing attribute."""


class FitWarning(UserWarning):
    """Some series have no usable optimum, or lost a regressor; their statuses say why."""


def whole_number(name: str, value: object, minimum: int = 0) -> int:
    """`value` as an int, refused unless it is an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)


def one_of(name: str, value: object, choices: Collection[Any]) -> Any:
    """`value`, refused unless it is among `choices`."""
    if value not in tuple(choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}")
    return value


def probability(name: str, value: float) -> float:
    """`value` as a float, refused unless it lies strictly between 0 and 1."""
    if not 0 < value < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1 (such as 0.95), not {value!r}")
    return float(value)


def import_extra(module: str, extra: str, feature: str) -> ModuleType:
    """Import an optional dependency, or say which extra provides it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{feature} needs {module.partition('.')[0]}, which comes with the '{extra}' extra: "
            f'run pip install ".[{extra}]" in a checkout of jaxts'
        ) from error
