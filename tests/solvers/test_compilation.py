import os
import subprocess
import sys

SCRIPT = """
import levitate as lv
from levitate.design.problem import Problem, Stage
from levitate.design.schedule import Plan

goal = lv.Goal(volume=0.15e-18, diameter=1e-6, height=0.5e-6)
problem = Problem(goal, lv.Material(12.1, 2330), lv.Trap(), lv.Detection(), lv.KrylovSolver())
found = problem.evaluate(Plan(problem).start(0), Stage(voxel=61e-9, sharpness=4))
print(found.merit.hex(), found.gradient.sum().hex())
"""


def test_kernels_give_the_same_bits_freshly_compiled_and_from_the_cache(tmp_path):
    # A search magnifies any rounding, so otherwise the first design after installing would differ.
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    fresh = subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, stderr=subprocess.STDOUT)
    written = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")}
    assert subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment) == fresh
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nbc")} == written != {}
