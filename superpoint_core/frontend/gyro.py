"""Where the gyroscope says that each point goes in the next frame."""

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend.alignment import lengths
from superpoint_core.frontend.features import Features, Matches
from superpoint_core.geometry.cameras import Camera
from superpoint_core.imu import ImuSamples

_LONGEST_GAP = 0.05  # seconds without a sample, over which the rate is still interpolated
_MEMORY = 0.8  # share of the two predictions' running errors that a frame keeps
_SAMPLES = 64  # matches on which they are compared
_NEAREST = 0.1  # depth of a unit-depth ray after the turn, below which it has left the view


class GyroPrediction:
    """The last step's parallax again, and the measured rotation in place of the last one.

    A bias cancels between the two. The gyroscope is followed only while it predicts the matches
    better than the last motion does alone, so a wrong mount, unit or clock does no harm.
    """

    def __init__(self) -> None:
        self._stamps: Array = np.zeros(0, np.int64)
        self._rates: Array = np.zeros((0, 3))
        self._advantage = 0.0  # px by which its predictions have been the better
        self._rotation: Array | None = None  # this camera frame from the previous one
        self._last_rotation: Array | None = None
        self._offered: tuple[Array, Array] | None = None  # motions with it and without

    def advance(self, imu: ImuSamples | None, previous_stamp: int | None, stamp: int) -> None:
        self._last_rotation, self._rotation, self._offered = self._rotation, None, None
        if imu is None:
            return
        older = self._stamps < imu.stamps[0] if len(imu) else slice(None)
        stamps = np.concatenate([self._stamps[older], imu.stamps])
        rates = np.concatenate([self._rates[older], imu.angular_velocity])
        times = (stamps - stamp) / NANOSECONDS - imu.calibration.time_shift
        kept = np.abs(times) < 4 * _LONGEST_GAP  # for the start of the next step
        self._stamps, self._rates = stamps[kept], rates[kept]
        if previous_stamp is not None and previous_stamp < stamp:
            turn = _integrated(times, rates, (previous_stamp - stamp) / NANOSECONDS)
            if turn is not None:
                self._rotation = cv2.Rodrigues(-imu.calibration.camera_from_imu[:3, :3] @ turn)[0]

    def predict(
        self, camera: Camera, previous: Features, last_motion: Array | None
    ) -> Array | None:
        """The motion of each of the previous points."""
        if self._rotation is None:
            return last_motion
        if self._offered is None:
            points, intrinsics = previous.keypoints, camera.intrinsics
            rays = (previous.pinhole_keypoints - intrinsics[2:]) / intrinsics[:2]
            motion = _turned(rays, self._rotation, camera) - points
            if last_motion is not None and self._last_rotation is not None:
                motion += last_motion - (points - _turned(rays, self._last_rotation.T, camera))
            plain = np.zeros_like(points) if last_motion is None else last_motion
            self._offered = np.where(np.isfinite(motion), motion, plain).astype(np.float32), plain
        return self._offered[0] if self._advantage >= 0 else last_motion

    def judge(self, matches: Matches) -> None:
        """After the frame is tracked."""
        if self._offered is None or not matches.verified:
            return
        some = slice(None, None, len(matches) // _SAMPLES + 1)
        rows = matches.previous_indices[some]
        moved = matches.keypoints[some] - matches.previous_keypoints[some]
        ours, plain = (float(lengths(each[rows] - moved).mean()) for each in self._offered)
        self._advantage = _MEMORY * self._advantage + (1 - _MEMORY) * (plain - ours)


def _integrated(times: Array, rates: Array, start: float) -> Array | None:
    """The rotation vector from `start` to time 0, with coning. None if samples are missing."""
    knots = np.concatenate([[start], times[(times > start) & (times < 0)], [0]])
    spans = np.diff(knots)
    if not len(times) or spans.min() < 0:
        return None
    is_covered = times[0] < start + _LONGEST_GAP and times[-1] > -_LONGEST_GAP
    if not is_covered or spans.max() > _LONGEST_GAP:
        return None
    middles = knots[:-1] + spans / 2
    steps = np.array([np.interp(middles, times, axis) * spans for axis in rates.T])
    products = (steps.cumsum(axis=1) - steps) @ steps.T  # whose skew part sums the cross products
    turn: Array = steps.sum(axis=1) + (products - products.T)[[1, 2, 0], [2, 0, 1]] / 2
    return turn if np.isfinite(turn).all() else None


def _turned(rays: Array, rotation: Array, camera: Camera) -> Array:
    """Their pixels after the rotation."""
    x, y, z = rotation[:, :2] @ rays.T + rotation[:, 2:]
    flat = (np.array([x, y]) / np.where(z > _NEAREST, z, np.nan)).T
    if camera.distorts:
        return camera.project(flat)
    return flat * camera.intrinsics[:2] + camera.intrinsics[2:]
