"""Rough disparities by block matching of shrunken images, which needs no network."""

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.errors import InputError
from superpoint_core.geometry.homographies import Size, inside
from superpoint_core.geometry.rectification import RectifiedView

_SHRINK = 4
_BLOCK = 7
_SEARCHED_SHARE = 0.2  # of the image's width
_WIDEST_CANVAS = 0.25  # share of a side that a wide lens's rectified view may add at each end
_DISPARITY_STEP = 16  # OpenCV's: for the number of disparities, and the units of one pixel


class BlockSearch:
    def __init__(self, left: RectifiedView, right: RectifiedView, max_disparity: float) -> None:
        reach = min(max_disparity, _SEARCHED_SHARE * left.camera.size[0]) / _SHRINK
        count = int(reach // _DISPARITY_STEP + 1) * _DISPARITY_STEP
        low, high = _canvas(left)
        # OpenCV gives no result in the first `count` columns, so the canvas starts before them.
        self._origin = low - (count * _SHRINK, 0)
        x, y = (np.arange(*ends, _SHRINK) for ends in zip(self._origin, high + 1, strict=True))
        grid = np.stack(np.meshgrid(x, y), axis=2)
        self._size: Size = (len(x), len(y))
        self._lookups = [_lookup(view, grid) for view in (left, right)]
        self._matcher = cv2.StereoBM.create(count, _BLOCK)
        # Lenient, because each match must still hold at full size.
        self._matcher.setTextureThreshold(0)
        self._matcher.setUniquenessRatio(5)

    def __call__(self, images: tuple[Array, Array], points: Array) -> Array:
        """The disparity of each rectified left point; NaN where there is none."""
        left, right = (
            cv2.remap(_smoothed(image), *lookup, cv2.INTER_LINEAR, None, cv2.BORDER_REPLICATE)
            for image, lookup in zip(images, self._lookups, strict=True)
        )
        found = self._matcher.compute(left, right)
        cells = np.rint((points - self._origin) / _SHRINK)
        known = inside(cells, self._size)
        x, y = cells[known].astype(np.intp).T
        disparity = np.full(len(points), -1.0)
        disparity[known] = found[y, x] * (_SHRINK / _DISPARITY_STEP)
        return np.where(disparity < 0, np.nan, disparity)


def _canvas(view: RectifiedView) -> tuple[Array, Array]:
    """The corners of the rectified view, with room for a block around every point."""
    size = np.array(view.camera.size, float)
    samples = np.stack(np.meshgrid(*(np.linspace(0, side - 1, 17) for side in size)), axis=2)
    spread = view.from_raw(samples.reshape(-1, 2))
    spread = spread[np.isfinite(spread).all(axis=1)]
    if not len(spread):
        raise InputError("the left camera's lens model gives no ray for any part of the image")
    middle = np.median(spread, axis=0)
    reach = (0.5 + _WIDEST_CANVAS) * (size[::-1] if view.is_turned else size)
    spread = spread.clip(middle - reach, middle + reach)
    margin = (_BLOCK // 2 + 1) * _SHRINK
    return spread.min(axis=0) - margin, spread.max(axis=0) + margin


def _lookup(view: RectifiedView, grid: Array) -> tuple[Array, Array]:
    halved = view.to_raw(grid.reshape(-1, 2)).reshape(grid.shape) / 2
    x, y = np.ascontiguousarray(halved.transpose(2, 0, 1), np.float32)
    return cv2.convertMaps(x, y, cv2.CV_16SC2)


def _smoothed(image: Array) -> Array:
    """At half size, and blurred enough to be read at a quarter."""
    return cv2.GaussianBlur(cv2.pyrDown(image), (3, 3), 0.6)
