import numpy as np
import pytest
from scipy.special import wofz

from levitate.geometry.grid import Grid
from levitate.optics.multipoles import MultipoleBasis, directions, gauss_rule
from levitate.optics.parity import sector_part, subsectors
from levitate.solvers.convolution import Convolution
from levitate.solvers.green import green_spectrum, padded_frequencies
from levitate.solvers.octants import from_planes, to_planes
from levitate.solvers.radiation import Radiation

K = 0.3


def points(grid):
    return np.stack(np.meshgrid(*map(grid.centres, range(3)), indexing="ij")).reshape(3, -1)


def gaussian_potential(r, width):
    """exp(ikr)/4πr convolved with a unit Gaussian, in closed form."""
    a, b = r / (width * np.sqrt(2)), K * width / np.sqrt(2)
    outgoing = 2 * np.exp(1j * K * r - b**2) - np.exp(-(a**2)) * (wofz(-b + 1j * a) + wofz(b + 1j * a))
    return outgoing / (8 * np.pi * r)


@pytest.mark.parametrize("spacing", [(1.0, 1.0, 1.0), (1.0, 0.7, 0.9)])
@pytest.mark.parametrize("axis", range(3))
def test_the_field_of_a_gaussian_dipole(spacing, axis):
    grid, width = Grid(spacing, (13, 17, 14)), 2.0
    r = points(grid)
    source = np.zeros(r.shape, complex)
    source[axis] = np.exp(-np.sum(r**2, axis=0) / (2 * width**2)) / (2 * np.pi * width**2) ** 1.5
    sector = tuple(-1 if other == axis else 1 for other in range(3))
    planes = to_planes(source, np.float64)
    found = np.empty_like(planes)
    Convolution(grid, padded_frequencies(grid), green_spectrum(grid, K, np.float64), sector)(planes, found)

    def g(shift):
        return gaussian_potential(np.linalg.norm(r + shift[:, None], axis=0), width)

    d, e = 1e-3 * np.eye(3)[axis], 1e-3 * np.eye(3)
    expected = np.array([(g(d + f) - g(d - f) - g(f - d) + g(-d - f)) / 4e-6 for f in e])
    expected[axis] += K**2 * g(np.zeros(3))
    np.testing.assert_allclose(from_planes(found), expected, atol=1e-5 * np.abs(expected).max())


@pytest.mark.parametrize("sector", subsectors((0, 0, 0)))
def test_fields_on_the_grid_are_sums_of_plane_waves_and_conserve_energy(sector):
    grid, basis = Grid((1.0, 0.8, 1.1), (4, 3, 5)), MultipoleBasis(12)
    radiation = Radiation(grid, K, basis, np.float64)
    rng = np.random.default_rng(1)
    light = rng.normal(size=basis.size) + 1j * rng.normal(size=basis.size)
    cosine, weights = gauss_rule(-1, 1, 16)
    theta, phi = np.repeat(np.arccos(cosine), 32), np.tile(np.arange(32) * np.pi / 16, 16)
    spectrum = basis.harmonics(theta, phi) @ sector_part(basis, light, sector)
    expected = (spectrum.T * np.repeat(weights, 32) * np.pi / 16) @ np.exp(
        1j * K * directions(theta, phi) @ points(grid)
    )
    np.testing.assert_allclose(from_planes(radiation.incident_field(light, sector)), expected, atol=1e-9)

    # The work that any polarisation does on its own field is the power that it radiates.
    source = rng.normal(size=(3, 2, 60))
    own = np.empty_like(source)
    Convolution(grid, padded_frequencies(grid), green_spectrum(grid, K, np.float64), sector)(source, own)
    work = 8 * np.vdot(from_planes(source), from_planes(own)).imag * abs(radiation.coupling)
    assert np.linalg.norm(radiation.scattered(source, sector)) ** 2 == pytest.approx(2 * work, rel=1e-9)
