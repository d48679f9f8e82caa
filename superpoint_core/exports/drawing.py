"""Pictures of tracks and matches."""

from collections import deque

import cv2
import numpy as np

from superpoint_core.arrays import Array

_TRAIL_FRAMES = 8
# So that the scene stays visible, only one track in a cell has a trail, and at most a cell long.
_TRAIL_CELLS = 16  # along the image's longer side
_CAPTION_HEIGHT = 26
_AGE_COLOURS = ((1, 4, (60, 160, 255)), (4, 12, (60, 255, 255)), (12, 2**32, (80, 255, 80)))  # BGR
_NEW_COLOUR = (255, 160, 80)
_FRACTION_BITS = 3
_PATH_SIZE = (720, 480)
_PATH_COLOURS = ((223, 96, 0), (0, 140, 240), (40, 150, 20))
_POINT_COLOUR, _RING_COLOUR = (130, 115, 100), (192, 0, 208)


def _fixed(points: Array) -> Array:
    return np.rint(points * 2**_FRACTION_BITS).astype(np.int32)


def _lines(
    canvas: Array, segments: Array, colour: tuple[int, int, int], thickness: int = 1
) -> None:
    cv2.polylines(
        canvas, list(_fixed(segments)), False, colour, thickness, cv2.LINE_AA, _FRACTION_BITS
    )


class TrackPainter:
    """Draws each track's last positions: orange when young, green when old. New points are blue."""

    def __init__(self) -> None:
        self._history: deque[tuple[Array, Array]] = deque(maxlen=_TRAIL_FRAMES)

    def remember(self, track_ids: Array, keypoints: Array) -> None:
        self._history.appendleft((track_ids, keypoints))

    def draw(self, grey: Array, ages: Array, shrink: int = 1) -> Array:
        """The frame that was remembered last, in BGR, with each side divided by `shrink`."""
        if shrink > 1:
            size = [max(side // shrink, 1) for side in grey.shape[::-1]]
            grey = cv2.resize(grey, size, interpolation=cv2.INTER_AREA)
        canvas = cv2.cvtColor(cv2.convertScaleAbs(grey, alpha=0.9), cv2.COLOR_GRAY2BGR)
        ids, points = self._history[0]
        trails = [points]
        for earlier_ids, earlier_points in list(self._history)[1:]:
            _, here, there = np.intersect1d(ids, earlier_ids, True, return_indices=True)
            trails.append(trails[-1].copy())
            trails[-1][here] = earlier_points[there]
        trails = [(each + 0.5) / shrink - 0.5 for each in trails]
        points, cell = trails[0], max(grey.shape) / _TRAIL_CELLS
        dot = 2 if shrink == 1 else 1
        paths, dots = _shortened(np.stack(trails, axis=1), cell), np.stack([points, points], axis=1)
        by_age = np.argsort(ages, kind="stable")[::-1]
        cells = (points[by_age] // cell) @ (1, 2 * _TRAIL_CELLS)
        has_trail = np.zeros(len(points), bool)
        has_trail[by_age[np.unique(cells, return_index=True)[1]]] = True
        _lines(canvas, dots[ages == 0], _NEW_COLOUR, dot)
        for youngest, oldest, colour in _AGE_COLOURS:
            chosen = (ages >= youngest) & (ages < oldest)
            _lines(canvas, paths[chosen & has_trail], colour)
            _lines(canvas, dots[chosen], colour, dot)
        return canvas


def _shortened(paths: Array, length: float) -> Array:
    """(N, steps, 2) polylines, each cut off after `length`."""
    steps = np.diff(paths, axis=1)
    lengths = np.linalg.norm(steps, axis=2)
    left = length - (lengths.cumsum(axis=1) - lengths)
    kept = steps * (left / np.maximum(lengths, 1e-6)).clip(0, 1)[..., None]
    return np.concatenate([paths[:, :1], kept], axis=1).cumsum(axis=1)


def captioned(picture: Array, text: str, is_alarm: bool = False) -> Array:
    """With a strip of text below it, which covers nothing."""
    width = picture.shape[1]
    strip = np.full((_CAPTION_HEIGHT, width, 3), (30, 30, 170) if is_alarm else 32, np.uint8)
    needed = cv2.getTextSize(text, cv2.FONT_HERSHEY_SIMPLEX, 1, 1)[0][0]
    scale, place = min(0.5, 0.9 * width / needed), (6, _CAPTION_HEIGHT - 8)
    cv2.putText(strip, text, place, cv2.FONT_HERSHEY_SIMPLEX, scale, (255,) * 3, 1, cv2.LINE_AA)
    return np.vstack([picture, strip])


def draw_matches(first: Array, second: Array, start: Array, end: Array, correct: Array) -> Array:
    """Two images side by side: correct matches as green lines, wrong ones as red dots."""
    canvas = cv2.cvtColor(np.hstack([first, second]), cv2.COLOR_GRAY2BGR)
    segments = np.stack([start, end + (first.shape[1], 0)], axis=1)
    _lines(canvas, segments[correct], (80, 255, 80))
    _lines(canvas, segments[~correct].reshape(-1, 1, 2).repeat(2, axis=1), (60, 60, 255), 3)
    return canvas


def draw_paths(
    curves: dict[str, Array],
    title: str,
    points: Array | None = None,
    rings: dict[str, Array] | None = None,
) -> Array:
    """(2, N) paths in metres, with NaN at a gap. A first named `true` is broad and grey.

    `points` are drawn behind them, and `rings` mark places on them. Both are (2, N) too.
    """
    canvas = np.full((*_PATH_SIZE[::-1], 3), 255, np.uint8)
    every = np.hstack(list(curves.values()))
    low, high = np.nanmin(every, axis=1), np.nanmax(every, axis=1)
    if points is not None and points.size:
        ends = np.quantile(points, (0.01, 0.99), axis=1)
        low, high = np.minimum(low, ends[0]), np.maximum(high, ends[1])
    # The legend has the left third to itself.
    left = _PATH_SIZE[0] // 3
    room = np.subtract(_PATH_SIZE, (left, 0))
    scale = 0.92 * (room / (high - low).clip(1e-3)).min()
    styles = [((200, 200, 200), 7)] * ("true" in curves) + [(each, 2) for each in _PATH_COLOURS]

    def pixels_of(positions: Array) -> Array:
        return (positions.T - (low + high) / 2) * (scale, -scale) + room / 2 + (left, 0)

    def write(text: str, place: tuple[int, int]) -> None:
        cv2.putText(canvas, text, place, cv2.FONT_HERSHEY_SIMPLEX, 0.5, (0, 0, 0), 1, cv2.LINE_AA)

    if points is not None:
        dots = pixels_of(points)
        x, y = dots[((dots >= 0) & (dots < _PATH_SIZE)).all(axis=1)].astype(int).T
        canvas[y, x] = _POINT_COLOUR
    row = 45
    for (name, curve), style in zip(curves.items(), styles, strict=False):
        pixels = pixels_of(curve)
        for stretch in np.ma.clump_unmasked(np.ma.masked_invalid(pixels[:, 0])):
            _lines(canvas, np.vstack([pixels[stretch][:1], pixels[stretch]])[None], *style)
        _lines(canvas, np.array([[[15, row], [35, row]]]), *style)
        write(name, (44, row + 5))
        row += 20
    for name, places in (rings or {}).items():
        for x, y in [*pixels_of(places), (25, row)]:
            cv2.circle(canvas, (round(x), round(y)), 6, _RING_COLOUR, 2, cv2.LINE_AA)
        write(name, (44, row + 5))
        row += 20
    write(title, (12, 22))
    bar, floor = 10 ** np.floor(np.log10(200 / scale)), _PATH_SIZE[1] - 15
    _lines(canvas, np.array([[[15, floor], [15 + bar * scale, floor]]]), (0, 0, 0), 2)
    write(f"{bar:g} m", (15, floor - 10))
    return canvas
