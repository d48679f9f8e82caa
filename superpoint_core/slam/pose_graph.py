"""Poses, and the measurements between them. Each connected piece has a world of its own."""

import heapq
from collections import defaultdict

import numpy as np

from superpoint_core.arrays import Array

NODE = np.dtype(
    [
        ("stamp", "<i8"),
        ("piece", "<i4"),
        ("chain", "<i4"),  # nodes of one chain are joined by odometry alone
        ("pose", "<f8", (4, 4)),  # world_from_camera
        ("up", "<f4", 3),  # against gravity, in the camera
        ("up_sigma", "<f4"),  # radians; 0 without an IMU
    ]
)
EDGE = np.dtype(
    [
        ("first", "<i4"),
        ("second", "<i4"),  # always the later node
        ("loop", "<i4"),  # the edges of one loop closure stand or fall together
        ("is_redundant", "<i4"),  # a short path already joined its nodes
        ("inliers", "<i4"),
        ("first_from_second", "<f8", (4, 4)),
        ("covariance", "<f8", (6, 6)),
    ]
)
ODOMETRY = -1  # an edge's `loop`
REMOVED = -1  # a node's `piece`
_LEAST_EDGE_LENGTH = 0.3  # metres; so that turning on the spot makes a path longer too


class GrowingArray:
    def __init__(self, rows: Array) -> None:
        self._store = self.rows = rows

    def append(self, rows: Array) -> None:
        used = len(self.rows)
        if used + len(rows) > len(self._store):
            spare = np.zeros(used // 2 + len(rows) + 16, self.rows.dtype)
            self._store = np.concatenate([self.rows, spare])
        self._store[used : used + len(rows)] = rows
        self.rows = self._store[: used + len(rows)]


def edge_of(
    first: int, second: int, pose: Array, covariance: Array, loop: int = ODOMETRY, inliers: int = 0
) -> Array:
    return np.array([(first, second, loop, False, inliers, pose, covariance)], EDGE)


class PoseGraph:
    """A node's index is its name, and never changes."""

    def __init__(self, nodes: Array, edges: Array) -> None:
        self._nodes = GrowingArray(nodes)
        self.replace_edges(edges)

    @property
    def nodes(self) -> Array:
        return self._nodes.rows

    @property
    def edges(self) -> Array:
        return self._edges.rows

    def pose(self, node: int) -> Array:
        return np.array(self.nodes["pose"][node])

    def piece(self, node: int) -> int:
        return int(self.nodes["piece"][node])

    def add_node(self, node: Array) -> int:
        self._nodes.append(node)
        return len(self.nodes) - 1

    def add_edges(self, edges: Array) -> None:
        self._edges.append(edges)
        lengths = np.linalg.norm(edges["first_from_second"][:, :3, 3], axis=1)
        columns = edges["first"], edges["second"], lengths.clip(_LEAST_EDGE_LENGTH)
        for first, second, length in zip(*(each.tolist() for each in columns), strict=True):
            self._neighbours[first].append((second, length))
            self._neighbours[second].append((first, length))

    def replace_edges(self, edges: Array) -> None:
        self._edges = GrowingArray(edges[:0])
        self._neighbours = defaultdict[int, list[tuple[int, float]]](list)
        self.add_edges(edges)

    def move_piece(self, piece: int, into: int, into_from_piece: Array) -> None:
        moved = self.nodes["piece"] == piece
        self.nodes["pose"][moved] = into_from_piece @ self.nodes["pose"][moved]
        self.nodes["piece"][moved] = into

    def are_close(self, start: int, end: int, metres: float) -> bool:
        """Whether a path of edges of at most that length joins two nodes (Dijkstra's search)."""
        queue, reached = [(0.0, start)], set()
        while queue:
            length, node = heapq.heappop(queue)
            if node == end:
                return True
            if node not in reached:
                reached.add(node)
                for other, step in self._neighbours[node]:
                    if length + step <= metres and other not in reached:
                        heapq.heappush(queue, (length + step, other))
        return False
