"""The package's imports, those inside functions too, against the table in docs/architecture.md."""

import ast
import graphlib
import re
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = "mreit_fenicsx"
ROWS = re.findall(r"^\| `(\w+)/` \|.*\| (yes|no) \|$", (ROOT / "docs/architecture.md").read_text(), re.M)
LAYERS = [name for name, _ in ROWS]
CONVENIENCES = {"__post_init__", "plot", "save", "to_pyvista", "to_nibabel", "explore"}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / PACKAGE).rglob("*.py")
}


def imports(node, package):
    """The modules that the code imports when it runs, other than through the conveniences."""
    children = list(ast.iter_child_nodes(node))
    match node:
        case ast.Import(names):
            return {alias.name for alias in names}
        case ast.ImportFrom(module, names, level):
            source = resolve_name("." * level + (module or ""), package)
            named = {f"{source}.{alias.name}" for alias in names if alias.name != "__version__"}
            return {name if name in MODULES else source for name in named}
        case ast.If(test=ast.Name("TYPE_CHECKING")):
            children = node.orelse
        case ast.ClassDef():
            children = [child for child in children if getattr(child, "name", None) not in CONVENIENCES]
    return {name for child in children for name in imports(child, package)}


IMPORTS = {
    name: imports(ast.parse(path.read_text()), ".".join(path.relative_to(ROOT).parent.parts))
    for name, path in MODULES.items()
}


def folder(module):
    """None for the modules beside the folders, which all may use."""
    return next((part for part in module.split(".")[1:2] if part in LAYERS), None)


def test_only_annotations_and_conveniences_are_excused():
    source = """
import mreit_fenicsx.errors
from .. import __version__, constants
if TYPE_CHECKING:
    from ..cli.main import main
class Result:
    def plot(self):
        from ..pictures.maps import draw
    def other(self):
        from .grid import Grid
def save():
    from .. import reconstruct
"""
    expected = {PACKAGE, f"{PACKAGE}.errors", f"{PACKAGE}.constants", f"{PACKAGE}.scan.grid"}
    assert imports(ast.parse(source), f"{PACKAGE}.scan") == expected


def test_the_table_lists_every_folder():
    assert set(LAYERS) == {path.parent.name for path in (ROOT / PACKAGE).glob("*/__init__.py")}


def test_there_is_no_import_circle():
    graphlib.TopologicalSorter(IMPORTS).prepare()


@pytest.mark.parametrize("layer", [None, *LAYERS])
def test_folders_import_only_those_above_them(layer):
    allowed = {None, *LAYERS[: LAYERS.index(layer) + 1]} if layer else {None}
    if (layer, "no") in ROWS:
        allowed.discard("backend")
    assert [
        (module, other)
        for module in MODULES.keys() - {f"{PACKAGE}.__main__"}
        for other in IMPORTS[module] & MODULES.keys()
        if folder(module) == layer and folder(other) not in allowed
    ] == []


def test_only_the_commands_import_the_public_api():
    """It loads any module on demand, so it would hide a circle."""
    assert {folder(module) for module, others in IMPORTS.items() if PACKAGE in others} <= {"cli"}


def test_only_one_module_imports_dolfinx():
    pattern = re.compile(r"^\s*(import|from) (dolfinx|petsc4py|mpi4py|ufl|basix)", re.M)
    assert [path.name for path in MODULES.values() if pattern.search(path.read_text())] == ["fenicsx.py"]
