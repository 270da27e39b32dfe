"""The kernels under the address and undefined-behaviour sanitizers."""

import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from ccg_monitor import kernels


@pytest.mark.timeout(300)
def test_no_input_makes_a_kernel_leave_its_arrays_or_do_anything_undefined(tmp_path):
    runtime = subprocess.run(["cc", "-print-file-name=libasan.so"], capture_output=True, text=True, check=True)
    if not Path(runtime := runtime.stdout.strip()).is_absolute():
        pytest.skip("the compiler has no address sanitizer")
    library, sources = tmp_path / "_loops.so", sorted(Path(kernels.__file__).parent.glob("*.c"))
    flags = ["-O1", "-g", "-std=c11", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    headers = f"-I{sysconfig.get_paths()['include']}"
    subprocess.run(["cc", "-shared", "-fPIC", *flags, headers, "-o", library, *sources, "-lm"], check=True)
    environment = {**os.environ, "LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0", "PYTHONMALLOC": "malloc"}
    command = [sys.executable, Path(__file__).with_name("hostile.py"), library]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr[:3000]
    assert int(run.stdout.split()[0]) > 200
