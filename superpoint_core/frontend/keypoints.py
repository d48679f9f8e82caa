"""The one decoder from a heatmap to keypoints, shared by every engine and by labelling."""

import cv2
import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.scratch import scratch

# A point between pixels splits its probability; this kernel gathers it again.
_GATHER = np.array([0.5, 1, 0.5], np.float32)
_STRIP_PIXELS = 2**16
_CENTROID_RADIUS = 2
_STEPS = np.arange(-_CENTROID_RADIUS, _CENTROID_RADIUS + 1)
_WINDOW_X, _WINDOW_Y = (steps.ravel() for steps in np.meshgrid(_STEPS, _STEPS))
_MOMENTS = np.stack([_WINDOW_X, _WINDOW_Y, np.ones_like(_WINDOW_X)], axis=1).astype(np.float32)


def decode_keypoints(
    heatmap: Array,
    limit: int,
    min_score: float,
    nms_radius: int,
    border: int = 4,
    subpixel: bool = True,
    grid_size: int = 0,
    mask: Array | None = None,
) -> tuple[Array, Array]:
    """(N, 2) float32 positions and (N,) scores, best first."""
    response = cv2.sepFilter2D(
        heatmap,
        -1,
        _GATHER,
        _GATHER,
        scratch("response", heatmap.shape),
        (-1, -1),
        0,
        cv2.BORDER_CONSTANT,
    )
    x, y, scores = find_peaks(response, min_score, nms_radius, border, mask)
    chosen = spread_over_grid(x, y, grid_size, limit) if grid_size else slice(limit)
    x, y, scores = x[chosen], y[chosen], scores[chosen]
    points = np.stack([x, y], axis=1).astype(np.float32)
    if subpixel:
        points += _centroid_offsets(heatmap, x, y)
    return points, np.minimum(scores, 1)


def find_peaks(
    response: Array, min_score: float, radius: int, border: int = 0, mask: Array | None = None
) -> tuple[Array, Array, Array]:
    """Integer x, y and score of local maxima, best first, more than `radius` apart on some axis.

    Of equal neighbours, the first in reading order wins.
    """
    height, width = response.shape
    y, x = np.divmod(_local_maxima(response, min_score, radius), width)
    allowed = (x >= border) & (x < width - border) & (y >= border) & (y < height - border)
    if mask is not None:
        allowed &= mask[y, x] != 0
    x, y = x[allowed], y[allowed]
    scores = response[y, x]
    order = np.argsort(-scores, kind="stable")
    x, y, scores = x[order], y[order], scores[order]
    keep = _break_ties(x, y, scores, radius, response.shape)
    return x[keep], y[keep], scores[keep]


def _local_maxima(response: Array, min_score: float, radius: int) -> Array:
    """Flat indices. Strip by strip, so that each is still in the CPU's cache for the next pass."""
    height, width = response.shape
    window = np.ones((2 * radius + 1, 2 * radius + 1), np.uint8)
    found, step = [], max(_STRIP_PIXELS // width, 8 * radius)
    for top in range(0, height, step):
        above = min(radius, top)
        strip, around = response[top : top + step], response[top - above : top + step + radius]
        highest = cv2.dilate(around, window, scratch("highest", around.shape))
        index = np.flatnonzero(strip >= highest[above : above + len(strip)])
        found.append(index[strip.take(index) > min_score] + top * width)
    return np.concatenate(found)


def _break_ties(
    x: Array, y: Array, scores: Array, radius: int, shape: tuple[int, ...]
) -> Array | slice:
    # Two maxima can share a window only if they are equal, and sorting made those adjacent.
    equal = np.flatnonzero(scores[1:] == scores[:-1])
    if not len(equal):
        return slice(None)
    keep, taken = np.ones(len(scores), bool), np.zeros(shape, bool)
    tied = np.flatnonzero(np.bincount(np.concatenate([equal, equal + 1])))
    for i, column, row in zip(tied.tolist(), x[tied].tolist(), y[tied].tolist(), strict=True):
        if taken[row, column]:
            keep[i] = False
        else:
            top, left = max(row - radius, 0), max(column - radius, 0)
            taken[top : row + radius + 1, left : column + radius + 1] = True
    return keep


def spread_over_grid(x: Array, y: Array, cell_size: int, limit: int) -> Array:
    """Indices that take every cell's best point before any cell's second. Input is best first."""
    cells = (y // cell_size) * (x.max(initial=0) // cell_size + 1) + x // cell_size
    by_cell = np.argsort(cells, kind="stable")
    grouped = cells[by_cell]
    rank = np.empty_like(by_cell)
    rank[by_cell] = np.arange(len(cells)) - np.searchsorted(grouped, grouped)
    return np.sort(np.argsort(rank, kind="stable")[:limit])


def _centroid_offsets(heatmap: Array, x: Array, y: Array) -> Array:
    heatmap = np.ascontiguousarray(heatmap)
    height, width = heatmap.shape
    window = heatmap.take((y * width + x)[:, None] + (_WINDOW_Y * width + _WINDOW_X), mode="clip")
    moments = window @ _MOMENTS
    offsets = (moments[:, :2] / np.maximum(moments[:, 2:], 1e-20)).clip(-1, 1)
    margin = np.minimum(np.minimum(x, width - 1 - x), np.minimum(y, height - 1 - y))
    offsets[margin < _CENTROID_RADIUS] = 0
    return offsets
