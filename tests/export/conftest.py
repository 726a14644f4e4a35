import klayout.db as db
import numpy as np
import pytest
import trimesh
from scipy import ndimage


@pytest.fixture(scope="session")
def blob():
    """Makes a smooth random field with three mirrors, like an optimiser's, that is solid at the centre."""

    def make(shape, seed, blur=4):
        noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), blur)
        for axis in range(noise.ndim):
            noise = noise + np.flip(noise, axis)
        squared = sum(np.square(np.meshgrid(*(np.linspace(-1, 1, n) for n in shape), indexing="ij")))
        return 0.5 + 0.15 * noise / noise.std() + 0.6 * (0.55 - squared)

    return make


@pytest.fixture(scope="session")
def sound_mesh():
    """Reads a file with trimesh, merging vertices by position, and asserts that it bounds a solid."""

    def read(path):
        mesh = trimesh.load_mesh(path)
        assert mesh.is_volume
        assert mesh.nondegenerate_faces().all()
        return mesh

    return read


@pytest.fixture(scope="session")
def drawn():
    """Reads the polygons of a file's top cell with KLayout, unmerged, in nm."""

    def read(path, layer=(1, 0)):
        layout = db.Layout()
        layout.read(str(path))
        assert layout.dbu == pytest.approx(0.001)
        region = db.Region()
        region.insert(layout.top_cell().begin_shapes_rec(layout.find_layer(*layer)))
        return region

    return read
