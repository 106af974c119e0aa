import inspect
import re
from functools import reduce
from pathlib import Path

import pytest

import jaxts

DOCS = Path(__file__).parents[2] / "docs"


def test_every_equivalent_exists_and_takes_the_options_shown():
    rows = [line.split(" | ") for line in (DOCS / "equivalents.md").read_text("utf-8").splitlines()]
    calls = [call for row in rows if len(row) > 1 for call in re.findall(r"`([\w.]+)(\([^`]*)?`", row[-1])]
    assert len(calls) > 200
    for name, arguments in calls:
        target = reduce(getattr, name.split("."), jaxts)
        for option in re.findall(r"(\w+)=", re.sub(r"\w+\(.*?\)", "", arguments)):
            function = target.__init__ if inspect.isclass(target) else target
            assert option in inspect.signature(function).parameters, name


@pytest.mark.parametrize("module", ["trend", "moments", "algebra", "estimators", "checks"])
def test_the_toolkit_page_names_every_function(module):
    named = set(re.findall(r"`(\w+)", (DOCS / "toolkit.md").read_text("utf-8")))
    assert {name for name in getattr(jaxts, module).__all__ if name.islower()} <= named
