"""The environment of every test, and of the processes that tests start."""

import os
import signal
import sys
from pathlib import Path

# Before NumPy is imported: small matrices are slower on several threads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Without it, rclpy silently corrupts a field of the wrong type.
os.environ["ROS_PYTHON_CHECK_FIELDS"] = "1"
# The setting `pythonpath` would do this, but Ubuntu 22.04 has pytest 6.2, which lacks it.
sys.path.insert(0, str(Path(__file__).resolve().parent))
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from hypothesis import HealthCheck, settings

from ccg_monitor.sim.isolation import isolate

isolate(os.environ)
# A shell's background job ignores SIGINT, and so would the processes that tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)
# The same examples on every run, however busy the machine is.
settings.register_profile("repeatable", derandomize=True, deadline=None, suppress_health_check=[HealthCheck.too_slow])
settings.load_profile("repeatable")
