"""The part of the image that the body covers, and the patches that show it is still there."""

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.frontend.alignment import Pyramid, align
from superpoint_core.frontend.body.evidence import Finding
from superpoint_core.geometry.homographies import Size

_CELL = 8  # px of a 640x480 image
_GAP, _MARGIN, _BESIDE = 8, 1.5, 4  # cells: bridged from each side, added around, and near
_WITNESS_SPACING = 3  # cells
_PATCH = 15  # px, which holds what `align` reads
_PATIENCE = 2  # checks that miss a patch


class BodyRegion:
    def __init__(self, size: Size, scale: float) -> None:
        self._size = size
        self._shape = tuple(max(round(side / (_CELL * scale)), 1) for side in size[::-1])
        self._witnesses: Array = np.zeros((0, 2), np.float32)
        self._misses: Array = np.zeros(0, int)
        self._look: Array = np.zeros((0, 0), np.uint8)  # holds each witness's patch
        self._seen: Array = np.zeros(self._shape, bool)  # cells in which a point of the body was
        self._cover(np.zeros(self._shape, bool))

    def is_beside(self, pixels: Array) -> Array:
        return self._beside[self._cells_of(pixels)]

    def add(self, finding: Finding, picture: Pyramid) -> None:
        """Covers the body's points and the gaps between them, unless the scene shows there."""
        self._seen |= self._marked(finding.body)
        to_body = _distances(self._seen)
        closed = _distances(to_body > _GAP) > _GAP - _MARGIN
        is_scene = _distances(self._marked(finding.scene)) + _MARGIN < to_body
        self._cover(self._covered | (to_body <= _MARGIN) | (closed & ~is_scene))
        self._add_witnesses(finding.body, picture.pixels)

    def check(self, picture: Pyramid) -> None:
        """Uncovers the parts where most patches are no longer in their place."""
        places = self._witnesses
        unwarped = np.tile(np.eye(2, dtype=np.float32), (len(places), 1, 1))
        found = align(self._look, places, unwarped, picture.pixels, places).is_found
        self._misses = np.where(found, 0, self._misses + 1)
        is_gone = self._misses >= _PATIENCE
        if not is_gone.any():
            return
        votes = np.zeros(self._shape, np.float32)
        votes[self._cells_of(places)] = np.where(is_gone, 1, -2)
        lifted = self._covered & (cv2.blur(votes, (2 * _GAP + 1,) * 2) > 1e-6)
        if lifted.any():
            vouched = ~lifted & (_distances(self._marked(places[~is_gone]) & ~lifted) <= _GAP)
            self._cover(self._covered & vouched)
            self._seen &= self._covered
            kept = self._covered[self._cells_of(places)]
            self._witnesses, self._misses = places[kept], self._misses[kept]

    def _add_witnesses(self, points: Array, image: Array) -> None:
        """Old witnesses keep their patches, so that a slow drift adds up."""
        old, everyone = len(self._witnesses), np.concatenate([self._witnesses, points])
        rows, columns = (index // _WITNESS_SPACING for index in self._cells_of(everyone))
        first = np.unique(rows * self._shape[1] + columns, return_index=True)[1]
        new = everyone[first[first >= old]]
        if old:
            for left, top in (np.rint(new).astype(int) - _PATCH // 2).clip(0):
                patch = np.s_[top : top + _PATCH, left : left + _PATCH]
                self._look[patch] = image[patch]
        else:
            self._look = image.copy()
        self._witnesses = np.concatenate([self._witnesses, new])
        self._misses = np.concatenate([self._misses, np.zeros(len(new), int)])

    def _cover(self, covered: Array) -> None:
        self._covered, self._beside = covered, _distances(covered) <= _BESIDE
        self.mask: Array | None = None  # 1 where keypoints may be found
        if covered.any():
            free = (~covered).view(np.uint8)
            self.mask = cv2.resize(free, self._size, interpolation=cv2.INTER_NEAREST)

    def _cells_of(self, pixels: Array) -> tuple[Array, Array]:
        last = np.subtract(self._shape[::-1], 1)
        columns, rows = (pixels * (last + 1) / self._size).astype(np.intp).clip(0, last).T
        return rows, columns

    def _marked(self, pixels: Array) -> Array:
        marked = np.zeros(self._shape, bool)
        marked[self._cells_of(pixels)] = True
        return marked


def _distances(marked: Array) -> Array:
    """From each cell to the nearest marked one."""
    return cv2.distanceTransform((~marked).view(np.uint8), cv2.DIST_L2, 3)
