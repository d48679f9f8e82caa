"""Between a stereo camera's raw pixels and those of the pair's common pinhole."""

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import rotation, warp_points


class RectifiedView:
    def __init__(self, camera: Camera, matrix: Array) -> None:
        self.camera = camera
        self.is_turned = abs(camera.r[1]) > abs(camera.r[0])  # as for a vertical pair
        self._from_rays = matrix @ camera.rotation
        self._to_rays = np.linalg.inv(self._from_rays)
        same_pinhole = np.allclose(self._from_rays.ravel(), camera.k, rtol=0, atol=1e-9)
        self._already_rectified = same_pinhole and not camera.distorts

    def record(self, image: Array) -> tuple[Array, Array, Array | None, bool]:
        """With one of its images, as the kernels take it."""
        values, is_fisheye = self.camera.lens
        return image, values, None if self._already_rectified else self._to_rays, is_fisheye

    def from_raw(self, pixels: Array) -> Array:
        if self._already_rectified:
            return pixels
        return warp_points(self.camera.normalise(pixels), self._from_rays)

    def to_raw(self, pixels: Array) -> Array:
        if self._already_rectified:
            return pixels
        return self.camera.project(warp_points(pixels, self._to_rays))


def pair_offset(left: Camera, right: Camera) -> Array:
    """Metres from the left camera to the right one, along the rectified x and y."""
    first, second = (p[:2, 3] / p.diagonal()[:2] for p in (left.projection, right.projection))
    return first - second


def along_rows(left: Camera, right: Camera, baseline: float = 0) -> tuple[Camera, Camera]:
    """The pair rectified so that its baseline runs along x. A given `baseline` replaces P's."""
    across, down = pair_offset(left, right)
    vertical = abs(down) > abs(across)
    if not vertical and not baseline:
        return left, right
    turn = rotation(-np.sign(down) * np.pi / 2).round() if vertical else np.eye(3)
    matrix = left.projection[:, :3]
    if vertical:
        matrix = matrix[np.ix_([1, 0, 2], [1, 0, 2])]
    first, second = (
        Camera.create(c.size, c.k, c.model, c.d, turn @ c.rotation, np.c_[matrix, (shift, 0, 0)])
        for c, shift in ((left, 0), (right, -matrix[0, 0] * (baseline or abs(down))))
    )
    return first, second
