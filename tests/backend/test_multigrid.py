import numpy as np
import pytest
from bodies import COMM, largest, square
from scipy import sparse

from mreit_fenicsx.backend import multigrid
from mreit_fenicsx.backend.fenicsx import PETSc
from mreit_fenicsx.backend.linear import multiply
from mreit_fenicsx.forward.conduction.stiffness import Stiffness


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_a_chain_is_cut_into_short_runs_whatever_the_size_of_the_indices(index):
    chain = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(30, 30), format="csr")
    csr = chain.indptr.astype(index), chain.indices.astype(index), chain.data
    aggregates = multigrid._aggregates(*csr, chain.diagonal(), strong=0.1)
    assert np.array_equal(aggregates.sum(axis=1), np.ones(30))
    assert set(np.diff(aggregates.indices)) == {0, 1}
    assert set(aggregates.sum(axis=0)) <= {2, 3, 4}


@pytest.mark.mpi
@pytest.mark.parametrize("cells", [32, 128])
def test_the_rate_of_the_cycle_does_not_depend_on_the_mesh(cells):
    space = square(cells).space
    matrix, x = Stiffness(space).matrix(), space.points[: space.owned, 0]
    cycle = multigrid.Hierarchy(matrix).cycle(x == 0).set_matrix(matrix)
    error = x.copy()
    for _ in range(10):
        error -= cycle.solve(multiply(matrix, error))
    assert largest(error) < 0.6**10


@pytest.mark.mpi
def test_anisotropy_does_not_fill_the_coarse_matrices():
    space = square(96).space
    weights = np.array([[1.0], [1e-4]]).repeat(len(space.cell_nodes), axis=1)
    matrix = Stiffness(space, weights).matrix()
    for interpolation in multigrid.Hierarchy(matrix).interpolations:
        matrix = matrix.ptap(interpolation)
        assert matrix.getInfo()["nz_used"] < 20 * matrix.getSize()[0]


@pytest.mark.mpi
def test_the_coarse_matrices_are_the_galerkin_products_with_the_fixed_nodes():
    space = square(64).space
    stiffness, x = Stiffness(space), space.points[: space.owned, 0]
    hierarchy = multigrid.Hierarchy(stiffness.matrix())
    cycle = hierarchy.cycle(x < 0.1)
    for wave in (0, 9):
        stiffness.set_conductivity(np.exp(np.sin(wave * space.mean @ space.points[:, 1])))
        matrix = cycle.set_matrix(stiffness.matrix()).ksp.getOperators()[0]
        for own, interpolation in zip(cycle._levels, hierarchy.interpolations, strict=True):
            matrix = matrix.ptap(interpolation)
            assert (own - matrix).norm() < 1e-12 * matrix.norm()


@pytest.mark.mpi
def test_no_coarse_level_loses_the_constants_of_parts_that_span_the_ranks():
    """Chains like the slices of a volume: the first rank has one node of each."""
    chains, length = 500, 4 * COMM.size - 3
    chain = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(length + 1, length + 2))
    whole = sparse.kron(chain.T @ chain, sparse.eye_array(chains), format="csr")
    first, last = (0, 1, *range(5, length + 1, 4))[COMM.rank], 1 + 4 * COMM.rank
    rows = whole[first * chains : None if COMM.rank == COMM.size - 1 else last * chains]
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    matrix = PETSc.Mat().createAIJ([(rows.shape[0], None)] * 2, csr=csr, comm=COMM)
    interpolation = multigrid.Hierarchy(matrix).interpolations[0]
    assert largest(multiply(interpolation, np.ones(interpolation.getLocalSize()[1])) - 1) < 1e-12
