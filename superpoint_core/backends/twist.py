"""The body's velocity from its steps, and from stamps that may not tell the truth.

A driver that stamps frames on arrival gives a late frame a long interval and the next a short one.
By its stamp alone, the long one is like a dropped frame. The motion tells them apart: where an
interval is unusual, the step is compared with the last velocity.
"""

from collections import deque
from collections.abc import Sequence
from math import hypot, remainder, tan
from statistics import fmean, median_low
from typing import NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.backends.estimate import Twist
from superpoint_core.frame import NANOSECONDS, InputWarning
from superpoint_core.geometry.poses import vector_of
from superpoint_core.slam.camera_estimate import Motion

_KEPT_INTERVALS = 10
_USUAL_WITHIN = 0.05  # share of the usual interval
_BUNCHED_BELOW = 0.25
_LONGEST_SECONDS, _LONGEST_INTERVALS = 0.5, 2.5
_SHORTEST_SECONDS = 0.004  # no camera that we follow is faster
_SIGMAS_PER_MEDIAN = 1.48  # of a normal distribution's absolute values
_BUNCHED = InputWarning(
    "bunched_stamps",
    "some frames are stamped far closer together than they were taken, so their twists have a "
    "large variance: let the driver stamp a frame when it is exposed, not when it arrives",
)


class _Cadence(NamedTuple):
    """How frames have come of late, in seconds."""

    usual: float  # 0 where none is known
    is_steady: bool  # an interval of the usual length can be believed
    jitter: float

    @property
    def longest(self) -> float:
        """Over a longer interval, the mean velocity is not that of the moment."""
        return max(_LONGEST_SECONDS, _LONGEST_INTERVALS * self.usual) if self.usual else np.inf


def _cadence(intervals: Sequence[float]) -> _Cadence:
    if not intervals:
        return _Cadence(0.0, False, 0.0)
    middle, mean = median_low(intervals), fmean(intervals)
    # Where most frames come in bursts, only the mean is the camera's interval.
    if min(intervals) < _BUNCHED_BELOW * mean and abs(middle - mean) > _BUNCHED_BELOW * mean:
        return _Cadence(mean, False, 0.0)
    off_beat = median_low(abs(remainder(each, middle)) for each in intervals)  # drops are on it
    return _Cadence(middle, middle >= _SHORTEST_SECONDS, _SIGMAS_PER_MEDIAN * off_beat)


class TwistEstimator:
    def __init__(self, rate: float | None) -> None:
        self._intervals = deque([1 / rate] if rate else [], maxlen=_KEPT_INTERVALS)
        self._stamp: int | None = None
        self._posed_stamp: int | None = None  # where the next step starts
        self._trusted: Array | None = None  # the last velocity, once an interval was believed
        self._warned_frames = 0

    @property
    def warnings(self) -> tuple[InputWarning, ...]:
        return (_BUNCHED,) if self._warned_frames else ()

    def skip(self, stamp: int) -> None:
        """For a frame without a pose."""
        if self._stamp is not None and stamp > self._stamp:
            seconds = (stamp - self._stamp) / NANOSECONDS
            self._intervals.append(min(seconds, _cadence(self._intervals).longest))
        elif self._stamp is not None and stamp < self._stamp:
            self._posed_stamp = None
        self._stamp, self._warned_frames = stamp, max(self._warned_frames - 1, 0)

    def update(self, stamp: int, step: Motion | None) -> Twist | None:
        """`step` is the body's, from the last frame that had a pose."""
        cadence = _cadence(self._intervals)
        self.skip(stamp)
        start, self._posed_stamp = self._posed_stamp, stamp
        seconds = 0.0 if start is None else (stamp - start) / NANOSECONDS
        if step is None or not 0 < seconds <= cadence.longest:
            self._trusted = None
            return None
        motion = logarithm(step.previous_from_camera)
        is_usual = cadence.is_steady and abs(seconds / cadence.usual - 1) <= _USUAL_WITHIN
        seconds, doubt = (
            (seconds, 0 * motion) if is_usual else self._weigh(motion, seconds, cadence)
        )
        velocity = motion / seconds
        if is_usual or self._trusted is not None:
            self._trusted = velocity
        doubts = np.array([doubt, velocity * cadence.jitter / seconds])
        return Twist(velocity, step.covariance / seconds**2 + doubts.T @ doubts)

    def _weigh(self, motion: Array, stamped: float, cadence: _Cadence) -> tuple[float, Array]:
        """The likelier interval, and by how much the velocity over it may be wrong."""
        usual = cadence.usual
        if usual < _SHORTEST_SECONDS:
            return stamped, motion / stamped
        difference = motion / stamped - motion / usual
        if self._trusted is None and cadence.is_steady and stamped > _BUNCHED_BELOW * usual:
            return stamped, difference
        if self._trusted is not None:
            surprise = motion / stamped - self._trusted
            if np.linalg.norm(motion / usual - self._trusted) > np.linalg.norm(surprise) / 2:
                return stamped, min(surprise, difference, key=lambda each: float(each @ each))
        # Without a velocity to go by, a short interval may be the first after many drops.
        is_proved = self._trusted is not None or stamped < _SHORTEST_SECONDS
        if is_proved and stamped < _BUNCHED_BELOW * usual:
            self._warned_frames = _KEPT_INTERVALS
        return usual, difference


def logarithm(step: Array) -> Array:
    """The constant twist that makes the step in one second: on an arc it has no sideways part."""
    u, v, w, x, y, z = vector_of(step).tolist()
    half = max(hypot(x, y, z), 1e-4) / 2
    gain = (1 - half / tan(half)) / half**2 / 4
    # The inverse of the left Jacobian, by the rotation's cross product once and twice.
    once = y * w - z * v, z * u - x * w, x * v - y * u
    twice = y * once[2] - z * once[1], z * once[0] - x * once[2], x * once[1] - y * once[0]
    terms = zip((u, v, w), once, twice, strict=True)
    return np.array([*(own - first / 2 + gain * second for own, first, second in terms), x, y, z])
