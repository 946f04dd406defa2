"""The linear systems of `fit`."""

import numpy as np

from ...backend.parallel import total
from ...problem.image_space import ImageSpace
from .misfit import Misfit
from .preconditioners import preconditioner

_ACCURACY = 0.15
_MAX_STEPS = {2: 40, 3: 12}  # In a volume, a new linearisation costs as much as four, and then gains more.


class NewtonSystem:
    """Solves (misfit″ − ∇·(stiffness ∇) + tikhonov) x = b, with x = 0 where `known`. All is collective."""

    def __init__(self, misfit: Misfit, space: ImageSpace, known: np.ndarray) -> None:
        self._misfit, self._space, self._comm = misfit, space, space.nodes.comm
        self._preconditioner = preconditioner(space, known, misfit.samples.spacing)
        self._underrated: np.ndarray | None = None

    def update(self, stiffness: np.ndarray, tikhonov: float) -> None:
        """Move to where the misfit was last evaluated."""
        self._stiffness, self._tikhonov = stiffness, tikhonov
        self._underrated = x = self._preconditioner.update(stiffness, tikhonov, self._misfit.density())
        if x is not None:
            self._underrated = x / np.sqrt(max(total(self._comm, x @ self._apply(x)), 1e-300))

    def solve(self, load: np.ndarray, accuracy: float = _ACCURACY, steps: int | None = None) -> np.ndarray:
        """By conjugate gradients. The Hessian has few digits, so each direction is held against all."""
        comm, x, residual = self._comm, np.zeros_like(load), load
        steps = _MAX_STEPS[self._space.dim] if steps is None else steps
        directions, images = np.empty((2, steps, len(load)))  # Rows take no memory until written.
        first = gain = gained = 0.0
        for count in range(steps):
            z = self._precondition(residual)
            size, *overlaps = total(comm, np.append(residual @ z, images[:count] @ z))
            first = first if count else size
            # In a volume, what the data fix best fills the first residual, and goes before the rest moves.
            if size <= accuracy**2 * first and (self._space.dim == 2 or gain <= accuracy * gained):
                break
            direction = z - np.dot(overlaps, directions[:count])
            image = self._apply(direction)
            curvature, slope = total(comm, [direction @ image, direction @ residual])
            if not curvature > 0:
                break
            directions[count], images[count] = direction / curvature**0.5, image / curvature**0.5
            x, residual = x + slope / curvature * direction, residual - slope / curvature * image
            gained += (gain := slope**2 / curvature)
        return x

    def _apply(self, x: np.ndarray) -> np.ndarray:
        space, whole = self._space, self._space.nodes.with_ghosts(x)
        penalty = space.divergence(np.einsum("ijn,jn->in", self._stiffness, space.gradient(whole)))
        return self._misfit.hessian(whole) + penalty + self._tikhonov * space.masses * x

    def _precondition(self, residual: np.ndarray) -> np.ndarray:
        z, extra = self._preconditioner(residual), self._underrated
        return z if extra is None else z + extra * total(self._comm, extra @ residual)
