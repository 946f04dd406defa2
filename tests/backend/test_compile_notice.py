from mreit_fenicsx.backend import jit
from mreit_fenicsx.backend.fenicsx import MPI, dolfinx, ufl
from mreit_fenicsx.progress import Progress


def test_only_a_form_that_is_not_cached_is_announced(tmp_path, monkeypatch, capsys):
    options = dolfinx.jit.get_options
    monkeypatch.setattr(
        dolfinx.jit, "get_options", lambda given=None: options(given or {"cache_dir": tmp_path})
    )
    mesh, said = dolfinx.mesh.create_unit_interval(MPI.COMM_SELF, 2), []
    for _ in range(2):
        with Progress(True):
            jit.compile_form(1 * ufl.dx(mesh))
        said.append(capsys.readouterr().err)
    assert said == ["compiling finite element forms, which are kept for later runs\n", ""]
