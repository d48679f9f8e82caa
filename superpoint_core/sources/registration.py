"""Depth from another camera than the image's: telling that it is, and moving it there."""

from dataclasses import replace
from functools import lru_cache

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frame import Frame, InputWarning
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import Size, inside, size_of

_SAME_FOCAL, _SAME_CENTRE = 0.02, 0.015  # shares of the focal length, and of the image
SAME_PLACE = 0.002  # metres
_COARSER = 0.8  # a grid as fine as the depth's own would get holes wherever a surface slants
_MEND = (
    "Use the driver's aligned depth (RealSense: aligned_depth_to_color) or depth_image_proc's "
    "register node; set `registered` if it is registered after all"
)


def same_view(camera: Camera, depth_camera: Camera) -> bool:
    """Whether a pixel of each, at whatever resolution, looks the same way."""
    if not all((*camera.size, *depth_camera.size)):
        return True

    def relative(each: Camera) -> Array:
        return (each.intrinsics + (0, 0, 0.5, 0.5)) / np.tile(each.size, 2)

    own = relative(depth_camera)
    return any(
        np.abs(own[:2] / other[:2] - 1).max() < _SAME_FOCAL
        and np.abs(own[2:] - other[2:]).max() < _SAME_CENTRE
        for other in (relative(camera), relative(camera.rectified()))
    )


def with_checked_depth(
    frame: Frame, topic: str, depth_camera: Camera | None, frame_id: str
) -> Frame:
    """Without its depth if that is another camera's, and with a warning if it may be."""
    if frame.camera and depth_camera:
        if same_view(frame.camera, depth_camera):
            return frame
        views = " against ".join(
            f"fx {c.k[0]:.0f} at {c.size[0]}x{c.size[1]}" for c in (depth_camera, frame.camera)
        )
        text = f"no depth: {topic} is not registered to the image ({views}). {_MEND}"
        return replace(frame, depth=None, warnings=(InputWarning("unregistered_depth", text),))
    own, other = frame.frame_id.lstrip("/"), frame_id.lstrip("/")
    if own and other and own != other:
        text = f"{topic} may not be registered: its frame is {other}, the image's {own}. {_MEND}"
        return replace(frame, warnings=(InputWarning("depth_frame", text),))
    return frame


def register(metres: Array, depth_camera: Camera, camera: Camera, motion: Array) -> Array:
    """The depth as `camera` would have measured it, at about its own resolution. 0 is unknown."""
    depth_camera = depth_camera.fitted_to(size_of(metres))
    scale = min(_COARSER * depth_camera.k[0] / camera.k[0], 1)
    size: Size = (round(camera.size[0] * scale), round(camera.size[1] * scale))
    known = np.flatnonzero(np.isfinite(metres) & (metres > 0))
    points = _rays(depth_camera)[known] * metres.take(known)[:, None]
    points = points @ motion[:3, :3].T + motion[:3, 3]
    points = points[points[:, 2] > 0]
    rays = points[:, :2] / points[:, 2:]
    cells = np.rint((camera.project(rays) + 0.5) * size / camera.size - 0.5)
    # Far outside the image, a lens's polynomial folds back into it.
    shown = inside(cells, size) & (np.hypot(*rays.T) <= _widest_ray(camera))
    x, y = cells[shown].astype(np.intp).T
    nearest = np.full(size[0] * size[1], np.inf, np.float32)
    np.minimum.at(nearest, y * size[0] + x, points[shown, 2].astype(np.float32))
    return np.nan_to_num(nearest, posinf=0).reshape(size[::-1])


def seen_from_the_same_place(depth: Array, depth_camera: Camera, camera: Camera) -> Array:
    """For two pinholes that differ only in their camera matrices. 0 is unknown."""
    source = np.reshape(depth_camera.fitted_to(size_of(depth)).k, (3, 3))
    warp = np.reshape(camera.k, (3, 3)) @ np.linalg.inv(source)
    return cv2.warpAffine(depth, warp[:2], camera.size, flags=cv2.INTER_NEAREST)


@lru_cache(maxsize=1)
def _rays(camera: Camera) -> Array:
    pixels = np.indices(camera.size[::-1])[::-1].reshape(2, -1).T
    return np.c_[camera.normalise(pixels), np.ones(len(pixels))]


@lru_cache(maxsize=1)
def _widest_ray(camera: Camera) -> float:
    corners = np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) * np.array(camera.size)
    return float(np.nan_to_num(np.hypot(*camera.normalise(corners).T), nan=np.inf).max())
