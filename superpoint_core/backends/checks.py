"""Refuses input that would harm a back-end's map, before the back-end sees it."""

from dataclasses import replace
from functools import lru_cache
from math import isfinite

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frontend.features import NO_DEPTH, Features
from superpoint_core.limits import check_image_size

_OPTIONAL_COLUMNS = {
    "octaves": (),
    "track_ids": (),
    "track_ages": (),
    "right_keypoints": (2,),
    "right_x": (),
    "depth": (),
}
_OVERHANG = 0.05  # share of a side by which a keypoint may lie outside the image
_MOST_FOCAL_RATIO = 1000.0  # between a focal length and the image's side, either way
_LONGEST_BASELINE = 1000.0  # metres
_ROTATION_TOLERANCE = 1e-3


def checked_features(features: Features) -> Features:
    """The same, with `NO_DEPTH` for a depth that is NaN or infinite, as REP 118 allows."""
    _check_camera(features)
    _check_lengths(features)
    for name in ("keypoints", "scores", "descriptors"):
        if not are_finite(getattr(features, name)):
            raise InputError(f"Features.{name} holds values that are not finite")
    undistorted = features.undistorted_keypoints  # NaN marks a ray that no pinhole shows
    if not are_finite(undistorted) and np.isinf(undistorted).any():
        raise InputError("Features.undistorted_keypoints holds infinite values")
    for places, side in zip(features.keypoints.T, features.image_size, strict=True):
        if np.abs(places - side / 2).max(initial=0) > (0.5 + _OVERHANG) * side:
            width, height = features.image_size
            raise InputError(f"Features.keypoints lie outside the image of {width}x{height}")
    if not are_finite(depth := features.depth):
        features = replace(
            features, depth=np.where(np.isfinite(depth), depth, np.float32(NO_DEPTH))
        )
    if not features.baseline and (features.depth > 0).any():
        raise InputError("Features.baseline is 0, but the depths need one to be weighed by")
    return features


def checked_pose(pose: Array, name: str) -> Array:
    pose = np.array(pose, np.float64)
    if pose.shape != (4, 4) or not are_finite(pose):
        raise InputError(f"{name} is not a finite 4x4 pose")
    if not _holds_a_rotation(pose.tobytes()):
        raise InputError(f"{name} holds no rotation")
    return pose


def checked_covariance(covariance: Array, name: str) -> Array:
    matrix = np.array(covariance, np.float64)
    if matrix.size != 6 * 6 or not np.isfinite(matrix).all():
        raise InputError(f"{name} is not a finite 6x6 covariance")
    matrix = (matrix.reshape(6, 6) + matrix.reshape(6, 6).T) / 2
    if np.linalg.eigvalsh(matrix)[0] < -1e-6 * np.abs(matrix).max():
        raise InputError(f"{name} has a negative variance")
    return matrix


def are_finite(values: Array) -> bool:
    """The sum of their squares tells at once, unless it overflows."""
    return isfinite(np.vdot(values, values)) or bool(np.isfinite(values).all())


@lru_cache(maxsize=4)  # a mount seldom moves
def _holds_a_rotation(pose: bytes) -> bool:
    rotation = np.frombuffer(pose).reshape(4, 4)[:3, :3]
    skew = np.abs(rotation @ rotation.T - np.eye(3)).max()
    return bool(skew <= _ROTATION_TOLERANCE and np.linalg.det(rotation) >= 0)


def _check_camera(features: Features) -> None:
    intrinsics = features.intrinsics
    if not len(intrinsics):
        raise InputError("the features are not calibrated: give the front-end a camera_info")
    try:
        check_image_size(*features.image_size)
    except InputError as error:
        raise InputError(f"Features.width and height: {error}") from None
    values, side = intrinsics.tolist(), max(features.image_size)
    is_lens = intrinsics.shape == (4,) and all(abs(v) < _MOST_FOCAL_RATIO * side for v in values)
    if not is_lens or min(values[:2]) < side / _MOST_FOCAL_RATIO:
        raise InputError(f"Features.intrinsics are no lens's fx, fy, cx, cy: {values}")
    if not 0 <= features.baseline < _LONGEST_BASELINE:
        raise InputError(f"Features.baseline cannot be {features.baseline:g} m")


def _check_lengths(features: Features) -> None:
    columns = {"keypoints": (2,), "scores": (), "undistorted_keypoints": (2,)}
    columns |= {"binary_descriptors": (32,), "descriptors": (features.descriptors.shape[-1],)}
    for name, wanted in (columns | _OPTIONAL_COLUMNS).items():
        shape = getattr(features, name).shape
        if shape != (len(features), *wanted) and (shape[0] or name in columns):
            raise InputError(f"Features.{name} has the shape {shape} for {len(features)} keypoints")
