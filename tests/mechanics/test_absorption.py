import math
from types import SimpleNamespace

import miepython
import pytest

import levitate as lv

SPHERE = lv.Sphere(0.5e-6)
# So weak a focus is a plane wave to 5e-5 over the sphere.
WIDE = lv.Trap(kind="single", na=0.02, ellipticity=math.pi / 4)


@pytest.mark.parametrize("solver", [lv.KrylovSolver(), lv.MieSolver()], ids=["krylov", "mie"])
@pytest.mark.parametrize("loss", [0.3, 1e-8])
def test_absorption_and_spin_torque_agree_with_miepython(loss, solver):
    result = lv.analyze(SPHERE, lv.Material(2.07 + 1j * loss, 2200), WIDE, solver=solver)
    # Its own difference of efficiencies needs a loss well above rounding, where absorption is still linear.
    used = max(loss, 1e-6)
    extinction, scattering, *_ = miepython.efficiencies(
        (2.07 - 1j * used) ** 0.5, SPHERE.diameter, WIDE.wavelength
    )
    intensity = WIDE.power * math.pi * (WIDE.na / WIDE.wavelength) ** 2
    expected = intensity * (extinction - scattering) * math.pi * SPHERE.radius**2 * loss / used
    assert result.absorbed_power_error < 0.01 * expected
    assert abs(result.absorbed_power - expected) <= result.absorbed_power_error + 5e-5 * expected
    spin = result.modes["rz"]
    assert spin.force * WIDE.angular_frequency / result.absorbed_power == pytest.approx(1, abs=2e-3)
    assert any("spins the particle" in warning for warning in result.warnings)


def test_a_clear_material_absorbs_exactly_nothing():
    result = lv.analyze(SPHERE, "silica", lv.Trap(ellipticity=0.5), voxel=60e-9)
    assert (result.absorbed_power, result.modes["rz"].force) == (0, 0)


def test_linear_light_does_not_spin_an_absorbing_sphere():
    assert lv.analyze(SPHERE, lv.Material(2.07 + 0.1j, 2200), lv.Trap(polarisation=0.3)).equilibrium


def test_a_solver_that_cannot_resolve_the_absorption_gives_none():
    opaque = SimpleNamespace(exact=False, scatter=lv.KrylovSolver().scatter)
    result = lv.analyze(SPHERE, lv.Material(2.07 + 1e-8j, 2200), solver=opaque, voxel=60e-9)
    assert result.absorbed_power is None
    assert "too small for this solver" in result.warnings[-1]
