"""Parity sectors under the three mirrors x → −x, y → −y and z → −z.

A field is in sector (sx, sy, sz) if M E(M r) = s E(r) for each mirror M. Where a particle lacks a mirror
it mixes the two signs, and the sector holds 0 for that axis.
"""

from collections.abc import Iterator
from itertools import product
from typing import TypeAlias

from levitate.arrays import ComplexArray, Flags
from levitate.optics.multipoles import MultipoleBasis

Sector: TypeAlias = tuple[int, ...]


def sectors(mirrors: Flags) -> Iterator[Sector]:
    """The sectors that a particle with these mirrors keeps apart."""
    return product(*((1, -1) if mirror else (0,) for mirror in mirrors))


def subsectors(sector: Sector) -> list[Sector]:
    """The sectors of all three mirrors that make up `sector`."""
    return list(product(*((sign,) if sign else (1, -1) for sign in sector)))


def sector_part(basis: MultipoleBasis, coefficients: ComplexArray, sector: Sector) -> ComplexArray:
    """The part of a field that lies in `sector`."""
    for axis, sign in enumerate(sector):
        if sign:
            coefficients = (coefficients + sign * basis.mirrored(coefficients, axis)) / 2
    return coefficients


def is_even(sector: Sector, component: int, axis: int) -> bool:
    """Whether a Cartesian component of a field in `sector` is even, rather than odd, along `axis`."""
    return (sector[axis] > 0) != (component == axis)
