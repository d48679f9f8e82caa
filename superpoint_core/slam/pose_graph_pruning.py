"""Takes out the nodes that only followed known ground, so that the graph does not grow there."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.slam.dead_reckoning import carried
from superpoint_core.slam.pose_graph import ODOMETRY, REMOVED


def pruned(nodes: Array, edges: Array, needed: Array) -> tuple[Array, Array]:
    """Which nodes stay, and their edges. Those that are `needed` stay, and all that hold them."""
    is_odometry, kept = edges["loop"] == ODOMETRY, needed.copy()
    # A new keyframe on known ground is tied to that ground by its neighbours' edges.
    holding = is_odometry & (needed[edges["first"]] | needed[edges["second"]])
    holding |= ~is_odometry & (edges["is_redundant"] == 0) & _in_useful_chain(nodes, edges, needed)
    kept[edges["first"][holding]] = kept[edges["second"][holding]] = True
    kept &= nodes["piece"] != REMOVED

    edges = edges.copy()
    touched = is_odometry & ~(kept[edges["first"]] & kept[edges["second"]])
    into: dict[int, int] = {}  # the odometry's edge into each node that goes
    for row in np.flatnonzero(touched)[np.argsort(edges["second"][touched])]:
        edge = edges[row]
        if (earlier := into.get(int(edge["first"]))) is not None:
            before, step = edges[earlier], edge["first_from_second"]
            edge["covariance"] += carried(before["covariance"], step)
            edge["first_from_second"] = before["first_from_second"] @ step
            edge["first"] = before["first"]
        if not kept[edge["second"]]:
            into[int(edge["second"])] = int(row)
    return kept, edges[kept[edges["first"]] & kept[edges["second"]]]


def _in_useful_chain(nodes: Array, edges: Array, needed: Array) -> Array:
    """For each edge. A chain that hangs on one loop closure, and holds nothing, is of no use."""
    chains = nodes["chain"][edges["second"]]
    closes = (edges["loop"] != ODOMETRY) & (edges["is_redundant"] == 0)
    closures = np.unique(np.c_[chains[closes], edges["loop"][closes]], axis=0)
    names, counts = np.unique(closures[:, 0], return_counts=True)
    ends = nodes["chain"][edges["first"][closes]]
    return np.isin(chains, np.r_[nodes["chain"][needed], names[counts > 1], ends])
