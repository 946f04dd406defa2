"""The problem of the paper's numerical experiment."""

import numpy as np

from ..backend.fenicsx import MPI, dolfinx, fem
from ..backend.linear import MULTIGRID
from ..backend.parallel import total
from ..backend.same_input import require_same
from ..errors import InputError, require_positive
from ..forward.conduction.shunt import ShuntModel
from ..problem.meshed_body import Body, Drive
from ..problem.problem import Problem

# The modified Shepp-Logan phantom: value, half axes, centre and angle in degrees of each ellipse.
_ELLIPSES = (
    (1.0, 0.69, 0.92, 0.0, 0.0, 0),
    (-0.8, 0.6624, 0.874, 0.0, -0.0184, 0),
    (-0.2, 0.11, 0.31, 0.22, 0.0, -18),
    (-0.2, 0.16, 0.41, -0.22, 0.0, 18),
    (0.1, 0.21, 0.25, 0.0, 0.35, 0),
    (0.1, 0.046, 0.046, 0.0, 0.1, 0),
    (0.1, 0.046, 0.046, 0.0, -0.1, 0),
    (0.1, 0.046, 0.023, -0.08, -0.605, 0),
    (0.1, 0.023, 0.023, 0.0, -0.606, 0),
    (0.1, 0.023, 0.046, 0.06, -0.605, 0),
)
_CELLS = range(20, 2081)  # from where an electrode is two cells wide to 8 times the paper's 260


class SheppLogan:
    """The paper's numerical experiment: the square [−1, 1]² with σ = 1 + the Shepp-Logan phantom.

    It has no units: μ₀ = 1, and both injections are driven at unit voltage. Every rank holds the arrays
    whole. All methods are collective.

    Args:
        cells: the number of squares along a side. Each is cut into two triangles.
        comm: the ranks that share the mesh.

    Attributes:
        body: the mesh and its two injections.
        truth: the true σ at the nodes, indexed (x, y), with shape (cells + 1, cells + 1).

    Example:
        >>> import mreit_fenicsx as mreit
        >>> paper = mreit.SheppLogan(cells=40)
        >>> solution = mreit.rbz(paper.problem(paper.exact_data(refinement=1)))
        >>> solution.converged, solution.full_solves < solution.iterations
        (True, True)
        >>> paper.image(solution.sigma).shape
        (41, 41)
    """

    def __init__(self, cells: int = 260, comm: MPI.Comm = MPI.COMM_WORLD) -> None:
        require_same(comm, cells=cells)
        if cells not in _CELLS:
            raise InputError(f"The number of cells is {cells}; give {_CELLS[0]} to {_CELLS[-1]}.")
        self.cells, self.comm = cells, comm
        self.truth = 1 + _phantom(*np.meshgrid(*[np.linspace(-1, 1, cells + 1)] * 2, indexing="ij"))
        self.body = self._body(cells)

    def exact_data(self, refinement: int = 3) -> np.ndarray:
        """Compute the data ∇²Bz = ∇σ × ∇u of the true σ.

        Args:
            refinement: u is solved on a mesh that is so many times finer.

        Returns:
            The mean over each triangle, with shape (2 injections, cells, cells, 2). The last index is 0 below
            a square's diagonal, and 1 above it.
        """
        require_same(self.comm, refinement=refinement)
        fine = self._body(refinement * self.cells)
        sigma = fine.space.function(self._interpolate(fine.space.points))
        sx, sy = fine.space.gradient(sigma.x.array)
        triangles = np.ravel_multi_index(self._triangles(fine), (self.cells, self.cells, 2))
        data = []
        for u in ShuntModel(fine, MULTIGRID).solve(sigma):
            ux, uy = fine.space.gradient(u.x.array)
            data.append(np.bincount(triangles, sx * uy - sy * ux, 2 * self.cells**2) / refinement**2)
        exact = total(self.comm, data).reshape(2, self.cells, self.cells, 2)
        exact[np.abs(exact) < 1e-9 * np.abs(exact).max()] = 0  # round-off where σ* is constant
        return exact

    def problem(self, data: np.ndarray, noise: float = 0.0, seed: int = 0) -> Problem:
        """Pose the inverse problem, with noise as in the paper.

        Args:
            data: as `exact_data` gives them.
            noise: the standard deviation of Gaussian noise, relative to each value. Where a value is 0, it is
                relative to their mean size.
            seed: for the noise.

        Returns:
            The problem for `harmonic_bz`, `rbz` and `fast`.
        """
        require_same(self.comm, data=data, noise=noise, seed=seed)
        require_positive("The noise", noise, or_zero=True)
        require_positive("The seed", seed, or_zero=True)
        reference = np.where(data == 0, np.abs(data).mean(axis=(1, 2, 3), keepdims=True), np.abs(data))
        data = data + noise * reference * np.random.default_rng(seed).standard_normal(data.shape)
        space = self.body.space
        inside = np.linalg.norm(_centres(self.body), axis=1) < 0.95
        triangles = self._triangles(self.body)
        return Problem(
            self.body, [space.cell_function(values[triangles] * inside) for values in data], mu0=1.0
        )

    def forget(self) -> None:
        """Drop the geometry that `body` has cached, so that a timed method pays for its own.

        :meta private:
        """
        self.body = Body(self.body.mesh, self.body.drives)

    def image(self, sigma: fem.Function) -> np.ndarray:
        """Gather a function's nodal values as an image.

        Args:
            sigma: a function in `body.V`.

        Returns:
            An array that lines up with `truth`.
        """
        space, image = self.body.space, np.zeros_like(self.truth)
        i, j = np.rint((space.points[: space.owned, :2].T + 1) * self.cells / 2).astype(int)
        image[i, j] = sigma.x.array[: space.owned]
        return total(self.comm, image)

    def _body(self, cells: int) -> Body:
        mesh = dolfinx.mesh.create_rectangle(
            self.comm, [[-1, -1], [1, 1]], [cells, cells], ghost_mode=dolfinx.mesh.GhostMode.none
        )
        # The electrodes end on the coarse mesh's nodes nearest to ±0.1, on either mesh.
        half_width = 1 - 2 * round(0.45 * self.cells) / self.cells + 1e-9

        def electrode(axis: int, side: float) -> np.ndarray:
            return dolfinx.mesh.locate_entities_boundary(
                mesh, 1, lambda x: np.isclose(x[axis], side) & (np.abs(x[1 - axis]) < half_width)
            )

        return Body(mesh, [Drive(electrode(axis, 1), electrode(axis, -1)) for axis in (0, 1)])

    def _locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The square of each point, and its coordinates in that square."""
        scaled = (points[:, :2].T + 1) * self.cells / 2
        square = np.clip(scaled.astype(int), 0, self.cells - 1)
        return square, scaled - square

    def _triangles(self, body: Body) -> tuple[np.ndarray, ...]:
        (i, j), (s, t) = self._locate(_centres(body))
        return i, j, (t > s).astype(int)

    def _interpolate(self, points: np.ndarray) -> np.ndarray:
        (i, j), (s, t) = self._locate(points)
        corner = np.where(t > s, self.truth[i, j + 1], self.truth[i + 1, j])
        low, high = np.minimum(s, t), np.maximum(s, t)
        return (1 - high) * self.truth[i, j] + (high - low) * corner + low * self.truth[i + 1, j + 1]


def _centres(body: Body) -> np.ndarray:
    return body.mesh.geometry.x[body.mesh.geometry.dofmaps[0][: len(body.space.cell_nodes)]].mean(axis=1)


def _phantom(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    image = np.zeros_like(x)
    for value, a, b, x0, y0, degrees in _ELLIPSES:
        turned = (x - x0 + 1j * (y - y0)) * np.exp(-1j * np.radians(degrees))
        image += value * ((turned.real / a) ** 2 + (turned.imag / b) ** 2 <= 1)
    return image
