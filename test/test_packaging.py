"""The package as pip and colcon install it, run outside the checkout."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SHARED_FILES = ["package.xml", "launch/monitor.launch.py", "config/diff_drive.yaml", "config/monitor.rviz"]


def run(*command, **options):
    result = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


@pytest.fixture
def source(tmp_path):
    """A copy, since a build writes into its source."""
    junk = shutil.ignore_patterns(".*", "__pycache__", "*.egg-info", "*.so", "build", "dist", "install", "log", "out")
    return shutil.copytree(ROOT, tmp_path / "src" / "ccg_monitor", ignore=junk)


def assert_whole(prefix):
    (package,) = (path.parent for path in prefix.rglob("ccg_monitor/cli.py"))

    def files(folder):
        return {path.relative_to(folder) for path in folder.rglob("*.*") if path.suffix not in (".pyc", ".so")}

    assert files(package) == files(ROOT / "ccg_monitor")
    assert list(package.glob("kernels/_loops.*.so"))
    (index,) = prefix.rglob("share/ament_index/resource_index/packages/ccg_monitor")
    assert all((index.parents[3] / "ccg_monitor" / name).is_file() for name in SHARED_FILES)
    return package


@pytest.mark.skipif(not find_spec("wheel"), reason="needs the dev extra")
def test_a_wheel_puts_the_command_in_bin(source, tmp_path):
    pip = (sys.executable, "-m", "pip")
    run(*pip, "wheel", "--no-index", "--no-deps", "--no-build-isolation", "--wheel-dir", tmp_path, source)
    prefix = tmp_path / "prefix"
    run(*pip, "install", "--no-index", "--no-deps", "--ignore-installed", "--prefix", prefix, *tmp_path.glob("*.whl"))
    package = assert_whole(prefix)
    (command,) = prefix.rglob("bin/ccg-monitor")
    assert "replay" in run(command, "--help", cwd=tmp_path, env={**os.environ, "PYTHONPATH": str(package.parent)})


@pytest.mark.skipif(not (find_spec("colcon_ros") and find_spec("colcon_metadata")), reason="needs the dev extra")
@pytest.mark.parametrize("options", [[], ["--symlink-install"]])
def test_colcon_puts_the_programs_where_ros2_run_looks(source, tmp_path, options):
    run(sys.executable, "-m", "colcon", "build", *options, cwd=tmp_path)
    prefix = tmp_path / "install" / "ccg_monitor"
    if not options:
        assert_whole(prefix)
    where = f"{sys.executable} -c 'from ccg_monitor.kernels import _loops; print(_loops.__file__)'"
    assert str(tmp_path) in run("sh", "-c", f". install/setup.sh && {where}", cwd=tmp_path)
    script = f". install/setup.sh && {prefix}/lib/ccg_monitor/monitor --help && command -v ccg-monitor"
    output = run("sh", "-c", script, cwd=tmp_path)
    assert "--ros-args" in output
    assert str(prefix / "lib" / "ccg_monitor" / "ccg-monitor") in output


@pytest.mark.skipif(not find_spec("setuptools"), reason="needs the dev extra")
def test_a_missing_compiler_is_named_with_its_package(source):
    command, environment = [sys.executable, "setup.py", "build_ext"], {**os.environ, "CC": "no-such-compiler"}
    result = subprocess.run(command, cwd=source, env=environment, capture_output=True, text=True)
    assert result.returncode and "apt install build-essential" in result.stderr


def test_every_pattern_of_the_manifest_finds_a_file(source):
    built = subprocess.run([sys.executable, "setup.py", "egg_info"], cwd=source, capture_output=True, text=True)
    assert built.returncode == 0
    assert "warning: no " not in built.stdout + built.stderr
