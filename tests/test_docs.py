import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import mreit_fenicsx as mreit
from mreit_fenicsx.reading.case.settings import read_settings

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(), re.M | re.S)


@pytest.mark.parametrize(
    ("page", "outputs"),
    [
        ("README.md", ["out/conductivity.nii.gz", "sigma.png"]),
        ("docs/first-scan.md", ["chest/fast/report.json", "chest/result/regions.csv"]),
        ("docs/heads.md", ["tank/result/regions.csv", "tank/result/model.npz"]),
        ("docs/arrays.md", ["out/result.vti", "figure.pdf"]),
        ("docs/own-mesh.md", []),
        ("docs/python.md", ["model.npz"]),
        ("docs/studies.md", ["study/study.png", "study/anna/report.json", "anna.nii.gz"]),
        ("docs/simulation.md", ["out/own/case.toml"]),
    ],
)
def test_the_examples_run_without_warnings(page, outputs, tmp_path):
    commands = [
        shlex.split(line, comments=True) for block in blocks(page, "sh") for line in block.splitlines()
    ]
    for command in [*commands, [sys.executable, "-c", "\n".join(blocks(page, "python"))]]:
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
        assert run.returncode == 0, run.stderr
        assert not re.search(r"^  warning|InputWarning", run.stdout + run.stderr, re.M)
    assert [name for name in outputs if not (tmp_path / name).exists()] == []


def test_the_example_case_file_is_valid(tmp_path):
    (tmp_path / "case.toml").write_text(blocks("docs/case-file.md", "toml")[0])
    assert len(read_settings(tmp_path / "case.toml").injection) == 2


def test_the_public_api_is_what_the_page_lists():
    cells = re.findall(r"^\| (`.*?`) \|", (ROOT / "docs/python.md").read_text(), re.M)
    assert set(re.findall(r"\w+", " ".join(cells))) == set(mreit.__all__)
    assert all(getattr(mreit, name).__doc__ for name in mreit.__all__)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            assert anchor in [
                re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-")
                for h in re.findall(r"^#+ (.*)", path.read_text(), re.M)
            ]
