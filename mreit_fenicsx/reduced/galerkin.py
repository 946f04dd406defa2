"""The dense system of the paper's proposition. NumPy only."""

import numpy as np


def solve_lifted(projected: np.ndarray) -> tuple[np.ndarray, float]:
    """The coefficients and the conductance of the Galerkin solution u = lift + Σ c_i ψ_i.

    `projected` is b(·, ·; σ) on (lift, ψ_1, …, ψ_N), and the coefficients begin with the lift's 1.
    The paper's f is 0, so it is the lift that drives the system.
    """
    coefficients = np.ones(len(projected))
    coefficients[1:] = np.linalg.solve(projected[1:, 1:], -projected[1:, 0])
    return coefficients, float(projected[0] @ coefficients)


def combined(weights: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """Σ_q weights_q terms_q."""
    return (weights @ terms.reshape(len(terms), -1)).reshape(terms.shape[1:])
