"""How make chooses and keeps its environment, with stand-ins for conda, Python and pip."""

import os
import runpy
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
TOOLS = "sh cat cksum cp cut dirname flock ln mkdir mv perl rm sed sleep touch".split()  # noqa: SIM905

# Each stand-in notes its work in $LOG, fails if $FAIL names it, and first waits while $HOLD exists.
STEP = """#!/bin/sh
step() {
    echo "$*" >>"$LOG"
    while [ -e "$HOLD" ]; do sleep 0.02; done
    [ "$1" != "$FAIL" ] || exit 1
}
"""
CONDA = """
arguments=$*
while [ "$1" != --prefix ]; do shift; done
mkdir -p "$2/bin" && cp "$PLAIN" "$2/bin/python"
step "${0##*/}" "$arguments"
"""
PYTHON = """
case $1:$2 in
    *interpreter.py:base) echo "$0" ;;
    *interpreter.py:host) case $0 in */host/*) echo "$0" ;; *) exit 1 ;; esac ;;
    *interpreter.py:ours) case $0 in */.venv/*) ;; *) exit 1 ;; esac ;;
    *prepare.py:*)
        [ "$2" = conda ] || { mkdir -p "$3/bin" && cp "$PLAIN" "$3/bin/python" && step "$2"; }
        echo "PATH='$3/bin':\\$PATH" >"$3/bin/activate" ;;
    -m:pip) for target; do :; done; step pip "$target" ;;
    -c:*) [ "$FAIL" != "import from ${0%/bin/python}" ] ;;
esac
"""


class Checkout:
    """The scripts, on a system that has only the `programs`. `host` is a Python with DOLFINx."""

    def __init__(self, folder, *programs, name="checkout"):
        self.folder, self.root = folder, folder / name
        self.log, self.hold = folder / "log", folder / "hold"
        shutil.copytree(ROOT / "scripts", self.root / "scripts")
        for file in ("environment.yml", "pyproject.toml"):
            shutil.copy(ROOT / file, self.root)
        self.program("plain/python3", PYTHON)
        self.program("host/python3", PYTHON)
        for program in programs:
            self.program(f"bin/{program}", PYTHON if program == "python3" else CONDA)
        (folder / "bin").mkdir(exist_ok=True)
        for tool in filter(shutil.which, TOOLS):
            (folder / "bin" / tool).symlink_to(shutil.which(tool))

    def program(self, name, text):
        (path := self.folder / name).parent.mkdir(exist_ok=True)
        path.write_text(STEP + text)
        path.chmod(0o755)

    def start(self, *extras, active=False, **variables):
        path = f"{self.folder}/host:" * active + f"{self.folder}/bin"
        fixed = {"HOME": self.folder, "LOG": self.log, "HOLD": self.hold, "PATH": path}
        return subprocess.Popen(
            ["/bin/sh", self.root / "scripts/install.sh", "test", *extras],
            env=fixed | {"PLAIN": self.folder / "plain/python3"} | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            start_new_session=True,
        )

    def make(self, *extras, status=0, **variables):
        """The first word of each step that was taken."""
        self.log.write_text("")
        process = self.start(*extras, **variables)
        self.said = process.communicate(timeout=60)[0]
        assert process.returncode == status, self.said
        return self.steps()

    def steps(self):
        return [line.split()[0] for line in self.log.read_text().splitlines()]

    def start_and_hold(self, *extras):
        self.log.write_text("")
        self.hold.touch()
        process = self.start(*extras)
        while not self.steps() and process.poll() is None:
            time.sleep(0.01)
        return process


@pytest.fixture
def checkout(tmp_path):
    return Checkout(tmp_path, "micromamba", "python3")


@pytest.mark.parametrize(
    ("programs", "variables", "steps", "said"),
    [
        ("micromamba python3", {"active": True}, "active pip", "the active Python"),
        ("micromamba mamba conda python3", {}, "micromamba pip", "conda-forge"),
        ("mamba conda", {}, "mamba pip", "conda-forge"),
        ("conda", {}, "conda pip", "conda-forge"),
        ("python3", {}, "wheel pip", "the third-party wheel"),
        ("conda python3", {"FAIL": "conda"}, "conda wheel pip", "the third-party wheel"),
        ("conda python3", {"active": True, "DOLFINX": "conda"}, "conda pip", "conda-forge"),
        ("conda python3", {"active": True, "DOLFINX": "wheel"}, "wheel pip", "the third-party wheel"),
        ("conda python3", {"active": True, "DOLFINX": "active"}, "active pip", "the active Python"),
        ("conda python3", {"PYTHON": "python3"}, "wheel pip", "the third-party wheel"),
    ],
)
def test_make_takes_the_first_way_that_works_and_keeps_it(tmp_path, programs, variables, steps, said):
    checkout = Checkout(tmp_path, *programs.split())
    assert checkout.make(**variables) == steps.split()
    assert f"DOLFINx comes from {said}" in checkout.said
    assert ("binary" in checkout.log.read_text()) == ("wheel" in steps)
    for active in (variables.get("active", False), False):
        assert checkout.make(active=active) == []
        assert checkout.said.startswith(f"DOLFINx comes from {said}")


@pytest.mark.parametrize(
    ("programs", "variables", "steps", "cause"),
    [
        ("conda python3", {"DOLFINX": "conda", "FAIL": "conda"}, ["conda"], "from conda-forge failed"),
        ("conda python3", {"DOLFINX": "wheel", "FAIL": "pip"}, ["wheel", "pip"], "pip could not install"),
        ("python3", {"DOLFINX": "conda"}, [], "no micromamba, mamba or conda"),
        ("conda python3", {"DOLFINX": "active"}, [], "with a DOLFINx 0.11 of its own"),
        ("conda python3", {"DOLFINX": "pip"}, [], "Give active, conda or wheel"),
        ("conda python3", {"PYTHON": "python2"}, [], "PYTHON=python2 does not run"),
        ("", {}, [], "needs Python 3.12 or newer"),
    ],
)
def test_a_choice_that_cannot_be_met_is_refused(tmp_path, programs, variables, steps, cause):
    checkout = Checkout(tmp_path, *programs.split())
    assert checkout.make(status=1, **variables) == steps
    assert cause in checkout.said
    assert not (checkout.root / ".venv").exists()


def test_a_dolfinx_that_does_not_import_is_a_failure(checkout):
    steps = checkout.make(status=1, FAIL=f"import from {checkout.root}/.venv")
    assert steps == ["micromamba", "pip", "wheel", "pip"]


def test_conda_gets_every_line_of_the_file_and_one_channel(checkout):
    checkout.make()
    words = checkout.log.read_text().splitlines()[0].split()
    lines = (ROOT / "environment.yml").read_text().partition("dependencies:\n")[2].splitlines()
    assert words[2 : words.index("--yes")] == [line[4:] for line in lines if not line.startswith("  #")]
    assert words[-3:] == ["--override-channels", "--channel", "conda-forge"]


def test_the_lab_is_installed_only_when_it_is_asked_for(checkout):
    checkout.make()
    assert "jupyterlab" not in checkout.log.read_text()
    assert checkout.make("lab") == ["micromamba", "pip"]
    assert "micromamba install jupyterlab" in checkout.log.read_text()
    assert checkout.make("lab") == checkout.make() == []


@pytest.mark.parametrize(
    ("file", "line", "steps"),
    [
        ("environment.yml", "  - sympy", ["micromamba", "pip"]),
        ("environment.yml", "# a remark", []),
        ("pyproject.toml", "[tool.other]", ["pip"]),
    ],
)
def test_a_changed_file_is_installed(checkout, file, line, steps):
    checkout.make()
    with open(checkout.root / file, "a") as changed:
        print(line, file=changed)
    assert checkout.make() == steps
    assert checkout.make() == []


def test_an_active_python_replaces_what_was_not_forced(checkout):
    checkout.make()
    assert checkout.make(active=True) == ["active", "pip"]
    (checkout.folder / "host/python3").unlink()
    assert checkout.make() == ["micromamba", "pip"]


def test_a_moved_checkout_is_rebuilt_the_way_that_was_forced(checkout):
    checkout.make(DOLFINX="wheel")
    for name in ("moved", "moved again"):
        checkout.root = checkout.root.rename(checkout.folder / name)
        assert checkout.make() == ["wheel", "pip"]


def test_an_environment_of_an_earlier_release_is_replaced(checkout):
    (old := checkout.root / ".venv/installed.json").parent.mkdir()
    old.write_text("{}")
    assert checkout.make() == ["micromamba", "pip"]
    assert not old.exists()
    assert not (checkout.root / ".venv.previous").exists()


def test_a_failure_leaves_the_environment_that_worked(checkout):
    checkout.make()
    checkout.make(status=1, DOLFINX="wheel", FAIL="pip")
    checkout.make("lab", status=1, FAIL="pip")
    assert checkout.make() == []
    assert "conda-forge" in checkout.said


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL])
@pytest.mark.parametrize("extras", [(), ("lab",)])
def test_an_interrupted_installation_does_not_fall_back_and_starts_afresh(checkout, stop, extras):
    if extras:
        checkout.make()
    process = checkout.start_and_hold(*extras)
    os.killpg(process.pid, stop)
    process.communicate(timeout=60)
    assert checkout.steps() == ["micromamba"]
    checkout.hold.unlink()
    assert checkout.make() == ["micromamba", "pip"]
    assert "micromamba create" in checkout.log.read_text()


@pytest.mark.parametrize("locker", ["flock", "perl"])
def test_two_makes_at_once_install_once(checkout, locker):
    if not shutil.which(locker):
        pytest.skip(f"there is no {locker}")
    if locker == "perl":
        (checkout.folder / "bin/flock").unlink(missing_ok=True)
    processes = [checkout.start_and_hold(), checkout.start()]
    time.sleep(0.2)  # for the second to get as far as it can
    checkout.hold.unlink()
    for process in processes:
        assert "conda-forge" in process.communicate(timeout=60)[0]
        assert process.returncode == 0
    assert checkout.steps() == ["micromamba", "pip"]


def test_conda_is_kept_out_of_a_path_with_spaces(tmp_path):
    checkout = Checkout(tmp_path, "conda", "python3", name="my checkout")
    assert checkout.make() == ["conda", "pip"]
    prefix = (checkout.root / ".venv").readlink()
    assert prefix.parent == tmp_path / ".cache/mreit"
    assert checkout.make() == []
    assert checkout.make(DOLFINX="wheel") == ["wheel", "pip"]
    assert not prefix.exists()


def test_the_real_interpreter_is_a_host_to_any_checkout_but_its_own(checkout):
    def answers(question):
        command = [sys.executable, checkout.root / "scripts/interpreter.py", question]
        return subprocess.run(command, capture_output=True).returncode == 0

    assert (answers("ours"), answers("host"), answers("whole")) == (False, True, True)
    (checkout.root / ".venv").symlink_to(sys.prefix)
    assert (answers("ours"), answers("host")) == (True, False)


@pytest.mark.parametrize("shell", ["sh", "bash", "zsh"])
def test_activation_sets_what_conda_would_and_deactivate_undoes_it(tmp_path, monkeypatch, shell):
    if not shutil.which(shell):
        pytest.skip(f"there is no {shell}")
    monkeypatch.syspath_prepend(ROOT / "scripts")
    prepare, prefix = runpy.run_path(ROOT / "scripts/prepare.py"), tmp_path / "it's here"
    for folder in ("bin", "conda-meta", "etc/conda/activate.d"):
        (prefix / folder).mkdir(parents=True)
    (prefix / "etc/conda/activate.d/a.sh").write_text('echo hi; export CC="$CONDA_PREFIX/cc" FI_PROVIDER=tcp')
    (prefix / "bin/mpirun").touch(0o755)
    prepare["write_activate"](prefix, [prefix / "bin"], prepare["conda_variables"](prefix))

    script = """
        set -eu; env >before
        . "$0/bin/activate"; . "$0/bin/activate"
        command -v mpirun; printenv CC; printenv FI_PROVIDER
        deactivate; env >after; command -v deactivate || true
    """
    variables = {"PATH": os.defpath, "CC": "my cc"}
    run = subprocess.run(
        [shutil.which(shell), "-c", script, prefix],
        cwd=tmp_path,
        env=variables,
        capture_output=True,
        text=True,
    )
    assert run.stdout.splitlines() == [f"{prefix}/bin/mpirun", f"{prefix}/cc", "tcp"], run.stderr
    before, after = (sorted((tmp_path / name).read_text().splitlines()) for name in ("before", "after"))
    assert before == after
