"""The body's velocity from its steps, and from stamps that may not tell the truth.

A driver that stamps frames on arrival gives a late frame a long interval and the next a short one.
By its stamp alone, the long one is like a dropped frame. The motion tells them apart: where an
interval is unusual, the step is compared with the last velocity.
"""

from collections import deque
from statistics import fmean, median

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.estimate import Twist
from superpoint_core.frame import NANOSECONDS, Concern
from superpoint_core.geometry.poses import vector_of
from superpoint_core.slam.camera_estimate import Motion

_KEPT_INTERVALS = 10
_USUAL_WITHIN = 0.05  # share of the usual interval
_BUNCHED_BELOW = 0.25
_LONGEST_SECONDS, _LONGEST_INTERVALS = 0.5, 2.5  # beyond both, a mean velocity is not today's
_BUNCHED = Concern(
    "bunched_stamps",
    "some frames are stamped far closer together than they were taken, so their twists have a "
    "large variance: let the driver stamp a frame when it is exposed, not when it arrives",
)


class TwistEstimator:
    def __init__(self, rate: float | None) -> None:
        self._intervals = deque([1 / rate] if rate else [], maxlen=_KEPT_INTERVALS)
        self._stamp: int | None = None
        self._posed_stamp: int | None = None  # where the next step starts
        self._velocity: Array | None = None
        self._warned_frames = 0

    @property
    def warnings(self) -> tuple[Concern, ...]:
        return (_BUNCHED,) if self._warned_frames else ()

    def skip(self, stamp: int) -> None:
        """For a frame without a pose."""
        if self._stamp is not None and stamp > self._stamp:
            self._intervals.append((stamp - self._stamp) / NANOSECONDS)
        elif self._stamp is not None and stamp < self._stamp:
            self._posed_stamp = None
        self._stamp, self._warned_frames = stamp, max(self._warned_frames - 1, 0)

    def update(self, stamp: int, step: Motion | None) -> Twist | None:
        """`step` is the body's, from the last frame that had a pose."""
        usual, is_steady = self._usual_interval()
        self.skip(stamp)
        start, self._posed_stamp = self._posed_stamp, stamp
        seconds = 0.0 if start is None else (stamp - start) / NANOSECONDS
        is_stale = usual and seconds > max(_LONGEST_SECONDS, _LONGEST_INTERVALS * usual)
        if step is None or seconds <= 0 or is_stale:
            self._velocity = None
            return None
        motion = _logarithm(step.previous_from_camera)
        if is_steady and abs(seconds - usual) <= _USUAL_WITHIN * usual:
            doubt = np.zeros(6)
        else:
            seconds, doubt = self._likelier_interval(motion, seconds, usual)
        self._velocity = motion / seconds
        return Twist(self._velocity, step.covariance / seconds**2 + np.outer(doubt, doubt))

    def _usual_interval(self) -> tuple[float, bool]:
        """In seconds, or 0 if none is known; and whether an interval of that length is believed."""
        if not self._intervals:
            return 0.0, False
        middle, mean = median(self._intervals), fmean(self._intervals)
        upper_quartile = sorted(self._intervals)[len(self._intervals) * 3 // 4]
        is_bunched = min(self._intervals) < _BUNCHED_BELOW * upper_quartile
        # Where most frames come in bursts, only the mean is the camera's interval.
        if is_bunched and abs(middle - mean) > _BUNCHED_BELOW * mean:
            return mean, False
        return middle, True

    def _likelier_interval(
        self, motion: Array, stamped: float, usual: float
    ) -> tuple[float, Array]:
        """The interval, and by how much the velocity over it may be wrong."""
        if not usual:
            return stamped, motion / stamped
        difference = motion / stamped - motion / usual
        if self._velocity is None:
            return max(stamped, usual), difference
        surprise = motion / stamped - self._velocity
        if np.linalg.norm(motion / usual - self._velocity) > np.linalg.norm(surprise) / 2:
            return stamped, min(surprise, difference, key=lambda each: float(each @ each))
        if stamped < _BUNCHED_BELOW * usual:
            self._warned_frames = _KEPT_INTERVALS
        return usual, difference


def _logarithm(step: Array) -> Array:
    """The constant twist that makes the step in one second: on an arc it has no sideways part."""
    translation, rotation = np.split(vector_of(step), 2)
    x, y, z = rotation
    cross = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    half = max(float(np.linalg.norm(rotation)), 1e-4) / 2
    inverse_jacobian = (
        np.eye(3) - cross / 2 + cross @ cross * (1 - half / np.tan(half)) / half**2 / 4
    )
    return np.concatenate([inverse_jacobian @ translation, rotation])
