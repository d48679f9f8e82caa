"""How the matches around a point have moved: to predict its own motion, and to judge it."""

from typing import NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.native.calling import call

_STRETCH = 0.08  # share of their distance by which two matches may differ and still agree


class LocalMotions(NamedTuple):
    ends: Array  # (N, 2) where the neighbours put each point; NaN if it has none
    warps: Array  # (N, 2, 2) how they turn and stretch its surroundings
    support: Array  # (N,) the share of them that agree with its own end; NaN if it has none


def local_motions(
    starts: Array,
    ends: Array,
    points: Array | None = None,
    expected: Array | None = None,
    stretch: float = _STRETCH,
) -> LocalMotions:
    """Around `points`; or around each match, from the others and on its own side of any edge.

    Without each point's `expected` warp, the whole image's turn and zoom are expected.
    """
    own_ends, points = (ends, starts) if points is None else (None, points)
    shapes = (2,), (2, 2), ()
    found = LocalMotions(*(np.empty((len(points), *each), np.float32) for each in shapes))
    call("local_motions", starts, ends, points, own_ends, expected, stretch, *found)
    return found
