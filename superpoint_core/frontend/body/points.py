"""The points that were followed since the reference frame, as the search for a body needs them.

Here and in the rest of this package, lengths are in pixels of a 640x480 image unless they are
positions or say otherwise.
"""

from typing import NamedTuple

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.body.flow import AccumulatedFlow
from superpoint_core.frontend.body.motion_field import MotionField
from superpoint_core.frontend.features import Features
from superpoint_core.geometry.cameras import Camera
from superpoint_core.geometry.homographies import Size

_CELL = 40
_VIBRATION = 2.5


def pixel_scale(size: Size) -> float:
    """The image's own pixels to one of ours. Tracks get no finer in a very small image."""
    return max(float(np.sqrt(size[0] * size[1] / (640 * 480))), 0.5)


def stillness(scale: float) -> float:
    """How far a point of the body may move: by vibration, or in a small image by its noise."""
    return _VIBRATION / min(scale, 1)


class View(NamedTuple):
    focal: float
    still: float
    has_depth: bool
    # These four are in the image's own pixels.
    width: int
    free_area: float  # that no mask covers
    cell: float  # the side of one
    stereo_disparity: float  # at one metre; 0 unless stereo

    @classmethod
    def of(cls, features: Features) -> "View":
        (width, height), mask = features.image_size, features.mask
        focal, scale = features.intrinsics[0], pixel_scale(features.image_size)
        return cls(
            focal=focal / scale,
            still=stillness(scale),
            has_depth=bool(len(features.depth)),
            width=width,
            free_area=width * height * (float(mask[::8, ::8].mean()) if mask.size else 1),
            cell=_CELL * scale,
            stereo_disparity=focal * features.baseline if len(features.right_keypoints) else 0,
        )


class Points(NamedTuple):
    rows: Array  # in the frame's features
    pixels: Array
    cells: Array  # of a coarse grid
    rays: Array  # x/z and y/z, half-way along the flow
    flow: Array  # without the lens's distortion
    moved: Array  # with it
    inverse_depths: Array  # 0 where unknown
    stood: Array

    @classmethod
    def of(cls, features: Features, flow: AccumulatedFlow, camera: Camera, view: View) -> "Points":
        rows, moved = flow.followed()
        pixels, intrinsics = features.keypoints.take(rows, 0), features.intrinsics
        ends = (features.undistorted_keypoints.take(rows, 0) - intrinsics[2:]) / intrinsics[:2]
        starts = camera.normalise(pixels - flow.shifts.take(rows, 0))
        column, row = (pixels.clip(0) / view.cell).astype(np.intp).T
        depth = features.depth[rows] if view.has_depth else np.zeros(len(rows))
        points = cls(
            rows=rows,
            pixels=pixels,
            cells=row * (int(view.width / view.cell) + 1) + column,
            rays=(starts + ends) / 2,
            flow=(ends - starts) * view.focal,
            moved=moved,
            inverse_depths=np.divide(1, depth, out=np.zeros(len(rows)), where=depth > 0),
            stood=flow.stood[rows],
        )
        has_ray = np.isfinite(points.flow[:, 0] + points.flow[:, 1])
        return points if has_ray.all() else cls(*(each[has_ray] for each in points))

    def field(self, chosen: Array, view: View, at_one_metre: bool = False) -> MotionField:
        inverse_depths = np.ones(len(chosen)) if at_one_metre else self.inverse_depths[chosen]
        return MotionField.of(self.rays[chosen], self.flow[chosen], inverse_depths, view.focal)

    def one_a_cell(self, is_eligible: Array) -> Array:
        """So that a surface counts by its size, and not by its texture."""
        eligible = np.flatnonzero(is_eligible)[::-1]
        best = np.full(self.cells.max(initial=0) + 1, -1)
        best[self.cells[eligible]] = eligible
        return best[best >= 0]

    def count_by_cell(self, chosen: Array) -> Array:
        return np.bincount(self.cells[chosen], minlength=self.cells.max(initial=0) + 1)

    def cells_held(self, chosen: Array) -> int:
        """In how many cells these are most of the points, which stray errors seldom are."""
        return int(np.count_nonzero(2 * self.count_by_cell(chosen) > np.bincount(self.cells)))
