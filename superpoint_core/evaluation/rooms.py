"""Rendered walks, in which every pixel's place in every other frame is known exactly."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.poses import rigid
from superpoint_core.sources import demo

FRAMES = 60
_FINER = np.array([[2, 0, 0.5], [0, 2, 0.5], [0, 0, 1]])  # rendered twice as fine, against aliasing
_LENS_BLUR, _SENSOR_NOISE = 0.6, 1.5
Vector = tuple[float, float, float]
Panel = tuple[Array, Vector, Vector, Vector]  # texture, top-left corner, top edge and left edge


@dataclass(frozen=True)
class Walk:
    panels: list[Panel]  # far to near
    pose_at: Callable[[int], Array]
    camera: Camera = demo.CAMERA

    def images(self) -> Iterator[Array]:
        """With a camera's blur and noise, and an exposure that keeps changing."""
        random, (width, height) = np.random.default_rng(0), self.camera.size
        for index in range(FRAMES):
            fine = np.full((2 * height, 2 * width), 110, np.uint8)
            for panel in self.panels:
                warp = _FINER @ self._warp(panel, index)
                cv2.warpPerspective(
                    panel[0], warp, fine.shape[::-1], fine, borderMode=cv2.BORDER_TRANSPARENT
                )
            image = cv2.resize(
                fine.astype(np.float32), (width, height), interpolation=cv2.INTER_AREA
            )
            image = cv2.GaussianBlur(image, (0, 0), _LENS_BLUR) * (0.9 + 0.12 * np.sin(index / 5))
            image += _SENSOR_NOISE * random.standard_normal(image.shape, np.float32)
            yield np.rint(image).clip(0, 255).astype(np.uint8)

    def transfer(self, points: Array, source: int, target: int) -> Array:
        """Where the surface seen at `points` of one frame is in another, hidden or not."""
        pixels, moved = np.c_[points, np.ones(len(points))], np.full((len(points), 2), np.nan)
        for panel in self.panels:
            on_panel = pixels @ np.linalg.inv(self._warp(panel, source)).T
            places = on_panel[:, :2] / on_panel[:, 2:]
            covered = ((places >= 0) & (places <= np.subtract(panel[0].shape[::-1], 1))).all(axis=1)
            there = on_panel[covered] @ self._warp(panel, target).T
            moved[covered] = there[:, :2] / there[:, 2:]
        return moved

    def _warp(self, panel: Panel, index: int) -> Array:
        (texture, corner, across, down), pose = panel, self.pose_at(index)
        axes = [np.divide(across, texture.shape[1]), np.divide(down, texture.shape[0])]
        return (
            np.reshape(self.camera.k, (3, 3))
            @ pose[:3, :3].T
            @ np.column_stack([*axes, corner - pose[:3, 3]])
        )


def _plaster(random: np.random.Generator, shape: tuple[int, int], level: float) -> Array:
    shading = cv2.resize(random.normal(0, 4, (5, 8)), shape[::-1], interpolation=cv2.INTER_CUBIC)
    return level + shading


def _tiles(random: np.random.Generator, shape: tuple[int, int], side: int) -> Array:
    texture = _plaster(random, shape, 190)
    tones = random.normal(0, 2, (shape[0] // side + 1, shape[1] // side + 1))
    texture += np.kron(tones, np.ones((side, side)))[: shape[0], : shape[1]]
    y, x = np.indices(shape)
    texture[(x % side < 4) | (y % side < 4)] = 120
    return texture


def _stripes(random: np.random.Generator, shape: tuple[int, int]) -> Array:
    texture = _plaster(random, shape, 150)
    for row in random.integers(0, shape[0], 14):
        texture[row : row + random.integers(3, 12)] = random.uniform(40, 230)
    return texture


def _tiled_room() -> list[Panel]:
    random = np.random.default_rng(0)
    panels: list[Panel] = [
        (_plaster(random, (900, 2000), 170), (-5, -3.3, 4.5), (10, 0, 0), (0, 4.5, 0)),
        (_tiles(random, (600, 1200), 60), (-4, -0.9, 4.5), (4.4, 0, 0), (0, 2.1, 0)),
        (_stripes(random, (600, 900)), (1.2, -1.6, 4.5), (3, 0, 0), (0, 2.2, 0)),
        (_tiles(random, (720, 2400), 90), (-5, 1.2, 4.5), (10, 0, 0), (0, 0, -3)),
        (_tiles(random, (800, 300), 75), (0.1, -1.2, 3), (0.8, 0, 0.4), (0, 2.4, 0)),
    ]
    return [(np.rint(texture).astype(np.uint8), a, b, c) for texture, a, b, c in panels]


def _sideways(index: int) -> Array:
    phase = index / FRAMES
    turn = np.array(
        [-0.08 + 0.02 * np.sin(9 * phase), 0.15 - 0.3 * phase, 0.05 * np.sin(6 * phase)]
    )
    return rigid(
        cv2.Rodrigues(turn)[0],
        np.array([1.6 * phase - 0.8, 0.03 * np.sin(14 * phase), 0.5 * phase]),
    )


def _looking_about(index: int) -> Array:
    """The same way, with a head that turns by up to two degrees a frame."""
    turn = np.array([0.04 * np.sin(index / 3), 0.15 * np.sin(index / 4), 0])
    return _sideways(index) @ rigid(cv2.Rodrigues(turn)[0], np.zeros(3))


def _forwards(index: int) -> Array:
    """It rolls as it goes, and is jolted half-way."""
    phase = index / FRAMES
    turn = np.array([0.02 * np.sin(12 * phase), 0.12 * (phase >= 0.5) - 0.06, 0.4 * phase - 0.2])
    return rigid(cv2.Rodrigues(turn)[0], np.array([0.2 * np.sin(4 * phase), 0, 1.2 * phase - 0.2]))


def walks() -> dict[str, Walk]:
    photographs: list[Panel] = [(demo.photograph(name), a, b, c) for name, a, b, c in demo.PANELS]
    return {
        "photographs, sideways": Walk(photographs, _sideways),
        "photographs, forwards": Walk(photographs, _forwards),
        "tiles, lines and bare walls": Walk(_tiled_room(), _sideways),
        "the same, looking about": Walk(_tiled_room(), _looking_about),
    }
