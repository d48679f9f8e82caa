"""What a keyframe keeps of a frame, and what is sought among keyframes. No lens is left in it."""

from dataclasses import dataclass

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.features import Features

POINT = np.dtype([("ray", "<f4", 2), ("inverse_depth", "<f2"), ("descriptor", "u1", 32)])
KEYFRAME_POINTS = 850  # which keeps a keyframe, with its signature and edges, under 40 kB
_WIDEST_RAY = np.tan(np.radians(75))
_NEAREST = 0.01  # metres
_RGBD_BASELINE = 0.08  # metres; its own is virtual, and so says nothing of the noise


@dataclass(frozen=True, eq=False)
class View:
    points: Array  # of `POINT`: (x / z, y / z), and 1 / z or else 0
    focal_length: float  # px
    disparity_unit: float  # the inverse depth of one pixel of disparity

    def __len__(self) -> int:
        return len(self.points)

    def with_depth(self) -> Array:
        return self.points[self.points["inverse_depth"] > 0]

    def median_depth(self) -> float:
        """Zero if no point has a depth."""
        known = self.with_depth()["inverse_depth"].astype(float)
        return 1 / float(np.median(known)) if len(known) else 0.0

    def positions(self) -> Array:
        """(N, 3) in the camera, of the points with a depth."""
        points = self.with_depth()
        lifted = np.c_[points["ray"], np.ones(len(points), np.float32)]
        return lifted / points["inverse_depth"].astype(np.float32)[:, None]

    def thinned(self) -> "View":
        """The strongest points, and among them those with a depth first."""
        order = np.argsort(self.points["inverse_depth"] <= 0, kind="stable")
        return View(self.points[order[:KEYFRAME_POINTS]], self.focal_length, self.disparity_unit)


def view_of(features: Features) -> View:
    """The features must be calibrated."""
    focal, centre = features.intrinsics[:2], features.intrinsics[2:]
    rays = (features.undistorted_keypoints - centre) / focal
    usable = np.flatnonzero(np.einsum("ij,ij->i", rays, rays) < _WIDEST_RAY**2)
    points = np.zeros(len(usable), POINT)
    points["ray"], points["descriptor"] = rays[usable], features.binary_descriptors[usable]
    if len(features.depth):
        depth = features.depth[usable]
        points["inverse_depth"] = (depth > _NEAREST) / np.maximum(depth, _NEAREST)
    is_stereo = len(features.right_keypoints) and features.baseline
    baseline = features.baseline if is_stereo else _RGBD_BASELINE
    return View(points, float(focal[0]), float(1 / (focal[0] * baseline)))
