"""Levitate against an `adda` on the path, and against macromax if it is installed."""

import shutil
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from unittest.mock import patch

import numpy as np
import trimesh

import levitate as lv
from benchmarks import peers
from benchmarks.fcd import fcd_spectrum
from benchmarks.problems import LARGE_BOX, GridProblem, disagreement, lobed_prism
from benchmarks.timing import fastest
from levitate.arrays import RealArray
from levitate.solvers import krylov

_AGREEMENT = 1e-3
_PATIENCE = 20.0


def same_grid() -> Iterator[str]:
    """seven solves on the same 50 nm cells, to a residual of 1e-5"""
    if not shutil.which("adda"):
        yield "skipped: no adda on the path"
        return
    corners = np.array([(1, 0.7, 0.9), (-1, -0.6, 0.8), (-0.8, 0.8, -1), (0.9, -0.7, -0.6), (1, 0.6, -0.4)])
    hull = trimesh.convex.convex_hull(corners * 1e-6)
    for name, shape, permittivity in (
        ("silica box, 56 × 44 × 56", LARGE_BOX, 2.07),
        ("silicon, three lobes", lobed_prism(), 12.1),
        ("silica without symmetry", lv.Mesh(hull.vertices, hull.faces), 2.07),
    ):
        problem = GridProblem.staircase(shape, permittivity, 50e-9)
        theirs, expected = peers.adda(problem)
        with patch.object(krylov, "green_spectrum", fcd_spectrum):
            apart = disagreement(problem.solve(lv.KrylovSolver(precision="double", tolerance=1e-7)), expected)
        if apart > _AGREEMENT:
            raise SystemExit(f"{name}: with equal kernels, the stiffnesses differ from ADDA's by {apart:.2%}")
        yield f"{name}: ADDA {theirs:.1f} s; with its kernel we agree to {apart:.0e}"
        for precision in ("double", "single"):
            ours, found = fastest(
                partial(problem.solve, lv.KrylovSolver(precision=precision, tolerance=1e-5))
            )
            apart = disagreement(found, expected)
            yield f"  {precision}: {theirs / ours:.1f} × ADDA ({ours:.2f} s), {apart:.2%} apart with ours"


def time_to_one_percent() -> Iterator[str]:
    """our whole analysis, error bars included, against the one grid on which a peer first gets there"""
    for name, shape, permittivity in (
        ("silica sphere, 1.2 µm", lv.Sphere(1.2e-6), 2.07),
        ("silicon sphere, 0.7 µm", lv.Sphere(0.7e-6), 12.1),
        ("silica box, 1 × 0.6 × 1.6 µm", lv.Box((1e-6, 0.6e-6, 1.6e-6)), 2.07),
    ):
        material, rows = lv.Material(permittivity, 2200), 4 if isinstance(shape, lv.Sphere) else 7
        exact = lv.analyze(shape, material, solver=lv.MieSolver() if rows == 4 else None, accuracy=1e-3)
        ours, result = fastest(partial(lv.analyze, shape, material), 2)
        expected, found = (np.diag(one.stiffness_matrix)[: rows - 1] for one in (exact, result))
        yield f"{name}: Levitate {ours:.2f} s, error {disagreement(found, expected):.2%}"
        if shutil.which("adda"):
            yield "  ADDA " + _first_good(partial(_adda, shape, permittivity, rows=rows), expected, ours)
        if find_spec("macromax"):
            solve = partial(peers.macromax, shape, permittivity, rows=rows, patience=_PATIENCE)
            yield "  macromax " + _first_good(solve, expected, ours)


def _adda(shape: lv.Shape, permittivity: float, voxel: float, rows: int) -> tuple[float, RealArray]:
    return peers.adda(GridProblem.staircase(shape, permittivity, voxel, rows), digits=3)


def _first_good(solve: Callable[[float], tuple[float, RealArray]], expected: RealArray, ours: float) -> str:
    best = np.inf
    for voxel in 1e-9 * np.array([100, 70, 50, 35, 25, 18, 12.5]):
        seconds, found = solve(voxel)
        error = disagreement(found, expected)
        spent = f"{seconds / ours:.1f} × as long ({seconds:.2f} s at {voxel * 1e9:g} nm)"
        if error <= 0.01:
            return f"takes {spent}, error {error:.2%}"
        best = np.fmin(best, error)
        if seconds > _PATIENCE / 3:
            break
    reached = f"best error {best:.1%}" if np.isfinite(best) else "no answer"
    return f"has not got there in {spent}; {reached}"
