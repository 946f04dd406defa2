"""Compiling forms. Rank 0 goes first, and then each rank that cannot see its cache."""

from functools import partial
from typing import Any

import numpy as np

from .fenicsx import MPI, dolfinx, fem, ufl
from .form_cache import Source, compiled_in
from .parallel import lasting, on_each, on_root


def compile_form(form: ufl.Form) -> fem.Form:
    """The `form`, ready to assemble, from the cache or the compiler. Collective."""
    options = _prepared(form, form.ufl_domain().ufl_cargo().comm)
    return fem.form(form, jit_options=options, jit_comm=MPI.COMM_SELF)


def at_midpoints(expression: ufl.core.expr.Expr, mesh: dolfinx.mesh.Mesh) -> np.ndarray:
    """The value of `expression` at the midpoint of each owned cell. Collective.

    Args:
        expression: in UFL, with at most one argument.
        mesh: of triangles or tetrahedra.

    Returns:
        An array (cells, *the expression's shape), with a last axis for the basis functions of an argument.
    """
    dim = mesh.topology.dim
    midpoint = np.full((1, dim), 1 / (dim + 1))
    options = _prepared((expression, midpoint), mesh.comm)
    compiled = fem.Expression(expression, midpoint, MPI.COMM_SELF, jit_options=options)
    return compiled.eval(mesh, np.arange(mesh.topology.index_map(dim).size_local, dtype=np.int32))[:, 0]


def _prepared(source: Source, comm: MPI.Comm) -> dict[str, Any]:
    """The options with which DOLFINx finds `source` compiled on this rank."""
    comm, find = lasting(comm), partial(compiled_in, source)
    if comm.size > 1:
        on_root(comm, find, long=True)
    return {"cache_dir": on_each(comm, find)}
