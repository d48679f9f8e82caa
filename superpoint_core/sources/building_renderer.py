"""Draws the building by the painter's algorithm: each face is one homography of its texture."""

from functools import lru_cache
from itertools import compress
from math import hypot, log2

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.cameras import Camera
from superpoint_core.sources.building_plan import Face, Plan
from superpoint_core.sources.building_textures import Light, texture

_NEAR = 0.05  # metres
_UNIT_SQUARE = np.array([[0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1.0]])
_SUBPIXEL_BITS = 4
_Rows = list[list[float]]


class Renderer:
    """For a pinhole camera that is roughly level."""

    def __init__(self, plan: Plan, camera: Camera, light: Light = "day") -> None:
        self._plan, self._light, self._size = plan, light, camera.size
        self._k = np.reshape(camera.k, (3, 3))
        self._half_angle = np.arctan(camera.size[0] / 2 / camera.k[0]) + 0.25
        self._faces = lru_cache(None)(plan.faces)
        self._texture = lru_cache(2048)(self._shrunk_texture)
        self._columns, self._rows = (np.arange(size, dtype=np.float32) for size in camera.size)

    def render(self, world_from_camera: Array, with_depth: bool) -> tuple[Array, Array | None]:
        """The grey image, and the inverse of each pixel's depth."""
        rotation, position = world_from_camera[:3, :3], world_from_camera[:3, 3]
        heading = np.arctan2(rotation[1, 2], rotation[0, 2])
        cells = self._plan.visible_cells(position, heading, self._half_angle)
        faces = [face for cell in cells for face in self._faces(cell)]
        image = np.zeros(self._size[::-1], np.uint8)
        inverse_depth = np.zeros(image.shape, np.float32) if with_depth else None
        axes = np.array([(face.across, face.down, face.corner - position) for face in faces])
        warps = self._k @ rotation.T @ axes.transpose(0, 2, 1)  # from the unit square to pixels
        corners = _UNIT_SQUARE @ warps.transpose(0, 2, 1)
        width, height = self._size
        # The view's bounding planes: a point is within them where all five of these are positive.
        planes = np.array([[0, 0, 1], [1, 0, 1], [-1, 0, width], [0, 1, 1], [0, -1, height]])
        margins = corners @ planes.T - [_NEAR, 0, 0, 0, 0]
        drawn = (np.linalg.det(warps) > 1e-3) & (margins.max(axis=1) > 0).all(axis=1)
        outlines = np.concatenate([margins, corners], axis=2)[drawn].tolist()
        to_squares = np.linalg.inv(warps[drawn]).tolist()
        for face, outline, to_square in zip(
            compress(faces, drawn), outlines, to_squares, strict=True
        ):
            if pixels := [(x / w, y / w) for *_, x, y, w in _clipped(outline, len(planes))]:
                self._draw(face, to_square, pixels, image, inverse_depth)
        return image, inverse_depth

    def _draw(
        self,
        face: Face,
        to_square: _Rows,
        outline: list[tuple[float, float]],
        image: Array,
        inverse_depth: Array | None,
    ) -> None:
        """Most faces are small, and plain Python is faster than NumPy for a few numbers."""
        xs, ys = zip(*outline, strict=True)
        left, top = max(int(min(xs)), 0), max(int(min(ys)), 0)
        right, bottom = int(max(xs)) + 2, int(max(ys)) + 2
        part = image[top:bottom, left:right]
        if not part.size:
            return
        mask, fine = np.zeros(part.shape, np.uint8), 2**_SUBPIXEL_BITS
        vertices = [(round((x - left) * fine), round((y - top) * fine)) for x, y in outline]
        cv2.fillConvexPoly(mask, np.array(vertices, np.int32), (1,), shift=_SUBPIXEL_BITS)
        shown = self._mipmap(face, to_square, sum(xs) / len(xs), sum(ys) / len(ys))
        rows, columns = shown.shape
        from_part = np.array([(a, b, a * left + b * top + c) for a, b, c in to_square])
        to_texels = np.array([[columns, 0, -0.5], [0, rows, -0.5], [0, 0, 1]]) @ from_part
        flags = cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP
        warped = cv2.warpPerspective(
            shown, to_texels, part.shape[::-1], flags=flags, borderMode=cv2.BORDER_REPLICATE
        )
        cv2.copyTo(warped, mask, part)
        if inverse_depth is not None:
            a, b, c = to_square[2]
            plane = (a * self._columns[left:right] + c) + b * self._rows[top:bottom, None]
            cv2.copyTo(plane, mask, inverse_depth[top:bottom, left:right])

    def _mipmap(self, face: Face, to_square: _Rows, x: float, y: float) -> Array:
        """The texture, halved along each side until it does not alias at that pixel."""
        dw_dx, dw_dy, w = to_square[2]
        w += dw_dx * x + dw_dy * y
        halvings = []
        for (a, b, c), side in zip(to_square, self._texture(face, 0, 0).shape[::-1], strict=False):
            at = (a * x + b * y + c) / w
            texels = side * hypot(a - at * dw_dx, b - at * dw_dy) / w
            halvings.append(int(log2(min(max(1.4 * texels, 1), 128))))
        return self._texture(face, *halvings)

    def _shrunk_texture(self, face: Face, across: int, down: int) -> Array:
        if not across and not down:
            return texture(face, self._light)
        whole = self._texture(face, 0, 0)
        size = max(whole.shape[1] >> across, 1), max(whole.shape[0] >> down, 1)
        return cv2.resize(whole, size, interpolation=cv2.INTER_AREA)


def _clipped(polygon: _Rows, planes: int) -> _Rows:
    """Sutherland-Hodgman. Each vertex begins with its distances from the planes."""
    for plane in range(planes):
        if all(vertex[plane] >= 0 for vertex in polygon):
            continue
        kept = []
        for start, end in zip(polygon, polygon[1:] + polygon[:1], strict=True):
            if start[plane] >= 0:
                kept.append(start)
            if (start[plane] >= 0) != (end[plane] >= 0):
                share = start[plane] / (start[plane] - end[plane])
                kept.append([a + share * (b - a) for a, b in zip(start, end, strict=True)])
        polygon = kept
    return polygon
