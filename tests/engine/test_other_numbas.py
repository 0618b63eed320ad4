"""Numba's and llvmlite's insides may change. Models must still be solved."""

import subprocess
import sys

import pytest

SCRIPT = """
import warnings, numba.core.typed_passes, llvmlite.binding
{change}
import sdp
step = sdp.Decide({{"a": range(300)}}, cost=lambda t, x, a: abs(x - a) + t)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    for _ in range(2):
        model = sdp.Model(horizon=3, state={{"x": range(900)}}, steps=[step])
        value = sdp.solve(model).value(0, x=400)
print(value, [str(warning.message) for warning in caught])
"""


@pytest.mark.parametrize(
    ("change", "warnings"),
    [
        ("import numba; del numba.core.typed_passes.PartialTypeInference", 0),
        ("import sdp._compiler.machine as m; m._PROBE = 'no longer LLVM'", 1),
    ],
)
def test_functions_run_in_python_with_one_warning_at_most(change, warnings):
    script = SCRIPT.format(change=change)
    output = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert output.stdout.startswith("306.0 "), output.stderr
    assert output.stdout.count("they run in Python") == warnings
