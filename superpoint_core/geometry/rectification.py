"""Between a stereo camera's raw pixels and those of the pair's common pinhole."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import warp_points


class RectifiedView:
    def __init__(self, camera: Camera, matrix: Array) -> None:
        self.camera = camera
        self._from_rays = matrix @ camera.rotation
        self._to_rays = np.linalg.inv(self._from_rays)
        same_pinhole = np.allclose(self._from_rays.ravel(), camera.k, rtol=0, atol=1e-9)
        self._already_rectified = same_pinhole and not camera.distorts

    def from_raw(self, pixels: Array) -> Array:
        if self._already_rectified:
            return pixels
        return warp_points(self.camera.normalise(pixels), self._from_rays)

    def to_raw(self, pixels: Array) -> Array:
        if self._already_rectified:
            return pixels
        return self.camera.project(warp_points(pixels, self._to_rays))
