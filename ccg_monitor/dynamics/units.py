"""How a ground robot's three velocities compare."""

import numpy as np

ARM = 0.25  # metres: a turn rate times this counts as a speed
TO_SPEED = np.array([1.0, 1.0, ARM])
COMMANDED = 0.02  # m/s from which a command is one to move
