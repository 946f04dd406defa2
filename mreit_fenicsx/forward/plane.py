"""A plane body, discretised. All is collective."""

import copy
import itertools
from collections.abc import Mapping
from functools import cached_property

import numpy as np

from ..backend.fenicsx import fem, ufl
from ..backend.jit import compile_form
from ..backend.linear import Options, elliptic_solver
from ..constants import MU0
from ..electrodes.skin import Skin
from ..errors import InputError
from ..mri.harmonics import StrayFields
from ..problem.circuit import Circuit
from ..problem.image_space import ImageSpace, Region
from ..problem.imaged import ImagedBody
from ..problem.meshed_body import Body
from ..problem.meshing import input_cells, skin_of
from ..problem.outline import Outline
from ..problem.problem import Problem
from ..problem.wiring import circuits_of
from ..scan.injection import Injection
from . import forms
from .conduction.stiffness import Stiffness
from .conduction.stream import StreamModel
from .current_model import CurrentModel
from .equation import BzEquation, ExternalField
from .interfaces import BzModel, FieldLaw, FieldModel
from .magnetics.ampere import Ampere


def plane_equation(
    problem: Problem, petsc_options: Options | None = None, *, reducible: bool = False
) -> BzEquation:
    """Outside currents, the leads' among them, add a field that is harmonic in the plane.

    The model is the stream function, which takes half the solves, if the body has one. A `reducible` one
    is always the potential.
    """
    samples, body, space = problem.samples, problem.body, problem.body.space
    if space.dim != 2:
        raise InputError("`fit` takes a plane Problem. For a volume, call `reconstruct` on its scan.")
    if samples is None:
        raise InputError("The method `fit` needs the problem's `samples`: Bz itself, not its Laplacian.")
    for number, circuit in enumerate(body.circuits, 1):
        if circuit.current is None:
            raise InputError(f"Fitting Bz needs the current of injection {number}; give it in the Drive.")
    outline, count = Outline(body), len(samples.points)
    if _has_stream(body, outline) and not reducible:
        model: BzModel = StreamModel(problem, outline, samples.operator, petsc_options)
    else:
        law = Ampere(space, samples.operator, problem.mu0, repeated=True)
        model = CurrentModel.of(body, law, petsc_options, repeated=True)
    strays = StrayFields(outline.points, samples.spacing).at(samples.points)
    # A change of the z² shim is harmonic in space, but a paraboloid in the plane.
    paraboloid = (
        np.abs(samples.points @ (1, 1j) - outline.points.mean())[:, None] ** 2
        / np.ptp(outline.points.real) ** 2
    )
    external = ExternalField(
        known=np.zeros(count), free=strays, likely=np.zeros((count, 0)), possible=paraboloid
    )
    return BzEquation(
        comm=space.comm,
        model=model,
        samples=samples,
        external=[external] * len(samples.bz),
        depths=outline.distance(samples.points, samples.spacing),
    )


def _has_stream(body: Body, outline: Outline) -> bool:
    """Whether each current runs between two shunts on one outline, so that Bz is known along the rest."""
    return all(circuit.is_pair_of_shunts and outline.has_arcs(j) for j, circuit in enumerate(body.circuits))


class PlaneDiscretisation:
    """The `Discretisation` of one slice, on the mesh that Harmonic Bz uses too."""

    companion_share = 0.5

    def __init__(self, imaged: ImagedBody, petsc_options: Options | None = None) -> None:
        self.imaged, self._options, self._space = imaged, petsc_options, imaged.body.space
        self.measured, self.comm, self.sampling = imaged.measured, imaged.body.space.comm, imaged.sampling
        self.volumes = self._space.volumes
        self.tensors: np.ndarray | None = None

    def with_tensors(self, tensors: np.ndarray) -> "PlaneDiscretisation":
        other = copy.copy(self)
        other.tensors = tensors
        vars(other).pop("model", None)
        return other

    def equation(self, *, reducible: bool = False) -> BzEquation:
        return plane_equation(self.imaged.sampled_problem(self.tensors), self._options, reducible=reducible)

    @cached_property
    def model(self) -> CurrentModel:
        return CurrentModel.of(self.imaged.body.with_tensors(self.tensors), self._law, self._options)

    def companion(self) -> FieldModel:
        """The stream function, or else Crouzeix and Raviart's elements, which are equivalent."""
        problem, scan = self.imaged.sampled_problem(self.tensors), self.measured.scan
        if _has_stream(problem.body, outline := Outline(problem.body)):
            return StreamModel(problem, outline, self.imaged.samples.operator, self._options)
        stiffness = Stiffness(self._space, problem.body.tensors, "CR")
        circuits = circuits_of(scan, self.skin, stiffness.nodes, stiffness.nodes.points, at_centres=True)
        return CurrentModel(stiffness, circuits, self._law, self._options)

    @cached_property
    def skin(self) -> Skin:
        return skin_of(self.measured.scan, self._space)

    def wiring(self, injections: Mapping[int, Injection]) -> tuple[list[Circuit], FieldLaw]:
        scan, space = self.measured.scan, self._space
        return circuits_of(scan, self.skin, space, space.points, injections=injections), self._law

    def lead_fields(self) -> np.ndarray:
        return np.zeros_like(self.imaged.samples.bz)

    def input_cells(self) -> np.ndarray:
        mesh = self.measured.scan.mesh
        assert mesh is not None
        return input_cells(self.imaged.body, mesh)

    def image_space(self, wanted: Region | None = None) -> ImageSpace:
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
        field = space.with_ghosts(solver.set_matrix(self._law.laplace).solve(load))
        x, y = (self.to_voxels(slope * self.volumes) / MU0 for slope in space.gradient(field))
        return self.imaged.transfer.from_nodes(field), np.stack([y, -x, 0 * x], axis=-1)

    def release(self) -> None:
        """Free the factorisations that are kept for the model."""
        for cached in ("model", "_law"):
            vars(self).pop(cached, None)

    @cached_property
    def _law(self) -> Ampere:
        return Ampere(self._space, self.imaged.samples.operator)
