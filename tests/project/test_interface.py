"""Released names and signatures keep working. Add lines to interface.txt; never change or remove one."""

import inspect
import runpy
from pathlib import Path

import jaxts

HERE = Path(__file__).parent
reference = runpy.run_path(str(HERE.parent.parent / "docs" / "reference.py"))


def test_public_names_and_signatures_are_pinned():
    assert reference["interface"]() == (HERE / "interface.txt").read_text("utf-8").splitlines()


def test_the_reference_is_current():
    assert reference["PAGE"].read_text("utf-8") == reference["page"](), "run make reference"


def test_everything_public_has_a_docstring():
    assert [name for _, name, thing in reference["public"]() if not inspect.getdoc(thing)] == []


def test_no_module_is_public_by_accident():
    entries = Path(jaxts.__file__).parent.iterdir()
    assert {entry.stem for entry in entries if entry.name[0] != "_" and entry.name != "py.typed"} == set(
        jaxts._MODULES
    )


def test_type_checkers_see_every_lazy_name():
    source = Path(jaxts.__file__).read_text("utf-8")
    assert [
        name
        for name, home in jaxts._HOMES.items()
        if f"from jaxts.{home} import {name} as {name}" not in source
    ] == []
