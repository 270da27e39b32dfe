"""Nav2's Costmap as an OccupancyGrid.

A costmap inflates each obstacle by the robot's size, and the monitor adds the body again. So only a lethal cell is
occupied by default: inflated ones lie just below the default of `occupied`, which a lower setting takes in.
"""

from __future__ import annotations

from types import SimpleNamespace

import numpy as np

from ccg_monitor.messages.fields import RosMessage

LETHAL, NO_INFORMATION = 254, 255
INSCRIBED_OCCUPANCY = 64  # of the highest cost that is not lethal


def occupancy(cost: int) -> int:
    """Return the value from 0 to 100 for a cost, or -1 for an unknown cell."""
    return {LETHAL: 100, NO_INFORMATION: -1}.get(cost, cost * INSCRIBED_OCCUPANCY // (LETHAL - 1))


_OCCUPANCIES = np.array([occupancy(cost) for cost in range(256)], np.int8)


def as_grid(costmap: RosMessage) -> RosMessage:
    """Return what has the ``info`` and ``data`` of an OccupancyGrid."""
    meta = costmap.metadata
    info = SimpleNamespace(width=meta.size_x, height=meta.size_y, resolution=meta.resolution, origin=meta.origin)
    costs = np.frombuffer(costmap.data, np.uint8) if isinstance(costmap.data, bytes) else np.asarray(costmap.data)
    return SimpleNamespace(info=info, data=_OCCUPANCIES[costs.astype(np.uint8, copy=False)])
