"""Finds a view's pose in a stored map: near a guess, or anywhere."""

from dataclasses import dataclass

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.slam.keyframes import FARTHEST_STEPS, Keyframes, steps_between
from superpoint_core.slam.registration import Registrar, Registration
from superpoint_core.slam.views import View

_TRIED_NEARBY, _RETRIEVED, _JOINT = 3, 8, 2  # keyframes
_SAME_PLACE_STEPS = 1.0
_FARTHEST_CLEAR_STEPS = 4.5  # from a keyframe that explains most of the view


@dataclass(frozen=True, eq=False)
class Sighting:
    found: Registration  # in `map`
    keyframe: int
    step: float  # metres

    @property
    def pose(self) -> Array:
        return self.found.world_from_camera

    def steps_from(self, pose: Array) -> float:
        return float(steps_between(self.pose, pose, self.step))


class PlaceSearch:
    """For one view."""

    def __init__(self, view: View, keyframes: Keyframes, nodes: Array) -> None:
        self._view, self._keyframes, self._nodes = view, keyframes, nodes
        self._registrar, self._all = Registrar(view), keyframes.are_kept
        self._tried: dict[int, Sighting | None] = {}

    def near(self, map_from_camera: Array) -> Sighting | None:
        best = None
        for keyframe, _ in self._nearest(map_from_camera, _TRIED_NEARBY):
            sighting = self._against(keyframe, map_from_camera)
            if sighting and (best is None or sighting.found.evidence > best.found.evidence):
                best = sighting
            if best and best.found.evidence > 0:
                break
        return best

    def anywhere(self) -> list[Sighting]:
        """One for each place that it could be, those found `near` too, the most inliers first."""
        if described := self._keyframes.describe(self._view):
            for keyframe in self._keyframes.similar(described[1], self._all, _RETRIEVED):
                guess = next((each.pose for each in self._tried.values() if each), None)
                reached = [] if guess is None else self._nearest(guess, 2 * _RETRIEVED)
                if keyframe not in dict(reached) or not self._has_evidence():
                    self._against(keyframe, None)
        places: list[Sighting] = []
        for sighting in sorted(filter(None, self._tried.values()), key=lambda s: -s.found.inliers):
            if all(sighting.steps_from(other.pose) > _SAME_PLACE_STEPS for other in places):
                places.append(sighting)
        return places

    def refined(self, sighting: Sighting) -> Sighting:
        """Against the keyframes that are nearest to where it turned out to be."""
        nearest = [keyframe for keyframe, _ in self._nearest(sighting.pose, _JOINT)]
        if nearest[:1] == [sighting.keyframe] and sighting.found.evidence >= 1:
            return sighting
        keyframes = [self._placed(each) for each in dict.fromkeys([*nearest, sighting.keyframe])]
        found = self._registrar.register_near(sighting.pose, keyframes)
        if found and found.inliers >= sighting.found.inliers and found.is_plausible:
            return Sighting(found, nearest[0], self._keyframes.step(nearest[0]))
        return sighting

    def _has_evidence(self) -> bool:
        return any(each and each.found.evidence >= 1 for each in self._tried.values())

    def _nearest(self, pose: Array, count: int) -> list[tuple[int, float]]:
        return self._keyframes.nearest(self._nodes, pose, self._all, count, _FARTHEST_CLEAR_STEPS)

    def _placed(self, keyframe: int) -> tuple[View, Array]:
        pose = np.array(self._nodes["pose"][self._keyframes.nodes[keyframe]])
        return self._keyframes.views[keyframe], pose

    def _against(self, keyframe: int, guess: Array | None) -> Sighting | None:
        if keyframe not in self._tried:
            (view, pose), self._tried[keyframe] = self._placed(keyframe), None
            found = self._registrar.register_expected(guess, view, pose)
            if found and found.is_plausible:
                sighting = Sighting(found, keyframe, self._keyframes.step(keyframe))
                reach = _FARTHEST_CLEAR_STEPS if found.evidence > 0.5 else FARTHEST_STEPS
                if sighting.steps_from(pose) < reach:
                    self._tried[keyframe] = sighting
        return self._tried[keyframe]
