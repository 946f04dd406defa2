"""The Poisson step: ln σ from ∫ ∇ln σ·∇v = ∫ 𝒱·∇v in each slice, with ln σ known at the rim."""

from collections.abc import Sequence

import numpy as np

from ...backend.drifting import drifting_solver
from ...backend.fenicsx import fem, ufl
from ...backend.jit import compile_form
from ...backend.linear import Options, assemble
from ...backend.multigrid import Hierarchy
from ...forward import forms
from ...forward.conduction.stiffness import Stiffness
from ...problem.problem import Problem
from .curl import FieldCurl
from .recycling import RecyclingSolver

_RIM_COUPLING = 0.1
_CHUNK = 8192  # cells whose temporaries fit in the processor's cache


def anisotropy(problem: Problem) -> np.ndarray:
    """The weights of ∂x, ∂y and ∂z per cell.

    Measured cells couple in the plane alone. The others couple along z, so weakly that they copy the
    nearest measured slice without acting back on it, and a little in the plane, to stay solvable.
    A free rim leaves each slice a factor of its own, so there the rim is taken to change little along z.
    """
    measured = problem.cell_flags(problem.measured)
    in_plane, along_z = np.where(measured, 1.0, 1e-6), np.where(measured, 0.0, 1e-3)
    if problem.free_rim and problem.body.space.dim == 3:
        along_z += _RIM_COUPLING * measured * problem.rim_nodes()[problem.body.space.cell_nodes].any(axis=1)
    return np.array([in_plane, in_plane, along_z][: problem.body.space.dim])


def _field_curl(problem: Problem) -> FieldCurl | None:
    return None if problem.body.tensors is None else FieldCurl(problem, anisotropy(problem))


class PoissonUpdate:
    """The exact step, with the operator factored or set up once. Gives ln(σ / background). Collective.

    An iterative solve goes well beyond the `tolerance` of the method.
    """

    def __init__(self, problem: Problem, petsc_options: Options | None, tolerance: float = 1e-8) -> None:
        self._space = space = problem.body.space
        operator = forms.poisson([space.cell_function(weights) for weights in anisotropy(problem)], space.V)
        self._solver = drifting_solver(space, problem.known_nodes(), petsc_options)
        self._solver.set_matrix(assemble(compile_form(operator), without_zeros=True))
        self._solver.set_accuracy(tolerance / 100, 0)
        self._inputs = [space.function() for _ in range(1 + len(problem.laplacians))]
        self._data = [space.cell_function(values) for values in problem.curls()]
        self._curl = _field_curl(problem)
        field = forms.log_gradient(
            self._inputs[0],
            [ufl.grad(u) for u in self._inputs[1:]],
            self._data,
            problem.weak_currents or [0.0] * len(problem.laplacians),
            fem.Constant(space.mesh, float(problem.stabilisation)),
        )
        self._load = compile_form(forms.poisson_load(field, space.V))

    def __call__(self, sigma: fem.Function, potentials: Sequence[fem.Function]) -> np.ndarray:
        return self._space.with_ghosts(
            self._solver.solve(self._space.accumulate(self.load(sigma, potentials)))
        )

    def load(self, sigma: fem.Function, potentials: Sequence[fem.Function]) -> np.ndarray:
        """This rank's part of ∫ 𝒱·∇v."""
        for target, source in zip(self._inputs, [sigma, *potentials], strict=True):
            target.x.array[:] = source.x.array
        if self._curl:
            for target, values in zip(self._data, self._curl(sigma, potentials), strict=True):
                target.x.array[:] = self._space.cell_function(values).x.array
        return fem.assemble_vector(self._load).array


class RecyclingUpdate:
    """The same step by stored per-cell operators, and in a third reduced space. Collective.

    `stiffness` and `hierarchy` are the forward model's, before it has seen a conductivity.
    """

    def __init__(
        self, problem: Problem, stiffness: Stiffness, hierarchy: Hierarchy, petsc_options: Options | None
    ) -> None:
        space = problem.body.space
        if space.dim == 3 or problem.body.tensors is not None:
            stiffness = Stiffness(space, anisotropy(problem))
            hierarchy = Hierarchy(stiffness.matrix())
        cycle = hierarchy.cycle(problem.known_nodes()[: space.owned], petsc_options).set_matrix(
            stiffness.matrix()
        )
        self._solver = RecyclingSolver(stiffness.frozen(), cycle, np.zeros(space.size))
        data = problem.curls()
        cells = np.flatnonzero(data.any(axis=0))  # 𝒱 is 0 in the others
        self._data, self._volumes, self._stabilisation = (
            data[:, cells],
            space.volumes[cells],
            problem.stabilisation,
        )
        self._cells, self._curl = cells, _field_curl(problem)
        self._weak = [space.on_cells(weak)[cells] for weak in problem.weak_currents]
        self._mean = space.mean
        self._derivatives = [space.cell_operator(space.shape_gradients[d].T[cells], cells) for d in (0, 1)]
        for derivative in self._derivatives:
            derivative.eliminate_zeros()

    def __call__(self, sigma: fem.Function, potentials: Sequence[fem.Function]) -> np.ndarray:
        return self._solver.step(self.load(sigma, potentials)).copy()

    def load(self, sigma: fem.Function, potentials: Sequence[fem.Function]) -> np.ndarray:
        """That of `PoissonUpdate`."""
        dx, dy = self._derivatives
        if self._curl:
            self._data = self._curl(sigma, potentials)[:, self._cells]
        means = (self._mean @ sigma.x.array)[self._cells]
        gradients = [(dx @ u.x.array, dy @ u.x.array) for u in potentials]
        field = np.empty((2, len(means)))
        for start in range(0, len(means), _CHUNK):
            part = slice(start, start + _CHUNK)
            field[:, part] = forms.log_gradient(
                means[part],
                [(ux[part], uy[part]) for ux, uy in gradients],
                list(self._data[:, part]),
                [weak[part] for weak in self._weak] or [0.0] * len(gradients),
                self._stabilisation,
            )
            field[:, part] *= self._volumes[part]
        return dx.T @ field[0] + dy.T @ field[1]
