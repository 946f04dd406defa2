"""What works without DOLFINx, and the files that repeat a fact of pyproject.toml or the package."""

import re
import runpy
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import mreit_fenicsx

ROOT = Path(__file__).resolve().parent.parent
STACK = ("basix", "dolfinx", "dolfinx_solver", "ffcx", "mpi4py", "petsc4py", "ufl")
COMMAND = "from mreit_fenicsx.cli import main; sys.exit(main())"


def without_dolfinx(code: str, *arguments: str | Path) -> subprocess.CompletedProcess[str]:
    """Run `code` in a new interpreter, where None in sys.modules makes those imports fail."""
    hide = f"import sys; sys.modules.update(dict.fromkeys({STACK}))\n"
    return subprocess.run([sys.executable, "-c", hide + code, *arguments], capture_output=True, text=True)


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder = tmp_path_factory.mktemp("disc")
    run = without_dolfinx(COMMAND, "simulate", "disc", "--pixels", "32", "-o", folder)
    assert run.returncode == 0, run.stderr
    return folder / "case.toml"


def test_without_dolfinx_the_command_names_the_ways_to_get_it(case, tmp_path):
    run = without_dolfinx(COMMAND, "reconstruct", case, "-o", tmp_path / "out")
    assert run.returncode == 1
    assert "Traceback" not in run.stderr
    for way in ("[binary]", "conda install", "python3-dolfinx", "docker/Dockerfile"):
        assert way in run.stderr


@pytest.mark.parametrize("version", ["0.9.0", "0.10.0.post2"])
def test_an_older_dolfinx_is_named_as_the_cause(case, tmp_path, version):
    code = f"""
import contextlib, sys
with contextlib.suppress(ModuleNotFoundError):
    import dolfinx_solver
import dolfinx
dolfinx.__version__ = {version!r}
{COMMAND}"""
    command = [sys.executable, "-c", code, "reconstruct", case, "-o", tmp_path / "out"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert (run.returncode, "Traceback" in run.stderr) == (1, False)
    assert f"needs DOLFINx 0.11 with real-valued PETSc, and this is DOLFINx {version}" in run.stderr


def test_reading_needs_no_dolfinx(case):
    code = "from mreit_fenicsx import load_region_model, read_case; print(read_case(sys.argv[1]).grid.shape)"
    run = without_dolfinx(code, case)
    assert run.stdout.strip() == "(32, 32, 1)", run.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="the packages are Debian's")
@pytest.mark.parametrize(
    ("offered", "installed", "wanted"),
    [
        ({"libosmesa6", "libegl1"}, None, {"libosmesa6"}),
        ({"libegl1"}, None, {"libegl1"}),
        ({"libegl1"}, "libEGL_mesa.so.0", set()),
    ],
)
def test_make_asks_for_a_renderer_that_the_system_offers(offered, installed, wanted):
    missing = runpy.run_path(ROOT / "scripts/system.py")["missing"]
    missing.__globals__.update(_offered=offered.__contains__, _loads=lambda library: library == installed)
    assert missing().keys() & {"libosmesa6", "libegl1"} == wanted


def test_the_citation_has_the_version_of_the_package():
    assert f"version: {mreit_fenicsx.__version__}" in (ROOT / "CITATION.cff").read_text().splitlines()


def test_the_conda_environment_has_every_dependency():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    listed = re.findall(r"^  - (?:python-)?(\S+)$", (ROOT / "environment.yml").read_text(), re.MULTILINE)
    wanted = {*project["dependencies"], *project["optional-dependencies"]["test"]}
    from_pypi = {"brukerapi>=0.4.6", "pynrrd>=1.1", "dcm2niix", "mypy", "ruff"}
    assert wanted - {spec.replace("-base", "") for spec in listed} == from_pypi
