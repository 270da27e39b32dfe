"""What kind of robot it is: regressors, prior and integration. A new kind is a new file, and a line in ``KINDS``."""

from ccg_monitor.dynamics.base import Dynamics
from ccg_monitor.dynamics.linear.kind import Linear
from ccg_monitor.dynamics.planar import Planar

KINDS: dict[str, type[Dynamics]] = {"planar": Planar, "linear": Linear}
