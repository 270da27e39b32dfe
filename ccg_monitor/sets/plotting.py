"""Drawing sets with matplotlib."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from ccg_monitor.sets.cmcg import CMCG
from ccg_monitor.sets.convex import ConvexSet


def plot(region: ConvexSet | CMCG, axes: ArrayLike = (0, 1), *, ax: Any = None, sides: int = 64, **style: Any) -> Any:
    """Draw the `outline` of a ``region`` on two ``axes`` with about ``sides`` sides, and return the patch.

    ``ax`` defaults to pyplot's current axes, and ``style`` goes to `matplotlib.patches.Polygon`. A CMCG's entries are
    numbered row after row. A single point is marked with a dot, and an empty set draws nothing.
    """
    from matplotlib.patches import Polygon

    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.gca()
    corners = region.outline(axes, sides=sides)
    patch = ax.add_patch(Polygon(corners, closed=len(corners) > 0, **{"fill": "facecolor" in style, **style}))
    if len(corners) and (corners == corners[0]).all():
        ax.plot(*corners[0], ".", color=patch.get_edgecolor())
    ax.autoscale_view()
    return patch
