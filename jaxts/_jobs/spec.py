"""Models written as in print, such as arima(0,1,1)(0,1,1)[12]. The text is parsed, never evaluated."""

import ast
import difflib
import re
from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import partial
from inspect import isclass, signature
from typing import Any, NamedTuple

import jaxts

Period = Callable[[], int | None]
_NOT_OPTIONS = ("self", "models", "y", "exog", "id", "time", "value", "freq", "lengths", "progress")
_WORDS = {"true": True, "false": False, "none": None}
_LETTERS = {"n": None, "a": "additive", "ad": "damped", "m": "multiplicative"}
_SHORT = {
    "naive": "arima(0,1,0)",
    "snaive": "arima(0,0,0)(0,1,0)",
    "ses": "ets(A,N,N)",
    "holt": "ets(A,A,N)",
    "holt-winters": "ets(A,A,A)",
}
_ENDINGS = {
    r"\s+with\s+(non-zero\s+)?(mean|drift|constant)$": "(constant=true)",
    r"\s+(with\s+zero|without)\s+(mean|drift|constant)$": "(constant=false)",
    r"-(normal|t|skewt|ged)$": r"(distribution=\1)",
}


class Term(NamedTuple):
    """name(a, b)(c)[period], with the keywords of all its brackets."""

    name: str
    groups: list[list[Any]]
    options: dict[str, Any]
    period: Any


@dataclass(frozen=True)
class Spec:
    """A model, or a way to choose one, that may still need the period of the data."""

    term: Term

    @property
    def vector(self) -> bool:
        first = self.term.groups[0][0] if self.term.name == "select" else self.term
        return _as_term(first).name in ("var", "varma", "transfer", "transferfunction")

    @property
    def selects(self) -> bool:
        return self.term.name in ("auto", "select")

    def model(self, period: Period) -> Any:
        return _build(self.term, period)

    def choice(self, period: Period) -> tuple[Any, dict[str, Any]]:
        """A model, a list of candidates or "auto", as `jaxts.backtest` takes them, and their options."""
        term = self.term
        if term.name == "auto":
            _orders(term)
            options = {"period": term.period or term.options.get("period") or period() or 1}
            return "auto", _accepted(jaxts.auto_arima, term.options | options)
        if term.name == "select":
            if len(term.groups) != 1:
                raise ValueError("select takes models, as in select(ses, holt)")
            own = period if term.period is None else lambda: term.period
            models = [_build(_as_term(entry), own) for entry in term.groups[0]]
            return models, _accepted(jaxts.select, term.options)
        return self.model(period), {}

    def fitter(self, period: Period) -> Callable[..., Any]:
        """A function of the data and the options of `jaxts.fit`."""
        model, options = self.choice(period)
        if isinstance(model, str):
            return partial(jaxts.auto_arima, **options)
        return partial(jaxts.select if self.selects else jaxts.fit, model, **options)

    def check_options(self, options: Collection[str]) -> None:
        if self.selects and options:
            raise ValueError(f"{', '.join(options)} applies to one given model, not to {self.term.name}")


def parse_spec(text: str, period: int | None = None) -> Spec:
    """The meaning of `text`. Any mistake in it raises ValueError now, before the data are read.

    A `period` given apart from the text must be one that the model takes.
    """
    asked = []

    def any_period() -> int:
        asked.append(True)
        return period or 12

    source = re.sub(r"(?i)gjr-garch", "gjr", text.strip())
    for short, full in _SHORT.items():
        source = re.sub(rf"(?i)(?<![\w-]){short}(?![\w-])", full, source)
    for ending, keyword in _ENDINGS.items():
        source = re.sub(ending, keyword, source, flags=re.IGNORECASE)
    try:
        if len(source) > 5000:
            raise SyntaxError
        spec = Spec(_term(ast.parse(source, mode="eval").body))
        spec.fitter(any_period)
        if period and not asked:
            raise ValueError(
                f"the period {period} is of no use, as the model has its own or no seasonal part"
            )
    except (SyntaxError, RecursionError):
        raise ValueError(
            f"cannot read the model {text!r}; write it like 'arima(0,1,1)(0,1,1)[12]', 'ets(A,A,N)', "
            "'garch(1,1)' or 'auto'"
        ) from None
    except (TypeError, ValueError) as error:
        raise ValueError(f"in the model {text!r}: {error}") from None
    return spec


def suggestion(word: str, choices: Any) -> str:
    close = difflib.get_close_matches(word, list(choices), 1)
    return f"did you mean {close[0]!r}?" if close else f"the choices are {', '.join(choices)}"


def _term(node: ast.expr) -> Term:
    match node:
        case ast.Name(name):
            return Term({"auto_arima": "auto"}.get(name.lower(), name.lower()), [], {}, None)
        case ast.Subscript(inner, period):
            return _term(inner)._replace(period=_value(period))
        case ast.Call(inner, arguments, keywords):
            term = _term(inner)
            options = {str(keyword.arg): _value(keyword.value) for keyword in keywords}
            groups = term.groups + [[_value(argument) for argument in arguments]] * bool(arguments)
            return term._replace(groups=groups, options=term.options | options)
        case ast.BinOp(mean, ast.Sub(), variance):
            term = _term(variance)
            return term._replace(options=term.options | {"mean": _term(mean)})
    raise SyntaxError


def _value(node: ast.expr | None) -> Any:
    match node:
        case ast.Constant(value):
            return value
        case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as value)):
            return -value
        case ast.Name(name):
            return _WORDS.get(name.lower(), name.lower())
        case ast.List(entries) | ast.Tuple(entries):
            return [_value(entry) for entry in entries]
        case ast.Dict(keys, values):
            return {_value(key): _value(value) for key, value in zip(keys, values, strict=True)}
        case ast.expr():
            return _term(node)
    raise SyntaxError


def _as_term(entry: Any) -> Term:
    return entry if isinstance(entry, Term) else Term(str(entry), [], {}, None)


def _accepted(function: Any, options: dict[str, Any]) -> dict[str, Any]:
    parameters = signature(
        getattr(function, "__init__" if isclass(function) else "__wrapped__", function)
    ).parameters
    known = [name for name in parameters if name not in _NOT_OPTIONS]
    for name in options.keys() - known:
        raise ValueError(f"there is no option {name!r}; {suggestion(name, known)}")
    return options


def _orders(term: Term, *sizes: int, example: str = "") -> list[Any]:
    """The numbers in the one pair of brackets, of which there may be any of `sizes`."""
    orders = term.groups[0] if term.groups else []
    if len(term.groups) > 1 or len(orders) not in (sizes or (0,)):
        raise ValueError(f"write it as {term.name}({example or 'option=value'})")
    return orders


def _season(term: Term, period: Period) -> Any:
    found = term.options.get("period") or (period() if term.period is None else term.period)
    if found is None:
        raise ValueError("the data do not show a seasonal period; write it after the model, as in [12]")
    return found


def _build(term: Term, period: Period) -> Any:
    if term.name not in _FAMILIES:
        raise ValueError(
            f"there is no model {term.name!r}; {suggestion(term.name, [*_FAMILIES, 'auto', *_SHORT])}"
        )
    name, arguments, options = _FAMILIES[term.name](term, period)
    if term.period is not None and "period" not in options and (name, len(arguments)) != ("ARIMA", 2):
        raise ValueError(f"[{term.period}] is a seasonal period, and this {term.name} has no seasonal part")
    given = {key: _build(v, period) if isinstance(v, Term) else v for key, v in term.options.items()}
    family = getattr(jaxts, name)
    return family(*arguments, **_accepted(family, options | given))


Recipe = tuple[str, list[Any], dict[str, Any]]


def _arima(term: Term, period: Period) -> Recipe:
    if [len(group) for group in term.groups] not in ([3], [3, 3], [3, 4]):
        raise ValueError("write it as arima(p,d,q) or arima(p,d,q)(P,D,Q)[period]")
    order, *seasonal = term.groups
    seasons = [(*group, _season(term, period)) if len(group) == 3 else tuple(group) for group in seasonal]
    return "ARIMA", [tuple(order), *seasons], {}


def _garch(term: Term, period: Period) -> Recipe:
    if term.name == "arch":
        return "GARCH", [*_orders(term, 1, example="p"), 0], {}
    return "GARCH", _orders(term, 0, 2, example="p,q"), {"variant": term.name}


def _smoothing(term: Term, period: Period) -> Recipe:
    letters = _orders(term, 3, example="error,trend,season")
    if not all(isinstance(letter, str) and letter in _LETTERS for letter in letters):
        raise ValueError("the error is A or M, the trend N, A or Ad, and the season N, A or M")
    options: dict[str, Any] = dict(
        zip(("error", "trend", "seasonal"), map(_LETTERS.get, letters), strict=True)
    )
    return (
        "ExponentialSmoothing",
        [],
        options | ({"period": _season(term, period)} if options["seasonal"] else {}),
    )


def _structural(term: Term, period: Period) -> Recipe:
    parts = term.groups[0] if term.groups else []
    options: dict[str, Any] = {"cycle": True} if "cycle" in parts else {}
    if "seasonal" in parts or term.period is not None:
        options["period"] = _season(term, period)
    trend = [part for part in parts if part not in ("cycle", "seasonal")]
    if len(trend) > 1 or len(term.groups) > 1:
        raise ValueError("write it as structural(trend), with seasonal or cycle after the trend if wanted")
    return "Structural", [part or "none" for part in trend], options


def _farima(term: Term, period: Period) -> Recipe:
    orders = _orders(term, 0, 2, 3, example="p,d,q")
    if len(orders) == 3 and orders[1] != "d":
        raise ValueError("d is estimated, so write the letter itself, as in farima(1,d,1)")
    return "FARIMA", [order for order in orders if order != "d"], {}


def _threshold(term: Term, period: Period) -> Recipe:
    orders = _orders(term, 1, 2, example="lower order, upper order")
    return "ThresholdAR", [orders if len(orders) == 2 else orders[0]], {}


def _transfer(term: Term, period: Period) -> Recipe:
    return "TransferFunction", [tuple(_orders(term, 2, example="r,s,delay=b"))], {}


_FAMILIES: dict[str, Callable[[Term, Period], Recipe]] = {
    **dict.fromkeys(["arima", "sarima"], _arima),
    "arma": lambda term, _: ("ARMA", _orders(term, 2, example="p,q"), {}),
    "ar": lambda term, _: ("ARMA", [*_orders(term, 1, example="p"), 0], {}),
    "ma": lambda term, _: ("ARMA", [0, *_orders(term, 1, example="q")], {}),
    **dict.fromkeys(["garch", "arch", "gjr", "egarch", "igarch"], _garch),
    "ets": _smoothing,
    "structural": _structural,
    **dict.fromkeys(["farima", "arfima"], _farima),
    **dict.fromkeys(["setar", "thresholdar"], _threshold),
    **dict.fromkeys(["transfer", "transferfunction"], _transfer),
    "var": lambda term, _: ("VAR", _orders(term, 1, example="p"), {}),
    "varma": lambda term, _: ("VARMA", _orders(term, 2, example="p,q"), {}),
}
