"""Force, stiffness and information of all six modes, from seven scattering solutions.

With beam coefficients a, generators K_j, a_j = i K_j a, t = T a and t_j = T a_j:

    force, torque   F_j  = −(P/ω) Re(2 a†K_j t + t†K_j t)
    stiffness       κ_ij = −∂F_i/∂q_j = 2 (P/ω) Re(a_j†K_i t + (a + t)†K_i t_j)
    information     d_j  = t_j − i K_j t, the change of the outgoing light as the particle moves
    flux            Φ_j  = (P/ħω) |d_j|²
    efficiency      η_j  = ∫_lenses |d_j|² / ∫_sphere |d_j|²
"""

from dataclasses import dataclass

import numpy as np

from levitate.arrays import ComplexArray, RealArray, Vector
from levitate.optics.detection import Detection, collection_operator
from levitate.optics.generators import generators
from levitate.optics.multipoles import MultipoleBasis
from levitate.optics.trap import REDUCED_PLANCK, Trap, beam_coefficients


@dataclass(frozen=True)
class Observables:
    """What the light does to each mode, in the order of `MODES`. Rotations take rad for m.

    Attributes:
        force: (6,) in N, or the torque in N m.
        stiffness: (6, 6) in N/m, or N m/rad.
        flux: (6,) information radiated in all directions, in photons/s/m² or photons/s/rad².
        collected: (6,) the part of `flux` that enters the lenses.
    """

    force: RealArray
    stiffness: RealArray
    flux: RealArray
    collected: RealArray

    @property
    def efficiency(self) -> RealArray:
        """η of each mode; 0 for one that radiates no information."""
        return self.collected / (self.flux + 1e-100)

    def packed(self) -> RealArray:
        """All values in one array of shape (9, 6)."""
        return np.vstack([self.force, self.stiffness, self.flux, self.collected])

    @classmethod
    def unpacked(cls, values: RealArray) -> "Observables":
        """The inverse of `packed`."""
        return cls(values[0], values[1:7], values[7], values[8])


def forces(trap: Trap, basis: MultipoleBasis, incident: ComplexArray, scattered: ComplexArray) -> RealArray:
    """F_j for each row a and its row t, with shape (rows, 6), in N and N m."""
    outer, t = (2 * incident + scattered).conj().T, np.ascontiguousarray(scattered.T)
    sums = [np.einsum("ij,ij->j", outer, k @ t).real for k in generators(basis, trap.wavenumber)]
    return -trap.power / trap.angular_frequency * np.transpose(sums)


class Probe:
    """The seven incident fields a and a_j of a trap about `position` (m), and how to read their light."""

    def __init__(
        self, trap: Trap, detection: Detection, basis: MultipoleBasis, position: Vector = (0.0, 0.0, 0.0)
    ) -> None:
        self.basis = basis
        self._generators = generators(basis, trap.wavenumber)
        self._collection = collection_operator(basis, detection.na or trap.na, detection.lenses)
        self._action_rate = trap.power / trap.angular_frequency
        self._photon_rate = self._action_rate / REDUCED_PLANCK
        beam = beam_coefficients(trap, basis, position)
        self.incident = np.vstack([beam, 1j * self._generate(beam)])

    def observe(self, scattered: ComplexArray) -> Observables:
        """Evaluate the module's equations, given the rows t and t_j."""
        a, a_j, t, t_j = self.incident[0], self.incident[1:], scattered[0], scattered[1:]
        k_t = self._generate(t)
        d = t_j - 1j * k_t
        stiffness = k_t @ a_j.conj().T + self._generate(a + t).conj() @ t_j.T
        return Observables(
            force=-self._action_rate * (k_t @ (2 * a + t).conj()).real,
            stiffness=2 * self._action_rate * stiffness.real,
            flux=self._photon_rate * np.sum(np.abs(d) ** 2, axis=1),
            collected=self._photon_rate * np.sum(d.conj() * (self._collection @ d.T).T, axis=1).real,
        )

    def information(self, scattered: ComplexArray) -> ComplexArray:
        """The rows d_j, given the rows t and t_j."""
        return scattered[1:] - 1j * self._generate(scattered[0])

    def cotangent(self, scattered: ComplexArray, slopes: Observables) -> ComplexArray:
        """The rows g with dL = Re Σ g†dt, given the derivative of a real L by each observable."""
        a, a_j, t, t_j = self.incident[0], self.incident[1:], scattered[0], scattered[1:]
        d = self.information(scattered)
        by_d = slopes.flux[:, None] * d + slopes.collected[:, None] * (self._collection @ d.T).T
        by_d *= 2 * self._photon_rate
        by_stiffness = 2 * self._action_rate * slopes.stiffness
        before_generator = (
            by_stiffness @ (a_j + t_j) - 2 * self._action_rate * np.outer(slopes.force, a + t) + 1j * by_d
        )
        by_t = sum(k @ row for k, row in zip(self._generators, before_generator, strict=True))
        return np.vstack([by_t, by_stiffness.T @ self._generate(a + t) + by_d])

    def _generate(self, coefficients: ComplexArray) -> ComplexArray:
        return np.array([k @ coefficients for k in self._generators])
