"""The online stage: a small dense system with a rigorous error bound. It needs NumPy alone."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

_ROUND_OFF = 3e-8  # of a norm whose square is known to a few units in the last place


class Online(NamedTuple):
    """One injection's part of a `RegionSolution`."""

    coefficients: np.ndarray
    conductance: float
    error_bound: float


@dataclass(frozen=True, eq=False, kw_only=True)
class DenseSystem:
    """One injection's problem Σ_k θ_k A_k x = load, for one ampere, on a basis of N potentials.

    θ holds the regions' conductivities, and then a 1 if there is a term for the contacts. The potential is
    Galerkin's. Beside it stands a current that obeys Kirchhoff's law exactly, as a sum of those of the
    snapshots. By Prager and Synge's identity, neither is further from the finite element solution, in the
    energy norm, than they are from each other.

    Args:
        terms: each A_k on the basis, (K, N, N).
        load: the voltage of each potential, (N,).
        currents: M of them, (K, N, M). In each term's part of the body, a current is that of a potential
            at unit conductivity, whose coefficients these are. The first carries the ampere, the rest none.
        leaks: for each of S snapshots, its share (S, M) in each current, times its solver's error.
        origins: the θ of each snapshot, (S, K).
        gives_bz: whether `solve` gives the current's coefficients and bound, or the potential's.
        centre: the σ (Q,) about which the discretisation's error is corrected to first order, or none.
            A model of Bz then has ln(σ / centre) as further coefficients.
        gains: that correction of ln(resistance), and its slopes in those.
    """

    terms: np.ndarray
    load: np.ndarray
    currents: np.ndarray
    leaks: np.ndarray
    origins: np.ndarray
    gives_bz: bool
    centre: np.ndarray = field(default_factory=lambda: np.zeros(0))
    gains: np.ndarray = field(default_factory=lambda: np.zeros(1))

    def shapes(self, regions: int, size: int) -> dict[str, tuple[int, ...]]:
        """Those that its arrays must have in a model of so many regions, with bases of this size."""
        count = int(np.clip(len(self.terms), regions, regions + 1))
        n, m = (len(self.load), size - len(self.centre)) if self.gives_bz else (size, self.currents.shape[-1])
        return {
            "terms": (count, n, n),
            "load": (n,),
            "currents": (count, n, m),
            "leaks": (len(self.leaks), m),
            "origins": (len(self.leaks), count),
            "centre": (regions if len(self.centre) else 0,),
            "gains": (1 + len(self.centre),),
        }

    def coefficients(self, sigma: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Those of the potential, and of the current that is nearest to obeying Ohm's law with it.

        Here and in `error_bound`, `sigma` may have a row for each of many sets of conductivities.
        """
        theta, (products, work) = self._theta(sigma), self._products
        potential, powers = (
            np.linalg.solve(combined(theta, self.terms), self.load),
            combined(1 / theta, products),
        )
        flow = np.ones(powers.shape[:-1])
        load = potential @ work[1:].T - powers[..., 1:, 0]
        flow[..., 1:] = np.linalg.solve(powers[..., 1:, 1:], load[..., None])[..., 0]
        return potential, flow

    def error_bound(self, sigma: np.ndarray, potential: np.ndarray, flow: np.ndarray) -> np.ndarray:
        """Relative: on the current in the energy norm, or on the potential in the H¹ seminorm."""
        theta, potential, flow = (np.atleast_2d(rows).T for rows in (self._theta(sigma), potential, flow))
        gaps = (theta[:, None] * potential - self.currents @ flow) / np.sqrt(theta)[:, None]
        drifts = np.sqrt((self.origins[..., None] / theta).max(axis=1))
        error = _norms(self._roots @ gaps) + _ROUND_OFF * _norms(gaps)
        error += np.sum(drifts * np.abs(self.leaks @ flow), axis=0)
        if self.gives_bz:
            return error / np.sqrt(self.load @ potential)
        regions = slice(sigma.shape[-1])
        return error / (_norms(self._roots[regions] @ potential) * np.sqrt(theta[regions].min(axis=0)))

    def solve(self, sigma: np.ndarray, current: float = 1.0) -> Online:
        (potential, flow), steps = self.coefficients(sigma), np.log(sigma[: len(self.centre)] / self.centre)
        resistance = self.load @ potential
        return Online(
            np.append(flow, steps) if self.gives_bz else potential / resistance,
            float(np.exp(-self.gains[0] - self.gains[1:] @ steps) / resistance),
            self.error_bound(sigma, potential, flow).item(),
        )

    def _theta(self, sigma: np.ndarray) -> np.ndarray:
        return np.concatenate([sigma, np.ones_like(sigma[..., :1])], axis=-1)[..., : len(self.terms)]

    @cached_property
    def _roots(self) -> np.ndarray:
        return square_roots(self.terms)

    @cached_property
    def _products(self) -> tuple[np.ndarray, np.ndarray]:
        """Those of the currents with each other in each term, and with the potentials over all."""
        currents = self._roots @ self.currents
        return currents.mT @ currents, (currents.mT @ self._roots).sum(axis=0)


def square_roots(terms: np.ndarray) -> np.ndarray:
    """R with RᵀR equal to each term. Norms taken through it lose half as many digits as those of squares."""
    values, vectors = np.linalg.eigh(terms)
    return np.sqrt(values.clip(0))[..., None] * vectors.mT


def combined(weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Σ_k weights_k terms_k."""
    return (weights @ terms.reshape(len(terms), -1)).reshape(*weights.shape[:-1], *terms.shape[1:])


def _norms(columns: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("knt,knt->t", columns, columns))
