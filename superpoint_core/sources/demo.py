"""A camera path through a room whose walls are photographs from scikit-image.

All of them are public domain or CC0, so pictures of this scene may be published.
"""

from collections.abc import Iterator
from functools import cache
from importlib.util import find_spec
from pathlib import Path

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.frame import NANOSECONDS, Frame, Mode
from superpoint_core.geometry.cameras import Camera, stereo_cameras
from superpoint_core.grey import to_grey
from superpoint_core.sources.base import Source
from superpoint_core.sources.image_files import read_image
from superpoint_core.sources.imu.recorded import RecordedImu
from superpoint_core.sources.imu.rendered import rendered_imu

FRAMES, RATE, BASELINE = 150, 30, 0.12
CAMERA = Camera.pinhole((640, 480), (480, 480, 319.5, 239.5))
_K = np.reshape(CAMERA.k, (3, 3))
# Far to near: photograph, top-left corner, top edge and left edge, in metres.
PANELS = (
    ("brick.png", (-4, -3, 5), (8, 0, 0), (0, 4.2, 0)),
    ("gravel.png", (-4, 1.2, 5), (8, 0, 0), (0, 0, -3.6)),
    ("rocket.jpg", (-0.9, -2.1, 4.9), (2.7, 0, 0), (0, 1.8, 0)),
    ("coffee.png", (-3, -1.2, 3), (2, 0, 1.4), (0, 1.7, 0)),
    ("chelsea.png", (1.1, -0.6, 4.2), (1.8, 0, -1.3), (0, 1.5, 0)),
    ("astronaut.png", (-0.7, -0.2, 3), (1.4, 0, 0), (0, 1.4, 0)),
)


@cache
def photograph(name: str) -> Array:
    package = find_spec("skimage")
    if package is None or package.origin is None:
        raise InputError(
            "the demo scene needs scikit-image's photographs: pip install scikit-image"
        )
    return to_grey(read_image(Path(package.origin).with_name("data") / name))


def pose_at(index: float) -> Array:
    """Camera to world, 4x4."""
    phase = 2 * np.pi * index / FRAMES
    pose = np.eye(4)
    turn = np.array([0.03 * np.sin(2 * phase), -0.14 * np.sin(phase), 0.08 * np.sin(phase)])
    pose[:3, :3] = cv2.Rodrigues(turn)[0]
    pose[:3, 3] = 0.6 * np.sin(phase), -0.1 * np.sin(2 * phase), 0.3 * (1 - np.cos(phase))
    return pose


def true_path() -> tuple[Array, Array]:
    """Each frame's time in seconds, and its pose."""
    return 1 + np.arange(FRAMES) / RATE, np.array([pose_at(index) for index in range(FRAMES)])


def render(pose: Array, with_depth: bool = False) -> tuple[Array, Array | None]:
    width, height = CAMERA.size
    image = np.full((height, width), 110, np.uint8)
    inverse_depth = np.zeros((height, width), np.float32)
    for name, corner, across, down in PANELS:
        photo = photograph(name)
        axes = [np.divide(across, photo.shape[1]), np.divide(down, photo.shape[0])]
        warp = _K @ pose[:3, :3].T @ np.column_stack([*axes, corner - pose[:3, 3]])
        cv2.warpPerspective(photo, warp, CAMERA.size, image, borderMode=cv2.BORDER_TRANSPARENT)
        if with_depth:
            covered = cv2.warpPerspective(np.ones_like(photo), warp, CAMERA.size) > 0
            a, b, c = np.linalg.inv(warp)[2]
            plane = a * np.arange(width) + b * np.arange(height)[:, None] + c
            inverse_depth[covered] = plane[covered]
    if not with_depth:
        return image, None
    return image, 1 / np.where(inverse_depth > 0, inverse_depth, np.float32("nan"))


def open_demo(mode: Mode) -> Source:
    photograph(PANELS[0][0])
    to_right = np.eye(4)
    to_right[0, 3] = BASELINE
    left, right = stereo_cameras(CAMERA, CAMERA, np.linalg.inv(to_right))

    def frames() -> Iterator[Frame]:
        for index in range(FRAMES):
            pose, stamp = pose_at(index), NANOSECONDS + index * NANOSECONDS // RATE
            image, depth = render(pose, with_depth=mode == "rgbd")
            if mode == "stereo":
                other = render(pose @ to_right)[0]
                yield Frame(stamp, image, camera=left, right=other, right_camera=right)
            else:
                yield Frame(stamp, image, camera=left, depth=depth)

    imu = RecordedImu.rendered(
        lambda: rendered_imu(
            lambda seconds: pose_at((seconds - 1) * RATE), 0.5, 1.1 + FRAMES / RATE
        )
    )
    origins = {"calibration": "the scene's", "times": "its own"}
    return Source(frames, FRAMES, mode, origins=origins, imu=imu)
