"""Every release's interface still holds. It may grow, but nothing in it may go, move or change its default.

The folders beside this file were written by `promises.py`, each by the commit that names it. Never edit them.
"""

import hashlib
import json
from functools import cache
from pathlib import Path

import numpy as np
import promises
import pytest
from bodies import function, square, tags

import mreit_fenicsx as mreit
from mreit_fenicsx.cli import main

HERE = Path(__file__).resolve().parent
CASE = HERE / "39bfd31/case"
MODEL = HERE.parent / "reduced/region_model_v1.npz"
# These defaults are now None, and chosen by phantom. A test below holds the released phantoms to them.
CHOSEN_PARAMETERS = {("39bfd31", "simulate"): {"current=None": "current=0.01", "noise=None": "noise=5e-10"}}
CHOSEN_FLAGS = {("39bfd31", "simulate"): {"--current-mA": "10.0", "--noise-nT": "0.5"}}


def each(part):
    return [
        pytest.param(path.parent, name, promised, id=f"{path.parent.name}-{name}")
        for path in sorted(HERE.glob(f"*/{part}.json"))
        for name, promised in json.loads(path.read_text()).items()
    ]


def broken_calls(old, new):
    """The parameters for which a call that suited `old` would fail, or mean something else."""

    def keeps(before, now):
        return before in (now, now.partition("=")[0])

    now, places = new["positional"] + new["keyword"], new["positional"] + [""] * len(old["positional"])
    moved = [p for p, q in zip(old["positional"], places, strict=False) if not keeps(p, q)]
    lost = [p for p in old["keyword"] if not any(keeps(p, q) for q in now)]
    required = [q for q in now if "=" not in q and q not in old["positional"] + old["keyword"]]
    return moved + lost + required


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, *, c=2: 0, []),
        (lambda a=0, b=1, c=2, d=3, *, e=4: 0, []),
        (lambda a, d=0, b=1, *, c=2: 0, ["b=1"]),
        (lambda a, *, b=1, c=2: 0, ["b=1"]),
        (lambda a, b=1, *, c=3: 0, ["c=2"]),
        (lambda a, b=1: 0, ["c=2"]),
        (lambda a, b=1, *, c=2, d: 0, ["d"]),
        (lambda a, /, b=1, *, c=2: 0, ["a", "/a"]),
    ],
)
def test_the_comparison_allows_additions_alone(new, broken):
    assert broken_calls(promises.signature(lambda a, b=1, *, c=2: 0), promises.signature(new)) == broken


@pytest.mark.parametrize(("release", "name", "promised"), each("api"))
def test_public_names_take_the_same_calls(release, name, promised):
    assert name in mreit.__all__
    now = promises.describe(getattr(mreit, name))
    if "bases" in promised:
        assert set(promised["bases"]) <= set(now["bases"])
        return
    now["signature"]["keyword"] = [
        CHOSEN_PARAMETERS.get((release.name, name), {}).get(p, p) for p in now["signature"]["keyword"]
    ]
    assert broken_calls(promised["signature"], now["signature"]) == []
    for member, signature in promised.get("members", {}).items():
        assert member in now["members"]
        assert (signature is None) == (now["members"][member] is None), member
        assert signature is None or broken_calls(signature, now["members"][member]) == [], member


def test_objects_keep_the_attributes_that_they_set_themselves():
    body = square(4, current=3.0, half_width=1, injections=1)
    regions = tags(body, lambda x: 1 + (x[0] > 0.5))
    shunt, reduced = (
        mreit.ShuntModel(body),
        mreit.RegionForward(mreit.load_region_model(MODEL), body, regions),
    )
    for forward in (shunt, reduced):
        forward.solve(function(body.V, lambda x: 2 + 0 * x[0]))
    assert [*shunt.conductances, *shunt.voltages, reduced.error_bound] == pytest.approx([2, 1.5, 0], abs=1e-6)
    paper = mreit.SheppLogan(20)
    assert (paper.truth.shape, len(paper.body.drives), paper.body.mesh.topology.dim) == ((21, 21), 2, 2)


@pytest.mark.parametrize(("release", "command", "promised"), each("commands"))
def test_commands_take_the_same_arguments(release, command, promised):
    arguments = promises.commands()[command]
    for name, default in CHOSEN_FLAGS.get((release.name, command), {}).items():
        arguments[name]["default"] = default
    for name, old in promised.items():
        new = arguments[name]
        assert (new["takes"], new["type"]) == (old["takes"], old["type"]), name
        assert old["required"] or (new["required"], new["default"]) == (False, old["default"]), name
        assert new["choices"] is None or (old["choices"] and set(old["choices"]) <= set(new["choices"])), name
    assert [name for name, new in arguments.items() if new["required"] and name not in promised] == []


@pytest.mark.parametrize("phantom", ["disc", "smooth", "chest", "limb", "tank", "an image"])
def test_the_released_phantoms_keep_their_current_and_noise(phantom, tmp_path):
    image = CASE / "truth.nii.gz"
    flags = ["--conductivity", str(image), "--thickness-mm", "40"] if phantom == "an image" else [phantom]
    scans = []
    for stated in ([], [word for pair in CHOSEN_FLAGS["39bfd31", "simulate"].items() for word in pair]):
        folder = tmp_path / str(len(stated))
        assert main(["simulate", *flags, *stated, "--pixels", "24", "-o", str(folder)]) == 0
        scans.append(mreit.read_case(folder / "case.toml"))
    if phantom != "an image":
        scans.append(mreit.simulate(phantom, pixels=24).scan)
    for scan in scans:
        assert scan.injections[0].current == pytest.approx(0.01)
        np.testing.assert_allclose(scan.injections[0].bz, scans[1].injections[0].bz, rtol=0, atol=1e-12)


@pytest.fixture(scope="module")
def run_once(tmp_path_factory):
    """What a command writes does not depend on which release wrote the case."""
    return cache(lambda command: promises.run(command, CASE, tmp_path_factory.mktemp("out")))


@pytest.fixture(scope="module")
def results():
    """By data and settings, which releases may share."""
    return {}


@pytest.mark.parametrize(("release", "command", "promised"), each("outputs"))
def test_commands_write_the_same_files_keys_and_columns(release, command, promised, run_once):
    written = run_once(command)
    assert set(promised) <= set(written)
    for name, entries in promised.items():
        if name.endswith(".csv"):
            assert written[name][: len(entries)] == entries
        else:
            assert set(entries) - set(written[name]) == set(), name


@pytest.mark.parametrize(("release", "method", "report"), each("reports"))
def test_a_reports_settings_repeat_the_run_on_its_case(release, method, report, results):
    case = release / "case/case.toml"
    scan = mreit.read_case(case)
    key = (case.read_text(), str(report["settings"]), *(i.bz.tobytes() for i in scan.injections))
    if key not in results:
        results[key] = mreit.reconstruct(scan, **report["settings"])
    result = results[key]
    assert (result.method, result.converged) == (method, True)
    assert promises.error(result.conductivity, release / "case") < 1.05 * report["error"]


def test_the_released_region_model_still_solves():
    """Two strips in series carry 3 A/m."""
    assert hashlib.sha256(MODEL.read_bytes()).hexdigest().startswith("825ccef8448bd2bb")
    assert mreit.load_region_model(MODEL).solve([0.5, 1.0]).voltages == pytest.approx([3 * (1 + 1 / 2)])


@pytest.mark.parametrize(
    ("name", "version"),
    [("39bfd31/models/potentials", 1), ("d71f9f0/models/potentials", 1), ("d71f9f0/models/bz", 2)],
)
def test_a_saved_model_gives_its_releases_values_and_can_be_saved_again(name, version, tmp_path):
    path = HERE / f"{name}.npz"
    with np.load(path) as archive, np.load(HERE / f"{name}.answers.npz") as answers:
        assert archive["format_version"] == version
        promised = dict(answers)
    opened = mreit.load_region_model(path)
    opened.save(tmp_path / "again.npz")
    for model in (opened, mreit.load_region_model(tmp_path / "again.npz")):
        given = promises.answers(model, path.stem)
        assert given.keys() == promised.keys()
        for key, values in promised.items():
            # Rounding alone may differ, and potentials and Bz pass through zero.
            floor = 1e-9 * np.abs(values).max() if key == path.stem else 0
            np.testing.assert_allclose(given[key], values, rtol=1e-9, atol=floor, err_msg=key, strict=True)
