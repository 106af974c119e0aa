"""How messages name options, rows, times and lists."""

import json
import shlex
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

import numpy as np

Interface = Literal["python", "command line", "config"]
Where = Callable[[int], str]
"""Names a row, given its position."""

_INTERFACE: ContextVar[Interface] = ContextVar("interface", default="python")


@contextmanager
def interface(name: Interface) -> Iterator[None]:
    """Within this block, messages spell options as this interface takes them."""
    token = _INTERFACE.set(name)
    try:
        yield
    finally:
        _INTERFACE.reset(token)


def option(name: str, value: object = None) -> str:
    """An option as the user would type it: `freq='rows'`, `--freq rows` or `freq = "rows"`."""
    value = list(value) if isinstance(value, tuple) else value
    if _INTERFACE.get() == "python":
        return f"{name}=" if value is None else f"{name}={value!r}"
    if _INTERFACE.get() == "config":
        return name if value is None else f"{name} = {json.dumps(value, ensure_ascii=False, default=str)}"
    flag = name.replace("_", "-")
    if value is None or isinstance(value, bool):
        return f"--no-{flag}" if value is False else f"--{flag}"
    return f"--{flag} {shlex.quote(','.join(map(str, value)) if isinstance(value, list) else str(value))}"


def listing(names: Iterable[Hashable], most: int = 8) -> str:
    shown = [repr(name.item() if isinstance(name, np.generic) else name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def row_name(index: Any, row: int) -> str:
    """A row of a pandas index. Frames read from files are indexed by their line numbers."""
    return f"{index.name} {index[row]}" if index.name in ("line", "row") else f"row {row}"


def show(time: Any) -> str:
    """A time label without a needless midnight."""
    return str(time).removesuffix(" 00:00:00")
