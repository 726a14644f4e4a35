import time

import numpy as np
import pytest

from levitate import ComputationError, Ellipsoid, KrylovSolver, Material, Sphere, TooLargeError, Trap, analyze
from levitate.geometry.particle import Particle
from levitate.geometry.voxels import grid_for, voxelise
from levitate.optics.multipoles import MultipoleBasis
from levitate.optics.trap import beam_coefficients
from levitate.solvers import krylov
from levitate.solvers.cocr import cocr
from levitate.solvers.octants import from_planes, to_planes
from levitate.solvers.threads import in_parallel

SHAPE = Ellipsoid((0.6e-6, 0.4e-6, 0.5e-6))
TRAP = Trap(kind="single")
BASIS = MultipoleBasis(8)
BEAM = beam_coefficients(TRAP, BASIS)[None]


def test_cocr_agrees_with_a_direct_solve():
    rng = np.random.default_rng(0)
    half = 0.05 * (rng.normal(size=(30, 30)) + 1j * rng.normal(size=(30, 30)))
    green, chi = half + half.T, rng.uniform(0.5, 1.5, 10) + 0.1j
    incident = rng.normal(size=(3, 2, 10))

    def apply(field, out):
        out[:] = to_planes((green @ from_planes(field).ravel()).reshape(3, 10), np.float64)

    tensor = to_planes(np.outer([1, 1, 1, 0, 0, 0], chi), np.float64)
    found, _, residual = cocr(apply, tensor, np.ones(10), incident, None, 1e-11, 200)
    matrix = np.eye(30) - green * np.tile(chi, 3)
    np.testing.assert_allclose(
        from_planes(found).ravel(), np.linalg.solve(matrix, from_planes(incident).ravel()), atol=1e-9
    )
    assert np.linalg.norm(residual) < 1e-11 * np.linalg.norm(incident)


def test_a_warm_start_from_the_solution_costs_one_product_a_sector():
    grid = grid_for(SHAPE, (50e-9,) * 3)
    system, chi = KrylovSolver().system(grid, TRAP.wavenumber, BASIS), voxelise(SHAPE, 12.1, grid)
    cold = system.solve(chi, BEAM, 1e-5, {})
    warm = system.solve(chi, BEAM, 1e-4, cold.fields)
    assert warm.products == 2 < cold.products / 20
    np.testing.assert_allclose(warm.scattered, cold.scattered, atol=1e-7)


def test_an_unconverged_solve_is_an_error(monkeypatch):
    monkeypatch.setattr(krylov, "_MAX_PRODUCTS", 5)
    with pytest.raises(ComputationError, match="did not converge"):
        analyze(SHAPE, "silicon", voxel=50e-9)


def test_a_tolerance_beyond_single_precision_is_met_in_double():
    particle, spacing = Particle(SHAPE, Material(12.1, 2330)), (50e-9,) * 3
    single, double = (
        KrylovSolver(precision=precision, tolerance=1e-10).scatter(
            particle, TRAP.wavenumber, BASIS, BEAM, spacing
        )
        for precision in ("single", "double")
    )
    np.testing.assert_allclose(single, double, atol=1e-12)


def test_a_grid_beyond_the_memory_limit_is_refused_before_it_is_built():
    with pytest.raises(TooLargeError, match="GB"):
        analyze(Sphere(2e-6), "silica", voxel=0.1e-9)


@pytest.mark.parametrize("threads", [1, 2, 3, 16])
def test_parallel_work_keeps_its_order_and_its_errors(threads):
    assert in_parallel(lambda n: time.sleep(0.001 * (7 - n)) or n**2, range(7), threads) == [
        0,
        1,
        4,
        9,
        16,
        25,
        36,
    ]
    with pytest.raises(ZeroDivisionError):
        in_parallel(lambda n: 1 / (n - 6), range(7), threads)
