import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
ROWS = re.findall(r"^\| `(\w+)/` \|.*\| (yes|no) \|$", (ROOT / "docs/architecture.md").read_text(), re.M)
LAYERS = [name for name, _ in ROWS]


def imported_layers(path):
    """The folders that a module imports when it is loaded."""
    depth = len(path.relative_to(ROOT).parts) - 1
    statements = [node for node in ast.parse(path.read_text()).body if isinstance(node, ast.ImportFrom)]
    return {node.module.split(".")[0] for node in statements if node.level == depth and node.module} & set(
        LAYERS
    )


def test_the_table_lists_every_folder():
    assert set(LAYERS) == {path.parent.name for path in (ROOT / "mreit_fenicsx").glob("*/__init__.py")}


def test_folders_import_only_those_above_them():
    for position, (layer, uses_dolfinx) in enumerate(ROWS):
        allowed = set(LAYERS[:position]) - ({"backend"} if uses_dolfinx == "no" else set())
        for path in (ROOT / "mreit_fenicsx" / layer).rglob("*.py"):
            assert imported_layers(path) <= allowed, path


def test_only_one_module_imports_dolfinx():
    pattern = re.compile(r"^\s*(import|from) (dolfinx|petsc4py|mpi4py|ufl|basix)", re.M)
    assert [p.name for p in (ROOT / "mreit_fenicsx").rglob("*.py") if pattern.search(p.read_text())] == [
        "fenicsx.py"
    ]
