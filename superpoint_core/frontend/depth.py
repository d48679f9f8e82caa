"""Depth of keypoints from a registered depth image, and ORB-SLAM's right x."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frame import in_metres
from superpoint_core.frontend.features import NO_DEPTH, Features, changed
from superpoint_core.geometry.homographies import size_of

_AROUND = np.array([[-1], [0], [1]])
_CENTRE = 4
_MIN_VALID_NEIGHBOURS = 6


def sample_depth(features: Features, image: Array, unit: float, max_step: float) -> Array:
    """Metres at each keypoint; NaN in a hole, or on an edge where either side could be meant."""
    if image.ndim != 2 or image.dtype.itemsize < 2:
        raise InputError(f"a depth image must be 16UC1 or 32FC1, not {image.dtype} {image.shape}")
    size, (width, height) = np.array(size_of(image)), features.image_size
    if abs(size[0] * height / (size[1] * width) - 1) > 0.01:
        raise InputError(
            f"the depth image is {size[0]}x{size[1]} and the image {width}x{height}: "
            "use depth that is registered to the image"
        )
    x, y = np.rint((features.keypoints.T + 0.5) * (size / (width, height))[:, None] - 0.5).astype(
        np.intp
    )
    columns, rows = (
        np.minimum(np.maximum(at + _AROUND, 0), side - 1)
        for at, side in zip((x, y), size, strict=True)
    )
    # A row for each of the nine neighbours, since NumPy is slow along a short last axis.
    pixels = (rows[:, None] * size[0] + columns).reshape(9, -1)
    values = in_metres(image.take(pixels), unit)
    valid, centre = values > 0, values[_CENTRE]
    count, step = valid.sum(axis=0, dtype=np.uint8), (np.abs(values - centre) * valid).max(axis=0)
    good = valid[_CENTRE] & (count >= _MIN_VALID_NEIGHBOURS) & (step <= max_step * centre)
    return np.where(good, values.sum(axis=0, dtype=np.float64) / np.maximum(count, 1), np.nan)


def along_axis(features: Features, distances: Array) -> Array:
    """The keypoints' depths, from their distances along their rays."""
    if not len(intrinsics := features.intrinsics):
        raise InputError("`depth_along_ray` needs the camera's calibration")
    x, y = ((features.undistorted_keypoints - intrinsics[2:]) / intrinsics[:2]).T
    return distances / np.sqrt(1 + x * x + y * y)


def with_depth(features: Features, depth: Array, baseline: float) -> Features:
    """`depth` is NaN where unknown. Right x needs a calibrated camera, and is empty without."""
    known, right_x = np.isfinite(depth), features.right_x
    if len(features.intrinsics):
        x = features.undistorted_keypoints[:, 0] - features.intrinsics[0] * baseline / depth
        known &= np.isfinite(x)
        right_x = np.where(known, x, NO_DEPTH).astype(np.float32)
    depth = np.where(known, depth, NO_DEPTH).astype(np.float32)
    return changed(features, depth=depth, right_x=right_x, baseline=baseline)
