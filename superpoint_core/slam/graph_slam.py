"""The back-end `graph`: the odometry, and a pose graph of keyframes that corrects its drift."""

from dataclasses import replace
from time import perf_counter
from uuid import uuid4

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import InputWarning
from superpoint_core.frontend.features import Features
from superpoint_core.geometry.poses import inverse
from superpoint_core.imu import ImuSamples
from superpoint_core.models.weights import space_of
from superpoint_core.slam.camera_estimate import CameraEstimate, Keyframe, LoopClosure
from superpoint_core.slam.graph_solving import piece_problem
from superpoint_core.slam.keyframes import Keyframes
from superpoint_core.slam.loop_detection import Link
from superpoint_core.slam.map_file import StoredMap, require_same_weights
from superpoint_core.slam.mapping import Mapper
from superpoint_core.slam.odometry import Odometry
from superpoint_core.slam.pieces import Pieces
from superpoint_core.slam.pose_graph import EDGE, NODE, REMOVED, PoseGraph
from superpoint_core.slam.pose_graph_optimiser import common_up, solve
from superpoint_core.slam.pose_graph_pruning import pruned
from superpoint_core.slam.solvers import require_gtsam

_NODES_BETWEEN_PRUNINGS, _UNPRUNED_NODES = 1000, 100
_LEVEL_COSINE = np.cos(np.radians(10))
_NOT_YET_FOUND = InputWarning(
    "not_in_map",
    "the stored map has not been recognised yet; until it is, what is mapped is a separate piece, "
    "whose place in that map is unknown",
)


class GraphSlam:
    """If it `waits`, each solve ends within its frame, and the same input gives the same poses."""

    def __init__(self, binary: bool, waits: bool, stored: StoredMap | None = None) -> None:
        require_gtsam()
        self._odometry, self._waits, self._stored = Odometry(binary), waits, stored
        self._identity = stored.identity if stored else uuid4().hex
        self._weights_id = stored.weights_id if stored else ""
        nodes = stored.nodes.copy() if stored else np.zeros(0, NODE)
        self._graph = PoseGraph(nodes, stored.edges if stored else np.zeros(0, EDGE))
        self._pieces, self._first_node = Pieces(nodes), len(nodes)
        self._keyframes = Keyframes(space_of(self._weights_id), stored.contents if stored else None)
        self._mapper = Mapper(self._graph, self._keyframes, self._pieces, waits)
        self._pruned_at = len(nodes)
        self._corrections = self._revision = 0
        self._polished: tuple[int, Array] | None = None  # the nodes at a revision

    def add_imu(self, samples: ImuSamples) -> None:
        self._odometry.add_imu(samples)

    def track(self, stamp: int, features: Features) -> CameraEstimate:
        start = perf_counter()
        self._check_weights(features)
        estimate = self._odometry.track(stamp, features)
        if estimate.imu and estimate.imu.state == "refused" and not estimate.imu.is_confirmed:
            self._graph.nodes["up_sigma"][self._first_node :] = 0
        if estimate.world_from_camera is not None:
            estimate = self._mapped(stamp, features, estimate)
        if self._pieces.stored and self._mapper.anchor and self._piece() in self._pieces.stored:
            assert self._stored
            estimate = replace(estimate, stored_map="found", is_level=self._stored.is_level)
        elif self._pieces.stored and not self._mapper.closer.has_found_stored_map:
            warnings = (*estimate.warnings, _NOT_YET_FOUND)
            estimate = replace(estimate, stored_map="sought", warnings=warnings)
        return replace(
            estimate,
            maps=self._pieces.losses,
            corrections=estimate.corrections + self._corrections,
            seconds=perf_counter() - start,
        )

    def place_world(self, map_from_world: Array) -> None:
        before = self._pieces.map_from(self._piece())
        self._pieces.place(self._piece(), map_from_world)
        self._revision += bool(np.abs(before - self._pieces.map_from(self._piece())).max() > 0.01)

    def keyframe_poses(self) -> dict[int, Array]:
        if not self._mapper.anchor:
            return {}
        nodes = self._nodes()
        names = self._first_node + np.flatnonzero(nodes["piece"][self._first_node :] != REMOVED)
        return dict(zip(names.tolist(), self._in_world(nodes[names]), strict=True))

    def map_points(self) -> Array:
        if not self._mapper.anchor:
            return np.zeros((0, 3))
        return self._keyframes.points(self._in_world(self._nodes()))

    def map_snapshot(self) -> StoredMap:
        nodes, contents = self._nodes().copy(), self._keyframes.stored()
        nodes["pose"] = self._pieces.in_map(nodes)
        kept, edges = pruned(nodes, self._graph.edges, self._needed([]))
        names, nodes = np.cumsum(kept) - 1, nodes[kept]
        edges["first"], edges["second"] = names[edges["first"]], names[edges["second"]]
        up = common_up(nodes, nodes["pose"])
        is_level = up is not None and bool(up[2] > _LEVEL_COSINE)
        return StoredMap(
            self._identity,
            self._weights_id,
            self._stored.is_level if self._stored and self._pieces.stored else is_level,
            nodes,
            edges,
            replace(contents, nodes=names[contents.nodes]),
            self._revision,
        )

    def close(self) -> None:
        self._mapper.closer.close()
        self._odometry.close()

    def _check_weights(self, features: Features) -> None:
        if not len(features):
            return
        if self._keyframes.views:
            require_same_weights(self._weights_id, features.weights_id, "the map")
        elif features.weights_id != self._weights_id:
            self._weights_id = features.weights_id
            self._keyframes.start_in(space_of(features.weights_id))

    def _mapped(self, stamp: int, features: Features, odometry: CameraEstimate) -> CameraEstimate:
        graph, mapper, nodes_before = self._graph, self._mapper, len(self._graph.nodes)
        link = mapper.add(stamp, features, odometry)
        assert mapper.anchor
        node, was_busy = mapper.anchor.node, mapper.closer.is_busy
        closed = mapper.closer.advance(node)
        for revisit in closed.revisits:
            mapper.retire_repeated_views(revisit)
            link = revisit.links[-1]
        self._corrections += len(closed.revisits)
        has_moved = was_busy and not mapper.closer.is_busy
        self._revision += bool(len(graph.nodes) > nodes_before or closed.revisits or has_moved)
        if not (self._waits or mapper.closer.is_busy):
            self._prune()
        return replace(
            odometry,
            world_from_camera=mapper.world_from_camera(),
            world=self._piece(),
            keyframe=Keyframe(node, graph.pose(node)),
            loops=tuple(self._closure(revisit.best) for revisit in closed.revisits),
            covariance=mapper.covariances.shorten(link) if link else None,
            warnings=odometry.warnings + closed.warnings,
        )

    def _closure(self, link: Link) -> LoopClosure:
        later, earlier = self._graph.nodes["stamp"][[link.later, link.earlier]].tolist()
        return LoopClosure(later, earlier, link.found.world_from_camera, link.found.covariance)

    def _piece(self) -> int:
        assert self._mapper.anchor
        return self._graph.piece(self._mapper.anchor.node)

    def _in_world(self, nodes: Array) -> Array:
        return inverse(self._pieces.map_from(self._piece())) @ self._pieces.in_map(nodes)

    def _nodes(self) -> Array:
        """A replay's have seen every measurement: in a copy, so that asking changes nothing."""
        graph, closer = self._graph, self._mapper.closer
        if not (self._waits and closer.stale):
            return graph.nodes
        if self._polished is None or self._polished[0] != self._revision:
            nodes, problem = (
                graph.nodes.copy(),
                piece_problem(graph, self._piece(), closer.fixed_below, None),
            )
            free = ~problem.are_fixed
            nodes["pose"][problem.names[free]] = solve(problem).poses[free]
            self._polished = self._revision, nodes
        return self._polished[1]

    def _needed(self, others: list[int]) -> Array:
        needed = np.arange(len(self._graph.nodes)) < self._first_node
        needed[self._keyframes.nodes[self._keyframes.are_kept]] = needed[others] = True
        return needed

    def _prune(self) -> None:
        """A robot may drive over known ground for days."""
        graph = self._graph
        if len(graph.nodes) - self._pruned_at >= _NODES_BETWEEN_PRUNINGS:
            needed = self._needed(self._mapper.nodes_in_use())
            needed[-_UNPRUNED_NODES:] = True
            kept, edges = pruned(graph.nodes, graph.edges, needed)
            graph.nodes["piece"][~kept], self._pruned_at = REMOVED, len(graph.nodes)
            graph.replace_edges(edges)
