"""The few hot loops, in C: arrays in, arrays out, no state and no decision.

Places are complex numbers, with their heights beside them. One that is not finite is near nothing. Arrays whose
lengths do not fit raise ``ValueError``. Every kernel lets the interpreter's lock go.
"""

from ccg_monitor.kernels.cells import *  # noqa: F403
from ccg_monitor.kernels.motion import *  # noqa: F403
from ccg_monitor.kernels.paths import *  # noqa: F403
from ccg_monitor.kernels.places import *  # noqa: F403
from ccg_monitor.kernels.sensors import *  # noqa: F403
