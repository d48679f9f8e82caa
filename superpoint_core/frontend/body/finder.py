"""Watches a stream for the robot's own body, and keeps its mask."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import NANOSECONDS, InputWarning
from superpoint_core.frontend.alignment import Pyramid
from superpoint_core.frontend.body import evidence
from superpoint_core.frontend.body.evidence import (
    AT_REST,
    FEWEST_POINTS,
    Finding,
    Standstill,
)
from superpoint_core.frontend.body.flow import AccumulatedFlow
from superpoint_core.frontend.body.leftovers import with_leftovers
from superpoint_core.frontend.body.motion_field import middle
from superpoint_core.frontend.body.points import Points, View, pixel_scale, stillness
from superpoint_core.frontend.body.region import BodyRegion
from superpoint_core.frontend.features import Features
from superpoint_core.frontend.tracking import Flow
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import Size

_LONGEST_FLOW, _LONGEST_TURN, _MOST_FRAMES = 40.0, 0.25, 90  # before a new reference frame
_FEWEST_LEFT = 0.3  # share of the reference frame's points
_LEADING = 25  # points whose flow counts as the scene's
_MORE_FLOW = 1.3  # factor between two looks at the evidence
_CONFIRMING_FRAMES = 3  # of which one must agree on a new part
_REST_FRAMES, _REST_SHARE = 5, 0.9
_REST_MEMORY = 10 * NANOSECONDS
# A horizon would cost a look in every frame, so looks in vain add frames between the next ones.
_TRIES_A_PAUSE, _LONGEST_PAUSE = 5, 8
_CHECK_PERIOD, _BLIND_CHECK_PERIOD = 3, 30  # frames; a blinded camera misses the body too
_FEWEST_TO_SEE = 30  # steps


class BodyFinder:
    """For images of one size."""

    def __init__(self, size: Size) -> None:
        self._scale = pixel_scale(size)
        self._still = stillness(self._scale)
        self._region = BodyRegion(size, self._scale)
        self.restart()

    @property
    def mask(self) -> Array | None:
        """1 where keypoints may be found. A change gives a new array."""
        return self._region.mask

    @property
    def warning(self) -> InputWarning | None:
        if self.mask is None:
            return None
        return InputWarning(
            "own_body",
            "part of the image stays put while the scene moves, so it is taken for the robot's own "
            "body and gets no keypoints. To leave it out from the first frame, save body_mask.png "
            "and give it as `mask`; if it is not the robot's, turn `mask_body` off",
        )

    def restart(self) -> None:
        """After a break in the tracks. The mask stays for as long as the body is seen."""
        self._flow = AccumulatedFlow(self._scale)
        self._previous: Features | None = None
        self._judged_flow, self._to_confirm = 0.0, 0
        self._in_vain = self._pause = self._unchecked = 0
        self._rest_stamp: int | None = None

    def update(self, features: Features, steps: Flow, camera: Camera | None, stamp: int) -> None:
        flow = self._flow
        if self._previous is not None:
            steps = with_leftovers(steps, self._previous, features, self._still * self._scale)
        self._previous = features
        flow.advance(steps, len(features))
        if self.mask is not None:
            self._check_mask(features, is_blind=len(steps.rows) < _FEWEST_TO_SEE)
        rows, moved = flow.followed()
        was_found, self._to_confirm = self._to_confirm > 0, self._to_confirm - 1
        if camera is None or len(rows) < FEWEST_POINTS:
            self._new_reference()
            return
        self._note_rest(moved, rows, stamp)
        # The body may hold nearly all of the points.
        scene_flow = middle(moved, max(0.9, 1 - _LEADING / len(rows)))
        focal, has_depth = camera.intrinsics[0] / self._scale, bool(len(features.depth))
        self._pause -= 1
        has_news = scene_flow > _MORE_FLOW * self._judged_flow and self._pause < 0
        if scene_flow > evidence.least_flow(has_depth, focal) and (has_news or was_found):
            self._judged_flow = scene_flow
            is_near = features.depth[rows] < evidence.REACH if has_depth else True
            suspects = np.count_nonzero((moved < self._still) & is_near)
            if suspects >= (FEWEST_POINTS if self.mask is None else 1):
                self._judge(features, camera, stamp, was_found)
        longest = _LONGEST_FLOW if has_depth else _LONGEST_TURN * focal
        is_worn = flow.frames >= _MOST_FRAMES or len(rows) < _FEWEST_LEFT * flow.points_at_start
        if scene_flow > longest or is_worn:
            self._new_reference()

    def _check_mask(self, features: Features, is_blind: bool) -> None:
        self._unchecked += 1
        is_due = self._unchecked >= (_BLIND_CHECK_PERIOD if is_blind else _CHECK_PERIOD)
        if is_due and (picture := Pyramid.of(features)):
            self._unchecked = 0
            self._region.check(picture)

    def _new_reference(self) -> None:
        self._flow.restart()
        self._judged_flow = 0.0

    def _note_rest(self, moved: Array, rows: Array, stamp: int) -> None:
        flow = self._flow
        if flow.frames >= _REST_FRAMES and middle(moved, _REST_SHARE) < AT_REST:
            flow.stood[rows[moved < AT_REST]] = True
            self._rest_stamp, self._in_vain = stamp, 0
        elif self._rest_stamp is not None:
            stood = flow.stood[rows]
            enough = max(_LEADING, 0.25 * np.count_nonzero(stood))  # an edge drags a few along
            has_left = np.count_nonzero(stood & (moved > self._still)) > enough
            if has_left or stamp - self._rest_stamp > _REST_MEMORY:
                self._rest_stamp = None

    def _judge(self, features: Features, camera: Camera, stamp: int, was_found: bool) -> None:
        view, was_at_rest = View.of(features), self._rest_stamp is not None
        points = Points.of(features, self._flow, camera, view)
        finding = evidence.find_body(points, view, was_at_rest, self._region.is_beside)
        if isinstance(finding, Standstill):
            self._flow.stood[finding.background], self._rest_stamp = True, stamp
        if not isinstance(finding, Finding):
            self._in_vain += 1 if self.mask is None else _TRIES_A_PAUSE
            self._pause = min(self._in_vain // _TRIES_A_PAUSE, _LONGEST_PAUSE)
            return
        is_new = not self._region.is_beside(finding.body).all()
        self._to_confirm = _CONFIRMING_FRAMES * is_new
        if (was_found or not is_new) and (picture := Pyramid.of(features)):
            self._region.add(finding, picture)
            self._in_vain = 0
