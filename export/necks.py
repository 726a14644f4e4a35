"""Necks: where the widest path between two thicker lobes of a solid is narrowest."""

import numpy as np
from scipy import ndimage
from scipy.cluster.hierarchy import DisjointSet

from levitate.arrays import RealArray
from levitate.export.widths import Feature, Gauge
from levitate.geometry.grid import Grid
from levitate.geometry.mesh import Mesh
from levitate.geometry.prism import Prism

# A neck is at most this share as wide as the smaller of its lobes.
_WAIST = 0.8
# Cells from the centre to the farthest face of the raster on which lobes are told apart.
_CELLS = {Prism: 300, Mesh: 56}


def find_necks(shape: Prism | Mesh, gauge: Gauge) -> list[Feature]:
    """The necks, narrowest first. Of mirror images, the one on the positive side stands for all."""
    x, y, z = shape.half_extent
    if isinstance(shape, Prism):
        step = max(x, z) / _CELLS[Prism]
        grid = Grid.covering((x + step, y, z + step), (step, y, step), (False, True, False))
    else:
        step = max(x, y, z) / _CELLS[Mesh]
        grid = Grid.covering((x, y, z), (step, step, step), (False, False, False), margin=1)
    shares = shape.coverage(grid)
    # In cells. The share keeps a bridge thinner than a cell in the landscape.
    depth = ndimage.distance_transform_edt(shares > 0.5) + shares

    necks: list[Feature] = []
    for cell in _passes(depth):
        index = np.unravel_index(cell, depth.shape)
        point = np.array([grid.centres(axis)[index[axis]] for axis in range(3)]) * (
            1,
            isinstance(shape, Mesh),
            1,
        )
        point = np.where(shape.mirrors, np.abs(point), point)
        within = (depth[index] + 1) * step
        if any(np.linalg.norm(point - neck.position) <= 2 * within for neck in necks):
            continue
        rough = Feature(float(2 * max(depth[index] - 1, 0.5) * step), tuple(point.tolist()))
        necks.append(gauge.width_near(point, within) or rough)
    return sorted(necks, key=lambda neck: neck.size)


def _passes(depth: RealArray) -> list[int]:
    """Flat indices of the passes at which distinct peaks of `depth` join as its level is lowered."""
    from skimage.segmentation import watershed

    around = ndimage.maximum_filter(depth, footprint=ndimage.generate_binary_structure(3, 1))
    tops = ndimage.label((depth == around) & (depth > 0))[0]
    basins, heights = watershed(-depth, tops, mask=depth > 0).ravel(), depth.ravel()
    peaks = np.zeros(basins.max() + 1)
    np.maximum.at(peaks, basins, heights)

    # The border is empty, so no pair wraps around the end of a row.
    strides = {depth.shape[1] * depth.shape[2], depth.shape[2], 1}
    pairs = np.concatenate(
        [
            np.flatnonzero((basins[:-s] != basins[s:]) & (basins[:-s] > 0) & (basins[s:] > 0))[:, None]
            + (0, s)
            for s in strides
        ]
    )
    lower = np.where(heights[pairs[:, 0]] < heights[pairs[:, 1]], pairs[:, 0], pairs[:, 1])
    order = np.argsort(-heights[lower], kind="stable")
    lobes, passes = DisjointSet(range(len(peaks))), []
    for cell, (one, other) in zip(lower[order].tolist(), basins[pairs[order]].tolist(), strict=True):
        if lobes.connected(one, other):
            continue
        low, high = sorted((peaks[lobes[one]], peaks[lobes[other]]))
        # Depth overstates the distance to the wall by 1.5 cells, and its steps are up to a cell high.
        if heights[cell] - 1.5 <= _WAIST * (low - 1.5) and heights[cell] < low - 1.5:
            passes.append(cell)
        lobes.merge(one, other)
        peaks[lobes[one]] = high
    return passes[::-1]
