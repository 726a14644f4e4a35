import subprocess
import sys

import pytest

import levitate as lv

COMMANDS = ["design", "analyze", "scan", "sweep", "export", "tolerance", "validate", "init"]


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_with_an_example(command, name):
    assert name in command("--help").out
    assert f"Example: levitate {name}" in command(name, "--help").out


def test_help_loads_no_heavy_library():
    script = (
        "import sys, levitate.app.cli; print(*sorted({'numpy', 'numba', 'scipy', 'pint'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_json_is_alone_on_standard_output_and_has_the_promised_keys(command):
    done = command("analyze", "sphere", "--json", "--set", 'trap.power="100 mW"')
    assert done.status == 0
    assert "solving" in done.err
    assert done.json.keys() >= {"format_version", "volume", "mass", "inertia", "stable", "modes"}
    assert list(done.json["modes"]) == ["x", "y", "z", "rx", "ry", "rz"]
    promised = {
        "force",
        "stiffness",
        "stiffness_error",
        "frequency",
        "efficiency",
        "information_flux",
        "recoil_rate",
    }
    x = done.json["modes"]["x"]
    assert x.keys() >= promised
    # The reference sphere of 0.8 µm, at 250 mW.
    assert abs(x["stiffness"] - 0.4 * 0.000371078) < x["stiffness_error"]


def test_an_analysis_that_does_not_converge_says_so_and_exits_with_1(command):
    done = command(
        "analyze", "sphere", "--json", "--set", "solver.accuracy=1e-4", "--set", "solver.memory=10 MB"
    )
    assert (done.status, done.json["converged"]) == (1, False)
    assert "not converged" in done.err


def test_every_public_name_loads():
    for name in lv.__all__:
        assert getattr(lv, name).__doc__
