"""What a release promises, as plain data. To record one, run this file on that release's package:

PYTHONPATH=CHECKOUT python tests/released/promises.py COMMIT
"""

import argparse
import dataclasses
import inspect
import json
import re
import subprocess
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import nibabel as nib
import numpy as np

import mreit_fenicsx as mreit
from mreit_fenicsx.cli.main import _parser

RUNS = {
    "fit": "reconstruct case.toml",
    "fast": "reconstruct case.toml --method fast --denoising 0.8 --petsc ksp_type=preonly",
    "regions": "regions case.toml --labels labels.nii.gz",
    "inspect": "inspect case.toml",
    "shepp-logan": "shepp-logan --cells 20 --noise 0",
}
# Saved models are built for one box, and solved inside it and outside it.
BOX = (0.25, 1.6)
CONDUCTIVITIES = [[0.3, 0.6, 0.9, 1.2, 1.5], [1.6, 0.25, 1.0, 0.4, 0.7], [0.1, 0.6, 3.0, 1.2, 1.5]]


def signature(function):
    """Each parameter as "name" or "name=default", among those that take a position and those that do not."""
    described = {"positional": [], "keyword": []}
    for name, parameter in inspect.signature(function).parameters.items():
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        if (default := parameter.default) is not parameter.empty:
            name += f"={default.name if hasattr(default, 'Get_rank') else repr(default)}"
        if parameter.kind is parameter.POSITIONAL_ONLY:
            name = f"/{name}"
        described["keyword" if parameter.kind is parameter.KEYWORD_ONLY else "positional"].append(name)
    return described


def members(cls):
    """The signature of each public method, and None for each field or property."""
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    found = dict.fromkeys(fields)
    for name in dir(cls):
        if not name.startswith("_") and name not in fields:
            member = getattr(cls, name)
            found[name] = signature(member) if inspect.isroutine(member) and callable(member) else None
    return found


def describe(public):
    if not inspect.isclass(public):
        return {"signature": signature(public)}
    if issubclass(public, Exception):
        return {"bases": [base.__name__ for base in public.__mro__[1:]]}
    return {"signature": signature(public), "members": members(public)}


def commands():
    """The arguments of each command, by flag or, without one, by position."""
    (subparsers,) = (a for a in _parser()._actions if isinstance(a, argparse._SubParsersAction))
    described = {}
    for command, parser in {"mreit": _parser(), **subparsers.choices}.items():
        arguments = described[command] = {}
        positional = [action for action in parser._actions if not action.option_strings]
        for action in parser._actions:
            for name in action.option_strings or [f"position {positional.index(action) + 1}"]:
                arguments[name] = {
                    "takes": f"{type(action).__name__.strip('_')} {action.nargs}",
                    "type": getattr(action.type, "__name__", None),
                    "default": str(action.default),
                    "required": action.required,
                    "choices": action.choices and list(action.choices),
                }
    return described


def run(command, case, output):
    """What a command leaves: each file, with the keys of a report or the columns of a table."""
    arguments = [sys.executable, "-m", "mreit_fenicsx", *command.split(), "-o", output]
    process = subprocess.run(arguments, cwd=case, capture_output=True, text=True, timeout=600)
    assert process.returncode == 0, process.stderr
    return {path.name: _contents(path) for path in sorted(Path(output).iterdir())}


def error(conductivity, case):
    truth = nib.load(case / "truth.nii.gz").get_fdata()
    return np.linalg.norm(conductivity - truth) / np.linalg.norm(truth)


def answers(model, field):
    """What a region model holds, and gives for CONDUCTIVITIES. `field` is "potentials" or "bz"."""
    with warnings.catch_warnings(action="ignore", category=mreit.InputWarning):
        solutions = [model.solve(sigma) for sigma in CONDUCTIVITIES]
    held = ("labels", "bounds", "currents", "points", "training_bound")
    given = ("voltages", "conductances", "error_bounds", "in_box")
    return {
        **{name: np.asarray(getattr(model, name)) for name in held},
        **{name: np.array([getattr(solution, name) for solution in solutions]) for name in given},
        field: np.array([getattr(model, field)(solution) for solution in solutions]),
    }


def _contents(path):
    if path.suffix == ".json":
        return sorted(set(_keys(json.loads(path.read_text()))))
    return path.read_text().splitlines()[0].split(",") if path.suffix == ".csv" else []


def _keys(value, prefix=""):
    if isinstance(value, list):
        for item in value:
            yield from _keys(item, prefix)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            yield from _keys(item, f"{prefix}{key}.")


def _documented_api():
    checkout = Path(mreit.__file__).parents[1]
    pages = [checkout / "README.md", *checkout.glob("docs/*.md"), *checkout.glob("demos/*.py")]
    manual = "".join(page.read_text() for page in pages)
    api = {name: describe(getattr(mreit, name)) for name in mreit.__all__}
    for name, described in api.items():
        public = getattr(mreit, name)
        known = {*re.findall(r"[.`](\w+)", manual + public.__doc__), *getattr(public, "__annotations__", ())}
        if "members" in described:
            described["members"] = {key: value for key, value in described["members"].items() if key in known}
    return api


def record_models(folder):
    """Coarse ones, which are small, and whose error bounds are far above rounding."""
    simulation = mreit.simulate("disc", pixels=24)
    scan, labels = simulation.scan, simulation.labels
    box, body = dict.fromkeys(range(1, 6), BOX), mreit.discretise(scan).body
    models = {
        "potentials": mreit.build_region_model(body, mreit.tag_cells(body, scan, labels), box, tolerance=0.3)
    }
    if "build_bz_model" in mreit.__all__:
        models["bz"] = mreit.build_bz_model(scan, box, labels, tolerance=0.1)
    (folder / "models").mkdir()
    for field, model in models.items():
        model.save(folder / "models" / f"{field}.npz")
        np.savez_compressed(folder / "models" / f"{field}.answers.npz", **answers(model, field))


def record(folder):
    case, outputs, reconstructions = folder / "case", {}, {}
    mreit.write_case(mreit.simulate("disc", pixels=40), case)
    for name, command in RUNS.items():
        with TemporaryDirectory() as output:
            outputs[command] = run(command, case, output)
            if command.startswith("reconstruct"):
                reconstructions[name] = {
                    "settings": json.loads(Path(output, "report.json").read_text())["settings"],
                    "error": error(nib.load(Path(output, "conductivity.nii.gz")).get_fdata(), case),
                }
    parts = {"api": _documented_api(), "commands": commands(), "outputs": outputs, "reports": reconstructions}
    for name, part in parts.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        (folder / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    record(release := Path(__file__).resolve().with_name(sys.argv[1]))
    record_models(release)
