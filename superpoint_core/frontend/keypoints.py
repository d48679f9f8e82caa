"""The one decoder to keypoints, shared by every engine and by labelling."""

from dataclasses import dataclass

import numpy as np

from superpoint_core.arrays import Array
from superpoint_core.geometry.homographies import Size, size_of
from superpoint_core.native.calling import call


@dataclass(frozen=True)
class Logits:
    """What a heatmap of `size` is the softmax of."""

    pixels: Array  # (2h, 2w, 16), for blocks of 4x4 pixels
    dustbins: Array  # (h, w)
    size: Size


def decode_keypoints(
    source: Array | Logits,
    limit: int,
    min_score: float,
    nms_radius: int,
    border: int = 4,
    subpixel: bool = True,
    grid_size: int = 0,
    mask: Array | None = None,
) -> tuple[Array, Array]:
    """(N, 2) float32 positions and (N,) scores, best first, from a heatmap or its logits."""
    rules = (nms_radius, border, True, subpixel, min_score)
    points, scores = _peaks(source, None if grid_size else limit, rules, mask)
    if grid_size:
        x, y = np.rint(points).astype(np.intp).T
        chosen = spread_over_grid(x, y, grid_size, limit)
        points, scores = points[chosen], scores[chosen]
    return points, np.minimum(scores, 1)


def find_peaks(
    response: Array, min_score: float, radius: int, border: int = 0
) -> tuple[Array, Array, Array]:
    """Integer x, y and score of local maxima, best first, more than `radius` apart on some axis.

    Of equal neighbours, the first in reading order wins.
    """
    points, scores = _peaks(response, None, (radius, border, False, False, min_score), None)
    x, y = points.astype(np.intp).T
    return x, y, scores


def _peaks(
    source: Array | Logits,
    limit: int | None,
    rules: tuple[int, int, bool, bool, float],
    mask: Array | None,
) -> tuple[Array, Array]:
    width, height = source.size if isinstance(source, Logits) else size_of(source)
    most = (width // (rules[0] + 1) + 1) * (height // (rules[0] + 1) + 1)
    room = most if limit is None else min(limit, most)
    points, scores = np.empty((room, 2), np.float32), np.empty(room, np.float32)
    rest = width, height, room, *rules, mask, points, scores
    if isinstance(source, Logits):
        count = call("peaks_of_logits", source.pixels, source.dustbins, *rest)
    else:
        count = call("peaks_of_heatmap", source, *rest)
    return points[:count], scores[:count]


def spread_over_grid(x: Array, y: Array, cell_size: int, limit: int) -> Array:
    """Indices that take every cell's best point before any cell's second. Input is best first."""
    cells = (y // cell_size) * (x.max(initial=0) // cell_size + 1) + x // cell_size
    by_cell = np.argsort(cells, kind="stable")
    grouped = cells[by_cell]
    rank = np.empty_like(by_cell)
    rank[by_cell] = np.arange(len(cells)) - np.searchsorted(grouped, grouped)
    return np.sort(np.argsort(rank, kind="stable")[:limit])
