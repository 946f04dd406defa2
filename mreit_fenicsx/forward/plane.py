"""A plane body, discretised. All is collective."""

import copy
import itertools
from functools import cached_property

import numpy as np

from ..backend.fenicsx import fem, ufl
from ..backend.jit import compile_form
from ..backend.linear import Options, assemble, elliptic_solver
from ..constants import MU0
from ..errors import InputError
from ..mri.harmonics import StrayFields
from ..problem.image_space import ImageSpace
from ..problem.imaged import ImagedBody
from ..problem.meshing import input_cells
from ..problem.outline import Outline
from ..problem.problem import Problem
from . import forms
from .conduction.networks import MeshNetwork
from .conduction.stream import StreamModel
from .current import CurrentModel
from .equation import BzEquation, ExternalField
from .magnetics.ampere import Ampere


def plane_equation(problem: Problem, petsc_options: Options | None = None) -> BzEquation:
    """Outside currents, the leads' among them, add a field that is harmonic in the plane."""
    samples, space = problem.samples, problem.body.space
    if space.dim != 2:
        raise InputError("`fit` takes a plane Problem. For a volume, call `reconstruct` on its scan.")
    if samples is None:
        raise InputError("The method `fit` needs the problem's `samples`: Bz itself, not its Laplacian.")
    outline, count = Outline(problem.body), len(samples.points)
    strays = StrayFields(outline.points, samples.spacing).at(samples.points)
    # A change of the z² shim is harmonic in space, but a bowl in the plane.
    bowl = (
        np.abs(samples.points @ (1, 1j) - outline.points.mean())[:, None] ** 2
        / np.ptp(outline.points.real) ** 2
    )
    external = ExternalField(known=np.zeros(count), free=strays, likely=np.zeros((count, 0)), possible=bowl)
    return BzEquation(
        comm=space.comm,
        model=StreamModel(problem, outline, samples.operator, petsc_options),
        samples=samples,
        external=[external] * len(samples.bz),
        depths=outline.distance(samples.points, samples.spacing),
    )


class PlaneDiscretisation:
    """The `Discretisation` of one slice, on the mesh that Harmonic Bz uses too."""

    def __init__(self, imaged: ImagedBody, petsc_options: Options | None = None) -> None:
        self.imaged, self._options, self._space = imaged, petsc_options, imaged.body.space
        self.measured, self.comm, self.sampling = imaged.measured, imaged.body.space.comm, imaged.sampling
        self.volumes = self._space.volumes
        self.tensors: np.ndarray | None = None

    def with_tensors(self, tensors: np.ndarray) -> "PlaneDiscretisation":
        other = copy.copy(self)
        other.tensors = tensors
        vars(other).pop("_twin", None)
        return other

    def equation(self) -> BzEquation:
        return plane_equation(self.imaged.sampled_problem(self.tensors), self._options)

    def twin(self) -> CurrentModel:
        return self._twin

    def quick_model(self) -> CurrentModel:
        """The twin, which unlike the stream function takes any outline and electrodes."""
        return self.twin()

    def lead_fields(self) -> np.ndarray:
        return np.zeros_like(self.imaged.samples.bz)

    def input_cells(self) -> np.ndarray:
        mesh = self.measured.scan.mesh
        assert mesh is not None
        return input_cells(self.imaged.body, mesh)

    def image_space(self) -> ImageSpace:
        return ImageSpace.on_mesh(self._space)

    def depths(self, points: np.ndarray, *, lids: bool = True) -> np.ndarray:
        return Outline(self.imaged.body).distance(points[:, :2], self.imaged.samples.spacing)

    def centres(self) -> np.ndarray:
        return self.imaged.centres()

    def to_voxels(self, integrals: np.ndarray) -> np.ndarray:
        return self.imaged.transfer.from_cells(integrals / self.volumes) * self.imaged.inside

    def to_body(self, integrals: np.ndarray) -> np.ndarray:
        return self.to_voxels(integrals)

    def deflections(self, laplacians: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        fields, currents = zip(*itertools.starmap(self._deflection, enumerate(laplacians)), strict=True)
        return np.array(fields), np.array(currents)

    def _deflection(self, j: int, laplacian: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        space, drive = self._space, self.imaged.body.drives[j]
        insulated = np.setdiff1d(space.boundary_facets(), np.concatenate([drive.source, drive.sink]))
        solver = elliptic_solver(space, space.flag(space.facet_nodes(insulated)), self._options)
        source = forms.source(space.cell_function(self.imaged.to_cells(laplacian)), ufl.TestFunction(space.V))
        load = space.accumulate(fem.assemble_vector(compile_form(source)).array)
        field = space.with_ghosts(solver.set_matrix(self._laplace).solve(load))
        x, y = (self.to_voxels(slope * self.volumes) / MU0 for slope in space.gradient(field))
        return self.imaged.transfer.from_nodes(field), np.stack([y, -x, 0 * x], axis=-1)

    def release(self) -> None:
        """Free the factorisations that are kept for the twin."""
        for cached in ("_twin", "_law", "_laplace"):
            vars(self).pop(cached, None)

    @cached_property
    def _twin(self) -> CurrentModel:
        return CurrentModel(
            MeshNetwork(self.imaged.body.with_tensors(self.tensors)), self._law, self._options
        )

    @cached_property
    def _law(self) -> Ampere:
        return Ampere(self._space, self.imaged.samples.operator)

    @cached_property
    def _laplace(self) -> object:
        return assemble(compile_form(forms.conduction(self._space.cell_function(1.0), self._space.V)))
