"""A flat scene of filled outlines that knows which of its corners and junctions are visible."""

from dataclasses import dataclass, field

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.homographies import Size, inside, resizing, warp_points

_SUPERSAMPLING = 4
_FRACTION_BITS = 4
# Closer points, or edges that cross at a shallower angle, have no one right label.
_MIN_SEPARATION = 6.0
_MIN_CROSSING_SINE = 0.45
_MIN_CLEARANCE = 2.0


def no_points() -> Array:
    return np.zeros((0, 2))


@dataclass
class Shape:
    faces: list[tuple[Array, float]]  # outline and grey level of each
    corners: Array = field(default_factory=no_points)
    # (N, 2, 2) segments that form a junction with any other shape's that they cross.
    edges: Array = field(default_factory=lambda: np.zeros((0, 2, 2)))
    centre: Array = field(default_factory=no_points)

    def warped(self, homography: Array) -> "Shape":
        faces = [(warp_points(outline, homography), grey) for outline, grey in self.faces]
        parts = (warp_points(p, homography) for p in (self.corners, self.edges, self.centre))
        return Shape(faces, *parts)

    def depth_inside(self, points: Array) -> Array:
        """How far each point lies inside the shape; negative outside."""
        outlines = [outline.astype(np.float32) for outline, _ in self.faces]
        return np.array(
            [max(cv2.pointPolygonTest(o, p, True) for o in outlines) for p in points.tolist()]
        )


class Scene:
    def __init__(self, blob_centres: bool = False) -> None:
        self.blob_centres = blob_centres
        self.shapes: list[Shape] = []
        self.points = no_points()

    def add(self, shape: Shape) -> bool:
        """Lay `shape` on top, unless that would make a label ambiguous."""
        depth = shape.depth_inside(self.points)
        junctions = self._visible_junctions(shape)
        if junctions is None or (np.abs(depth) < _MIN_CLEARANCE).any():
            return False
        own = [shape.corners, shape.centre] if self.blob_centres else [shape.corners]
        points = np.vstack([self.points[depth < 0], junctions, *own])
        if self.shapes:
            gaps = np.linalg.norm(points[:, None] - points, axis=2)
            if (gaps[np.triu_indices(len(points), 1)] < _MIN_SEPARATION).any():
                return False
        self.shapes.append(shape)
        self.points = points
        return True

    def _visible_junctions(self, shape: Shape) -> Array | None:
        junctions = no_points()
        for below in self.shapes:
            found, sines = _crossings(below.edges, shape.edges)
            if (sines < _MIN_CROSSING_SINE).any():
                return None
            junctions = np.vstack([junctions[below.depth_inside(junctions) < 0], found])
        return junctions

    def render(self, background: Array, size: Size) -> tuple[Array, Array]:
        """A float image in 0..1 over a small uint8 `background`, and the points in view."""
        large = (size[0] * _SUPERSAMPLING, size[1] * _SUPERSAMPLING)
        canvas = cv2.resize(background, large, interpolation=cv2.INTER_LINEAR)
        enlarge = resizing(size, large)
        for shape in self.shapes:
            for outline, grey in shape.faces:
                fixed = np.rint(warp_points(outline, enlarge) * 2**_FRACTION_BITS).astype(np.int32)
                cv2.fillPoly(canvas, [fixed], (round(grey * 255),), shift=_FRACTION_BITS)
        image = cv2.resize(canvas, size, interpolation=cv2.INTER_AREA).astype(np.float32) / 255
        return image, self.points[inside(self.points, size)].astype(np.float32)


def _cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _crossings(first: Array, second: Array) -> tuple[Array, Array]:
    """Where two sets of segments cross, and the sine of the angle there."""
    along_first = (first[:, 1] - first[:, 0])[:, None]
    along_second = (second[:, 1] - second[:, 0])[None]
    offset = second[None, :, 0] - first[:, None, 0]
    area = _cross(along_first, along_second)
    with np.errstate(divide="ignore", invalid="ignore"):
        s, t = _cross(offset, along_second) / area, _cross(offset, along_first) / area
        i, j = np.nonzero((s >= 0) & (s <= 1) & (t >= 0) & (t <= 1))
    lengths = np.linalg.norm(along_first[i, 0], axis=1) * np.linalg.norm(along_second[0, j], axis=1)
    return first[i, 0] + s[i, j, None] * along_first[i, 0], np.abs(area[i, j]) / lengths
