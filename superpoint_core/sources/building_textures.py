"""What the building's surfaces look like: generated patterns, and public-domain photographs."""

from string import ascii_uppercase, digits
from typing import Literal

import cv2
import numpy as np
from numpy.random import Generator

from superpoint_core.arrays import Array
from superpoint_core.sources.building_plan import Face
from superpoint_core.sources.demo import photograph

Light = Literal["day", "evening"]
PHOTOGRAPHS = (
    *("astronaut.png", "camera.png", "chelsea.png", "coffee.png", "coins.png"),
    *("hubble_deep_field.jpg", "ihc.png", "rocket.jpg", "text.png"),
)
_PIXELS_PER_METRE = 176
_FLOOR_TONE, _CEILING_TONE = 105, 200


def texture(face: Face, light: Light) -> Array:
    random = np.random.default_rng(face.pattern)
    width, height = (round(np.linalg.norm(e) * _PIXELS_PER_METRE) for e in (face.across, face.down))
    paint = {"floor": _floor, "ceiling": _ceiling, "wall": _wall, "cabinet": _cabinet}[face.kind]
    image = paint(random, width, height)
    if face.detail:
        _hang(image, np.random.default_rng(face.detail), (0.1, 0.6, 0.35, 0.72))
    return cv2.multiply(image, _illumination(face, light, (width, height)), dtype=cv2.CV_8U)


def _illumination(face: Face, light: Light, size: tuple[int, int]) -> Array:
    """Daylight is nearly even. Lamps leave pools of light, with shadows that have edges."""
    v, u = (np.mgrid[:48, :48, :1][:2] + 0.5) / 48
    x, y, z = np.moveaxis(face.corner + u * face.across + v * face.down, -1, 0)
    if light == "day":
        gain = 0.95 + 0.08 * np.sin(0.5 * x + 0.3 * y)
    else:
        pools = (1 + np.sin(1.3 * x + 1) * np.cos(1.1 * y)) / 2
        shadows = np.tanh(12 * np.sin(1.9 * x + 1.6 * y + 1.4 * z))
        gain = (0.2 + 0.4 * pools) * (1 + 0.2 * shadows)
    return cv2.resize(gain.astype(np.float32), size)


def _mottled(random: Generator, width: int, height: int, tone: float, contrast: float) -> Array:
    coarse = random.normal(tone, contrast, (height // 12 + 2, width // 12 + 2))
    coarse = coarse.clip(0, 255).astype(np.uint8)
    return cv2.resize(coarse, (width, height), interpolation=cv2.INTER_CUBIC)


def _floor(random: Generator, width: int, height: int) -> Array:
    image = _mottled(random, width, height, _FLOOR_TONE, 4)
    for _ in range(14):
        centre = random.uniform(0.1, 0.9, 2) * (width, height)
        corners = (centre + random.uniform(-22, 22, (3, 2))).astype(np.int32)
        cv2.fillConvexPoly(image, corners, (random.uniform(60, 160),), cv2.LINE_AA)
    return image


def _ceiling(random: Generator, width: int, height: int) -> Array:
    image = _mottled(random, width, height, _CEILING_TONE, 2)
    x, y = (random.uniform(0.15, 0.55, 2) * (width, height)).astype(int)
    image[y : y + random.integers(30, 110), x : x + random.integers(30, 110)] = 250
    return image


def _wall(random: Generator, width: int, height: int) -> Array:
    image = _mottled(random, width, height, 178, 2.5)
    split = random.uniform(0.35, 0.65)
    for left, right in ((0.03, split), (split, 0.97)):
        level = random.uniform(0.35, 0.55)
        for top, bottom in ((0.1, level), (level, 0.85)):
            if random.random() < 0.75:
                a, b, c, d = random.uniform(0.01, 0.07, 4)
                _hang(image, random, (left + a, top + b, right - c, bottom - d))
    # Edges inside a texture are smooth, and those between faces jagged: so the latter are faint.
    image[:6], image[-22:], image[-6:] = _CEILING_TONE, 60, _FLOOR_TONE
    return image


def _cabinet(random: Generator, width: int, height: int) -> Array:
    image = _mottled(random, width, height, random.uniform(110, 160), 4)
    shelves = max(1, height // 70)
    for shelf in range(shelves if width > 80 else 0):
        x, bottom = 8, (shelf + 1) * height // shelves - 8
        while (right := x + int(random.integers(6, 22))) < width - 8:
            image[bottom - random.integers(20, 44) : bottom, x:right] = random.integers(20, 240)
            x = right + int(random.integers(0, 8))
    return image


def _hang(wall: Array, random: Generator, box: tuple[float, float, float, float]) -> None:
    """A framed picture. `box` is its left, top, right and bottom, as shares of the wall."""
    left, top, right, bottom = (np.multiply(box, 2 * wall.shape[::-1])).astype(int)
    paint = (_photo, _shapes, _shapes, _notice, _mosaic)[random.integers(5)]
    wall[top:bottom, left:right] = random.integers(20, 120)
    wall[top + 3 : bottom - 3, left + 3 : right - 3] = paint(
        random, right - left - 6, bottom - top - 6
    )


def _photo(random: Generator, width: int, height: int) -> Array:
    photo = photograph(PHOTOGRAPHS[random.integers(len(PHOTOGRAPHS))])
    scale = random.uniform(0.45, 1) * min(photo.shape[1] / width, photo.shape[0] / height)
    columns, rows = int(width * scale), int(height * scale)
    x, y = random.integers(photo.shape[1] - columns + 1), random.integers(photo.shape[0] - rows + 1)
    part = photo[y : y + rows, x : x + columns][:, :: random.choice([-1, 1])]
    return cv2.resize(part, (width, height), interpolation=cv2.INTER_AREA)


def _shapes(random: Generator, width: int, height: int) -> Array:
    image = _mottled(random, width, height, random.uniform(60, 220), 6)
    for size in np.geomspace(0.5, 0.1, 16) * max(width, height):
        centre, tone = random.random(2) * (width, height), (random.uniform(10, 250),)
        corners = centre + random.uniform(-size, size, (random.integers(3, 6), 2))
        cv2.fillPoly(image, [corners.astype(np.int32)], tone, cv2.LINE_AA)
    return image


def _notice(random: Generator, width: int, height: int) -> Array:
    paper, ink = random.permutation([random.uniform(200, 250), random.uniform(10, 70)])
    image, y = np.full((height, width), paper, np.uint8), 4
    while (y := y + (step := int(random.integers(20, 44)))) < height:
        words = "".join(random.choice(list(ascii_uppercase + digits + "     "), 12))
        origin = (int(random.integers(2, 20)), y)
        cv2.putText(
            image, words, origin, cv2.FONT_HERSHEY_SIMPLEX, step / 36, (ink,), 2, cv2.LINE_AA
        )
    return image


def _mosaic(random: Generator, width: int, height: int) -> Array:
    rows, columns = (np.cumsum(random.random(size) < 0.05) for size in (height, width))
    tones = random.integers(15, 245, (rows[-1] + 1, columns[-1] + 1), np.uint8)
    return tones[rows][:, columns]
