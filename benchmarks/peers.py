"""ADDA and macromax, given the same incident fields. Each returns its time in s and the stiffnesses."""

import re
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import levitate as lv
from benchmarks.problems import TRAP, GridProblem
from levitate.arrays import RealArray
from levitate.geometry.grid import Grid


def adda(problem: GridProblem, digits: int = 5) -> tuple[float, RealArray]:
    """The time is ADDA's own count of one set-up and its iterations, without reading or writing files."""
    cells = np.argwhere(problem.fill.T)[:, ::-1]
    side = problem.grid.spacing[0] * 1e6
    seconds, polarisations = 0.0, []
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        np.savetxt(folder / "shape", cells, fmt="%d")
        for row, field in enumerate(problem.incident_fields()):
            values = np.ascontiguousarray(field[:, *cells.T].T).view(float)
            header = "x y z |Einc|^2 Einc_x.r Einc_x.i Einc_y.r Einc_y.i Einc_z.r Einc_z.i"
            np.savetxt(
                folder / "beam", np.pad(values, ((0, 0), (4, 0))), fmt="%.9g", header=header, comments=""
            )
            # An enforced symmetry only stops ADDA from solving for a second polarisation.
            options = (
                f"-shape read shape -beam read beam -sym enf -lambda {TRAP.wavelength * 1e6} "
                f"-dpl {TRAP.wavelength * 1e6 / side} -m {problem.permittivity**0.5} 0 -pol fcd -int fcd "
                f"-eps {digits} -scat_matr none -store_dip_pol -dir out{row}"
            )
            subprocess.run(["adda", *options.split()], cwd=folder, check=True, capture_output=True)
            log = (folder / f"out{row}" / "log").read_text()
            for label in ("one solution", "init interaction", "init Dmatrix", "FFT setup")[: 1 if row else 4]:
                found = re.search(rf"{label}:?\s+([\d.]+)", log)
                seconds += float(found[1]) if found else 0
            moments = np.ascontiguousarray(np.loadtxt(folder / f"out{row}" / "DipPol-Y", skiprows=1)[:, 4:])
            polarisations.append(np.zeros_like(field))
            # ADDA's dipole moments are Gaussian: χE h³ / 4π.
            polarisations[-1][:, *cells.T] = moments.view(complex).T * 4 * np.pi / side**3
    return seconds, problem.stiffness_from(polarisations)


def macromax(
    shape: lv.Shape, permittivity: float, voxel: float, rows: int, patience: float
) -> tuple[float, RealArray]:
    """Voxel-averaged ε inside a linear absorber 1.5 wavelengths deep, in single precision, to 1e-3.

    It is stopped after `patience` seconds, and then gives no stiffnesses.
    """
    import macromax as peer
    from macromax.bound import LinearBound
    from scipy.fft import next_fast_len

    grid = Grid.covering(shape.half_extent, (voxel, voxel, voxel), (False, False, False))
    problem = GridProblem(grid, shape.coverage(grid), permittivity, shape.radius, rows)
    depth = 1.5 * TRAP.wavelength
    sizes = [next_fast_len(n + 2 * round(depth / voxel) + 2) for n in grid.shape]
    padding = [((size - n) // 2, (size - n + 1) // 2) for size, n in zip(sizes, grid.shape, strict=True)]
    inside = tuple(slice(before, -after) for before, after in padding)
    box, chi = peer.Grid(sizes, voxel), problem.fill * (permittivity - 1)
    fields, polarisations, start = problem.incident_fields(), [], time.perf_counter()
    for field in fields:
        solution = peer.solve(
            box,
            wavenumber=TRAP.wavenumber,
            epsilon=1 + np.pad(chi, padding),
            source_distribution=TRAP.wavenumber**2 * np.pad(chi * field, [(0, 0), *padding]),
            bound=LinearBound(box, thickness=depth, max_extinction_coefficient=0.5),
            dtype=np.complex64,
            callback=lambda state: state.residue > 1e-3 and time.perf_counter() - start < patience,
        )
        if time.perf_counter() - start > patience:
            return patience, np.full(rows - 1, np.nan)
        polarisations.append(chi * (field + solution.E[:, *inside]))
    return time.perf_counter() - start, problem.stiffness_from(polarisations)
