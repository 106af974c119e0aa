"""A line that says why nothing is happening, once compilation has proved long."""

import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

QUIET_SECONDS = 2.0
_PAUSE_SECONDS = 0.5
_TEXT = "jaxts is compiling for this model and size of data..."


def is_watched() -> bool:
    """Whether standard error is a terminal or a notebook."""
    with suppress(AttributeError, ValueError):  # It may be absent or closed.
        return sys.stderr.isatty() or "ipykernel" in sys.modules
    return False


class _Notice:
    """One call compiles several programs, on several threads, so waits that nearly touch count as one."""

    def __init__(self) -> None:
        self.is_muted = False
        self._lock = threading.Lock()
        self._waiting, self._is_shown = 0, False
        self._began = self._ended = -float("inf")

    @contextmanager
    def __call__(self) -> Iterator[None]:
        if self.is_muted or not is_watched():
            yield
            return
        with self._lock:
            now = time.monotonic()
            if not self._waiting and now - self._ended > _PAUSE_SECONDS:
                self._began = now
            self._waiting += 1
            timer = threading.Timer(self._began + QUIET_SECONDS - now, self._show)
        try:
            timer.start()
            yield
        finally:
            timer.cancel()
            self._leave()

    def _show(self) -> None:
        with self._lock:
            if self._waiting and not self._is_shown:
                self._is_shown = True
                print(f"\r{_TEXT}", end="", file=sys.stderr, flush=True)

    def _leave(self) -> None:
        with self._lock:
            self._waiting, self._ended = self._waiting - 1, time.monotonic()
            if self._is_shown and not self._waiting:
                self._is_shown = False
                print(f"\r{' ' * len(_TEXT)}\r", end="", file=sys.stderr, flush=True)


compiling = _Notice()
