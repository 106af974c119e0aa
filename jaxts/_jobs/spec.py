"""Models written as in print, such as arima(0,1,1)(0,1,1)[12]. The text is parsed, never evaluated."""

import ast
import difflib
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import partial
from inspect import isclass, signature
from typing import Any

import jaxts
from jaxts._api.ensemble import Options
from jaxts._combining.members import RECIPES
from jaxts._families.grammar import Period, Term
from jaxts._families.registry import families, traits_of
from jaxts._frames.wording import option

_ANY_PERIOD = 12
_NOT_OPTIONS = ("self", "models", "y", "exog", "id", "time", "value", "freq", "lengths", "progress")
_SEARCHES = {"auto": "auto_arima", "auto_ets": "auto_ets", "ensemble": "ensemble"}
_WORDS = {"true": True, "false": False, "none": None}


@dataclass(frozen=True)
class Spec:
    """A model, or a way to choose one, that may still need the period of the data."""

    term: Term

    @property
    def vector(self) -> bool:
        model = self.choice(lambda: _ANY_PERIOD)[0]
        return not isinstance(model, str) and traits_of(model[0] if self.selects else model).vector

    @property
    def selects(self) -> bool:
        return self.term.name in (*_SEARCHES, "select")

    def model(self, period: Period) -> Any:
        return _build(self.term, period)

    def choice(self, period: Period) -> tuple[Any, dict[str, Any]]:
        """A model, a list of candidates or a name, as `jaxts.backtest` takes them, and their options."""
        term = self.term
        if term.name == "ensemble":
            return term.name, _ensemble_options(term, period)
        if term.name in _SEARCHES:
            term.orders()
            options = {"period": term.period or term.options.get("period") or period() or 1}
            return term.name, _accepted(getattr(jaxts, _SEARCHES[term.name]), term.options | options)
        if term.name == "select":
            if len(term.groups) != 1:
                raise ValueError("select takes models, as in select(ses, holt)")
            own = period if term.period is None else lambda: term.period
            models = [_build(_as_term(entry), own) for entry in term.groups[0]]
            return models, _accepted(jaxts.select, term.options)
        return self.model(period), {}

    def fitter(self, period: Period, horizon: int | None = None) -> partial:
        """A function of the data and the options of `jaxts.fit`. `horizon` serves an ensemble without one."""
        model, options = self.choice(period)
        if self.term.name == "ensemble" and horizon:
            options = {"horizon": horizon} | options
        if isinstance(model, str):
            return partial(getattr(jaxts, _SEARCHES[model]), **options)
        return partial(jaxts.select if self.selects else jaxts.fit, model, **options)

    def check_options(self, options: Collection[str]) -> None:
        if self.selects and options:
            raise ValueError(f"{', '.join(options)} applies to one given model, not to {self.term.name}")

    def check_ensemble(self, horizon: int | None, asked: Collection[str]) -> None:
        """`horizon` is given apart from the text, and `asked` are options that need parameters."""
        if self.term.name != "ensemble":
            return
        if not horizon and "horizon" not in self.term.options:
            raise ValueError("an ensemble is fitted for a horizon; write it like 'ensemble(horizon=12)'")
        if asked:
            raise ValueError(f"{', '.join(asked)} applies to single models, not to an ensemble")


def parse_spec(text: str, period: Any = None, apart: Mapping[str, Any] | None = None) -> Spec:
    """The meaning of `text`. Any mistake in it raises ValueError now, before the data are read.

    A `period` given apart from the text must be one that the model takes. `apart` are further options of an
    ensemble that were given so.
    """
    asked = []

    def any_period() -> Any:
        asked.append(True)
        return period or _ANY_PERIOD

    source = text.strip()
    for grammar in (family.grammar for family in families()):
        for short, full in grammar.short.items():
            source = re.sub(rf"(?i)(?<![\w-]){short}(?![\w-])", full, source)
        for pattern, replacement in grammar.rewrites.items():
            source = re.sub(pattern, replacement, source, flags=re.IGNORECASE)
    try:
        if len(source) > 5000:
            raise SyntaxError
        term = _term(ast.parse(source, mode="eval").body)
        if term.name == "ensemble":
            if period and not (term.period or "period" in term.options):
                term = term._replace(period=any_period())
            term = term._replace(options=term.options | dict(apart or {}))
        elif apart:
            raise ValueError(f"{option(next(iter(apart)))} is for the ensemble alone")
        spec = Spec(term)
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


def _ensemble_options(term: Term, period: Period) -> dict[str, Any]:
    """Its members, as in ensemble(arima, theta, snaive). A mistake in any option raises now."""
    if len(term.groups) + ("members" in term.options) > 1:
        raise ValueError("ensemble takes one list of members, as in ensemble(arima, theta, snaive)")
    members = term.groups[0] if term.groups else term.options.get("members")
    given = term.period or term.options.get("period")
    if isinstance(members, list):
        shortest = (min(given) if isinstance(given, list | tuple) else given) or period() or 1
        members = [
            each if each in list(RECIPES) else _build(_as_term(each), lambda: shortest) for each in members
        ]
    options = _accepted(jaxts.ensemble, term.options | {"members": members, "period": given})
    Options(**dict[str, Any](horizon=1) | options).check()
    return options


def _accepted(function: Any, options: dict[str, Any]) -> dict[str, Any]:
    parameters = signature(
        getattr(function, "__init__" if isclass(function) else "__wrapped__", function)
    ).parameters
    known = [name for name in parameters if name not in _NOT_OPTIONS]
    for name in options.keys() - known:
        raise ValueError(f"there is no option {name!r}; {suggestion(name, known)}")
    return options


def _build(term: Term, period: Period) -> Any:
    grammars = [family.grammar for family in families()]
    words = {word: recipe for grammar in grammars for word, recipe in grammar.words.items()}
    if term.name not in words:
        known = [*words, *_SEARCHES, *(name for grammar in grammars for name in grammar.short)]
        raise ValueError(f"there is no model {term.name!r}; {suggestion(term.name, known)}")
    recipe = words[term.name](term, period)
    if term.period is not None and not recipe.seasonal:
        raise ValueError(f"[{term.period}] is a seasonal period, and this {term.name} has no seasonal part")
    given = {key: _build(v, period) if isinstance(v, Term) else v for key, v in term.options.items()}
    arguments = [_build(each, period) if isinstance(each, Term) else each for each in recipe.arguments]
    return recipe.model(*arguments, **_accepted(recipe.model, {**recipe.options, **given}))
