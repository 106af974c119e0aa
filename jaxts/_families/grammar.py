"""How a family is written in a SPEC, such as arima(0,1,1)(0,1,1)[12]."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import equinox as eqx

Period = Callable[[], int | None]
"""The seasonal period of the data, asked for only by a model that needs it."""


class Term(NamedTuple):
    """name(a, b)(c)[period], with the keywords of all its brackets."""

    name: str
    groups: list[list[Any]]
    options: dict[str, Any]
    period: Any

    def orders(self, *sizes: int, example: str = "") -> list[Any]:
        """The entries of the one pair of brackets, of which there may be any of `sizes`."""
        orders = self.groups[0] if self.groups else []
        if len(self.groups) > 1 or len(orders) not in (sizes or (0,)):
            raise ValueError(f"write it as {self.name}({example or 'option=value'})")
        return orders

    def season(self, period: Period) -> Any:
        found = self.options.get("period") or (period() if self.period is None else self.period)
        if found is None:
            raise ValueError("the data do not show a seasonal period; write it after the model, as in [12]")
        return found


class Recipe(NamedTuple):
    """A call of a constructor, to which the term's own keywords are added."""

    model: type[eqx.Module]
    arguments: list[Any]
    options: Mapping[str, Any] = {}
    seasonal: bool = False
    """Whether it has a use for a period in square brackets."""


class Grammar(NamedTuple):
    words: Mapping[str, Callable[[Term, Period], Recipe]] = {}
    short: Mapping[str, str] = {}
    """Names that stand for a whole model."""
    rewrites: Mapping[str, str] = {}
    """Patterns in the family's own labels, and what each becomes so that a label reads as a SPEC."""
