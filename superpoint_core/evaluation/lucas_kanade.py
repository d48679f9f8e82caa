"""The usual corner tracker, as VINS's own front-end has it, to measure ours against."""

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.homographies import inside, size_of

_WINDOW, _LEVELS = (21, 21), 3
_BACK_WITHIN, _RANSAC_PIXELS, _QUALITY = 0.5, 1.0, 0.01


class LucasKanade:
    def __init__(self, count: int, spacing: float) -> None:
        self._count, self._spacing = count, spacing
        self._image: Array | None = None
        self._points, self._ids = np.zeros((0, 2), np.float32), np.zeros(0, np.int64)
        self._next_id = 0

    def __call__(self, image: Array) -> tuple[Array, Array]:
        """The ids and places of this frame's points, the oldest first."""
        if self._image is not None and self._image.shape == image.shape and len(self._points):
            points, kept = self._follow(self._image, image)
        else:
            points, kept = self._points, np.zeros(len(self._points), bool)
        free = np.full(image.shape, 255, np.uint8)
        for index in np.flatnonzero(kept):
            x, y = np.rint(points[index]).astype(int).tolist()
            kept[index] = free[y, x]
            if kept[index]:
                cv2.circle(free, (x, y), int(self._spacing), (0,), -1)
        new = np.zeros((0, 2), np.float32)
        if room := self._count - int(kept.sum()):
            corners = cv2.goodFeaturesToTrack(image, room, _QUALITY, self._spacing, mask=free)
            new = new if corners is None else corners.reshape(-1, 2).astype(np.float32)
        self._ids = np.r_[self._ids[kept], self._next_id + np.arange(len(new))]
        self._image, self._points = image, np.vstack([points[kept], new])
        self._next_id += len(new)
        return self._ids, self._points

    def _follow(self, before: Array, image: Array) -> tuple[Array, Array]:
        start = self._points
        end, found, _ = cv2.calcOpticalFlowPyrLK(
            before, image, start, start.copy(), winSize=_WINDOW, maxLevel=_LEVELS
        )
        back, returned, _ = cv2.calcOpticalFlowPyrLK(
            image,
            before,
            end,
            start.copy(),
            winSize=_WINDOW,
            maxLevel=1,
            flags=cv2.OPTFLOW_USE_INITIAL_FLOW,
        )
        kept = np.logical_and(found, returned).ravel() & inside(end, size_of(image))
        kept &= np.hypot(*(back - start).T) <= _BACK_WITHIN
        if kept.sum() >= 8:
            _, inliers = cv2.findFundamentalMat(
                start[kept], end[kept], cv2.FM_RANSAC, _RANSAC_PIXELS, 0.99
            )
            if inliers is not None and inliers.any():
                kept[kept] = inliers.ravel() > 0
        return end, kept
