"""A calibrated camera with the contents of ROS's CameraInfo."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.geometry.homographies import Size, resizing
from superpoint_core.native.calling import call

_COEFFICIENTS = {"plumb_bob": 8, "rational_polynomial": 8, "equidistant": 4}
# In the SDK's own projection, RealSense's "inverse" and "modified" models run forwards too. They
# only apply the tangential terms after the radial ones, which moves no pixel noticeably.
_SPELLINGS = {
    "plumb_bob": r"|plumbbob|radtan|radialtangential|opencv|(inverse|modified)?brownconrady",
    "rational_polynomial": r"rational(polynomial)?|fullopencv|(pinhole)?rad(ial)?tan(gential)?8",
    "equidistant": r"equi(distant)?|(opencv)?fisheye|kannalabrandt[48]?|kb[48]",
}


def lens_model(name: str) -> str | None:
    """ROS's name for a lens model that other tools call `name`."""
    plain = re.sub(r"[\W_]|distortion", "", name.lower())
    return next((model for model, names in _SPELLINGS.items() if re.fullmatch(names, plain)), None)


@dataclass(frozen=True)
class Camera:
    """Matrices are row-major tuples, so cameras compare and hash by value."""

    size: Size  # (0, 0) where the calibration does not say
    k: tuple[float, ...]
    model: str
    d: tuple[float, ...]
    r: tuple[float, ...]  # camera to rectified frame
    p: tuple[float, ...]  # projection in the rectified frame; p[3] is -fx * baseline
    cropped: bool = field(default=False, compare=False)  # so its axis may be anywhere

    @classmethod
    def create(
        cls,
        size: Size,
        k: Sequence[float] | Array,
        model: str = "",
        d: Sequence[float] | Array = (),
        r: Sequence[float] | Array = (),
        p: Sequence[float] | Array = (),
    ) -> "Camera":
        k, d, r, p = (np.ravel(np.asarray(values, float)) for values in (k, d, r, p))
        if not np.isfinite(np.concatenate([k, d, r, p])).all():
            raise InputError("the calibration holds NaN or infinite values")
        if not all(0 <= side < 2**31 for side in size):
            raise InputError("the calibration's image size is negative or absurdly large")
        if len(k) != 9 or k[0] <= 0 or k[4] <= 0:
            raise InputError("the camera matrix needs nine numbers, with positive focal lengths")
        if k[[3, 6, 7]].any():
            raise InputError("the camera matrix must be fx 0 cx, 0 fy cy, 0 0 1: is it transposed?")
        model = lens_model(model) or model
        if model not in _COEFFICIENTS:
            if d.any():
                raise InputError(
                    f"distortion model {model!r} is none of {', '.join(_COEFFICIENTS)}"
                )
            model = "plumb_bob"
        if d[_COEFFICIENTS[model] :].any():
            raise InputError(f"{model} has at most {_COEFFICIENTS[model]} coefficients")
        r = r if r.any() else np.eye(3).ravel()
        p = p if p.any() else np.hstack([k.reshape(3, 3), np.zeros((3, 1))]).ravel()
        if len(r) != 9 or len(p) != 12 or p[0] <= 0 or p[5] <= 0:
            raise InputError("R needs 9 numbers, and P 12 with positive focal lengths")
        k_values, d_values, r_values, p_values = (tuple(v.tolist()) for v in (k, d, r, p))
        return cls((int(size[0]), int(size[1])), k_values, model, d_values, r_values, p_values)

    @classmethod
    def pinhole(
        cls, size: Size, intrinsics: Sequence[float], model: str = "", d: Sequence[float] = ()
    ) -> "Camera":
        fx, fy, cx, cy = intrinsics
        return cls.create(size, [fx, 0, cx, 0, fy, cy, 0, 0, 1], model, d)

    @property
    def intrinsics(self) -> Array:
        return np.array([self.k[0], self.k[4], self.k[2], self.k[5]])

    @property
    def rotation(self) -> Array:
        return np.reshape(self.r, (3, 3))

    @property
    def projection(self) -> Array:
        return np.reshape(self.p, (3, 4))

    @property
    def distorts(self) -> bool:
        return self.model == "equidistant" or any(self.d) or bool(self.k[1])

    @cached_property
    def is_rectified(self) -> bool:
        """Whether rectifying would leave each pixel where it is."""
        moved = self.projection[:, :3] @ self.rotation
        return not self.distorts and np.allclose(moved.ravel(), self.k, rtol=0, atol=1e-3)

    def describe(self) -> str:
        size = f"{self.size[0]}x{self.size[1]}, " * all(self.size)
        fx, fy, cx, cy = self.intrinsics
        lens = self.model if self.distorts else "no distortion"
        return f"{size}fx {fx:.1f}, fy {fy:.1f}, cx {cx:.1f}, cy {cy:.1f}, {lens}"

    def rectified(self) -> "Camera":
        """The camera that a rectified image of this one appears to come from."""
        return Camera.create(self.size, self.projection[:, :3], p=self.p)

    def through(self, pixel_map: Array, size: Size) -> "Camera":
        """The camera after its images are cropped or scaled by a 3x3 map."""
        k, p = pixel_map @ np.reshape(self.k, (3, 3)), pixel_map @ self.projection
        return replace(Camera.create(size, k, self.model, self.d, self.r, p), cropped=self.cropped)

    def fitted_to(self, size: Size) -> "Camera":
        """For images of `size`, which may be an evenly scaled version of the calibrated ones."""
        if self.size == size:
            return self
        if not all(self.size):
            return replace(self, size=size)
        if abs(size[0] * self.size[1] / (size[1] * self.size[0]) - 1) > 0.01:
            raise InputError(
                f"the calibration is for {self.size[0]}x{self.size[1]} images, "
                f"but these are {size[0]}x{size[1]}"
            )
        return self.through(resizing(self.size, size), size)

    def normalise(self, pixels: Array) -> Array:
        """Raw pixels to undistorted x/z, y/z; NaN where the lens model has no such ray."""
        if self.distorts:
            return self._through_lens("pixels_to_rays", pixels)
        intrinsics = self.intrinsics
        return (pixels - intrinsics[2:]) / intrinsics[:2]

    def undistort(self, pixels: Array) -> Array:
        """Raw pixels to those of an ideal pinhole with the same camera matrix."""
        intrinsics = self.intrinsics
        return (self.normalise(pixels) * intrinsics[:2] + intrinsics[2:]).astype(np.float32)

    def project(self, normalised: Array) -> Array:
        """The inverse of `normalise`."""
        return self._through_lens("rays_to_pixels", normalised)

    @cached_property
    def lens(self) -> tuple[Array, bool]:
        """As the kernels take it: its numbers, and whether it is a fisheye."""
        values = np.array([*self.k[:3], *self.k[4:6], *self.d, *[0.0] * 8][:13])
        return values, self.model == "equidistant"

    def _through_lens(self, kernel: str, points: Array) -> Array:
        result = np.empty((len(points), 2))
        call(kernel, *self.lens, points, result)
        return result


def stereo_cameras(left: Camera, right: Camera, right_from_left: Array) -> tuple[Camera, Camera]:
    """Both cameras with the R and P that rectify them, given their 4x4 relative pose."""
    rotation, shift = right_from_left[:3, :3], right_from_left[:3, 3]
    right_centre = -rotation.T @ shift
    baseline = np.linalg.norm(right_centre)
    if baseline < 1e-6:
        raise InputError("the two cameras are at the same place")
    x_axis = right_centre / baseline
    y_axis = np.cross(np.array([0, 0, 1.0]) + rotation[2], x_axis)
    if np.linalg.norm(y_axis) < 1e-3:
        raise InputError("one camera is straight ahead of the other, so they cannot be rectified")
    y_axis /= np.linalg.norm(y_axis)
    to_rectified = np.array([x_axis, y_axis, np.cross(x_axis, y_axis)])
    p = np.hstack([np.reshape(left.k, (3, 3)), np.zeros((3, 1))])
    right_p = p.copy()
    right_p[0, 3] = -p[0, 0] * baseline
    return (
        Camera.create(left.size, left.k, left.model, left.d, to_rectified, p),
        Camera.create(
            right.size, right.k, right.model, right.d, to_rectified @ rotation.T, right_p
        ),
    )
