"""Watches a stream for the robot's own body, and keeps its mask."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import NANOSECONDS, Concern
from superpoint_core.frontend.alignment import Picture, lengths
from superpoint_core.frontend.body import evidence
from superpoint_core.frontend.body.evidence import (
    FEWEST_POINTS,
    STILL,
    Finding,
    Points,
    Standstill,
    View,
)
from superpoint_core.frontend.body.flow import AccumulatedFlow
from superpoint_core.frontend.body.motion_field import middle
from superpoint_core.frontend.body.region import BodyRegion
from superpoint_core.frontend.features import Features
from superpoint_core.frontend.tracker import Steps
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import Size

_CELL = 40  # px of a 640x480 image, like all lengths here
_LONGEST_FLOW, _LONGEST_TURN, _MOST_FRAMES = 16.0, 0.25, 90  # before a new reference frame
_FEWEST_LEFT = 0.3  # share of the reference frame's points
_LEADING = 25  # points whose flow counts as the scene's
_MORE_FLOW = 1.3  # factor between two looks at the evidence
_REST_FRAMES, _REST_FLOW, _REST_SHARE = 5, 0.5, 0.9
_REST_MEMORY = 10 * NANOSECONDS
_TRIES_A_PAUSE, _LONGEST_PAUSE = 5, 8  # looks in vain that add a frame between looks, and frames
_CHECK_PERIOD, _BLIND_CHECK_PERIOD = 3, 30  # frames; a blinded camera misses the body too
_FEWEST_TO_SEE = 30  # steps


class BodyFinder:
    """For images of one size."""

    def __init__(self, size: Size) -> None:
        self.size = size
        self._scale = max(float(np.sqrt(size[0] * size[1] / (640 * 480))), 0.5)
        self._region = BodyRegion(size, self._scale)
        self.restart()

    @property
    def mask(self) -> Array | None:
        """1 where keypoints may be found. A change gives a new array."""
        return self._region.mask

    @property
    def concern(self) -> Concern | None:
        if self.mask is None:
            return None
        return Concern(
            "own_body",
            "part of the image stays put while the scene moves, so it is taken for the robot's own "
            "body and gets no keypoints. To leave it out from the first frame, save body_mask.png "
            "and give it as `mask`; if it is not the robot's, turn `mask_body` off",
        )

    def restart(self) -> None:
        """After a break in the tracks. The mask stays for as long as the body is seen."""
        self._flow = AccumulatedFlow()
        self._judged_flow, self._was_found = 0.0, False
        self._in_vain = self._pause = self._unchecked = 0
        self._rest_stamp: int | None = None

    def update(self, features: Features, steps: Steps, camera: Camera | None, stamp: int) -> None:
        flow = self._flow
        flow.advance(steps, len(features))
        if self.mask is not None:
            self._check_mask(features, is_blind=len(steps.rows) < _FEWEST_TO_SEE)
        moved = lengths(flow.shifts) / self._scale
        rows = np.flatnonzero(moved >= 0)
        if camera is None or len(rows) < 2 * FEWEST_POINTS:
            self._new_reference()
            return
        moved, has_depth = moved[rows], bool(len(features.depth))
        self._note_rest(moved, rows, stamp)
        # The body may hold nearly all of the points.
        scene_flow = middle(moved, max(0.9, 1 - _LEADING / len(rows)))
        focal = camera.intrinsics[0] / self._scale
        self._pause -= 1
        has_news = scene_flow > _MORE_FLOW * self._judged_flow and self._pause < 0
        if scene_flow > evidence.least_flow(has_depth, focal) and (has_news or self._was_found):
            self._judged_flow = scene_flow
            self._judge(features, camera, rows, moved, stamp)
        longest = _LONGEST_FLOW if has_depth else _LONGEST_TURN * focal
        is_worn = flow.frames >= _MOST_FRAMES or len(rows) < _FEWEST_LEFT * flow.points_at_start
        if scene_flow > longest or is_worn:
            self._new_reference()

    def _check_mask(self, features: Features, is_blind: bool) -> None:
        self._unchecked += 1
        is_due = self._unchecked >= (_BLIND_CHECK_PERIOD if is_blind else _CHECK_PERIOD)
        if is_due and (picture := Picture.of(features)):
            self._unchecked = 0
            self._region.check(picture)

    def _new_reference(self) -> None:
        self._flow.restart()
        self._judged_flow = 0.0

    def _note_rest(self, moved: Array, rows: Array, stamp: int) -> None:
        flow = self._flow
        if flow.frames >= _REST_FRAMES and middle(moved, _REST_SHARE) < _REST_FLOW:
            flow.stood[rows[moved < _REST_FLOW]] = True
            self._rest_stamp, self._in_vain = stamp, 0
        elif self._rest_stamp is not None:
            stood = flow.stood[rows]
            has_left = np.count_nonzero(stood & (moved > STILL)) > 0.25 * np.count_nonzero(stood)
            if has_left or stamp - self._rest_stamp > _REST_MEMORY:
                self._rest_stamp = None

    def _judge(
        self, features: Features, camera: Camera, rows: Array, moved: Array, stamp: int
    ) -> None:
        was_found, self._was_found = self._was_found, False
        depth = features.depth[rows] if len(features.depth) else np.zeros(len(rows))
        suspects = np.count_nonzero((moved < STILL) & (depth < evidence.REACH))
        if suspects < (FEWEST_POINTS if self.mask is None else 1):
            return
        finding = evidence.find_body(*self._evidence(features, camera, rows, moved, depth))
        if isinstance(finding, Standstill):
            self._flow.stood[finding.background], self._rest_stamp = True, stamp
        if not isinstance(finding, Finding):
            self._in_vain += 1  # a horizon would have it look in every frame
            self._pause = min(
                self._in_vain // (_TRIES_A_PAUSE if self.mask is None else 1), _LONGEST_PAUSE
            )
        elif self.mask is None and not was_found:
            self._was_found = True  # the next frame must agree
        elif picture := Picture.of(features):
            self._region.add(finding, picture)
            self._in_vain = 0

    def _evidence(
        self, features: Features, camera: Camera, rows: Array, moved: Array, depth: Array
    ) -> tuple[Points, View]:
        pixels, intrinsics = features.keypoints.take(rows, 0), camera.intrinsics
        ends = (features.undistorted_keypoints.take(rows, 0) - intrinsics[2:]) / intrinsics[:2]
        starts = camera.normalise(pixels - self._flow.shifts.take(rows, 0))
        side, focal = _CELL * self._scale, intrinsics[0] / self._scale
        column, row = (pixels.clip(0) / side).astype(np.intp).T
        points = Points(
            rows,
            pixels,
            row * (int(self.size[0] / side) + 1) + column,
            (starts + ends) / 2,
            (ends - starts) * focal,
            moved,
            np.divide(1, depth, out=np.zeros(len(rows)), where=depth > 0),
            self._flow.stood[rows],
            self._region.is_beside(pixels),
        )
        if not (has_ray := np.isfinite(points.flow[:, 0])).all():
            points = Points(*(each[has_ray] for each in points))
        (width, height), mask = self.size, features.mask
        return points, View(
            focal=focal,
            has_depth=bool(len(features.depth)),
            width=width,
            free_area=width * height * (float(mask[::8, ::8].mean()) if mask.size else 1),
            cell=side,
            stereo_disparity=intrinsics[0]
            * features.baseline
            * bool(len(features.right_keypoints)),
            was_at_rest=self._rest_stamp is not None,
        )
