"""The public docstrings are the API reference. Each names all that goes in and out, and its example runs."""

import dataclasses
import doctest
import inspect
import re
from functools import cached_property

import pytest

import mreit_fenicsx as mreit

INTERNAL = ":meta private:"  # Sphinx leaves such a member out of the reference.


def members(cls):
    for name in dir(cls):
        member = inspect.getattr_static(cls, name)
        kinds = property | cached_property | classmethod | staticmethod
        if not name.startswith("_") and (inspect.isfunction(member) or isinstance(member, kinds)):
            yield f"{cls.__name__}.{name}", getattr(cls, name)


OBJECTS = {name: getattr(mreit, name) for name in mreit.__all__}
OBJECTS |= dict(pair for public in OBJECTS.values() if inspect.isclass(public) for pair in members(public))
OBJECTS = {name: public for name, public in OBJECTS.items() if INTERNAL not in (inspect.getdoc(public) or "")}


def section(text, title):
    found = re.search(rf"^{title}:\n((?:    .*\n?|\n)+)", text, re.M)
    return found[1] if found else ""


def gaps(public):
    """What a docstring leaves out, or names though it is not there."""
    text = inspect.getdoc(public) or ""
    if not text.partition("\n")[0].endswith("."):
        return ["a first line that is a sentence"]
    if not callable(public) or (inspect.isclass(public) and issubclass(public, Exception)):
        return []
    signature = inspect.signature(public)
    parameters = signature.parameters.keys() - {"self", "args", "kwargs"}
    arguments, attributes = (
        set(re.findall(r"^    \**(\w+): \S", section(text, title), re.M)) for title in ("Args", "Attributes")
    )
    described = arguments | attributes if dataclasses.is_dataclass(public) else arguments
    silent = inspect.isclass(public) or signature.return_annotation in (None, "None")
    return sorted(parameters ^ described) + ["Returns"] * (not silent and not section(text, "Returns"))


def test_gaps_are_found():
    def careless(kept, forgotten) -> int:
        """Count.

        Args:
            kept: this one.
            removed: that one.
        """

    assert gaps(careless) == ["forgotten", "removed", "Returns"]
    assert gaps(lambda: 0) == ["a first line that is a sentence"]


def test_every_parameter_field_and_result_is_described():
    assert {name: gaps(public) for name, public in OBJECTS.items() if gaps(public)} == {}


@pytest.mark.filterwarnings("error::mreit_fenicsx.InputWarning")
@pytest.mark.parametrize("name", [name for name in OBJECTS if ">>>" in (inspect.getdoc(OBJECTS[name]) or "")])
def test_the_example_gives_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(OBJECTS[name]), {}, name, None, 0)
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0
