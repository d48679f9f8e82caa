"""A frame's keypoints as the estimator measures them: rays, inverse depths, and their noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.features import Features
from superpoint_core.slam import kernels

_WIDEST_RAY = np.tan(np.radians(80))  # beyond it, a pinhole's Jacobians no longer hold
_NEAREST = 1e-3  # metres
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

    def __len__(self) -> int:
        return len(self.records)

    @cached_property
    def has_depth(self) -> Array:
        return self.records["point"][:, 2] > 0


def is_stereo(features: Features) -> bool:
    return bool(len(features.right_keypoints))


def observations_of(features: Features, descriptors: Array) -> Observations:
    """The features must be calibrated."""
    focal, centre = features.intrinsics[:2], features.intrinsics[2:]
    rays = (features.undistorted_keypoints - centre) / focal
    usable = np.flatnonzero(np.einsum("ij,ij->i", rays, rays) < _WIDEST_RAY**2)
    rays, pixels = rays.take(usable, 0), features.keypoints.take(usable, 0)
    records = np.zeros(len(usable), kernels.OBSERVATION)
    records["point"][:, :2] = rays
    if len(features.depth):
        depth = features.depth[usable]
        np.divide(1, depth, out=records["point"][:, 2], where=depth > _NEAREST)
    records["column"], records["row"] = ((pixels + 0.5) / features.image_size).T
    records["track_id"] = features.track_ids[usable] if len(features.track_ids) else NO_TRACK
    baseline = features.baseline if is_stereo(features) and features.baseline else _RGBD_BASELINE
    unit = 1 / (focal[0] * baseline)
    offset = unit * (_STEREO_OFFSET if is_stereo(features) else _RGBD_OFFSET)
    places = kernels.add_noise(
        records, np.array([*focal, *centre, *features.image_size], float), unit
    )
    return Observations(records, descriptors.take(usable, 0), places, focal[0], unit, offset)
