"""Depth of keypoints from a registered depth image, and ORB-SLAM's right x."""

from dataclasses import replace

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frame import in_metres
from superpoint_core.frontend.features import NO_DEPTH, Features
from superpoint_core.geometry.homographies import size_of

_AROUND = np.array([(x, y) for y in (-1, 0, 1) for x in (-1, 0, 1)])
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
    centres = np.rint((features.keypoints + 0.5) * size / (width, height) - 0.5).astype(np.intp)
    x, y = (centres[:, None] + _AROUND).clip(0, size - 1).transpose(2, 0, 1)
    values = in_metres(image[y, x], unit).astype(np.float64)
    valid = values > 0
    centre, count = values[:, _CENTRE], valid.sum(axis=1)
    step = (np.abs(values - centre[:, None]) * valid).max(axis=1)
    good = valid[:, _CENTRE] & (count >= _MIN_VALID_NEIGHBOURS) & (step <= max_step * centre)
    return np.where(good, values.sum(axis=1) / np.maximum(count, 1), np.nan)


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
    return replace(features, depth=depth, right_x=right_x, baseline=baseline)
