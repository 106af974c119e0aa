"""Numbers that stand for no value, such as -99.99."""

import re
import warnings
from collections.abc import Collection, Hashable, Sequence
from contextlib import suppress

import numpy as np

from jaxts._frames.wording import Where, option

_DECLARES = re.compile(
    r"(?i)miss(ing)?\b|missing_|no[ _]?data|not available|unavailable|fill[ _]?value|fehl|manquant|faltan"
)
_NUMBER = re.compile(r"(?<![\w.-])-?\d+(?:\.\d+)?(?![\w-])")
_NINES = re.compile(r"-?(9{2,}(\.9+)?|9\.99+)|-8{3,}|-3276[78]")
_USUAL = np.array(
    [
        *(
            sign * float(f"{'9' * whole}.{'9' * part}")
            for sign in (-1, 1)
            for whole in range(2, 10)
            for part in range(5)
        ),
        *(-0.99, -9.99, -9.999, -888, -8888, -32767, -32768, 1e20, -1e20, 1e30, -1e30),
    ]
)
_FAR = 3
"""A code lies this many times the range of the other values beyond them."""


class Sentinels:
    """Makes NaN of the codes that the user or the file declares, and warns of others that look like one."""

    def __init__(self, marks: Collection[str], remarks: Collection[str]) -> None:
        self._given = []
        for mark in marks:
            with suppress(ValueError):
                self._given.append(float(mark if "." in mark else re.sub(r",(?!\d{3}$)", ".", mark)))
        lines = (line for line in remarks if _DECLARES.search(line))
        self._declared = {float(word) for line in lines for word in _NUMBER.findall(line)}
        self._taken: set[tuple[Hashable, float]] = set()
        self._said: set[float] = set()

    def clear(self, values: np.ndarray, names: Sequence[Hashable], where: Where) -> np.ndarray:
        """A (rows, columns) block without its codes."""
        if self._given:
            values = np.where(np.isin(values, self._given), np.nan, values)
        if not values.size:
            return values
        ends = np.stack([np.fmin.reduce(values), np.fmax.reduce(values)])
        for end, column in np.argwhere(np.isin(ends, [*_USUAL, *self._declared])):
            code, name = float(ends[end, column]), names[column]
            coded = values[:, column] == code
            rest = values[~coded & np.isfinite(values[:, column]), column]
            if (name, code) in self._taken or (code in self._declared and _could_be_code(code, rest)):
                self._taken.add((name, code))
                values = values if values.flags.writeable else values.copy()
                values[coded, column] = np.nan
                verdict = "is read as missing, as the file's notes say"
            elif code in _USUAL and _stands_apart(code, rest):
                remedy = option("na_values", _short(code))
                verdict = f"is far from the other values; if it means missing, say {remedy}"
            else:
                continue
            if code not in self._said:
                self._said.add(code)
                place = f"{_short(code)} at {where(int(coded.argmax()))}, column {name!r},"
                warnings.warn(f"{place} {verdict}", stacklevel=2)
        return values


def _short(code: float) -> float:
    return int(code) if code.is_integer() and abs(code) < 1e15 else code


def _could_be_code(code: float, rest: np.ndarray) -> bool:
    """A note on missing values also holds years and counts, which are no codes."""
    return bool(_NINES.fullmatch(str(_short(code)))) or (code < 0 and bool((rest >= 0).all()))


def _stands_apart(code: float, rest: np.ndarray) -> bool:
    if len(rest) < 3:
        return False
    low, high = rest.min(), rest.max()
    return code < 0 <= low or (high > low and max(low - code, code - high) > _FAR * (high - low))
