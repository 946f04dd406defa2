"""The form cache and the compiler, as clusters break them."""

import errno
import os
import shutil
import tempfile
from pathlib import Path

import pytest

from mreit_fenicsx.backend import compiler, form_cache
from mreit_fenicsx.backend.fenicsx import MPI, dolfinx, fem, ufl
from mreit_fenicsx.backend.jit import compile_form
from mreit_fenicsx.errors import MissingDependencyError
from mreit_fenicsx.progress import Progress

NOTICE = "compiling finite element forms, which are kept for later runs\n"


@pytest.fixture
def run(monkeypatch, capfd):
    """Integrates a form with a given cache, and gives all that was said."""
    options = dolfinx.jit.get_options
    monkeypatch.setattr(form_cache, "_temporary", [])

    def integrate(cache, comm=MPI.COMM_SELF):
        monkeypatch.setattr(
            dolfinx.jit, "get_options", lambda given=None: options(given or {"cache_dir": cache})
        )
        mesh = dolfinx.mesh.create_unit_interval(comm, 8)
        with Progress(True):
            assert comm.allreduce(fem.assemble_scalar(compile_form(3 * ufl.dx(mesh)))) == pytest.approx(3)
        return capfd.readouterr().err

    return integrate


def read_only(monkeypatch):
    """File modes do not bind root, who runs the tests in containers."""

    def refuse(*_, **__):
        raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    monkeypatch.setattr(os, "mkdir", refuse)


def files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def test_a_form_is_compiled_once_and_then_only_read(run, tmp_path, monkeypatch):
    killed, running = (tmp_path / f"cache/mreit/.build-{name}" for name in ("killed", "running"))
    for build in (killed, running):
        build.mkdir(parents=True)
        (build / "libffcx_forms.c").touch()
    os.utime(killed, (0, 0))
    monkeypatch.setattr("fcntl.flock", None)
    monkeypatch.setenv("TMPDIR", "/dev/full")
    assert run(tmp_path / "cache") == NOTICE
    assert (killed.exists(), running.exists()) == (False, True)

    before = files(tmp_path)
    monkeypatch.setenv("PATH", "")
    assert run(tmp_path / "cache") == ""
    monkeypatch.setattr(form_cache, "INSTALLED", tmp_path / "cache/mreit")
    assert run(tmp_path / "home") == ""
    assert files(tmp_path) == before


def test_a_form_that_was_purged_or_cut_short_is_compiled_anew(run, tmp_path):
    run(tmp_path / "whole")
    for name, harm in {"purged": Path.unlink, "empty": lambda path: path.write_bytes(b"")}.items():
        harm(next(shutil.copytree(tmp_path / "whole", tmp_path / name).rglob("*.so")))
        assert (run(tmp_path / name), run(tmp_path / name)) == (NOTICE, "")


def test_a_job_that_is_overtaken_takes_the_form_of_the_other(run, tmp_path, monkeypatch):
    def overtaken(source, folder):
        monkeypatch.setattr(form_cache, "_compile", compile_alone)
        shutil.copytree(form_cache.compiled_in(source), folder, dirs_exist_ok=True)

    compile_alone = form_cache._compile
    monkeypatch.setattr(form_cache, "_compile", overtaken)
    assert run(tmp_path) == NOTICE
    assert [path.name[0] != "." for path in (tmp_path / "mreit").iterdir()] == [True]


def test_a_cache_that_cannot_be_used_is_named_and_done_without(run, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "file").touch()
    with monkeypatch.context() as patch:
        read_only(patch)
        with pytest.raises(MissingDependencyError, match=r"Read-only file system.*Set XDG_CACHE_HOME"):
            run(tmp_path / "cache")
    assert "XDG_CACHE_HOME" in run(tmp_path / "file")
    assert run(tmp_path / os.fsdecode(b"gr\xf6\xdfe")) == ""


def test_a_file_system_that_runs_no_programs_is_named_alike_for_all_forms(tmp_path, monkeypatch, capfd):
    def build(_, folder):
        if folder.parent not in form_cache._temporary:
            raise ImportError(f"{folder}/form.so: failed to map segment from shared object")

    monkeypatch.setattr(form_cache, "_build", build)
    monkeypatch.setattr(form_cache, "_temporary", [tmp_path])
    dx = ufl.dx(dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 1))
    with Progress(True):
        for factor in (17, 19):
            form_cache.compiled_in(factor * dx)
    assert capfd.readouterr().err.count("cannot be used (failed to map segment from shared object)") == 1


@pytest.mark.mpi
def test_ranks_need_not_share_a_cache(run, shared_folder):
    assert run(shared_folder / str(MPI.COMM_WORLD.rank), MPI.COMM_WORLD) == NOTICE


@pytest.mark.parametrize(
    "variables", [{"CC": "absent"}, {"CC": "false"}, {"CFLAGS": "--of-another-compiler"}]
)
def test_a_compiler_that_fails_gives_way_to_pythons(tmp_path, monkeypatch, capfd, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    before = dict(os.environ)
    with Progress(True), compiler.working_compiler(tmp_path):
        assert not variables.keys() & os.environ.keys()
    (line,) = capfd.readouterr().err.splitlines()
    assert next(iter(variables.values())) in line
    assert dict(os.environ) == before


def test_no_compiler_at_all_gives_one_line_and_leaves_nothing(run, tmp_path, monkeypatch, capfd):
    monkeypatch.setattr(compiler, "_TRIAL", "#include <absent/Python.h>")
    monkeypatch.setattr(compiler, "_working", set())
    with pytest.raises(MissingDependencyError, match=r"^[^\n]*absent/Python.h[^\n]*python3-dev$"):
        run(tmp_path)
    assert capfd.readouterr().err == NOTICE
    assert not list((tmp_path / "mreit").iterdir())
