"""A progress bar that appears only once work has proved long."""

import time
from typing import Any

from jaxts._core.notice import QUIET_SECONDS, is_watched


class Progress:
    """With `show=None` the bar is for terminals and notebooks only; with True it appears at once."""

    def __init__(self, total: int, show: bool | None, unit: str = " series") -> None:
        self._total, self._unit, self._done = total, unit, 0
        self._bar: Any = None
        self._wanted = is_watched() if show is None else show
        self._due = time.monotonic() + (0 if show else QUIET_SECONDS)
        self.advance(0)

    def advance(self, count: int) -> None:
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif self._wanted and self._done < self._total and time.monotonic() >= self._due:
            from tqdm import tqdm

            self._bar = tqdm(total=self._total, initial=self._done, unit=self._unit, leave=False)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
