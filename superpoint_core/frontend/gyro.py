"""Where the gyroscope says that each point goes in the next frame."""

from bisect import bisect
from itertools import compress, pairwise
from math import isfinite

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend.alignment import lengths
from superpoint_core.frontend.features import Features, Matches
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.poses import pose_from_vector
from superpoint_core.imu import ImuSamples
from superpoint_core.native.calling import call

_LONGEST_GAP = 0.05  # seconds without a sample, over which the rate is still interpolated
_MEMORY = 0.8  # share of the two predictions' running errors that a frame keeps
_SAMPLES = 64  # matches on which they are compared
Vector = list[float]


class GyroPrediction:
    """The last step's parallax again, and the measured rotation in place of the last one.

    A bias cancels between the two. The gyroscope is followed only while it predicts the matches
    better than the last motion does alone, so a wrong mount, unit or clock does no harm.
    """

    def __init__(self) -> None:
        self._samples: list[tuple[int, Vector]] = []  # stamps and angular velocities
        self._advantage = 0.0  # px by which its predictions have been the better
        self._rotation: Array | None = None  # this camera frame from the previous one
        self._last_rotation: Array | None = None
        self._offered: tuple[Array, Array] | None = None  # motions with it and without

    def advance(self, imu: ImuSamples | None, previous_stamp: int | None, stamp: int) -> None:
        self._last_rotation, self._rotation, self._offered = self._rotation, None, None
        if imu is None:
            return
        new = list(zip(imu.stamps.tolist(), imu.angular_velocity.tolist(), strict=True))
        samples = [each for each in self._samples if not new or each[0] < new[0][0]] + new
        times = [(at - stamp) / NANOSECONDS - imu.calibration.time_shift for at, _ in samples]
        # For the start of the next step.
        self._samples = list(compress(samples, (abs(time) < 4 * _LONGEST_GAP for time in times)))
        if previous_stamp is not None and previous_stamp < stamp:
            rates = [rate for _, rate in samples]
            if turn := _integrated(times, rates, (previous_stamp - stamp) / NANOSECONDS):
                vector = imu.calibration.camera_from_imu[:3, :3] @ turn
                self._rotation = pose_from_vector(np.array([0, 0, 0, *-vector]))[:3, :3]

    def predict(
        self, camera: Camera, previous: Features, last_motion: Array | None
    ) -> Array | None:
        """The motion of each of the previous points."""
        if self._rotation is None:
            return last_motion
        if self._offered is None:
            points, last = previous.keypoints, self._last_rotation
            plain = np.zeros_like(points) if last_motion is None else last_motion
            rotations = self._rotation, None if last is None or last_motion is None else last.T
            motion, given = np.empty_like(points), (points, previous.pinhole_keypoints, plain)
            call("predict_turn", *camera.lens, *given, *rotations, motion)
            self._offered = motion, plain
        return self._offered[0] if self._advantage >= 0 else last_motion

    def judge(self, matches: Matches) -> None:
        """After the frame is tracked."""
        if self._offered is None or not matches.verified:
            return
        some = slice(None, None, len(matches) // _SAMPLES + 1)
        rows = matches.previous_indices[some]
        moved = matches.keypoints[some] - matches.previous_keypoints[some]
        ours, plain = (lengths(each.take(rows, 0) - moved) for each in self._offered)
        gain = float((plain - ours).sum()) / len(rows)
        self._advantage = _MEMORY * self._advantage + (1 - _MEMORY) * gain


def _integrated(times: list[float], rates: list[Vector], start: float) -> Vector | None:
    """The rotation vector from `start` to time 0, with coning. None if samples are missing."""
    if not (times and times[0] < start + _LONGEST_GAP and times[-1] > -_LONGEST_GAP):
        return None
    x = y = z = p = q = r = 0.0  # the sum of the steps, and of its cross products with each
    for begin, end in pairwise([start, *(time for time in times if start < time < 0), 0.0]):
        if not 0 <= end - begin <= _LONGEST_GAP:
            return None
        u, v, w = (each * (end - begin) for each in _rate_at((begin + end) / 2, times, rates))
        p, q, r = p + y * w - z * v, q + z * u - x * w, r + x * v - y * u
        x, y, z = x + u, y + v, z + w
    turn = [x + p / 2, y + q / 2, z + r / 2]
    return turn if isfinite(sum(turn)) else None


def _rate_at(time: float, times: list[float], rates: list[Vector]) -> Vector:
    """Linear between samples, and constant beyond them."""
    after = bisect(times, time)
    if not 0 < after < len(times):
        return rates[max(after - 1, 0)]
    share = (time - times[after - 1]) / (times[after] - times[after - 1])
    return [a + share * (b - a) for a, b in zip(rates[after - 1], rates[after], strict=True)]
