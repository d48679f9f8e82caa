"""Synthetic Shapes: ten categories of simple geometry with exact corner positions."""

from collections.abc import Callable, Iterator
from itertools import product

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.homographies import HomographyRanges, Size, sample_homography
from superpoint_core.training.scene import Scene, Shape

_WARP = HomographyRanges(crop=1, translation=0.1, scale=1.25, rotation=60, perspective=0.2)
_MIN_CONTRAST = 0.13
_BACKGROUND_SWING = 0.04


class _Painter:
    """Draws random geometry for one image."""

    def __init__(self, random: np.random.Generator, size: Size) -> None:
        self.random = random
        self.size = np.array(size)
        self.unit = min(size)
        self.background = random.uniform(0.1, 0.9)

    def grey(self, *neighbours: float) -> float:
        """A level that stands out from the background and from `neighbours`."""
        levels = self.random.uniform(0, 1, 64)
        gaps = np.abs(levels[:, None] - [self.background, *neighbours]).min(axis=1)
        return float(levels[np.argmax(np.minimum(gaps, _MIN_CONTRAST + _BACKGROUND_SWING))])

    def position(self, margin: float = 0.1) -> Array:
        return self.random.uniform(margin, 1 - margin, 2) * self.size

    def directions(self, count: int) -> Array:
        """Unit vectors around the circle, neither bunched nor regular."""
        turns = (np.arange(count) + self.random.uniform(-0.3, 0.3, count)) / count
        angles = 2 * np.pi * (turns + self.random.uniform())
        return np.stack([np.cos(angles), np.sin(angles)], axis=1)

    def polygon(self, sides: int, radius: float, grey: float) -> Shape:
        while True:
            lengths = radius * self.unit * self.random.uniform(0.5, 1, (sides, 1))
            corners = self.position(0.2) + self.directions(sides) * lengths
            edges = np.stack([corners, np.roll(corners, -1, axis=0)], axis=1)
            along = edges[:, 1] - edges[:, 0]
            along /= np.linalg.norm(along, axis=1, keepdims=True)
            if np.abs((along * np.roll(along, 1, axis=0)).sum(axis=1)).max() < 0.85:
                return Shape([(corners, grey)], corners, edges, corners.mean(0, keepdims=True))

    def stroke(self, start: Array, end: Array) -> Array:
        along = (end - start) / np.linalg.norm(end - start)
        across = np.array([-along[1], along[0]]) * self.random.uniform(0.6, 1.5)
        return np.array([start + across, end + across, end - across, start - across])

    def grid(self, xs: Array, ys: Array) -> Shape:
        """Cells between the given lines, each unlike its neighbours, on a tilted board."""
        nodes = np.stack(np.meshgrid(xs, ys), axis=2) + self.position(0.35)
        greys: dict[tuple[int, int], float] = {}
        two_tone, dark = self.random.random() < 0.4, self.grey()
        tones = (dark, self.grey(dark))
        faces = []
        for r, c in product(range(len(ys) - 1), range(len(xs) - 1)):
            around = [greys[cell] for cell in ((r - 1, c), (r, c - 1)) if cell in greys]
            greys[r, c] = tones[(r + c) % 2] if two_tone else self.grey(*around)
            faces.append((nodes[[r, r, r + 1, r + 1], [c, c + 1, c + 1, c]], greys[r, c]))
        return Shape(faces, nodes.reshape(-1, 2))

    def grid_lines(self, cells: int, narrowest: float, widest: float) -> Array:
        widths = np.maximum(self.random.uniform(narrowest, widest, cells) * self.unit, 8)
        lines = np.concatenate([[0], np.cumsum(widths)])
        return lines - lines[-1] / 2


def _lines(painter: _Painter) -> Iterator[Shape]:
    for _ in range(painter.random.integers(2, 10)):
        ends = np.array([painter.position(0.05), painter.position(0.05)])
        if np.linalg.norm(ends[0] - ends[1]) > 15:
            yield Shape([(painter.stroke(*ends), painter.grey())], ends, ends[None])


def _triangles(painter: _Painter) -> Iterator[Shape]:
    yield painter.polygon(3, painter.random.uniform(0.2, 0.5), painter.grey())


def _quadrilaterals(painter: _Painter) -> Iterator[Shape]:
    yield painter.polygon(4, painter.random.uniform(0.2, 0.5), painter.grey())


def _overlapping_polygons(painter: _Painter) -> Iterator[Shape]:
    greys = [painter.grey()]
    for _ in range(3):
        greys.append(painter.grey(*greys))
    # One level a shape: an overlap of equal greys would hide the junctions.
    for grey in greys:
        sides = int(painter.random.integers(3, 6))
        yield painter.polygon(sides, painter.random.uniform(0.15, 0.5), grey)


def _stars(painter: _Painter) -> Iterator[Shape]:
    centre, rays = painter.position(0.3), int(painter.random.integers(3, 7))
    lengths = painter.random.uniform(0.15, 0.5, (rays, 1)) * painter.unit
    tips = centre + painter.directions(rays) * lengths
    faces = [(painter.stroke(centre, tip), painter.grey()) for tip in tips]
    yield Shape(faces, np.vstack([centre, tips]))


def _checkerboards(painter: _Painter) -> Iterator[Shape]:
    columns, rows = painter.random.integers(3, 8, 2).tolist()
    yield painter.grid(painter.grid_lines(columns, 0.1, 0.25), painter.grid_lines(rows, 0.1, 0.25))


def _stripes(painter: _Painter) -> Iterator[Shape]:
    count = int(painter.random.integers(4, 12))
    yield painter.grid(painter.grid_lines(count, 0.06, 0.18), painter.grid_lines(1, 0.3, 0.8))


def _cubes(painter: _Painter) -> Iterator[Shape]:
    # Seen along a direction in the positive octant, the three faces at (1, 1, 1) are visible.
    view = painter.random.uniform(0.45, 1, 3)
    plane = np.linalg.svd(view[None])[2][1:]
    axes = plane.T * painter.random.uniform(0.25, 0.55, (3, 1)) * painter.unit
    near = painter.position(0.35)
    faces: list[tuple[Array, float]] = []
    for a, b in ((0, 1), (1, 2), (2, 0)):
        outline = near - np.array([[0, 0], axes[a], axes[a] + axes[b], axes[b]])
        faces.append((outline, painter.grey(*(grey for _, grey in faces))))
    yield Shape(faces, np.vstack([near, *(outline[1:3] for outline, _ in faces)]))


def _ellipses(painter: _Painter) -> Iterator[Shape]:
    angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
    circle = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    placed: list[tuple[Array, float]] = []
    for _ in range(12):
        centre, radius = painter.position(), max(painter.random.uniform(0, 0.3) * painter.unit, 9)
        if all(np.linalg.norm(centre - c) > radius + r + 3 for c, r in placed):
            placed.append((centre, radius))
            x, y = painter.directions(1)[0]
            outline = circle * [radius, radius * painter.random.uniform(0.6, 1)] @ [[x, y], [-y, x]]
            yield Shape([(centre + outline, painter.grey())], centre=centre[None])


_DRAWERS: dict[str, Callable[[_Painter], Iterator[Shape]]] = {
    "lines": _lines,
    "triangles": _triangles,
    "quadrilaterals": _quadrilaterals,
    "overlapping_polygons": _overlapping_polygons,
    "stars": _stars,
    "checkerboards": _checkerboards,
    "stripes": _stripes,
    "cubes": _cubes,
    "ellipses": _ellipses,
}
CATEGORIES = (*_DRAWERS, "noise")


def render_shapes(
    random: np.random.Generator, category: str, size: Size, blob_centres: bool = False
) -> tuple[Array, Array]:
    """A clean float32 image in 0..1 and its (N, 2) points. Ellipses and noise have no corners."""
    if category == "noise":
        image = random.random(size[::-1], np.float32)
        blurred = cv2.GaussianBlur(image, (0, 0), random.uniform(0.1, 0.8))
        return blurred, np.zeros((0, 2), np.float32)
    painter, scene = _Painter(random, size), Scene(blob_centres)
    # Warping the geometry rather than the pixels keeps edges sharp and labels exact.
    warp = sample_homography(random, size, _WARP)
    for shape in _DRAWERS[category](painter):
        scene.add(shape.warped(warp))
    patches = random.uniform(-1, 1, random.integers(2, 9, 2)) * _BACKGROUND_SWING
    background = cv2.resize(painter.background + patches, (32, 32), interpolation=cv2.INTER_CUBIC)
    return scene.render(np.rint(background * 255).clip(0, 255).astype(np.uint8), size)
