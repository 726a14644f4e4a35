"""Materials, shapes, voxelisation, mass and inertia."""
