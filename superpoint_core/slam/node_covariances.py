"""How sure each node's pose is, within its piece.

It is the error along one path from the piece's start, and so bounds the true marginal from above,
at no cost for a solve. A stored map defines its frame, so its nodes count as exact.
"""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.slam.dead_reckoning import Leg, carried
from superpoint_core.slam.loop_detection import Link
from superpoint_core.slam.pose_graph import GrowingArray

_RECORD = np.dtype([("covariance", "f4", (6, 6)), ("origin", "i4")])  # the node it is measured from


class NodeCovariances:
    def __init__(self, stored_nodes: int) -> None:
        self._records = GrowingArray(np.zeros(stored_nodes, _RECORD))

    def start(self) -> None:
        """Adds a piece's first node."""
        self._records.append(np.array([(np.zeros((6, 6)), len(self._records.rows))], _RECORD))

    def extend(self, node: int, leg: Leg) -> None:
        """Adds the node at the end of a leg from that one."""
        covariance, origin = self._records.rows[node]
        covariance = carried(covariance, leg.start_from_camera) + leg.drift
        self._records.append(np.array([(covariance, origin)], _RECORD))

    def shorten(self, link: Link) -> Array | None:
        """The later node's, if the link is a surer path to it from the map's very first node."""
        rows, found = self._records.rows, link.found
        (earlier, origin), (later, own_origin) = rows[link.earlier], rows[link.later]
        covariance = carried(earlier, found.world_from_camera) + found.covariance
        if origin or (own_origin == 0 and np.trace(covariance) >= np.trace(later)):
            return None
        rows[link.later] = covariance, 0
        return (covariance + covariance.T) / 2
