"""Each demo, small: as a script, on two ranks, and as a notebook."""

import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import jupytext
import nbclient
import pytest
from pytest import approx  # noqa: PT013

CHECKOUT = Path(__file__).parents[1]
ENVIRONMENT = os.environ | {"MREIT_DEMO_SMALL": "1", "OMP_NUM_THREADS": "1"}
TIMEOUT = 600  # seconds, to end a hang


def below(limit):
    return approx(limit / 2, abs=limit / 2)


class Expected(NamedTuple):
    numbers: dict
    pictures: int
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
    ),
    "forward_problem": Expected(
        {
            "conformal map: voltage": approx(0.89257, abs=1e-5),
            "cells of 1 mm: voltage": approx(0.89257, rel=0.015),
            "injection 1: voltage": approx(0.808, rel=0.01),
        },
        pictures=1,
    ),
    "head": Expected(
        {
            "CSF: found": approx(1.65),
            "grey matter: found": approx(0.3, rel=0.25),
            "white matter: found": approx(0.15, rel=0.35),
            "leaky skull: voltage ratio": approx(0.69, abs=0.05),
        },
        pictures=1,
        summaries=("Scan", "RegionResult", "RegionModel"),
    ),
    "images_to_conductivity": Expected(
        {
            "mask: diameter": approx(124, abs=1),
            "Bz: noise": approx(0.5, rel=0.05),
            "gains: first": approx(1, abs=0.05),
            "conductivity: error": below(0.05),
        },
        pictures=4,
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
        summaries=("RegionModel", "RegionResult"),
    ),
    "own_mesh": Expected({"fast: error": below(0.005), "fit: error": below(0.03)}, pictures=1),
    "shepp_logan": Expected(
        {
            "bz on exact data: iterations": approx(14, abs=1),
            "bz on exact data: error": below(0.06),
            "rbz on exact data: full solves": approx(8, abs=2),
            "rbz on noisy data: error": below(0.13),
            "fast on noisy data: difference": below(1e-6),
        },
        pictures=1,
    ),
    "volume": Expected(
        {
            "conductivity: error": below(0.05),
            "ball: radius": approx(14, abs=1.5),
            "ball: x": approx(-17, abs=1),
            "through the middle: current": approx(20, rel=0.01),
        },
        pictures=1,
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


def run_notebook(path, folder):
    notebook = jupytext.read(path, fmt="py:percent")
    client = nbclient.NotebookClient(notebook, kernel_name="python3", timeout=TIMEOUT)
    client.execute(cwd=folder, env={key: value for key, value in ENVIRONMENT.items() if key != "MPLBACKEND"})
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


@pytest.fixture(scope="module", params=sorted(path.stem for path in CHECKOUT.glob("demos/*.py")))
def name(request):
    return request.param


@pytest.fixture(scope="module")
def runs(name, tmp_path_factory):
    """The three runs, as futures. Scripts start at the top of a checkout, and notebooks in its demos/."""

    def checkout():
        folder = tmp_path_factory.mktemp(name)
        shutil.copytree(CHECKOUT / "meshes", folder / "meshes")
        (folder / "demos").mkdir()
        return folder

    path = CHECKOUT / "demos" / f"{name}.py"
    with ThreadPoolExecutor() as pool:
        script = pool.submit(run_script, path, checkout())
        notebook = pool.submit(run_notebook, path, checkout() / "demos")
    with ThreadPoolExecutor() as pool:
        parallel = pool.submit(run_script, path, checkout(), "mpirun", "-n", "2")
    return {"script": script, "notebook": notebook, "parallel": parallel}


def test_script_prints_the_right_numbers(name, runs):
    printed, expected = runs["script"].result(), EXPECTED[name].numbers
    assert {key: printed.get(key) for key in expected} == expected


def test_two_ranks_print_the_same_numbers_once(runs):
    serial, parallel = runs["script"].result(), runs["parallel"].result()
    assert parallel == approx(serial, rel=0.02, abs=1e-6)


def test_notebook_shows_numbers_pictures_and_summaries(name, runs):
    outputs, expected = runs["notebook"].result(), EXPECTED[name]
    printed = numbers("".join(output.text for output in outputs if output.get("name") == "stdout"))
    shown = [output.data for output in outputs if "data" in output]
    html = "".join(data.get("text/html", "") for data in shown)
    assert {key: printed.get(key) for key in expected.numbers} == expected.numbers
    assert sum("image/png" in data for data in shown) == expected.pictures
    assert tuple(re.findall(r"<caption>(\w+)</caption>", html)) == expected.summaries
