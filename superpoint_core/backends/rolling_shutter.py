"""Undoes a rolling shutter's shear, for a back-end that takes all rows to be of one moment.

The lower a point lies, the later it is seen, and the further the camera has turned. How long the
camera takes to read a frame is learnt from the tracks: it is what no rigid motion explains.
"""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import NANOSECONDS
from superpoint_core.frontend.features import Features

_FEWEST_TRACKS = 50
_LONGEST_READOUT, _LONGEST_STEP = 0.04, 0.12  # s; over a longer step, speed says too little
_DOUBT = 1e6  # px^2 / s^2 of evidence, before which the estimate stays near zero
_OUTLIER = 2.0  # px
_JITTER = 0.25  # share of the frame period within which a stamp is taken to be off


class _Step(NamedTuple):
    turning: Array  # rad/s
    # What the rigid fit left over, then the shear of each turning at the start and at the end:
    # the products of these seven with one another.
    products: Array


class RollingShutter:
    def __init__(self) -> None:
        self._last: tuple[int, Features] | None = None
        self._steps = deque[_Step](maxlen=3)
        self._period = self._evidence = self._agreement = 0.0

    @property
    def readout_seconds(self) -> float:
        return min(max(self._agreement / (self._evidence + _DOUBT), 0), _LONGEST_READOUT)

    def straightened(self, stamp: int, features: Features) -> Features:
        """With undistorted keypoints as they were when the middle row was read."""
        last, self._last = self._last, (stamp, features)
        step = last and self._measure(last[1], features, (stamp - last[0]) / NANOSECONDS)
        if not step:
            self._steps.clear()
            return features
        self._steps.append(step)
        if len(self._steps) == 3:
            before, middle, after = self._steps
            at_ends = np.r_[before.turning + middle.turning, middle.turning + after.turning] / 2
            self._agreement += float(middle.products[0, 1:] @ at_ends)
            self._evidence += float(at_ends @ middle.products[1:, 1:] @ at_ends)
        shift = _shears(features, slice(None)) @ step.turning * self.readout_seconds
        points = features.undistorted_keypoints - shift.T.astype(np.float32)
        return replace(features, undistorted_keypoints=points)

    def _measure(self, last: Features, features: Features, seconds: float) -> _Step | None:
        # Without depth, parallax could not be told from shear.
        if not 0 < seconds < _LONGEST_STEP or not len(last.depth):
            return None
        is_regular = abs(seconds - self._period) < _JITTER * self._period
        self._period += (seconds - self._period) * (0.1 if is_regular else 1)
        _, before, now = np.intersect1d(last.track_ids, features.track_ids, return_indices=True)
        starts, ends = last.undistorted_keypoints[before], features.undistorted_keypoints[now]
        known = (last.depth[before] > 0) & np.isfinite(starts + ends).all(axis=1)
        if known.sum() < _FEWEST_TRACKS:
            return None
        before, now, starts, ends = before[known], now[known], starts[known], ends[known]
        rigid = _flows((starts + ends) / 2, last.intrinsics, 1 / last.depth[before]).reshape(-1, 6)
        shears = np.concatenate([-_shears(last, before), _shears(features, now)], 2).reshape(-1, 6)
        observed, weighted = np.c_[(ends - starts).T.ravel(), shears], rigid
        for _ in range(2):
            fitted = np.linalg.lstsq(weighted.T @ rigid, weighted.T @ observed, rcond=None)[0]
            rest = observed - rigid @ fitted
            weights = 1 / (1 + np.square(rest[:, :1] / _OUTLIER))
            weighted = rigid * weights
        return _Step(fitted[3:, 0] / self._period, (rest * weights).T @ rest)


def _flows(points: Array, intrinsics: Array, nearness: Array | float) -> Array:
    """(2, N, 6): how the points move in the image for each small shift and turn."""
    x, y = ((points - intrinsics[2:]) / intrinsics[:2]).T
    near, zero = nearness + 0 * x, 0 * x
    across = np.array([near, zero, -x * near, -x * y, 1 + x * x, -y]) * intrinsics[0]
    down = np.array([zero, near, -y * near, -1 - y * y, x * y, x]) * intrinsics[1]
    return np.array([across.T, down.T])


def _shears(features: Features, rows: Array | slice) -> Array:
    """(2, N, 3): the same for each turn during a whole readout."""
    lateness = features.keypoints[rows, 1:] / features.image_size[1] - 0.5
    return _flows(features.undistorted_keypoints[rows], features.intrinsics, 0)[:, :, 3:] * lateness
