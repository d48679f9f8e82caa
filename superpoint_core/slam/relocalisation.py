"""Finds a camera in a stored map with no pose to start from, and decides when that is sure."""

from dataclasses import dataclass

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.features import Features
from superpoint_core.slam.place_search import PlaceSearch, Sighting

_SURE_EVIDENCE = 2.4  # two good views, or more poor ones
_RIVAL_SHARE = 0.75  # a place with so few of another's inliers is not the best
_FRESH_LOOKS = 4  # later ones count only by how far the camera has moved
_AGREEING_STEPS, _UNMEASURED_STEPS = 0.5, 3.0  # with and without odometry between two looks
_EAGER_LOOKS, _PATIENT_FRAMES, _NEW_TRACKS_SHARE = 5, 30, 0.25
_HINT_LOOKS, _HINT_REACH = 10, (2.0, 2.0, 3.0)  # metres; more in z, which RViz cannot set


@dataclass(eq=False)
class _Candidate:
    pose: Array  # carried on to the present frame
    is_carried: bool
    seen_at: Array
    evidence: float = 0.0
    looks: int = 0


class Relocaliser:
    def __init__(self) -> None:
        self._candidates: list[_Candidate] = []
        self._hint: Array | None = None
        self._looks = self._idle_frames = 0
        self._sought_tracks = np.zeros(0, np.int64)

    @property
    def has_candidates(self) -> bool:
        return any(each.evidence > 0 and each.looks < _FRESH_LOOKS for each in self._candidates)

    @property
    def has_hint(self) -> bool:
        return self._hint is not None

    def hint(self, map_from_camera: Array) -> None:
        self.forget()
        self._hint = map_from_camera

    def forget(self) -> None:
        self._candidates, self._hint, self._looks = [], None, 0

    def move(self, step: Array | None) -> None:
        """At each frame, by the odometry's step if there is one."""
        self._idle_frames += 1
        for candidate in self._candidates:
            candidate.is_carried &= step is not None
            candidate.pose = candidate.pose if step is None else candidate.pose @ step
        if self._hint is not None and step is not None:
            self._hint = self._hint @ step

    def is_due(self, features: Features) -> bool:
        """A search costs several frames' time, so one that keeps failing waits for a new view."""
        if self.has_candidates or self.has_hint:
            return True
        if not features.is_detected:
            return False
        kept = int(np.isin(features.track_ids, self._sought_tracks).sum())
        is_new_view = kept <= (1 - _NEW_TRACKS_SHARE) * len(features)
        return is_new_view or self._looks < _EAGER_LOOKS or self._idle_frames >= _PATIENT_FRAMES

    def look(self, search: PlaceSearch, track_ids: Array) -> Sighting | None:
        """Gives the pose once it is sure."""
        self._looks, self._idle_frames, self._sought_tracks = self._looks + 1, 0, track_ids
        for pose in [self._hint, *(each.pose for each in self._candidates)]:
            if pose is not None:
                search.near(pose)
        places = [search.refined(each) for each in search.anywhere()]
        if hinted := self._hinted(places):
            return hinted
        candidates = [(self._candidate_of(each), each) for each in places]
        self._candidates = [candidate for candidate, _ in candidates]
        if not candidates:
            return None
        best, sighting = max(candidates, key=lambda each: each[0].evidence)
        has_rival = any(
            other.evidence > best.evidence / 2
            or each.found.inliers * _RIVAL_SHARE > sighting.found.inliers
            for other, each in candidates
            if each.steps_from(sighting.pose) > _AGREEING_STEPS
        )
        return sighting if best.evidence >= _SURE_EVIDENCE and not has_rival else None

    def _hinted(self, places: list[Sighting]) -> Sighting | None:
        hint = self._hint
        if hint is None:
            return None
        self._hint = hint if self._looks < _HINT_LOOKS else None
        near = (s for s in places if np.linalg.norm((s.pose - hint)[:3, 3] / _HINT_REACH) < 1)
        return next((each for each in near if each.found.evidence > 0), None)

    def _candidate_of(self, sighting: Sighting) -> _Candidate:
        candidate = _Candidate(sighting.pose, True, sighting.pose, sighting.found.evidence, 1)
        for before in self._candidates:
            reach = _AGREEING_STEPS if before.is_carried else _UNMEASURED_STEPS
            if sighting.steps_from(before.pose) < reach:
                moved = min(sighting.steps_from(before.seen_at), 1.0)
                weight = 1.0 if before.looks < _FRESH_LOOKS else moved
                candidate.evidence = max(before.evidence, -1) + weight * sighting.found.evidence
                candidate.looks += before.looks
                break
        return candidate
