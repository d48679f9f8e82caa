"""Grows a pose graph and its keyframes along the odometry's path."""

from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend.features import Features
from superpoint_core.geometry.poses import inverse, orthonormalised
from superpoint_core.slam.camera_estimate import CameraEstimate
from superpoint_core.slam.dead_reckoning import Leg
from superpoint_core.slam.keyframes import FARTHEST_STEPS, Keyframes, step_of, steps_of
from superpoint_core.slam.loop_closing import NEARBY_METRES, LoopCloser
from superpoint_core.slam.loop_detection import Link, LoopDetector, Revisit
from superpoint_core.slam.node_covariances import NodeCovariances
from superpoint_core.slam.pieces import Pieces
from superpoint_core.slam.pose_graph import NODE, PoseGraph, edge_of
from superpoint_core.slam.views import View, view_of

_FEWEST_POINTS = 30  # with a depth, in a keyframe
_RECENT_STEPS = 8.0  # of travel; the odometry knows more of those keyframes than a link would
_COVERED_BY_RECENT, _COVERED_BY_LINKED = 0.8, 1.0  # steps
# A revisit that awaits its confirmation, and a new piece, are looked at more often.
_EAGER_STEPS, _EAGER_NODES, _PATIENT_FRAMES = 0.5, 6, 30
_USUAL_SPEED = 1.0  # m/s
_KEPT_ANCHORS, _MOST_ABANDONED_NODES = 8, 12


@dataclass(frozen=True, eq=False)
class Anchor:
    """The node that the camera hangs on."""

    node: int
    leg: Leg
    odometry_pose: Array  # the odometry's own world_from_camera

    def leg_to(self, odometry_pose: Array) -> Leg:
        return self.leg.then(inverse(self.odometry_pose) @ odometry_pose, np.zeros((6, 6)))


class Mapper:
    def __init__(self, graph: PoseGraph, keyframes: Keyframes, pieces: Pieces, waits: bool) -> None:
        self._graph, self._keyframes, self._pieces = graph, keyframes, pieces
        self._detector = LoopDetector(graph, keyframes)
        self.closer = LoopCloser(graph, self._detector, pieces, waits)
        self.covariances = NodeCovariances(len(graph.nodes))
        self._anchors: dict[int, Anchor] = {}  # for the odometry's last worlds, the current last
        self._chain = int(graph.nodes["chain"].max(initial=-1))
        self._recent = deque[tuple[int, float]]()  # keyframes, each with the travel up to it
        self._travel, self._step = 0.0, step_of(0)
        self._stamp = self._looks = self._frames_since_look = 0

    @property
    def anchor(self) -> Anchor | None:
        return next(reversed(self._anchors.values()), None)

    def world_from_camera(self) -> Array:
        anchor = self.anchor
        assert anchor
        return self._graph.pose(anchor.node) @ anchor.leg.start_from_camera

    def nodes_in_use(self) -> list[int]:
        links = [link for revisit in self._detector.revisits for link in revisit.links]
        linked = [node for link in links for node in (link.earlier, link.later)]
        return [each.node for each in self._anchors.values()] + linked

    def add(self, stamp: int, features: Features, odometry: CameraEstimate) -> Link | None:
        """Takes a frame that has a pose. Gives the link to known ground that it made, if any."""
        is_new_node, self._stamp = self._follow(stamp, odometry), stamp
        if odometry.inertial and odometry.inertial.bridge:  # only links can fix what it missed
            self._forget_recent()
        anchor, self._frames_since_look = self.anchor, self._frames_since_look + 1
        assert anchor
        moved = steps_of(anchor.leg.start_from_camera, self._step)
        if not (features.is_detected and self._is_due(moved)):
            return None
        view = view_of(features).thinned()
        if len(view.with_depth()) < _FEWEST_POINTS:
            return None
        node = anchor.node if is_new_node else self._add_node(stamp, anchor, odometry)
        self._travel, self._step = self._travel + moved, step_of(view.median_depth())
        self._looks, self._frames_since_look = self._looks + 1, 0
        return self._look(node, view, moved)

    def retire_repeated_views(self, revisit: Revisit) -> None:
        repeated = [link.later for link in revisit.links if link.steps < _COVERED_BY_LINKED]
        self._keyframes.retire(np.isin(self._keyframes.nodes, repeated))

    def _is_due(self, moved: float) -> bool:
        if moved >= 1 or not self._looks:
            return True
        is_awaited = any(not (each.idle or each.refused_at) for each in self._detector.revisits)
        is_young = self._looks < _EAGER_NODES and self._has_other_pieces()
        if is_young and (is_awaited or self._frames_since_look >= _PATIENT_FRAMES):
            return True
        return (is_awaited or is_young) and moved >= _EAGER_STEPS

    def _has_other_pieces(self) -> bool:
        assert self.anchor
        pieces = self._graph.nodes["piece"][self._keyframes.nodes]
        return bool((pieces != self._graph.piece(self.anchor.node)).any())

    def _follow(self, stamp: int, odometry: CameraEstimate) -> bool:
        """Moves the anchor on. Says whether this frame has started a piece."""
        pose, motion, last = odometry.world_from_camera, odometry.motion, self.anchor
        assert pose is not None
        known = self._anchors.get(odometry.world)
        if known and self._was_only_hidden(known, pose):
            self._abandon_piece()
            self._hang(odometry, known.node, known.leg_to(pose))
        elif last and motion and not self._is_leap(stamp, odometry):
            leg = last.leg.then(motion.previous_from_camera, motion.drift)
            self._hang(odometry, last.node, leg)
        elif known and not motion:  # it has found its landmarks again
            self._forget_recent()
            self._hang(odometry, known.node, known.leg_to(pose))
        else:
            self._start_piece(stamp, odometry)
            return True
        return False

    def _is_leap(self, stamp: int, odometry: CameraEstimate) -> bool:
        """The odometry has recognised landmarks far from the last pose, or some that look alike."""
        assert odometry.motion
        if odometry.inertial:
            return False
        metres = np.linalg.norm(odometry.motion.previous_from_camera[:3, 3])
        driven = _USUAL_SPEED * max(stamp - self._stamp, 0) / NANOSECONDS
        return bool(metres > driven + max(NEARBY_METRES, FARTHEST_STEPS * self._step))

    def _start_piece(self, stamp: int, odometry: CameraEstimate) -> None:
        map_from_piece = np.eye(4)
        if last := self.anchor:
            map_from = self._pieces.map_from(self._graph.piece(last.node))
            map_from_piece = map_from @ self.world_from_camera()
        piece = self._pieces.start(map_from_piece, is_leap=bool(last and odometry.motion))
        self._chain += 1
        self._forget_recent()
        node = self._graph.add_node(_node_of(stamp, piece, self._chain, odometry))
        self.covariances.start()
        self._hang(odometry, node, Leg())

    def _was_only_hidden(self, earlier: Anchor, pose: Array) -> bool:
        """Whether the odometry is back where it was lost, from a piece that is of little worth.

        That is likely to be of someone who stood before the camera. From farther away, the
        odometry's word is not enough: it could have been taken in by a place that looks alike.
        """
        assert self.anchor
        piece, pieces = self._graph.piece(self.anchor.node), self._graph.nodes["piece"]
        if piece <= self._graph.piece(earlier.node):
            return False
        is_small = np.count_nonzero(pieces == piece) <= _MOST_ABANDONED_NODES
        metres = np.linalg.norm((pose - earlier.odometry_pose)[:3, 3])
        return bool(is_small and metres < NEARBY_METRES)

    def _abandon_piece(self) -> None:
        assert self.anchor
        pieces = self._graph.nodes["piece"][self._keyframes.nodes]
        self._keyframes.retire(pieces == self._graph.piece(self.anchor.node))
        self._forget_recent()

    def _forget_recent(self) -> None:
        self._recent.clear()
        self._detector.revisits, self._looks = [], 0

    def _hang(self, odometry: CameraEstimate, node: int, leg: Leg) -> None:
        assert odometry.world_from_camera is not None
        self._anchors.pop(odometry.world, None)
        self._anchors[odometry.world] = Anchor(node, leg, odometry.world_from_camera)
        if len(self._anchors) > _KEPT_ANCHORS:
            del self._anchors[next(iter(self._anchors))]

    def _add_node(self, stamp: int, anchor: Anchor, odometry: CameraEstimate) -> int:
        graph, chain = self._graph, int(self._graph.nodes["chain"][anchor.node])
        node = _node_of(stamp, graph.piece(anchor.node), chain, odometry)
        node["pose"] = orthonormalised(self.world_from_camera())
        leg = anchor.leg
        if odometry.motion:  # the last frame's own error is not drift, but this node keeps it
            leg = replace(leg, drift=leg.drift + odometry.motion.own_error())
        name = graph.add_node(node)
        graph.add_edges(edge_of(anchor.node, name, leg.start_from_camera, leg.covariance()))
        self.covariances.extend(anchor.node, anchor.leg)
        self.closer.stale += bool(node["up_sigma"][0])
        self._hang(odometry, name, Leg())
        return name

    def _look(self, node: int, view: View, moved: float) -> Link | None:
        graph, keyframes, recent = self._graph, self._keyframes, self._recent
        while recent and self._travel - recent[0][1] > _RECENT_STEPS:
            recent.popleft()
        is_recent = np.zeros(len(keyframes.views), bool)
        is_recent[[keyframe for keyframe, _ in recent]] = True
        described = keyframes.describe(view)
        link = self._detector.look(node, view, described and described[1], ~is_recent, moved)
        if link:
            self.closer.add_redundant(link)
        nearest = keyframes.nearest(graph.nodes, graph.pose(node), is_recent)
        is_covered = any(steps < _COVERED_BY_RECENT for _, steps in nearest)
        if not (is_covered or (link and link.steps < _COVERED_BY_LINKED)):
            recent.append((keyframes.add(node, view, described), self._travel))
        return link


def _node_of(stamp: int, piece: int, chain: int, odometry: CameraEstimate) -> Array:
    node = np.array([(stamp, piece, chain, np.eye(4), np.zeros(3), 0)], NODE)
    if odometry.up is not None:
        node["up"], node["up_sigma"] = odometry.up, odometry.up_sigma
    return node
