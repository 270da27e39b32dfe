"""The guard on robots that MuJoCo simulates. docs/physics.md has the method and the figures."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
