"""What the front-end finds. An array that does not apply is empty, as in the ROS messages."""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from superpoint_core.arrays import Array

NO_DEPTH = -1.0


def _empty(dtype: type, *columns: int) -> Any:
    return field(default_factory=partial(np.zeros, (0, *columns), dtype))


@dataclass(frozen=True, eq=False, kw_only=True)
class Features:
    keypoints: Array  # (N, 2) float32 x, y; (0, 0) is the centre of the first pixel
    scores: Array  # (N,) float32, best first
    descriptors: Array  # (N, D) float32 of unit length
    binary_descriptors: Array  # (N, 32) uint8
    image_size: tuple[int, int] = (0, 0)  # width, height
    weights_id: str = ""
    octaves: Array = _empty(np.uint8)
    scale_factor: float = 1.0
    undistorted_keypoints: Array = _empty(np.float32, 2)
    intrinsics: Array = _empty(np.float64)  # fx, fy, cx, cy of the undistorted keypoints
    track_ids: Array = _empty(np.int64)
    track_ages: Array = _empty(np.uint32)  # earlier frames in which the track was seen
    baseline: float = 0.0
    right_keypoints: Array = _empty(np.float32, 2)
    right_x: Array = _empty(np.float32)
    depth: Array = _empty(np.float32)
    # The messages have none of these.
    room: int = 0  # for how many more points `max_keypoints` allowed
    image: Array = _empty(np.uint8, 0)  # in grey; matches are aligned on it
    mask: Array = _empty(np.uint8, 0)  # zero where no keypoint may lie

    def __len__(self) -> int:
        return len(self.keypoints)

    @property
    def is_detected(self) -> bool:
        """Whether the network ran on this frame. If it did not, it gave no scores: all are zero."""
        return not len(self.scores) or bool(self.scores.any())

    @property
    def pinhole_keypoints(self) -> Array:
        """Undistorted where the camera is calibrated, else as detected."""
        return self.undistorted_keypoints if len(self.undistorted_keypoints) else self.keypoints


@dataclass(frozen=True, eq=False, kw_only=True)
class Matches:
    previous_indices: Array = _empty(np.uint32)  # into the first Features
    indices: Array = _empty(np.uint32)  # into the second
    distances: Array = _empty(np.float32)  # Euclidean, or in bits for binary descriptors
    previous_keypoints: Array = _empty(np.float32, 2)
    keypoints: Array = _empty(np.float32, 2)
    verified: bool = False
    candidates: int = 0  # matches before geometric verification

    def __len__(self) -> int:
        return len(self.indices)


def changed(features: Features, **changes: Any) -> Features:
    """As `dataclasses.replace`, in a fifth of its time: each frame needs several."""
    new = object.__new__(Features)
    new.__dict__.update(features.__dict__, **changes)
    return new
