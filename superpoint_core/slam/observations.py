"""A frame's keypoints as the estimator measures them: rays, inverse depths, and their noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.features import Features
from superpoint_core.slam import kernels

_RGBD_BASELINE = 0.08  # metres; its own is virtual, and so says nothing of the noise
_STEREO_OFFSET, _RGBD_OFFSET = 0.12, 0.04  # px of disparity; a rig's slightest yaw leaves one
NO_TRACK = -1


@dataclass(frozen=True)
class Observations:
    records: Array  # of `OBSERVATION`
    descriptors: Array
    places: Array  # (N, 2) where a search finds each
    focal_length: float
    disparity_unit: float  # the inverse depth of one pixel of disparity
    offset_sigma: float  # of an error that all inverse depths share
    is_detected: bool  # or else its descriptors are those of an earlier frame

    def __len__(self) -> int:
        return len(self.records)

    @cached_property
    def has_depth(self) -> Array:
        return self.records["point"][:, 2] > 0


def is_stereo(features: Features) -> bool:
    return bool(len(features.right_keypoints))


def observations_of(features: Features, descriptors: Array) -> Observations:
    """The features must be calibrated."""
    count, focal = len(features), float(features.intrinsics[0])
    baseline = features.baseline if is_stereo(features) and features.baseline else _RGBD_BASELINE
    unit = 1 / (focal * baseline)
    offset = unit * (_STEREO_OFFSET if is_stereo(features) else _RGBD_OFFSET)
    depth = features.depth if len(features.depth) else np.zeros(count)
    ids = features.track_ids if len(features.track_ids) else np.full(count, NO_TRACK)
    lens = np.array([*features.intrinsics.tolist(), *features.image_size], float)
    records: Array = np.empty(count, kernels.OBSERVATION)
    rows, places = np.empty(count, np.int64), np.empty((count, 2), np.float32)
    points = features.keypoints, features.undistorted_keypoints, depth, ids
    usable = kernels.call("observe", *points, lens, unit, records, rows, places)
    records, rows, places = records[:usable], rows[:usable], places[:usable]
    descriptors = descriptors if len(rows) == count else descriptors.take(rows, 0)
    return Observations(records, descriptors, places, focal, unit, offset, features.is_detected)
