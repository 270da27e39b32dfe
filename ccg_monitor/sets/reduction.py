"""Order reduction of unconstrained generators."""

from __future__ import annotations

import numpy as np

from ccg_monitor.arrays import Array
from ccg_monitor.sets.balls import Balls


def reduce_generators(generators: Array, balls: Balls, budget: int) -> tuple[Array, Balls]:
    """At most ``budget`` generators whose set holds the given one and has the same interval hull.

    A group is ranked by ‖r‖₁ − ‖r‖_∞ of its hull's half-widths r, which is zero if the hull is the group itself. The
    first ones stay, and the others become one box. An ellipsoid that stays is rewritten, exactly, with n generators.
    """
    n = len(generators)
    singles = np.flatnonzero(balls.box)
    radii = np.hstack([np.abs(generators[:, singles]), balls.group_norms(generators, dual=True)])
    sizes = np.bincount(balls.labels[~balls.box], minlength=len(balls.norms))
    costs = np.concatenate([np.ones(len(singles), dtype=int), np.where(balls.norms == 2, np.minimum(sizes, n), sizes)])
    gains = radii.sum(axis=0) - radii.max(axis=0, initial=0.0)
    ranking = np.argsort(-gains / costs, kind="stable")
    ranking = ranking[(gains[ranking] > 0) & (costs[ranking] <= budget - n)]
    kept = ranking[np.cumsum(costs[ranking]) <= budget - n]

    boxed = np.delete(radii, kept, axis=1).sum(axis=1)
    blocks = [np.hstack([generators[:, singles[kept[kept < len(singles)]]], np.diag(boxed)[:, boxed > 0]])]
    parts = [Balls.single(blocks[0].shape[1])]
    for label in kept[kept >= len(singles)] - len(singles):
        block, p = generators[:, balls.labels == label], balls.norms[label]
        blocks.append(np.transpose(np.linalg.qr(block.T, mode="r")) if p == 2 else block)
        parts.append(Balls.single(blocks[-1].shape[1], p))
    return np.hstack(blocks), Balls.join(parts)
