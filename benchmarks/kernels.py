"""Each kernel of our own beside what DOLFINx or PETSc would do in its place, in seconds."""

import time
from contextlib import ExitStack, contextmanager
from unittest.mock import patch

import numpy as np

import mreit_fenicsx as mreit
from mreit_fenicsx.backend import linear, multigrid
from mreit_fenicsx.backend.fenicsx import MPI, dolfinx, fem, ufl
from mreit_fenicsx.backend.jit import compile_form
from mreit_fenicsx.backend.space import Space, VoxelSpace
from mreit_fenicsx.forward import forms
from mreit_fenicsx.forward.conduction import potentials
from mreit_fenicsx.forward.conduction.cell_centred import CellCentred
from mreit_fenicsx.forward.conduction.stiffness import Stiffness
from mreit_fenicsx.methods.fit import preconditioners
from mreit_fenicsx.methods.harmonic import recycling, update
from mreit_fenicsx.problem.voxels import Voxels

COMM = MPI.COMM_WORLD
RENEWALS = 15  # about the steps of a method


def seconds(task):
    """The second of two runs, since the first may compile."""
    task()
    start = time.perf_counter()
    task()
    return time.perf_counter() - start


def cube(cells, shape):
    return dolfinx.mesh.create_unit_cube(COMM, cells, cells, cells, dolfinx.mesh.to_type(shape))


def stiffness(shape):
    """A matrix, and its renewals for other conductivities."""
    if shape == "hexahedron":
        space = VoxelSpace(cube(48, shape), np.eye(3) / 48)
    else:
        space = Space(
            cube(28, shape) if shape == "tetrahedron" else dolfinx.mesh.create_unit_square(COMM, 260, 260)
        )
    sigma = np.random.default_rng(0).uniform(1, 2, len(space.cell_nodes))

    def own():
        kernel = Stiffness(space)
        for _ in range(RENEWALS):
            kernel.set_conductivity(sigma)
            kernel.matrix()

    def stock():
        trial, test, matrix = ufl.TrialFunction(space.V), ufl.TestFunction(space.V), None
        form = compile_form(forms.conduction(space.cell_function(sigma), trial, test))
        for _ in range(RENEWALS):
            matrix = linear.assemble(form, matrix)

    return {"own": seconds(own), "stock": seconds(stock)}


def cell_centred():
    """One matrix on 48³ voxels, whose mesh is there already."""
    meshes, image = [cube(48, "hexahedron") for _ in range(2)], np.ones((48,) * 3)

    def own():
        voxels = Voxels(mreit.Volume(image, mreit.Grid.centred(image.shape, (1, 1, 1))), COMM)
        kernel = CellCentred(voxels, np.arange(image.size), np.zeros((0, 3)))
        kernel.set_conductivity(image.ravel())
        kernel.matrix()

    def stock():
        V = fem.functionspace(meshes.pop(), ("DG", 0))
        sigma = fem.Function(V)
        sigma.x.array[:] = 1
        linear.assemble(compile_form(forms.cell_centred(sigma, ufl.TrialFunction(V), ufl.TestFunction(V))))

    return {"own": seconds(own), "stock": seconds(stock)}


def poisson_load():
    """The load of one Poisson step of the paper's problem."""
    problem = paper()
    model, sigma = recycling.RecyclingModel(problem.body), problem.body.space.function(1.0)
    steps = (
        update.RecyclingUpdate(problem, model.stiffness, model.hierarchy, None),
        update.PoissonUpdate(problem, None),
    )
    solved = model.solve(sigma)
    own, stock = (
        seconds(lambda step=step: [step.load(sigma, solved) for _ in range(RENEWALS)]) for step in steps
    )
    return {"own": own, "stock": stock}


def paper():
    setting = mreit.SheppLogan(260)
    return setting.problem(setting.exact_data(1), 0.1)


class StockCycle(linear.LinearSolver):
    lagging = False

    def _adapt(self, *_):
        self.ksp.getPC().setReusePreconditioner(self.lagging)


class StockHierarchy:
    """PETSc's multigrid behind the interface of ours."""

    def __init__(self, matrix, lean=True):
        self._comm = matrix.comm

    def cycle(self, fixed, options=None, iterated=False):
        defaults = linear.MULTIGRID if iterated else {**linear.MULTIGRID, "ksp_type": "preonly"}
        return StockCycle(self._comm, fixed, defaults, options)


@contextmanager
def clocked(modules, stock):
    """Gives a list with the time spent on the set-up and solves of the hierarchies that the modules make."""
    spent = [0.0]

    def timed(function):
        def call(*arguments, **keywords):
            start = time.perf_counter()
            value = function(*arguments, **keywords)
            spent[0] += time.perf_counter() - start
            return value

        return call

    class Clocked(StockHierarchy if stock else multigrid.Hierarchy):
        __init__ = timed((StockHierarchy if stock else multigrid.Hierarchy).__init__)

        def cycle(self, fixed, options=None, iterated=False):
            solver = super().cycle(fixed, options, iterated=iterated)
            solver.set_matrix, solver.solve = timed(solver.set_matrix), timed(solver.solve)
            solver.solve_roughly = timed(solver.solve_roughly)
            return solver

    with ExitStack() as patches:
        for each in modules:
            patches.enter_context(patch.object(each, "Hierarchy", Clocked))
            patches.enter_context(patch.object(each, "HAS_HYPRE", False, create=True))
        yield spent


def cycles(use):
    """The time in multigrid during one run of a method."""
    if use == "fast in a plane":
        problem, modules = paper(), (recycling, update)

        def run():
            mreit.fast(problem)
    elif use.startswith("regions"):
        scan, modules = mreit.simulate("tank", pixels=32, label_size=2.5e-3).scan, (potentials,)

        def run():
            mreit.fit_regions(scan, voxels=True)
    else:
        modules = {"fast in a volume": (recycling, update), "fit, currents": (potentials,)}.get(
            use, (preconditioners,)
        )
        scan = mreit.simulate("tank", pixels=64 if use.startswith("fast") else 32, refinement=1).scan

        def run():
            mreit.reconstruct(scan, use[:4].strip(" ,"), progress=False)

    figures = {}
    for name in ("own", "stock"):
        with clocked(modules, name == "stock") as spent:
            run()
        figures[name] = spent[0]
    return figures
