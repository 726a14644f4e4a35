"""The trap's own field at points in space, from the integrals of Richards and Wolf."""

import math

import numpy as np
from scipy.special import j0, j1

from levitate.arrays import ComplexArray, RealArray
from levitate.optics.trap import SPEED_OF_LIGHT, Trap, cone_rule, jones_vector

VACUUM_PERMITTIVITY = 8.854_187_8188e-12


def field_unit(trap: Trap) -> float:
    """The field in V/m that E = 1 stands for, since the power is ½ ε₀c (2π/k)² ∫ |A|² dΩ."""
    return math.sqrt(2 * trap.power / (VACUUM_PERMITTIVITY * SPEED_OF_LIGHT)) / trap.wavelength


def incident_field(trap: Trap, x: RealArray, y: RealArray, z: RealArray) -> ComplexArray:
    """E without a particle, in V/m, on the mesh of the coordinates x, y, z (m); shape (nx, ny, nz, 3)."""
    field = _one_beam(trap, x, y, z)
    if trap.kind == "standing":
        field = (field + np.exp(1j * trap.phase) * _one_beam(trap, -x, -y, -z)) / math.sqrt(2)
    return field_unit(trap) * field


def _one_beam(trap: Trap, x: RealArray, y: RealArray, z: RealArray) -> ComplexArray:
    k = trap.wavenumber
    radius, phi = k * np.hypot(x[:, None], y), np.arctan2(y, x[:, None])[:, :, None]
    theta, weights = cone_rule(trap, 32 + math.ceil(radius.max() + k * np.abs(z).max()))
    sine, cosine = np.sin(theta), np.cos(theta)
    u = np.maximum(radius[:, :, None] * sine, 1e-100)
    along_z = math.pi * weights[:, None] * np.exp(1j * k * np.outer(cosine, z))
    bessel_0, bessel_1 = j0(u), j1(u)
    i0 = (bessel_0 * (1 + cosine)) @ along_z
    i1 = (bessel_1 * sine) @ along_z
    i2 = ((2 * bessel_1 / u - bessel_0) * (1 - cosine)) @ along_z
    ex, ey = jones_vector(trap)
    return np.stack(
        [
            ex * i0 + (ex * np.cos(2 * phi) + ey * np.sin(2 * phi)) * i2,
            ey * i0 + (ex * np.sin(2 * phi) - ey * np.cos(2 * phi)) * i2,
            -2j * (ex * np.cos(phi) + ey * np.sin(phi)) * i1,
        ],
        axis=-1,
    )
