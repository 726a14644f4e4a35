import math

import numpy as np
import pytest
import trimesh

import levitate as lv
from levitate.mechanics.normal_modes import normal_modes

TURN = lv.Pose(rotation=(0.4, -0.7, 0.5))
BACK = lv.Pose(rotation=(-0.4, 0.7, -0.5))


def assert_same_modes(one, other):
    for a, b in zip(one.normal_modes, other.normal_modes, strict=True):
        assert (a.free, a.frequency is None) == (b.free, b.frequency is None)
        assert abs(np.dot(a.vector, b.vector)) == pytest.approx(1, abs=0.01)
        assert abs((a.frequency or 0) - (b.frequency or 0)) <= (a.frequency_error or 0) + (
            b.frequency_error or 0
        )
        assert abs(a.growth_rate - b.growth_rate) <= (a.growth_rate_error or 0) + (b.growth_rate_error or 0)


def test_a_rotated_shifted_copy_in_the_matching_pose_has_the_same_normal_modes():
    corners = [(0, 0, 0), (5, 0, 0), (0, 3, 0), (0, 0, 4), (4, 2.5, 0), (3.5, 0, 3), (0, 2, 3)]
    hull = trimesh.convex.convex_hull(np.array(corners, float))
    vertices, faces = 1e-7 * np.array(hull.vertices), np.array(hull.faces)
    one = lv.analyze(lv.Mesh(vertices, faces), "silica", accuracy=0.05)
    other = lv.analyze(lv.Mesh(vertices @ TURN.matrix.T + 3e-6, faces), "silica", accuracy=0.05, pose=BACK)
    assert np.array(other.inertia_tensor) / one.inertia[0] == pytest.approx(
        np.array(one.inertia_tensor) / one.inertia[0]
    )
    miss = np.abs(np.subtract(one.stiffness_matrix, other.stiffness_matrix))
    assert np.all(miss <= np.add(one.stiffness_matrix_error, other.stiffness_matrix_error))
    assert_same_modes(one, other)


def test_a_tilted_rod_from_a_mesh_has_one_free_normal_mode():
    cylinder = trimesh.creation.cylinder(0.125, 0.4, sections=96)
    tilted = lv.Mesh(1e-6 * np.array(cylinder.vertices) @ TURN.matrix.T, np.array(cylinder.faces))
    found = lv.analyze(tilted, "silica", accuracy=0.05)
    assert not any(mode.free for mode in found.modes.values())
    assert [mode.free for mode in found.normal_modes] == [False] * 5 + [True]
    assert abs(found.normal_modes[-1].vector[3:] @ TURN.matrix[:, 2]) == pytest.approx(1)
    assert_same_modes(found, lv.analyze(lv.Cylinder(0.25e-6, 0.4e-6, "z"), "silica", pose=TURN))


def test_a_curl_makes_two_restored_modes_grow():
    stiffness = np.diag([1.0, 1, 4, 9, 16, -25])
    stiffness[0, 1], stiffness[1, 0] = 0.2, -0.2
    modes = normal_modes(stiffness, None, np.eye(6), np.zeros((0, 3)))
    omega = (1 + 0.2j) ** 0.5
    assert [mode.growth_rate for mode in modes] == pytest.approx([5, omega.imag, omega.imag, 0, 0, 0])
    assert [2 * math.pi * mode.frequency for mode in modes[1:]] == pytest.approx(
        [omega.real, omega.real, 2, 3, 4]
    )
    assert modes[0].frequency is None
    assert abs(np.linalg.det([mode.vector[:2] for mode in modes[1:3]])) == pytest.approx(1)


def test_circular_light_makes_a_sphere_orbit():
    result = lv.analyze(lv.Sphere(2e-7), "silica", lv.Trap(ellipticity=math.pi / 4), solver=lv.MieSolver())
    assert all(result.modes[name].frequency for name in "xyz")
    assert not result.stable
    assert "their coupling makes the particle unstable" in result.warnings[0]
    assert "Normal<br>mode" in result._repr_html_()
