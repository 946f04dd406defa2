"""Each demo, made small and followed by checks: as a notebook, and some as a script on two ranks."""

import os
import re
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from textwrap import dedent
from typing import NamedTuple

import jupytext
import nbclient
import pytest
from pytest import approx  # noqa: PT013

CHECKOUT = Path(__file__).parents[1]
ENVIRONMENT = os.environ | {"OMP_NUM_THREADS": "1"}
NAMES = sorted(path.stem for path in CHECKOUT.glob("demos/[a-z]*.py"))
# These make distributed meshes themselves. The others only call what is collective, and is tested as such.
ON_TWO_RANKS = ["forward_problem", "own_mesh"]
TIMEOUT = 600  # seconds, to end a hang


def below(limit):
    return approx(limit / 2, abs=limit / 2)


class Expected(NamedTuple):
    """`small` has new values for the demo's constants, and `checks` is a last cell for it."""

    numbers: dict
    pictures: int
    small: dict[str, str]
    checks: str = ""
    summaries: tuple[str, ...] = ()


EXPECTED = {
    "choosing_a_method": Expected(
        {
            "disc at 2 mA: fast": below(0.15),
            "disc at 2 mA: fit": below(0.13),
            "disc at 10 mA: fast": below(0.08),
            "disc at 10 mA: fit": below(0.08),
        },
        pictures=2,
        small={"PIXELS": "32", "CURRENTS": "(2, 10)", "PHANTOMS": '("disc",)', "OTHERS": "()"},
        checks="""
            assert result.converged
            assert all(max(e["fast"], e["fit"]) < 0.6 * e["blank"] for e in errors.values())
            assert errors["disc", 2]["fit"] < errors["disc", 2]["fast"]
        """,
    ),
    "convergence_theorem": Expected(
        {
            "exact solves: worst ratio": below(0.5),
            "quality condition met: worst ratio": below(0.5),
            "quality condition broken: worst ratio": approx(1, abs=0.01),
            "floor: order": approx(2, abs=0.1),
            "contrast 1.2: rate": below(0.05),
            "contrast 100: rate": approx(0.6, abs=0.1),
        },
        pictures=1,
        small={"CELLS": "48"},
        checks="""
            assert curves["quality condition met"][-1] < 1.1 * floor
            assert curves["quality condition broken"][-1] > 5 * floor
            assert (np.diff(list(rates.values())) > 0).all()
        """,
    ),
    "fibres": Expected(
        {
            "eta: lesion": approx(1, rel=0.15),
            "eta: elsewhere": approx(0.5, rel=0.03),
            "with tensors: error": below(0.1),
        },
        pictures=1,
        small={"PIXELS": "48", "METHOD": '"fast"'},
        checks="assert np.linalg.norm(isotropic.conductivity - truth) > 0.3 * np.linalg.norm(truth)",
        summaries=("Scan", "Result"),
    ),
    "forward_problem": Expected(
        {
            "conformal map: voltage": approx(0.89257, abs=1e-5),
            "cells of 1 mm: voltage": approx(0.89257, rel=0.015),
            "injection 1: voltage": approx(0.808, rel=0.01),
        },
        pictures=1,
        small={"SIZE_FACTORS": "(1, 0.5)"},
        checks="""
            assert 0 < errors[-1] < 0.015
            assert np.allclose(np.divide(errors[:-1], errors[1:]), 2, rtol=0.2)
            assert np.isclose(heat, voltage * CURRENT, rtol=1e-6)
            assert (model.voltages < homogeneous).all()
        """,
    ),
    "head": Expected(
        {
            "CSF: found": approx(1.65),
            "grey matter: found": approx(0.3, rel=0.25),
            "white matter: found": approx(0.15, rel=0.35),
            "leaky skull: voltage ratio": approx(0.69, abs=0.05),
        },
        pictures=1,
        small={"VOXEL, PIXELS": "8e-3, 40"},
        checks="""
            truth = np.array([TRUTH[label] for label in result.labels])
            assert result.converged
            assert np.all(abs(result.conductivity - truth) <= 3 * result.error_bars + 1e-9)
            assert leaky.error_bounds.max() < 0.02
        """,
        summaries=("Scan", "RegionResult", "RegionModel"),
    ),
    "images_to_conductivity": Expected(
        {
            "mask: diameter": approx(124, abs=1),
            "Bz: noise": approx(0.5, rel=0.05),
        },
        pictures=4,
        small={"PIXELS": "48"},
        checks="""
            body, truth = mask & simulation.scan.mask, simulation.truth
            assert result.converged
            assert np.allclose(inspection.gains, 1, atol=0.05)
            assert np.linalg.norm((result.conductivity - truth)[body]) < 0.05 * np.linalg.norm(truth[body])
        """,
        summaries=("Scan", "Inspection", "Result"),
    ),
    "offline_online": Expected(
        {
            "greedy: bound": below(1e-2),
            "effectivity: median": approx(2.5, abs=1),
            "Harmonic Bz on the model: difference": below(0.02),
            "region 1: found": approx(0.3, rel=0.03),
            "region 4: found": approx(1.2, rel=0.03),
        },
        pictures=2,
        small={"PIXELS, TOLERANCE, UNSEEN": "40, 1e-2, 20"},
        checks="""
            assert 1 <= least <= most <= HIGH / LOW
            assert direct.converged
            assert np.allclose(tissues.conductivity[:4], truth[:4], rtol=0.05)
        """,
        summaries=("RegionModel", "RegionResult"),
    ),
    "own_mesh": Expected(
        {"fast without noise: error": below(0.005), "fast: error": below(0.03), "fit: error": below(0.03)},
        pictures=1,
        small={"CELL_SIZE": "2.5e-3"},
        checks="""
            assert all(solution.converged for solution in solutions.values())
            assert solutions["fit"].misfit < 1.1
        """,
    ),
    "plan_and_study": Expected(
        {"conductivity: found": approx(1.2, rel=0.15)},
        pictures=2,
        small={"PIXELS": "32"},
        checks="assert 1 / 1.4 < best.score / noise < 1.4",
        summaries=("Plan",),
    ),
    "shepp_logan": Expected(
        {
            "bz on exact data: iterations": approx(14, abs=1),
            "bz on exact data: error": below(0.06),
            "rbz on exact data: full solves": approx(8, abs=2),
            "rbz on noisy data: error": below(0.13),
            "fast on noisy data: difference": below(1e-6),
        },
        pictures=1,
        small={"CELLS": "60"},
        checks="""
            assert all(solution.converged for solution in solutions.values())
            assert solutions["rbz"].full_solves < solutions["bz"].full_solves / 2
            for (name, method), image in images.items():
                assert distance(experiment.truth, image) < (0.15 if name == "noisy" else 0.092)
                assert distance(images[name, "bz"], image) < (2e-3 if method == "rbz" else 1e-5)
        """,
    ),
    "volume": Expected(
        {
            "conductivity: error": below(0.05),
            "ball: radius": approx(14, abs=1.5),
            "ball: x": approx(-17, abs=1),
            "through the middle: current": approx(20, rel=0.01),
        },
        pictures=1,
        small={"PIXELS": "24"},
        checks="""
            assert result.converged
            assert error < 0.6 * blank
            assert np.linalg.norm(centre - [-17, 13, 3]) < 2
        """,
        summaries=("Scan", "Result"),
    ),
}


def numbers(text):
    """The line "ball: radius 14.1, x -17" gives {"ball: radius": 14.1, "ball: x": -17}."""
    found = {}
    for line in text.splitlines():
        subject, _, figures = line.partition(":")
        for name, value in re.findall(r"([A-Za-z][A-Za-z_ ]*?) +(-?\d[\d.]*(?:e[-+]\d+)?)", figures):
            assert f"{subject}: {name}" not in found, f"printed twice: {line}"
            found[f"{subject}: {name}"] = float(value)
    return found


def small(name):
    source, expected = (CHECKOUT / "demos" / f"{name}.py").read_text(), EXPECTED[name]
    for constant, value in expected.small.items():
        source, count = re.subn(rf"^{constant} = .*", f"{constant} = {value}", source, flags=re.M)
        assert count == 1
    return f"{source}\n# %%\n{dedent(expected.checks)}\n"


def run_script(path, folder, *launcher):
    process = subprocess.run(
        [*launcher, sys.executable, path],
        cwd=folder,
        env=ENVIRONMENT | {"MPLBACKEND": "agg"},
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
    )
    assert process.returncode == 0, process.stdout + process.stderr
    return numbers(process.stdout)


@cache
def run_notebook(path):
    notebook = jupytext.read(path, fmt="py:percent")
    client = nbclient.NotebookClient(notebook, timeout=TIMEOUT)
    client.execute(
        cwd=path.parent, env={key: value for key, value in ENVIRONMENT.items() if key != "MPLBACKEND"}
    )
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """Scripts start at the top of a checkout, and notebooks in its demos/."""
    folder = tmp_path_factory.mktemp("checkout")
    shutil.copytree(CHECKOUT / "meshes", folder / "meshes")
    (folder / "demos").mkdir()
    for name in NAMES:
        (folder / "demos" / f"{name}.py").write_text(small(name))
    return folder / "demos"


def printed(outputs):
    return numbers("".join(output.text for output in outputs if output.get("name") == "stdout"))


def test_the_contents_and_the_links_give_one_order():
    def links(name):
        return re.findall(r"\]\((\w+)\.ipynb\)", (CHECKOUT / "demos" / f"{name}.py").read_text())

    order = links("00_start_here")
    assert sorted(order) == NAMES
    assert [links(name)[0] for name in order] == [*order[1:], "00_start_here"]


def test_only_one_cell_knows_that_the_arrays_are_simulated():
    cells = jupytext.read(CHECKOUT / "demos/images_to_conductivity.py", fmt="py:percent").cells
    assert sum("simulation" in cell.source for cell in cells if cell.cell_type == "code") == 1


@pytest.mark.parametrize("name", ON_TWO_RANKS)
def test_two_ranks_print_the_same_numbers_once(name, written):
    path = written / f"{name}.py"
    assert run_script(path, written.parent, "mpirun", "-n", "2") == approx(
        printed(run_notebook(path)), rel=0.02, abs=1e-6
    )


@pytest.mark.parametrize("name", NAMES)
def test_notebook_shows_numbers_pictures_and_summaries(name, written):
    outputs, expected = run_notebook(written / f"{name}.py"), EXPECTED[name]
    shown = [output.data for output in outputs if "data" in output]
    html = "".join(data.get("text/html", "") for data in shown)
    assert {key: printed(outputs).get(key) for key in expected.numbers} == expected.numbers
    assert sum("image/png" in data for data in shown) == expected.pictures
    assert tuple(re.findall(r"<caption>(\w+)</caption>", html)) == expected.summaries
