"""The complete electrode model on a `LayeredBody`."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.linalg import LinearOperator, gmres

from ...errors import ConvergenceError
from ..finite_volumes import ContactFlow
from ..montage import WiredMontage
from .body import LayeredBody
from .elements import ShellElements
from .harmonics import SphereGrid, harmonics_at
from .inclusions import Inclusions
from .patches import faceted_skin, lay, unresolved
from .sheets import Sheet, sheets_bz

_FADING = 4.0  # the finest harmonic falls by so many factors of e across the outermost layer
_DEGREES = (32, 128)  # the least for any shape, and the most that memory allows
_CELLS = 4.0  # of the sheets' lattice across the thinnest layer; a head's values then err by under 0.5%
_TOLERANCE, _MOST_STEPS = 1e-6, 200


class LayeredFlow(NamedTuple):
    """One ampere: its `sheets`, and its `voltage` and `contacts` as a `Flow` has them."""

    sheets: list[Sheet]
    spacing: float
    voltage: float
    contacts: tuple[ContactFlow, ...]

    def bz(self, points: np.ndarray) -> np.ndarray:
        """Bz of the current within the body, at `points` (n, 3) in it."""
        return sheets_bz(self.sheets, points, self.spacing)


class LayeredSolver:
    """The `body`, resolved by harmonics up to a degree that suits it, times the `refinement`."""

    def __init__(self, body: LayeredBody, refinement: float = 1) -> None:
        grid = SphereGrid(8)
        radii = body.radii(grid.directions) @ grid.weights / (4 * np.pi)
        thicknesses = -np.diff(radii, append=0)
        degree = min(round(refinement * max(_FADING * radii[0] / thicknesses[0], _DEGREES[0])), _DEGREES[1])
        self._spacing = max(
            min(radii[0] / degree, thicknesses.min() / (_CELLS * refinement)), radii[0] / _DEGREES[1]
        )
        self.body, self._skin = body, faceted_skin(body)
        self._elements = ShellElements(body, degree)
        self._inclusions = Inclusions(body, self._elements)

    def flow(self, montage: WiredMontage) -> LayeredFlow:
        """One ampere through the pads of a `montage`.

        Concentric spheres with these pads are solved directly. GMRES finds the potential that this returns,
        once what the body differs by is put in as a load.
        """
        elements, inclusions, grid = self._elements, self._inclusions, self._elements.grid
        laid = lay(montage.electrodes, self.body, self._skin)
        owners = np.repeat(np.arange(len(laid)), [len(pad.areas) for pad in laid])
        harmonics = harmonics_at(grid.degree, np.vstack([pad.directions for pad in laid]))
        impedances = np.array([pad.contact_impedance for pad in montage.electrodes])[owners]
        gains = elements.rounded_gains
        resistances = harmonics * gains[0] @ harmonics.T
        resistances += unresolved(laid, harmonics, grid.degrees, elements.sigma[0])
        resistances += np.diag(impedances / np.concatenate([pad.areas for pad in laid]))
        wiring = np.eye(len(montage.shares))[montage.terminals[owners]]
        factors = lu_factor(np.block([[resistances, -wiring], [wiring.T, 0 * wiring.T @ wiring]]))

        def step(potential: np.ndarray, shares: np.ndarray) -> list[np.ndarray]:
            """The next potential, the patches' currents, and the terminals' voltages."""
            potential = potential.reshape(gains.shape)
            trace = inclusions.trace(potential)
            potential = potential + elements.solve_rounded(
                inclusions.load(trace) - elements.stiffness(potential)
            )
            on_pads = harmonics @ (potential[0] + inclusions.on_skin(trace))
            inflow, voltages = np.split(lu_solve(factors, np.append(-on_pads, shares)), [len(owners)])
            return [(potential + gains * (inflow @ harmonics)).ravel(), inflow, voltages]

        operator = LinearOperator(
            (gains.size,) * 2, lambda u: u - step(u, 0 * montage.shares)[0], dtype=float
        )
        start = step(np.zeros(gains.size), montage.shares)[0]
        potential, failed = gmres(operator, start, rtol=_TOLERANCE, restart=_MOST_STEPS, maxiter=1)
        if failed:
            raise ConvergenceError("The simulation did not converge. Make the layers rounder, or more even.")
        _, inflow, voltages = step(potential, montage.shares)
        contacts = tuple(
            ContactFlow(electrode, pad.points, inflow[owners == number], pad.outwards, voltages[terminal])
            for number, (electrode, pad, terminal) in enumerate(
                zip(montage.electrodes, laid, montage.terminals, strict=True)
            )
        )
        sheets = self._sheets(potential.reshape(gains.shape))
        return LayeredFlow(sheets, self._spacing, float(voltages @ montage.shares), contacts)

    def _sheets(self, potential: np.ndarray) -> list[Sheet]:
        elements, inclusions, grid = self._elements, self._inclusions, self._elements.grid
        trace = inclusions.trace(potential)
        potentials = potential[elements.surface_nodes] + inclusions.on_surfaces(trace)
        places = [grid.coefficients(r * grid.directions.T) for r in grid.values(elements.radii)]
        sheets = list(map(Sheet, places, potentials, np.diff(elements.sigma, prepend=0)))
        rows = np.column_stack([inclusions.points, trace]).reshape(-1, len(inclusions.grid.weights), 4)
        for own, jump in zip(rows, inclusions.jumps, strict=True):
            coefficients = inclusions.grid.coefficients(own.T)
            sheets.append(Sheet(coefficients[:3], coefficients[3], jump))
        return sheets
