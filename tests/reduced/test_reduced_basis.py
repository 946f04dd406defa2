import numpy as np
import pytest
from bodies import bump_problem, function, integral, largest, rough, seminorm, square
from hypothesis import given, settings
from hypothesis import strategies as st

import mreit_fenicsx as mreit
from mreit_fenicsx.backend.fenicsx import ufl
from mreit_fenicsx.forward.conduction.stiffness import Stiffness
from mreit_fenicsx.reduced.adaptive import AdaptiveModel
from mreit_fenicsx.reduced.basis import Basis

pytestmark = pytest.mark.mpi


@pytest.fixture(scope="module")
def trained():
    """A model with three snapshots that adds no more, and the full one."""
    body = square(16, current=None, warp=True)
    full = mreit.ShuntModel(body)
    snapshots = [full.solve(function(body.V, rough(seed))) for seed in range(3)]
    return AdaptiveModel(body, tolerance=1e9, bases=list(zip(*snapshots, strict=True))), full


@settings(max_examples=25)
@given(seed=st.integers(3, 10**6), contrast=st.floats(1, 30), scale=st.floats(0.01, 100))
def test_the_estimator_is_never_below_the_error(trained, seed, contrast, scale):
    reduced, full = trained
    sigma = function(full.body.V, lambda x: scale * rough(seed, contrast)(x))
    pairs = zip(reduced.solve(sigma), full.solve(sigma), strict=True)
    true = max(seminorm(u - exact) / seminorm(u) for u, exact in pairs)
    assert true * (1 - 1e-9) <= reduced.error_bound <= contrast * true * (1 + 1e-9)
    assert reduced.full_solves == 0


@pytest.mark.parametrize("seed", range(3))
def test_snapshots_are_reproduced(trained, seed):
    reduced, full = trained
    sigma = function(full.body.V, rough(seed))
    for u, exact in zip(reduced.solve(sigma), full.solve(sigma), strict=True):
        assert largest(u.x.array - exact.x.array) < 1e-11
    assert reduced.error_bound < 1e-11


def test_nearly_dependent_vectors_stay_orthonormal_and_dependent_ones_are_dropped():
    space = square(12).space
    basis, x = Basis([Stiffness(space).matrix()], space.size), space.points[:, 0] + 0.3 * space.points[:, 1]
    assert [len(basis.extend(x**power)) for power in range(1, 13)] == list(range(1, 13))
    for dependent in (x - 2 * x**5, 0 * x):
        assert largest(basis.extend(dependent) @ basis.vectors - dependent) < 1e-10
    assert len(basis) == 12
    gradients = [ufl.grad(space.function(vector)) for vector in basis.vectors[[0, 5, 10, 11]]]
    gram = [[integral(ufl.inner(a, b) * ufl.dx) for a in gradients] for b in gradients]
    np.testing.assert_allclose(gram, np.eye(4), atol=1e-12)


def test_the_papers_rule_waits_for_the_smaller_bound(trained):
    _, full = trained
    sigma = function(full.body.V, rough(7))
    bases = [[full.solve(sigma)[0]], [full.solve(function(full.body.V, rough(8)))[1]]]
    paper, safe = (AdaptiveModel(full.body, rule=rule, bases=bases) for rule in ("smaller", "larger"))
    paper.solve(sigma)
    safe.solve(sigma)
    assert (paper.full_solves, safe.full_solves) == (0, 1)
    assert safe.error_bound < 1e-3 < paper.error_bound


def test_rbz_follows_its_tolerance_and_reuses_its_bases():
    problem = bump_problem(square(24), height=1.2)
    exact = mreit.harmonic_bz(problem).sigma.x.array
    coarse, fine = (mreit.rbz(problem, basis_tolerance=tolerance) for tolerance in (1e-2, 1e-6))
    assert largest(fine.sigma.x.array - exact) < 1e-4 < largest(coarse.sigma.x.array - exact)
    assert 0 < coarse.full_solves < fine.full_solves
    assert mreit.rbz(problem, bases=fine.bases).full_solves == 0
    with pytest.raises(mreit.InputError, match="rule"):
        mreit.rbz(problem, rule="smallest")
