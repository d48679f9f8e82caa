"""Refuses input that would harm a back-end's map, before the back-end sees it."""

from dataclasses import replace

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
        if not np.isfinite(getattr(features, name)).all():
            raise InputError(f"Features.{name} holds values that are not finite")
    if np.isinf(features.undistorted_keypoints).any():  # NaN marks a ray that no pinhole shows
        raise InputError("Features.undistorted_keypoints holds infinite values")
    if (np.abs(features.keypoints / features.image_size - 0.5) > 0.5 + _OVERHANG).any():
        width, height = features.image_size
        raise InputError(f"Features.keypoints lie outside the image of {width}x{height}")
    if not (known := np.isfinite(features.depth)).all():
        features = replace(features, depth=np.where(known, features.depth, np.float32(NO_DEPTH)))
    if not features.baseline and (features.depth > 0).any():
        raise InputError("Features.baseline is 0, but the depths need one to be weighed by")
    return features


def checked_pose(pose: Array, name: str) -> Array:
    pose = np.array(pose, np.float64)
    if pose.shape != (4, 4) or not np.isfinite(pose).all():
        raise InputError(f"{name} is not a finite 4x4 pose")
    rotation = pose[:3, :3]
    skew = np.abs(rotation @ rotation.T - np.eye(3)).max()
    if skew > _ROTATION_TOLERANCE or np.linalg.det(rotation) < 0:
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


def _check_camera(features: Features) -> None:
    intrinsics = features.intrinsics
    if not len(intrinsics):
        raise InputError("the features are not calibrated: give the front-end a camera_info")
    try:
        check_image_size(*features.image_size)
    except InputError as error:
        raise InputError(f"Features.width and height: {error}") from None
    ratios = np.abs(intrinsics) / max(features.image_size)
    is_lens = intrinsics.shape == (4,) and (ratios < _MOST_FOCAL_RATIO).all()
    if not is_lens or intrinsics[:2].min() < max(features.image_size) / _MOST_FOCAL_RATIO:
        raise InputError(f"Features.intrinsics are no lens's fx, fy, cx, cy: {intrinsics.tolist()}")
    if not 0 <= features.baseline < _LONGEST_BASELINE:
        raise InputError(f"Features.baseline cannot be {features.baseline:g} m")


def _check_lengths(features: Features) -> None:
    columns = {"keypoints": (2,), "scores": (), "undistorted_keypoints": (2,)}
    columns |= {"binary_descriptors": (32,), "descriptors": (features.descriptors.shape[-1],)}
    for name, wanted in (columns | _OPTIONAL_COLUMNS).items():
        shape = getattr(features, name).shape
        if shape != (len(features), *wanted) and (shape[0] or name in columns):
            raise InputError(f"Features.{name} has the shape {shape} for {len(features)} keypoints")
