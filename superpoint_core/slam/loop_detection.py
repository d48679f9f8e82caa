"""Finds the keyframes that a new node sees again, and gathers the sightings that agree."""

from dataclasses import dataclass, field

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.poses import inverse
from superpoint_core.slam.keyframes import FARTHEST_STEPS, Keyframes, steps_between
from superpoint_core.slam.pose_graph import PoseGraph, edge_of
from superpoint_core.slam.registration import Registrar, Registration
from superpoint_core.slam.views import View

_AGREEING_STEPS = 0.5  # between two poses for one node
_SHORT_PATH_METRES, _SHORT_PATH_STEPS = 4.0, 8  # over which the odometry has hardly drifted
_RETRIEVED = 2
_CORRELATED_LINKS = 4  # so many in a row share the errors of their keyframes' depths
_REDUNDANT_DISCOUNT = 16  # the odometry's own landmarks have often said the same already
_MOST_REVISITS, _MOST_IDLE_NODES, _MOST_LINKS = 4, 4, 64
_SURELY_SEEN_STEPS = 1.2  # a keyframe this near should be recognised
_LEAST_EVIDENCE = -3.0  # so that a long doubtful stretch does not outweigh a good one for ever
_MOST_OVERLAID, _MOST_COMPARED = 200, 6  # keyframes, before two pieces are joined
_FRESH_LINKS = 3  # later ones count only by how far the camera has moved


@dataclass(frozen=True, eq=False)
class Link:
    """A node's view, registered against an earlier node's keyframe."""

    earlier: int
    later: int
    found: Registration  # in the earlier one's frame
    steps: float  # between the two views
    step: float  # metres

    def edge(self, loop: int, is_redundant: bool = False) -> Array:
        discount = _REDUNDANT_DISCOUNT if is_redundant else _CORRELATED_LINKS
        pose, covariance = self.found.world_from_camera, discount * self.found.covariance
        edge = edge_of(self.earlier, self.later, pose, covariance, loop, self.found.inliers)
        edge["is_redundant"] = is_redundant
        return edge

    def correction(self, graph: PoseGraph) -> Array:
        """Takes the later node's world to the earlier one's, if the link is true."""
        measured = graph.pose(self.earlier) @ self.found.world_from_camera
        return measured @ inverse(graph.pose(self.later))

    def steps_off(self, graph: PoseGraph, correction: Array) -> float:
        """From where that correction would put the later node."""
        pose = graph.pose(self.later)
        return float(steps_between(self.correction(graph) @ pose, correction @ pose, self.step))


@dataclass(eq=False)
class Revisit:
    """Links that agree with each other and with the odometry between them."""

    links: list[Link] = field(default_factory=list)
    evidence: float = 0.0
    idle: int = 0  # nodes since its last link
    contradictions: int | None = None  # counted when it is first about to join two pieces
    refused_at: int = 0  # how many links it had when the pose graph last refused it

    @property
    def best(self) -> Link:
        return max(self.links, key=lambda link: link.found.inliers)


class LoopDetector:
    def __init__(self, graph: PoseGraph, keyframes: Keyframes) -> None:
        self._graph, self._keyframes = graph, keyframes
        self.revisits: list[Revisit] = []

    def look(
        self, node: int, view: View, signature: Array | None, allowed: Array, moved: float
    ) -> Link | None:
        """Gives a link that only confirms what the graph knows. Any other joins a revisit.

        `allowed` says which keyframes may be linked to; `moved` is in steps since the last node.
        """
        graph, keyframes = self._graph, self._keyframes
        sightings, pose = _Sightings(node, view, keyframes), graph.pose(node)
        pieces = graph.nodes["piece"][keyframes.nodes]
        is_own, known = pieces == graph.piece(node), None
        for keyframe, _ in keyframes.nearest(graph.nodes, pose, allowed & is_own):
            link = sightings.of(keyframe, inverse(graph.pose(keyframes.nodes[keyframe])) @ pose)
            known = link if link and self._is_redundant(link) else None
        missed = []
        for revisit in self.revisits:
            last = revisit.links[-1]
            expected = last.correction(graph) @ pose
            is_there = pieces == graph.piece(last.earlier)
            for keyframe, steps in keyframes.nearest(graph.nodes, expected, allowed & is_there):
                sightings.of(keyframe, inverse(graph.pose(keyframes.nodes[keyframe])) @ expected)
                missed += [revisit] * (steps < _SURELY_SEEN_STEPS)
        if signature is not None:
            sought = allowed & ~is_own if known else allowed
            for keyframe in keyframes.similar(signature, sought, _RETRIEVED if sought.any() else 0):
                sightings.of(keyframe)
        self._sort([link for link in sightings.links() if link is not known], missed, moved)
        return known

    def has_rival(self, revisit: Revisit) -> bool:
        """Whether another place in the same piece explains the last views nearly as well."""
        piece = self._graph.piece(revisit.best.earlier)
        return any(
            other is not revisit
            and self._graph.piece(other.best.earlier) == piece
            and other.evidence > revisit.evidence / 2
            for other in self.revisits
        )

    def count_contradictions(self, revisit: Revisit) -> int:
        """Other keyframes that it would lay onto each other, but that show different things."""
        graph, keyframes, link = self._graph, self._keyframes, revisit.best
        pieces, correction = graph.nodes["piece"][keyframes.nodes], link.correction(graph)
        is_own = (pieces == graph.piece(link.later)) & keyframes.are_kept
        is_own &= ~np.isin(keyframes.nodes, [each.later for each in revisit.links])
        is_other, overlaps = pieces == graph.piece(link.earlier), []
        for own in np.flatnonzero(is_own)[-_MOST_OVERLAID:]:
            pose = correction @ graph.pose(keyframes.nodes[own])
            for other, _ in keyframes.nearest(graph.nodes, pose, is_other, 1, _SURELY_SEEN_STEPS):
                overlaps.append((own, other, inverse(graph.pose(keyframes.nodes[other])) @ pose))
        found = (
            _Sightings(keyframes.nodes[own], keyframes.views[own], keyframes).of(other, guess)
            for own, other, guess in overlaps[:: len(overlaps) // _MOST_COMPARED + 1]
        )
        return sum(each is None or each.found.evidence < 0 for each in found)

    def _is_redundant(self, link: Link) -> bool:
        metres = max(_SHORT_PATH_METRES, _SHORT_PATH_STEPS * link.step)
        agrees = link.steps_off(self._graph, np.eye(4)) < _AGREEING_STEPS
        return agrees and self._graph.are_close(link.later, link.earlier, metres)

    def _sort(self, links: list[Link], missed: list[Revisit], moved: float) -> None:
        extended: list[Revisit] = []
        for link in sorted(links, key=lambda link: -link.found.inliers):
            revisit = next((each for each in self.revisits if self._agrees(each, link)), None)
            if revisit is None:
                self.revisits.append(revisit := Revisit())
            if revisit not in extended:
                weight = 1.0 if len(revisit.links) < _FRESH_LINKS else min(moved, 1.0)
                revisit.evidence += weight * link.found.evidence
                revisit.links = [*revisit.links[1 - _MOST_LINKS :], link]
                extended.append(revisit)
        for revisit in self.revisits:
            revisit.idle = 0 if revisit in extended else revisit.idle + 1
            revisit.evidence -= bool(revisit.idle and revisit in missed)
            revisit.evidence = max(revisit.evidence, _LEAST_EVIDENCE)
        alive = [each for each in self.revisits if each.idle <= _MOST_IDLE_NODES]
        alive.sort(key=lambda each: (each.idle, -each.evidence))
        self.revisits = alive[:_MOST_REVISITS]

    def _agrees(self, revisit: Revisit, link: Link) -> bool:
        graph, last = self._graph, revisit.links[-1]
        is_one_piece = graph.piece(last.earlier) == graph.piece(link.earlier)
        return is_one_piece and link.steps_off(graph, last.correction(graph)) < _AGREEING_STEPS


class _Sightings:
    """One node's links. No keyframe is tried twice."""

    def __init__(self, node: int, view: View, keyframes: Keyframes) -> None:
        self._node, self._registrar, self._keyframes = node, Registrar(view), keyframes
        self._tried: dict[int, Link | None] = {}

    def of(self, keyframe: int, keyframe_from_camera: Array | None = None) -> Link | None:
        if keyframe not in self._tried:
            keyframes, self._tried[keyframe] = self._keyframes, None
            view = keyframes.views[keyframe]
            found = self._registrar.register_expected(keyframe_from_camera, view, np.eye(4))
            if found and found.is_plausible:
                steps = keyframes.steps_from(keyframe, found.world_from_camera)
                earlier, step = int(keyframes.nodes[keyframe]), keyframes.step(keyframe)
                if steps < FARTHEST_STEPS:
                    self._tried[keyframe] = Link(earlier, self._node, found, steps, step)
        return self._tried[keyframe]

    def links(self) -> list[Link]:
        return [link for link in self._tried.values() if link]
