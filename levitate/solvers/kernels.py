"""Compiled inner loops. They release the GIL, so that each core can solve a sector of its own.

A vector field is a real array (3, 2, cells): Cartesian component, then real and imaginary part. A
symmetric tensor field is (6, 2, cells), in the order of `geometry.tensors.PAIRS`. Keeping the two parts
apart lets the transforms run as real matrix products and the other loops as plain SIMD.
"""

import numpy as np
from numba import njit

from levitate.arrays import RealArray

# Reordering sums is allowed, but NaN must survive so that a breakdown is noticed.
_kernel = njit(nogil=True, cache=True, fastmath={"reassoc", "contract", "nsz"}, error_model="numpy")


@_kernel
def apply_tensor(tensor: RealArray, field: RealArray, out: RealArray) -> None:
    """out = tensor · field in every cell."""
    for row in range(3):
        # The entries (row, 0), (row, 1) and (row, 2).
        a, b, c = (0, 5, 4) if row == 0 else (5, 1, 3) if row == 1 else (4, 3, 2)
        for i in range(field.shape[2]):
            xr, xi = field[0, 0, i], field[0, 1, i]
            yr, yi = field[1, 0, i], field[1, 1, i]
            zr, zi = field[2, 0, i], field[2, 1, i]
            ar, ai = tensor[a, 0, i], tensor[a, 1, i]
            br, bi = tensor[b, 0, i], tensor[b, 1, i]
            cr, ci = tensor[c, 0, i], tensor[c, 1, i]
            out[row, 0, i] = ar * xr - ai * xi + br * yr - bi * yi + cr * zr - ci * zi
            out[row, 1, i] = ar * xi + ai * xr + br * yi + bi * yr + cr * zi + ci * zr


@_kernel
def bilinear(u: RealArray, v: RealArray) -> complex:
    """uᵀv, without conjugation, summed in double precision."""
    real, imaginary = 0.0, 0.0
    for c in range(3):
        for i in range(u.shape[2]):
            real += u[c, 0, i] * v[c, 0, i] - u[c, 1, i] * v[c, 1, i]
            imaginary += u[c, 0, i] * v[c, 1, i] + u[c, 1, i] * v[c, 0, i]
    return complex(real, imaginary)


@_kernel
def weighted_norm(u: RealArray, weights: RealArray) -> float:
    """√(Σ weights |u|²)."""
    total = 0.0
    for c in range(3):
        for i in range(u.shape[2]):
            total += weights[i] * (u[c, 0, i] * u[c, 0, i] + u[c, 1, i] * u[c, 1, i])
    return np.sqrt(total)


@_kernel
def combine(y: RealArray, b: complex, x: RealArray, a: complex) -> None:
    """y ← b y + a x."""
    real = y.dtype.type
    ar, ai, br, bi = real(a.real), real(a.imag), real(b.real), real(b.imag)
    for c in range(3):
        for i in range(y.shape[2]):
            yr, yi, xr, xi = y[c, 0, i], y[c, 1, i], x[c, 0, i], x[c, 1, i]
            y[c, 0, i] = br * yr - bi * yi + ar * xr - ai * xi
            y[c, 1, i] = br * yi + bi * yr + ar * xi + ai * xr


@_kernel
def convolve_slabs(
    slabs: RealArray,
    spectrum: RealArray,
    along_y: RealArray,
    back_y: RealArray,
    along_z: RealArray,
    back_z: RealArray,
) -> None:
    """Finish a convolution whose x transform is done, one q_x at a time so that the work stays in cache.

    `slabs` (3, 2, Mx, ny, nz) is transformed along z and y, multiplied by `spectrum` and brought back, in
    place. The matrices are given for each component.
    """
    _, my, ny = along_y.shape
    mz = along_z.shape[2]
    half = np.empty((ny, mz), slabs.dtype)
    before, after = np.empty((3, 2, my, mz), slabs.dtype), np.empty((3, 2, my, mz), slabs.dtype)
    flat_before, flat_after = before.reshape(3, 2, my * mz), after.reshape(3, 2, my * mz)
    for m in range(slabs.shape[2]):
        for c in range(3):
            for part in range(2):
                np.dot(slabs[c, part, m], along_z[c], half)
                np.dot(along_y[c], half, before[c, part])
        apply_tensor(spectrum[m], flat_before, flat_after)
        for c in range(3):
            for part in range(2):
                np.dot(back_y[c], after[c, part], half)
                np.dot(half, back_z[c], slabs[c, part, m])
