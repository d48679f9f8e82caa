"""When `detect: auto` runs the network. It counts frames and pixels, so a replay is repeatable."""

import cmath

import numpy as np

from superpoint_core.arrays import Array

_FEWEST_POINTS = 40
_THINNED = 0.8  # share of the last detection's points
_COLLAPSED = 0.6  # share of the previous frame's points
_PAUSE = 2  # frames that are detected without a try, after a collapse
_LONGEST_RUN = 30  # frames
# Since the last detection: the shift in focal lengths, the logarithm of the zoom, radians of roll.
_MOST_SHIFT, _MOST_ZOOM, _MOST_ROLL = 0.16, 0.1, 0.16
_MOST_PARALLAX = 0.02  # in focal lengths; it is all that shows of circling a thing
_SAMPLES = 128


class DetectionSchedule:
    def __init__(self) -> None:
        self._origins: Array = np.zeros((0, 2), np.float32)  # of each point, at the last detection
        self._detected = self._run = self._pause = 0

    def is_due(self, expected: Array, focal: float) -> bool:
        """For a frame in which the latest points are `expected` at these places."""
        if self._pause or self._run + 1 >= _LONGEST_RUN:
            return True
        if len(expected) < max(_THINNED * self._detected, _FEWEST_POINTS):
            return True
        return not _is_same_view(self._origins, expected, focal)

    def accepts(self, followed: int) -> bool:
        """Whether so many of the latest points make a frame, or the network must run after all."""
        if followed >= _COLLAPSED * len(self._origins):
            return True
        self._pause = _PAUSE if followed else 0  # a jolt is noticed at little cost
        return False

    def note_detection(self, points: Array) -> None:
        self._origins, self._detected, self._run = points, len(points), 0
        self._pause = max(self._pause - 1, 0)

    def note_following(self, rows: Array) -> None:
        self._origins, self._run = self._origins.take(rows, 0), self._run + 1


def _is_same_view(before: Array, after: Array, focal: float) -> bool:
    """By the least-squares similarity between them, in complex numbers."""
    stride = len(before) // _SAMPLES + 1
    first, second = (each.view(np.complex64)[::stride, 0] for each in (before, after))
    middles = [complex(each.sum()) / len(each) for each in (first, second)]
    first, second = first - middles[0], second - middles[1]
    spread = complex(np.vdot(first, first))
    factor = complex(np.vdot(first, second)) / spread if spread else 0
    if not factor or not abs(middles[1] - middles[0]) < _MOST_SHIFT * focal:
        return False
    change, residuals = cmath.log(factor), second - factor * first
    parallax = abs(np.vdot(residuals, residuals) / len(first)) ** 0.5
    is_upright = abs(change.real) < _MOST_ZOOM and abs(change.imag) < _MOST_ROLL
    return bool(is_upright and parallax < _MOST_PARALLAX * focal)
