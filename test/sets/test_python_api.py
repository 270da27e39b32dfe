import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import ccg_monitor
from ccg_monitor import sets

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")


def test_the_examples_of_the_manual_run():
    pytest.importorskip("cvxpy")
    pytest.importorskip("matplotlib")
    blocks, names = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL), {}
    assert blocks
    for number, block in enumerate(blocks, start=1):
        exec(compile(block, f"example {number} of python.md", "exec"), names)


def test_every_public_name_and_argument_is_documented():
    public = {name: getattr(module, name) for module in (ccg_monitor, sets) for name in module.__all__}
    names = set(public)
    for value in public.values():
        if inspect.isclass(value) and not issubclass(value, Exception):
            names |= {name for name in dir(value) if not name.startswith("_")}
    assert [name for name in sorted(names) if not re.search(rf"\b{name}\b", PAGE)] == []
    for function in (ccg_monitor.learn_model_set, ccg_monitor.reach):
        for name in inspect.signature(function).parameters:
            assert f"`{name}`" in PAGE
            assert f"{name}:" in function.__doc__


def test_the_import_is_light_and_the_tube_needs_no_solver():
    program = """
import sys
import ccg_monitor
assert "numpy" not in sys.modules
from ccg_monitor.reach.tubes import LinearTube  # The subpackage must not hide the function of its name.
from ccg_monitor import CCG, MixedNoise, learn_model_set, reach
noise = MixedNoise(0.1, 0.1)
models = learn_model_set([1, 2, 1, 3], [0, 1, 1], noise)
reach(models, CCG.box(0, 1), CCG.box(0, 1), noise, 3)[3].interval_hull()
print(*{"rclpy", "rosbags", "matplotlib", "cvxpy", "scipy.optimize", "scipy.stats"} & set(sys.modules))
"""
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT, check=False)
    assert (result.returncode, result.stdout.strip()) == (0, ""), result.stderr
